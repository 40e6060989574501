//! The block device, the SCSI adapter and their transport, under a right driver and a faulty one.

use std::{fs, path::Path};

use okvm_abi::layout::Ram;
use proptest::prelude::*;
use tempfile::NamedTempFile;
use vm_memory::{Bytes, GuestAddress};

use super::*;
use crate::{
    Disk, DiskOptions, Drive, Handle, ScsiAdapter, bytes,
    memory::{self, Memory},
    pci::PciDevice,
};

const TABLE: u64 = 0x1000;
const AVAILABLE: u64 = 0x2000;
const USED: u64 = 0x3000;
const HEADER: u64 = 0x4000;
const STATUS: u64 = 0x5000;
const DATA: u64 = 0x6000;
const NEXT: u16 = 1;
const WRITE: u16 = 2;
const INDIRECT: u16 = 4;
const NEEDS_RESET: u64 = 0x40;

/// Address, length and flags.
type Segment = (u64, u32, u16);

struct Driver<D = Block> {
    device: Transport<D>,
    queue: u64,
    memory: Memory,
    /// Eight sectors, each filled with its number.
    file: NamedTempFile,
    submitted: u16,
}

impl Driver {
    fn new(options: DiskOptions) -> Self {
        Self::of(0, 1 << 9, |path| Block::new(Disk::open(path, options).unwrap()))
    }
}

impl<D: VirtioDevice> Driver<D> {
    fn of(queue: u64, features: u64, make: impl FnOnce(&Path) -> D) -> Self {
        let file = NamedTempFile::new().unwrap();
        fs::write(&file, Vec::from_iter((0..4096).map(|at| (at / 512) as u8))).unwrap();
        let memory = memory::allocate(Ram::new(32 << 20).unwrap(), None).unwrap();
        let device = Transport::new(make(file.path()), &memory, &Handle::new());
        let mut driver = Self { device, queue, memory, file, submitted: 0 };
        driver.start(1 << 32 | features);
        driver
    }

    fn start(&mut self, features: u64) {
        self.device.write_config(4, &[6]);
        self.submitted = 0;
        #[rustfmt::skip]
        let writes = [
            (20, 1, 0), (20, 1, 3), (8, 4, 0), (12, 4, features), (8, 4, 1), (12, 4, features >> 32),
            (20, 1, 11), (22, 2, self.queue), (24, 2, 8), (32, 8, TABLE), (40, 8, AVAILABLE),
            (48, 8, USED), (28, 2, 1), (20, 1, 15),
        ];
        for (offset, width, value) in writes {
            self.device.write_bar(4, offset, &value.to_le_bytes()[..width]);
        }
    }

    fn register(&mut self, offset: u64, width: usize) -> u64 {
        let mut data = vec![0; width];
        self.device.read_bar(4, offset, &mut data);
        bytes::get(&data)
    }

    fn poke(&self, address: u64, data: &[u8]) {
        self.memory.write_slice(data, GuestAddress(address)).unwrap();
    }

    fn peek(&self, address: u64, length: usize) -> Vec<u8> {
        let mut data = vec![0; length];
        self.memory.read_slice(&mut data, GuestAddress(address)).unwrap();
        data
    }

    fn describe(&self, table: u64, segments: &[Segment]) {
        for (index, &(address, length, flags)) in segments.iter().enumerate() {
            let next = (index + 1) % segments.len();
            let flags = flags | if next == 0 { 0 } else { NEXT };
            let entry = u128::from(address)
                | u128::from(length) << 64
                | u128::from(flags) << 96
                | (next as u128) << 112;
            self.poke(table + 16 * index as u64, &entry.to_le_bytes());
        }
    }

    /// Returns the status byte: 0xEE if the device left it alone.
    fn submit(&mut self, kind: u64, sector: u64, segments: &[Segment]) -> u8 {
        self.poke(HEADER, &[kind, sector].map(u64::to_le_bytes).concat());
        self.poke(STATUS, &[0xEE]);
        self.offer(segments);
        self.peek(STATUS, 1)[0]
    }

    /// Returns the length in the used ring.
    fn offer(&mut self, segments: &[Segment]) -> u64 {
        self.describe(TABLE, segments);
        self.submitted += 1;
        self.poke(AVAILABLE + 2, &self.submitted.to_le_bytes());
        self.device.write_bar(4, 0x3000 + 4 * self.queue, &[0, 0]);
        bytes::get(&self.peek(USED + 8 * u64::from((self.submitted - 1) % 8 + 1), 4))
    }

    fn request(&mut self, kind: u64, sector: u64, length: u32) -> u8 {
        let data = (DATA, length, if kind == 1 { 0 } else { WRITE });
        self.submit(kind, sector, &[(HEADER, 16, 0), data, (STATUS, 1, WRITE)])
    }
}

fn driver() -> Driver {
    Driver::new(DiskOptions::default())
}

#[test]
fn a_read_may_be_framed_in_any_way() {
    let mut driver = driver();
    let header = [(HEADER, 5, 0), (HEADER + 5, 11, 0)];
    let data_and_status = [(DATA, 700, WRITE), (STATUS - 324, 325, WRITE)];
    assert_eq!(driver.submit(0, 2, &[header, data_and_status].concat()), 0);
    assert_eq!(driver.peek(DATA + 511, 2), [2, 3]);
    assert_eq!(driver.peek(STATUS - 324, 324), [3; 324]);
    assert_eq!(driver.peek(USED + 2, 10), [1, 0, 0, 0, 0, 0, 1, 4, 0, 0], "1025 bytes used");
}

#[test]
fn an_indirect_write_reaches_the_file_and_can_be_flushed() {
    let mut driver = driver();
    driver.poke(DATA, &[0xAB; 512]);
    driver.describe(0x8000, &[(HEADER, 16, 0), (DATA, 512, 0), (STATUS, 1, WRITE)]);
    assert_eq!(driver.submit(1, 7, &[(0x8000, 48, INDIRECT)]), 0);
    assert_eq!(driver.request(4, 0, 0), 0);
    assert_eq!(fs::read(&driver.file).unwrap()[3583..3585], [6, 0xAB]);
}

#[test]
fn a_completion_interrupts_until_the_isr_is_read_unless_the_driver_declines() {
    let mut driver = driver();
    driver.request(0, 0, 512);
    assert_eq!(driver.device.config().get(6..7) & 8, 8);
    assert_eq!([driver.register(0x1000, 1), driver.register(0x1000, 1)], [1, 0]);
    driver.poke(AVAILABLE, &[1, 0]);
    driver.request(0, 0, 512);
    assert_eq!(driver.device.config().get(6..7) & 8, 0);
}

#[test]
fn requests_outside_the_disk_fail_and_do_not_grow_the_file() {
    let mut driver = driver();
    assert_eq!(driver.register(0x2000, 8), 8);
    for (sector, length) in [(8, 512), (7, 1024), (0, 100), (1 << 55, 512), (u64::MAX, 512)] {
        assert_eq!([0, 1].map(|kind| driver.request(kind, sector, length)), [1, 1]);
    }
    assert_eq!(driver.request(99, 0, 512), 2);
    assert_eq!(fs::metadata(&driver.file).unwrap().len(), 4096);
}

#[test]
fn a_read_only_disk_says_so_and_refuses_writes() {
    let mut driver = Driver::new(DiskOptions { read_only: true, ..DiskOptions::default() });
    assert_eq!(driver.register(4, 4) & 1 << 5, 1 << 5);
    assert_eq!(driver.request(1, 1, 512), 1);
    assert_eq!(fs::read(&driver.file).unwrap()[512], 1);
}

#[test]
fn a_file_that_shrinks_gives_io_errors() {
    let mut driver = driver();
    driver.file.as_file().set_len(1000).unwrap();
    assert_eq!([0, 1].map(|sector| driver.request(0, sector, 512)), [0, 1]);
}

#[test]
fn a_malformed_chain_stops_the_device_until_it_is_reset() {
    let (header, status) = ((HEADER, 16, 0), (STATUS, 1, WRITE));
    let chains: [&[Segment]; 6] = [
        &[header],
        &[(HEADER, 15, 0), status],
        &[status, header],
        &[(HEADER, 16, NEXT)],
        &[header, (1 << 40, 512, WRITE), status],
        &[(TABLE, 16, INDIRECT)],
    ];
    let mut driver = driver();
    for chain in chains {
        assert_eq!(driver.submit(0, 0, chain), 0xEE);
        assert_eq!(driver.register(20, 1) & NEEDS_RESET, NEEDS_RESET, "{chain:x?}");
        assert_eq!(driver.request(0, 0, 512), 0xEE);
        driver.start(1 << 32);
        assert_eq!(driver.request(0, 0, 512), 0);
    }
}

#[test]
fn legacy_drivers_and_features_not_on_offer_are_refused() {
    let mut driver = driver();
    for features in [0, 1 << 32 | 1 << 34] {
        driver.start(features);
        assert_eq!((driver.register(20, 1) & 8, driver.request(0, 0, 512)), (0, 0xEE));
    }
}

#[test]
fn the_device_leaves_memory_alone_unless_it_is_bus_master() {
    let mut driver = driver();
    driver.device.write_config(4, &[2]);
    assert_eq!(driver.request(0, 0, 512), 0xEE);
}

#[test]
fn the_access_capability_reaches_the_registers_with_no_bar_mapped() {
    let mut device = driver().device;
    let mut at = device.config().get(0x34..0x35) as usize;
    while device.config().get(at + 3..at + 4) != 5 {
        at = device.config().get(at + 1..at + 2) as usize;
    }
    for (field, value) in [(4, 4u32), (8, 0x2000), (12, 4)] {
        device.write_config(at + field, &value.to_le_bytes());
    }
    let mut capacity = [0; 4];
    device.read_config(at + 16, &mut capacity);
    assert_eq!(capacity, [8, 0, 0, 0]);
}

#[test]
fn the_used_length_counts_only_bytes_that_were_written() {
    let mut driver = driver();
    for (kind, sector, room, used) in
        [(0, 0, 512, 513), (0, 8, 512, 0), (8, 0, 512, 20), (1, 8, 0, 1)]
    {
        driver.poke(HEADER, &[kind, sector].map(u64::to_le_bytes).concat());
        assert_eq!(driver.offer(&[(HEADER, 16, 0), (DATA, room + 1, WRITE)]), used);
    }
}

/// An adapter with a CD of two blocks as target 0.
fn adapter(queue: u64) -> Driver<Scsi> {
    let drive = |path: &Path| Drive::Cdrom(Disk::open_cdrom(path, None).unwrap());
    Driver::of(queue, 0, |path| Scsi::new(&ScsiAdapter::new(vec![drive(path)]).unwrap()))
}

const READ_BLOCK_1: &[u8] = &[0x28, 0, 0, 0, 0, 1, 0, 0, 1];

#[test]
fn a_scsi_request_gets_the_outcome_and_the_residue_that_the_specification_names() {
    let mut adapter = adapter(2);
    // The outcome, the status, the residue and the used length.
    let ask = |adapter: &mut Driver<Scsi>, target, command: &[u8], out: u32, room: u32| {
        adapter.poke(HEADER, &[&[1, target, 0x40, 0][..], &[0; 15], command].concat());
        let used = adapter.offer(&[(HEADER, 51 + out, 0), (DATA, 108 + room, WRITE)]);
        let response = adapter.peek(DATA, 12);
        (response[11], response[10], bytes::get(&response[4..8]), used)
    };
    assert_eq!(ask(&mut adapter, 0, READ_BLOCK_1, 0, 2050), (0, 0, 2, 108 + 2048));
    assert_eq!(ask(&mut adapter, 0, READ_BLOCK_1, 0, 2047), (1, 0, 2047, 108), "overrun");
    assert_eq!(ask(&mut adapter, 0, &[0x12, 0, 0, 0, 36], 0, 35), (1, 0, 35, 108), "overrun");
    assert_eq!(ask(&mut adapter, 1, READ_BLOCK_1, 0, 2048), (3, 0, 2048, 108), "bad target");
    assert_eq!(ask(&mut adapter, 0, READ_BLOCK_1, 1, 2048), (9, 0, 2049, 108), "both ways");
    adapter.file.as_file().set_len(2048).unwrap();
    assert_eq!(ask(&mut adapter, 0, READ_BLOCK_1, 0, 2048), (0, 2, 2048, 108), "medium error");
}

#[test]
fn a_scsi_driver_sets_the_sizes_of_command_and_sense_until_a_reset() {
    let mut adapter = adapter(2);
    adapter.device.write_bar(4, 0x2014, &[4, 0, 0, 0]);
    adapter.device.write_bar(4, 0x2018, &[6, 0, 0, 0]);
    assert_eq!(adapter.register(0x2014, 8), 6 << 32 | 4);
    adapter.poke(HEADER, &[&[1, 0, 0x40, 0][..], &[0; 15], &[0xff]].concat());
    assert_eq!(adapter.offer(&[(HEADER, 25, 0), (DATA, 16, WRITE)]), 16);
    assert_eq!(adapter.peek(DATA, 16), [4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2, 0, 0x70, 0, 5, 0]);
    adapter.start(1 << 32);
    assert_eq!(adapter.register(0x2014, 8), 32 << 32 | 96);
}

#[test]
fn a_task_function_is_complete_only_on_a_unit_that_exists() {
    let mut adapter = adapter(0);
    for (kind, target, unit, outcome) in [(0, 0, 0, 0), (0, 1, 0, 3), (0, 0, 1, 12), (7, 0, 0, 9)] {
        adapter.poke(HEADER, &[kind, 0, 0, 0, 5, 0, 0, 0, 1, target, 0x40, unit]);
        assert_eq!(adapter.offer(&[(HEADER, 24, 0), (STATUS, 1, WRITE)]), 1);
        assert_eq!(adapter.peek(STATUS, 1), [outcome]);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1275),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn after_any_abuse_a_reset_gives_a_working_device(
        chains in prop::collection::vec(
            prop::collection::vec((0x8000..0x8100u64, 0..1100u32, 0..8u16), 1..8), 8),
        writes in prop::collection::vec((0..64u64, 1..=8usize, any::<u64>()), 8),
    ) {
        let mut driver = Driver::new(DiskOptions { read_only: true, ..DiskOptions::default() });
        for (chain, (offset, width, value)) in chains.iter().zip(writes) {
            driver.submit(0, 0, chain);
            driver.device.write_bar(4, offset, &value.to_le_bytes()[..width]);
        }
        driver.start(1 << 32);
        prop_assert_eq!((driver.request(0, 5, 512), driver.peek(DATA, 1)[0]), (0, 5));
    }
}

#[test]
fn a_driver_that_takes_interrupts_gets_its_results_later_and_one_that_polls_at_once() {
    for (flags, is_later) in [(0, true), (1, false)] {
        let mut driver = driver();
        driver.device = driver.device.offloading(Offload::UnlessPolled);
        driver.poke(AVAILABLE, &[flags]);
        driver.request(0, 5, 512);
        assert_eq!(driver.peek(USED + 2, 1), [u8::from(!is_later)]);
        while driver.device.takes_input() {
            driver.device.deliver_input();
        }
        assert_eq!(driver.peek(USED + 2, 1), [1]);
        assert_eq!([driver.peek(STATUS, 1), driver.peek(DATA + 511, 1)], [[0], [5]]);
        assert_eq!(driver.register(0x1000, 1), u64::from(is_later), "the interrupt status");
    }
}

#[test]
fn requests_beyond_the_workers_room_wait_in_the_ring_and_a_reset_forgets_them_all() {
    let flood = || {
        let mut driver = driver();
        driver.device = driver.device.offloading(Offload::Always);
        (0..QUEUE_SIZE + 8).for_each(|_| _ = driver.request(0, 5, 512));
        driver
    };
    let mut driver = flood();
    while driver.device.takes_input() {
        driver.device.deliver_input();
    }
    assert_eq!(driver.peek(USED + 2, 2), (QUEUE_SIZE + 8).to_le_bytes());

    let mut driver = flood();
    driver.device.write_bar(4, 20, &[0]);
    driver.poke(DATA, &[0xEE]);
    driver.device.deliver_input();
    assert!(!driver.device.takes_input());
    assert_eq!([driver.peek(USED + 2, 2), driver.peek(DATA, 1)].concat(), [0, 0, 0xEE]);
}

#[test]
fn a_disk_tells_its_serial_number_with_no_nul_if_it_is_full() {
    for (serial, id) in
        [("Ab-1", &b"Ab-1\0\0"[..]), ("12345678901234567890", b"12345678901234567890")]
    {
        let mut driver =
            Driver::new(DiskOptions { serial: serial.parse().ok(), ..DiskOptions::default() });
        driver.poke(DATA, &[0xEE; 21]);
        assert_eq!(driver.request(8, 0, 20), 0);
        assert_eq!(driver.peek(DATA, id.len()), id);
    }
}

#[test]
fn entropy_fills_a_buffer_anew_each_time_and_a_huge_one_in_part() {
    let mut driver = Driver::of(0, 0, |_| Entropy);
    let mut draw = |length| (driver.offer(&[(DATA, length, WRITE)]), driver.peek(DATA, 64));
    let [(small, first), (huge, second)] = [64, 1 << 20].map(&mut draw);
    assert_eq!([small, huge], [64, 4096]);
    assert!(first != second && first[48..] != [0; 16]);
}
