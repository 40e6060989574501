//! What the firmware needs of the processor: the one trait that the bare-metal stub implements.

use core::{ops::Range, sync::atomic::AtomicBool, time::Duration};

use okvm_abi::{
    layout::Ram,
    link::{Reply, Request},
    observe::Note,
};
use okvm_forth::{Addr, Memory, Width};

/// The processor and its window. [`Ram::below_firmware`] is mapped at its physical address.
pub trait Machine: Memory {
    /// Where RAM lies.
    fn ram(&self) -> Ram;
    /// The parts of the firmware's RAM that are in the window.
    fn areas(&self) -> Areas;
    /// How many bytes the Rust heap can still give.
    fn heap_free(&self) -> usize;
    /// The end of the physical address space.
    fn physical_limit(&self) -> u64;

    /// Reads an I/O port of at most 32 bits.
    fn port_read(&self, port: u16, width: Width) -> u32;
    /// Writes an I/O port of at most 32 bits.
    fn port_write(&self, port: u16, width: Width, value: u32);
    /// Fills `buffer` from one byte-wide port, with a single string instruction.
    fn port_read_bytes(&self, port: u16, buffer: &mut [u8]);

    /// Brings a range of device addresses into the window, at its physical address if that is
    /// below 4 GiB and clear of the window's aliases and ports. Ranges may overlap: a page stays
    /// until its last mapping goes. None if the range is the firmware's own or the window is full.
    fn map(&self, region: Region) -> Option<Addr>;
    /// Undoes one [`Machine::map`]; false if there is no such mapping.
    fn unmap(&self, addr: Addr, len: u32) -> bool;

    /// The time since the machine started.
    fn now(&self) -> Duration;
    /// The processor's clock rate in Hz.
    fn clock_rate(&self) -> u64;
    /// The flag that the timer raises. The firmware clears it.
    fn attention(&self) -> &'static AtomicBool;
    /// Raises [`Machine::attention`] once, `delay` from now, in place of any earlier request. A
    /// delay of more than nine minutes is cut to that.
    fn set_timer(&self, delay: Duration);
    /// Halts until the timer fires or the 16550 raises its interrupt line. Returns at once if
    /// [`Machine::attention`] is raised, or if the line rose since the last call.
    fn idle(&self);

    /// Asks the monitor, and waits for its reply.
    fn ask(&self, request: &Request) -> Reply;
    /// Leaves a note of under 32 KiB, which the monitor gets by the next request or the machine's
    /// stop.
    fn post(&self, note: &Note);
    /// Whether the monitor has said that [`Request::Poll`] would report a break.
    fn break_waits(&self) -> bool;
}

/// The firmware's own RAM in the window. Each area is mapped at its physical address, starts
/// out zero, and has an unmapped page on either side.
#[derive(Clone, Debug)]
pub struct Areas {
    /// 256 KiB for the interpreter's variables and buffers.
    pub system: Range<u32>,
    /// Forth's data space.
    pub data: Range<u32>,
    /// What `alloc-mem` and `dma-alloc` give out.
    pub pool: Range<u32>,
}

/// A range of device addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Region {
    /// Physical memory space.
    Memory {
        /// The first address.
        start: u64,
        /// The length in bytes.
        len: u32,
    },
    /// I/O ports. Loads and stores at the mapped address become port accesses.
    Ports {
        /// The first port.
        start: u16,
        /// How many ports.
        len: u32,
    },
}
