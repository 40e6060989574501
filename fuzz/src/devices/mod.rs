//! The monitor's devices under a faulty guest, with no KVM: ports, PCI configuration space and
//! BARs, virtio's queues, the display, the stand-in card and the link.
//!
//! An input is damage to the media, then a list of steps. No step may take more than a fixed
//! amount of the monitor's work or memory, the read-only media must stay as they were, and a right
//! driver must get a working disk afterwards.

mod guest;
mod media;
mod seeds;

use std::{fs::File, os::unix::fs::FileExt};

use okvm_abi::link::mailbox;

use crate::{heap, input::Input};
use guest::{Buffer, DATA, Guest, MAILBOX, RAM, SLOTS};
use media::Media;
pub use seeds::seeds;

const PORT_READ: u8 = 0;
const PORT_WRITE: u8 = 1;
const CONFIG_READ: u8 = 2;
const CONFIG_WRITE: u8 = 3;
const READ: u8 = 4;
const WRITE: u8 = 5;
const START: u8 = 6;
const REQUEST: u8 = 7;
const ASK: u8 = 8;
const TYPE: u8 = 9;
const LOOK: u8 = 10;
/// Only at the start of an input.
const DAMAGE: u8 = 0xff;

const MAX_STEPS: usize = 64;
/// Clearing the display takes 16 MiB, and a qcow2 image's first table may take 32.
const MAX_HEAP: usize = 128 << 20;
/// A full queue of requests, each for a whole disk, and as much again for its tables.
const MAX_WORK: usize = 256 * 2 * media::SIZE;

/// The bases of addresses: 32 BARs, 24 queues, and then these.
const FIRST_QUEUE: u8 = 32;
const IN_DATA: u8 = 56;
const IN_MAILBOX: u8 = 57;
const IN_JOURNAL: u8 = 58;

/// Plays the guest that `data` describes.
pub fn run(data: &[u8]) {
    let mut input = Input(data);
    let media = Media::new(damage(&mut input));
    let is_damaged = input.0.len() < data.len();
    let counters = File::open("/proc/thread-self/io").unwrap();
    heap::with_budget(Some(MAX_HEAP), || {
        let Some(spec) = media.machine() else { return };
        let mut guest = Guest::new(&spec);
        for _ in 0..MAX_STEPS {
            if input.is_empty() {
                break;
            }
            let before = bytes_moved(&counters);
            step(&mut guest, &mut input);
            // Damage can make a disk larger.
            assert!(is_damaged || bytes_moved(&counters) - before <= MAX_WORK);
        }
        assert_eq!(guest.recover_and_read(3), media::sector(3));
    });
    media.assert_unharmed();
}

/// Takes each step of a seed until every queue is full, and then as often again. Tells how many
/// bytes of heap the second halves took between them.
pub fn growth(seed: &[u8]) -> usize {
    const REPEATS: usize = 260;
    let mut input = Input(seed);
    let media = Media::new(damage(&mut input));
    let mut guest = Guest::new(&media.machine().unwrap());
    let mut total = 0;
    while !input.is_empty() {
        let start = input.0;
        let mut repeat = || {
            for _ in 0..REPEATS {
                input.0 = start;
                step(&mut guest, &mut input);
            }
            heap::left()
        };
        total += heap::with_budget(Some(MAX_HEAP), || repeat().saturating_sub(repeat()));
    }
    total
}

fn damage<'a>(input: &mut Input<'a>) -> impl Iterator<Item = (u8, usize, &'a [u8])> {
    std::iter::from_fn(|| {
        input.0 = input.0.strip_prefix(&[DAMAGE])?;
        Some((input.byte(), input.number(2) as usize, input.counted()))
    })
}

/// How much this thread has read from files and written to them.
fn bytes_moved(counters: &File) -> usize {
    let mut text = [0; 64];
    counters.read_at(&mut text, 0).unwrap();
    let words = text.split(u8::is_ascii_whitespace).take(4);
    words.filter_map(|word| str::from_utf8(word).ok()?.parse::<usize>().ok()).sum()
}

fn step(guest: &mut Guest, input: &mut Input) {
    let width = |input: &mut Input| 1 << (input.byte() % 3);
    let slot = |input: &mut Input| input.byte() % SLOTS;
    match input.byte() % (LOOK + 1) {
        PORT_READ => guest.board.input(input.number(2) as u16, &mut vec![0; width(input)]),
        PORT_WRITE => {
            let (port, width) = (input.number(2) as u16, width(input));
            let _ = guest.board.output(port, &input.number(width).to_le_bytes()[..width]);
        }
        CONFIG_READ => {
            let port = guest.select(slot(input), input.byte());
            guest.board.input(port, &mut vec![0; width(input)]);
        }
        CONFIG_WRITE => {
            let (port, width) = (guest.select(slot(input), input.byte()), width(input));
            let _ = guest.board.output(port, &input.number(width).to_le_bytes()[..width]);
        }
        READ => guest.board.read(address(input), &mut vec![0; usize::from(input.byte() % 8) + 1]),
        WRITE => guest.poke(address(input), input.counted()),
        START => guest.start(slot(input), input.number(5), 1 << (input.byte() % 9)),
        REQUEST => {
            let (slot, queue, manner) = (slot(input), input.byte() % 3, input.byte());
            guest.poke(DATA, input.counted());
            let buffers: Vec<_> = (0..input.byte() % 8)
                .map(|_| Buffer(address(input), input.number(4) as u32, input.byte().into()))
                .collect();
            // A queue full of large requests is slow without being wrong.
            let is_large = buffers.iter().any(|buffer| buffer.1 > 1 << 16);
            let count = if is_large { 1 } else { 1 << (manner >> 1 & 15).min(8) };
            guest.submit(slot, queue, &buffers, manner & 1 != 0, count);
        }
        ASK => guest.ask(input.counted()),
        TYPE => {
            guest.handle.offer_input(input.counted());
            guest.handle.send_break();
        }
        _ => guest.look(),
    }
}

fn address(input: &mut Input) -> u64 {
    let base = match input.byte() % 64 {
        bar @ ..FIRST_QUEUE => guest::bar(bar / 4, bar % 4),
        queue @ ..IN_DATA => guest::queue((queue - FIRST_QUEUE) / 3, (queue - FIRST_QUEUE) % 3),
        IN_DATA => DATA,
        IN_MAILBOX => MAILBOX,
        IN_JOURNAL => MAILBOX + mailbox::JOURNAL,
        59 => RAM - 0x100,
        60 => 0,
        61 => !0xffff,
        _ => return input.number(8),
    };
    base + input.number(2)
}
