//! Inputs in which a right guest uses each device.

use okvm_abi::{
    link::{self, FileId, Request, mailbox},
    observe::Note,
    virtio::{block, feature, ring, scsi},
};
use okvm_packet::{Body, Frame, Mac, Station};

use super::{guest::*, media::MAC, *};

const FOR_DEVICE: u8 = 0;
const FOR_DRIVER: u8 = ring::WRITE as u8;

fn counted(bytes: &[u8]) -> Vec<u8> {
    [&[bytes.len() as u8], bytes].concat()
}

fn start(slot: u8, features: u64) -> Vec<u8> {
    [&[START, slot], &(feature::VERSION_1 | features).to_le_bytes()[..5], &[3]].concat()
}

fn write(base: u8, offset: u16, bytes: &[u8]) -> Vec<u8> {
    [&[WRITE, base][..], &offset.to_le_bytes(), &counted(bytes)].concat()
}

/// Writes each value to its port, and reads the port.
fn ports(writes: &[(u16, u8)]) -> Vec<u8> {
    let steps = writes.iter().map(|&(port, value)| (port.to_le_bytes(), value));
    steps.flat_map(|([a, b], value)| [PORT_WRITE, a, b, 0, value, PORT_READ, a, b, 0]).collect()
}

/// A chain of buffers of these lengths, of which the first holds `header`.
fn request(slot: u8, queue: u16, indirect: bool, header: &[u8], chain: &[(u32, u8)]) -> Vec<u8> {
    let mut step = [&[REQUEST, slot, queue as u8, indirect.into()], &counted(header)[..]].concat();
    step.push(chain.len() as u8);
    for (place, (length, flags)) in (0..).step_by(0x20).zip(chain) {
        step.extend([&[IN_DATA, 0, place], &length.to_le_bytes()[..], &[*flags]].concat());
    }
    step
}

fn disk(slot: u8, features: u64) -> Vec<u8> {
    let ask = |kind: u32, length, flags| {
        let header = (56 << 64 | u128::from(kind)).to_le_bytes();
        let chain = [(16, FOR_DEVICE), (length, flags), (1, FOR_DRIVER)];
        request(slot, 0, kind == block::READ, &header, &chain)
    };
    [
        start(slot, features),
        ask(block::WRITE, 8192, FOR_DEVICE),
        ask(block::READ, 12288, FOR_DRIVER),
        ask(block::FLUSH, 0, FOR_DEVICE),
        ask(block::GET_ID, 20, FOR_DRIVER),
    ]
    .concat()
}

fn drive(target: u8, commands: &[&[u8]]) -> Vec<u8> {
    let steps = commands.iter().map(|command| {
        let header = [&[1, target, 0x40, 0][..], &[0; 15], command].concat();
        let chain = [(51, FOR_DEVICE), (108, FOR_DRIVER), (4096, FOR_DRIVER)];
        request(SCSI, scsi::REQUEST_QUEUE, false, &header, &chain)
    });
    let function = [0, 0, 0, 0, 5, 0, 0, 0, 1, target, 0x40, 0];
    let control = request(SCSI, 0, false, &function, &[(24, FOR_DEVICE), (1, FOR_DRIVER)]);
    let sense_size = write(4 * SCSI + VIRTIO_BAR, 0x2014, &[96, 0, 0, 0]);
    [start(SCSI, 0), control, sense_size].into_iter().chain(steps).flatten().collect()
}

fn network() -> Vec<u8> {
    let from = Station { mac: MAC, ip: [10, 0, 2, 15].into() };
    let to = Station { mac: Mac::BROADCAST, ip: [10, 0, 2, 2].into() };
    let body = Body::Udp { from: 2000, to: 69, data: b"\0\x01base\0octet\0" };
    let packet = [vec![0; 12], Frame { from, to, body }.encode()].concat();
    let send = request(NET, 1, false, &packet, &[(packet.len() as u32, FOR_DEVICE)]);
    let offer = request(NET, 0, false, &[], &[(1526, FOR_DRIVER)]);
    [start(NET, 0), send.clone(), offer.clone(), offer, send].concat()
}

fn display(depth: u8) -> Vec<u8> {
    let set = |offset, bytes: &[u8]| write(4 * DISPLAY + DISPLAY_BAR, offset, bytes);
    let mode = set(0x502, &[64, 0, 48, 0, depth, 0, 1, 0]);
    let pixels = write(4 * DISPLAY, 0, &[1; 8]);
    let palette = [set(0x408, &[1]), set(0x409, &[63]), set(0x400, &[0x20])].concat();
    [start(DISPLAY, 0), mode, set(0x512, &[9, 0]), palette, pixels, vec![LOOK]].concat()
}

fn messages() -> Vec<u8> {
    let note = link::encode(&Note::Error("x".into())).unwrap();
    let length = (mailbox::JOURNAL_MARK + note.len() as u32).to_le_bytes();
    let journal = write(IN_MAILBOX, mailbox::JOURNAL_LENGTH as u16, &length);
    let requests = [
        Request::Print(b"ok".into()),
        Request::Poll,
        Request::HoldInput,
        Request::ReturnInput(b"back".into()),
        Request::ReadFile { file: FileId(0), offset: 100 },
        Request::Scsi { target: 1, unit: 0, command: [0; 16], data: (0x1000, 16) },
        Request::Store([("name".into(), vec![1])].into()),
        Request::Notes(vec![Note::PowerOn]),
        Request::Reset { boot: None },
    ];
    let steps = requests.map(|it| [vec![ASK], counted(&link::encode(&it).unwrap())].concat());
    [write(IN_JOURNAL, 0, &note), journal, steps.concat()].concat()
}

/// One input for each device.
pub fn seeds() -> Vec<Vec<u8>> {
    let spoil = |file, offset: u16, bytes: &[u8]| {
        [&[DAMAGE, file], &offset.to_le_bytes()[..], &counted(bytes)].concat()
    };
    let config = |slot, register, value: u32| {
        let write = [&[CONFIG_WRITE, slot, register, 2][..], &value.to_le_bytes()].concat();
        [write, vec![CONFIG_READ, slot, register, 2]].concat()
    };
    let tape: [&[u8]; 6] = [
        &[5],
        &[8, 0, 0, 0, 10],
        &[8, 2, 0, 1, 0],
        &[0x11, 1, 0, 0, 1],
        &[0x11, 0, 0xff, 0xff, 0xff],
        &[0x1a, 0, 0, 0, 12],
    ];
    let cdrom: [&[u8]; 6] = [
        &[0x12, 0, 0, 0, 36],
        &[0x25],
        &[0x28, 0, 0, 0, 0, 3, 0, 0, 2],
        &[0x43, 2, 0, 0, 0, 0, 0, 0, 20],
        &[0x5a, 0, 0x2a, 0, 0, 0, 0, 0, 28],
        &[0x2a, 0, 0, 0, 0, 3, 0, 0, 1],
    ];
    // The window from configuration space, aimed at the number of queues.
    let window = [config(RAW, 0x8c, 18), config(RAW, 0x90, 2), config(RAW, 0x94, 0)].concat();
    let card = [config(CARD, 0x18, !0), write(4 * CARD, 12, &[1; 8]), ports(&[(0x1000, 1)])];
    vec![
        disk(READ_ONLY, block::F_READ_ONLY),
        disk(QCOW2, block::F_FLUSH),
        disk(RAW, 0),
        disk(SNAPSHOT, block::F_BLOCK_SIZE),
        [spoil(0, 39, &[2]), spoil(0, 0x80f, &[1]), disk(QCOW2, 0)].concat(),
        [spoil(2, 510, &[0x55, 0xaa]), spoil(1, 4, b"x"), drive(1, &tape)].concat(),
        drive(0, &cdrom),
        network(),
        display(8),
        display(16),
        messages(),
        [start(RAW, 0), window, vec![READ, 4 * RAW + VIRTIO_BAR, 0, 0x10, 0]].concat(),
        [start(CARD, 0), card.concat()].concat(),
        [vec![TYPE, 2, 1, 2], ports(&[(0x3fa, 0xc1), (0x3f9, 15), (0x3fc, 0x1a), (0x3f8, 1)])]
            .concat(),
        ports(&[(0x43, 0x34), (0x40, 1), (0x40, 0), (0x61, 1), (0x43, 0xc2), (0x42, 9)]),
        ports(&[(0x70, 11), (0x71, 0x82), (0x70, 9), (0x71, 0x99), (0x70, 11), (0x71, 6)]),
        ports(&[(0x603, 1), (0x601, 1), (0x608, 0), (0x64, 0xd1), (0x60, 0xdf), (0xcf9, 2)]),
    ]
}
