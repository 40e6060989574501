//! The bus and the configuration space, as a guest drives them through ports 0xCF8 and 0xCFC.

use std::sync::Arc;

use okvm_abi::layout::PciFunction;
use vm_memory::{Bytes, MmapRegion, VolatileMemory};

use super::{config::BAR_IO, *};

pub(crate) const CARD: PciFunction = PciFunction { device: 3, function: 0 };

/// A card with a page of RAM in BAR 0, an I/O register in BAR 1 that drives its interrupt, 8 GiB of
/// nothing in BAR 2, and a ROM that starts with 0x55 0xAA.
pub(crate) struct Card {
    config: ConfigSpace,
    ram: Arc<MmapRegion>,
    rom: Arc<MmapRegion>,
}

impl Card {
    pub(crate) fn new() -> Box<Self> {
        let mut config = ConfigSpace::new(Identity { vendor: 0x1234, ..Identity::default() });
        config.add_bar(0, 4096, 0);
        config.add_bar(1, 32, BAR_IO);
        config.add_bar(2, 8 << 30, BAR_64 | BAR_PREFETCHABLE);
        config.add_bar(ROM_BAR, 4096, 0);
        config.set_interrupt_pin(1);
        let [ram, rom] = [(); 2].map(|()| Arc::new(MmapRegion::new(4096).unwrap()));
        rom.as_volatile_slice().write_slice(&[0x55, 0xAA], 0).unwrap();
        Box::new(Self { config, ram, rom })
    }
}

impl PciDevice for Card {
    fn config(&mut self) -> &mut ConfigSpace {
        &mut self.config
    }

    fn bar_memory(&self, bar: usize) -> Option<Arc<MmapRegion>> {
        match bar {
            0 => Some(self.ram.clone()),
            ROM_BAR => Some(self.rom.clone()),
            _ => None,
        }
    }

    fn read_bar(&mut self, bar: usize, offset: u64, data: &mut [u8]) {
        data.fill(bar as u8 * 16 + offset as u8);
    }

    fn write_bar(&mut self, _: usize, _: u64, data: &[u8]) {
        self.config.set_interrupt(data[0] != 0);
    }
}

impl PciBus {
    fn select(&mut self, at: PciFunction, register: u32) {
        self.address = 1 << 31 | u32::from(at.device << 3 | at.function) << 8 | register;
    }

    fn get(&mut self, at: PciFunction, register: u32) -> u32 {
        let mut data = [0; 4];
        self.select(at, register);
        self.read_config(0, &mut data);
        u32::from_le_bytes(data)
    }

    fn put(&mut self, at: PciFunction, register: u32, value: u32) {
        self.select(at, register);
        self.write_config(0, &value.to_le_bytes());
    }

    fn byte(&mut self, space: Space, address: u64) -> u8 {
        let mut data = [0];
        self.read(space, address, &mut data);
        data[0]
    }
}

fn bus() -> PciBus {
    let mut bus = PciBus::new();
    bus.plug(CARD, Card::new());
    bus
}

#[test]
fn only_present_functions_on_bus_0_answer() {
    let mut bus = bus();
    assert_eq!(bus.get(PciFunction { device: 0, function: 0 }, 8) >> 8, 0x06_0000);
    assert_eq!(bus.get(PciFunction { device: 1, function: 0 }, 0), !0);
    for address in [0x0000_1800, 0x8001_1800] {
        let mut data = [0; 2];
        bus.address = address;
        bus.read_config(0, &mut data);
        assert_eq!(data, [0xFF; 2]);
    }
}

#[test]
fn a_second_function_marks_the_first_as_multifunction() {
    let mut bus = bus();
    assert_eq!(bus.get(CARD, 0x0C), 0);
    bus.plug(PciFunction { function: 1, ..CARD }, Card::new());
    assert_eq!(bus.get(CARD, 0x0C), 0x0080_0000);
}

#[test]
fn writing_all_ones_sizes_the_bars_and_changes_no_identity() {
    let mut bus = bus();
    (0..256).step_by(4).for_each(|register| bus.put(CARD, register, !0));
    let read = [0x00, 0x10, 0x14, 0x18, 0x1C, 0x20, 0x30, 0x3C].map(|at| bus.get(CARD, at));
    assert_eq!(read, [0x1234, 0xFFFF_F000, 0xFFFF_FFE1, 0xC, 0xFFFF_FFFE, 0, 0xFFFF_F001, 0x1FF]);
    assert!(bus.windows.is_empty(), "a BAR that is being sized decodes nothing");
    assert_eq!(bus.byte(Space::Memory, u64::MAX), 0xFF);
}

#[test]
fn a_bar_decodes_where_it_was_put_while_its_space_is_enabled() {
    let mut bus = bus();
    bus.put(CARD, 0x14, 0x2000);
    bus.put(CARD, 0x1C, 0x40);
    let both =
        |bus: &mut PciBus| [bus.byte(Space::Io, 0x2003), bus.byte(Space::Memory, (256 << 30) + 1)];
    for (command, expected) in [(0, [0xFF, 0xFF]), (1, [0x13, 0xFF]), (2, [0xFF, 0x21])] {
        bus.put(CARD, 4, command);
        assert_eq!(both(&mut bus), expected);
    }
}

#[test]
fn memory_behind_a_bar_moves_with_it() {
    let mut bus = bus();
    bus.put(CARD, 4, 2);
    bus.put(CARD, 0x10, 0x8000_0000);
    bus.write(Space::Memory, 0x8000_0010, &[7]);
    bus.put(CARD, 0x10, 0x9000_0000);
    assert_eq!([0x8000_0010, 0x9000_0010].map(|at| bus.byte(Space::Memory, at)), [0xFF, 7]);
    let mappings = bus.take_mappings().unwrap();
    assert_eq!(Vec::from_iter(mappings.iter().map(|window| window.range.start)), [0x9000_0000]);
    assert!(bus.take_mappings().is_none());
}

#[test]
fn the_rom_needs_its_enable_bit_and_cannot_be_written() {
    let mut bus = bus();
    bus.put(CARD, 4, 2);
    bus.put(CARD, 0x30, 0x8000_0000);
    assert_eq!(bus.byte(Space::Memory, 0x8000_0000), 0xFF);
    bus.put(CARD, 0x30, 0x8000_0001);
    bus.write(Space::Memory, 0x8000_0000, &[0]);
    assert_eq!(bus.byte(Space::Memory, 0x8000_0000), 0x55);
}

#[test]
fn a_shared_interrupt_stays_up_until_every_function_drops_or_masks_it() {
    let mut bus = bus();
    let other = PciFunction { device: 4, function: 0 };
    bus.plug(other, Card::new());
    for (at, port) in [(CARD, 0x2000), (other, 0x3000)] {
        bus.put(at, 0x14, port);
        bus.put(at, 4, 1);
        bus.write(Space::Io, port.into(), &[1]);
    }
    bus.write(Space::Io, 0x2000, &[0]);
    assert_eq!(bus.interrupt_levels(), 1 << 11);
    bus.put(other, 4, 0x401);
    assert_eq!((bus.interrupt_levels(), bus.get(other, 4) >> 16), (0, 0x08));
}

#[test]
fn a_wide_access_stops_at_the_end_of_the_data_register() {
    let mut bus = bus();
    let mut data = [0; 4];
    bus.select(CARD, 0xFC);
    bus.write_config(3, &data);
    bus.read_config(3, &mut data);
    assert_eq!(data, [0, 0xFF, 0xFF, 0xFF]);
}
