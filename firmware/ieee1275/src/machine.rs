//! What the firmware needs of the processor: the one trait that the bare-metal stub implements.

use core::{ops::Range, sync::atomic::AtomicBool, time::Duration};

use okvm_abi::{
    layout::Ram,
    link::{Reply, Request},
    observe::Note,
};
use okvm_forth::{Addr, Memory, Width};

/// The processor and its window. RAM below the firmware is mapped at its physical address,
/// except for the first page.
pub trait Machine: Memory {
    /// Where RAM lies.
    fn ram(&self) -> Ram;
    /// The parts of the firmware's RAM that are in the window.
    fn areas(&self) -> Areas;
    /// How many bytes the Rust heap can still give.
    fn heap_free(&self) -> usize;
    /// The processor's answer to CPUID: EAX, EBX, ECX and EDX.
    fn cpuid(&self, leaf: u32) -> [u32; 4];

    /// Reads an I/O port of at most 32 bits.
    fn port_read(&self, port: u16, width: Width) -> u32;
    /// Writes an I/O port of at most 32 bits.
    fn port_write(&self, port: u16, width: Width, value: u32);
    /// Fills `buffer` from one byte-wide port, with a single string instruction.
    fn port_read_bytes(&self, port: u16, buffer: &mut [u8]);

    /// Brings a range of device addresses into the window, at its physical address if that is
    /// below 4 GiB (and clear of the aliases and ports: see docs/x86-binding.md). Ranges may
    /// overlap: a page stays until its last mapping goes. None if the range is the firmware's own
    /// or the window is full.
    fn map(&self, region: Region) -> Option<Addr>;
    /// Undoes one [`Machine::map`]; false if there is no such mapping.
    fn unmap(&self, addr: Addr, len: u32) -> bool;

    /// The time since the machine started.
    fn now(&self) -> Duration;
    /// The time-stamp counter's rate in Hz.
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
    /// Calls the machine code of a `code` word with the address of the stack's top item, and gives
    /// the address that it leaves in its place.
    fn run_code(&self, entry: Addr, top: Addr) -> Result<u64, CodeFault>;

    /// The state in which a client program starts. Its return address is pushed below `stack_top`.
    fn new_client(&self, mode: ClientMode, entry: u64, stack_top: Addr) -> ClientState;
    /// Turns a copy of a stopped client's state into a call of its `function`, further down its
    /// stack. The call ends in [`ClientEvent::Returned`], with its result in the first register.
    fn call_client(&self, state: &mut ClientState, function: u64, argument: u64);
    /// The entry at a physical address in the page tables that a 64-bit client starts with, which
    /// are outside the window. None for any other address.
    fn client_table_entry(&self, _address: u64) -> Option<u64> {
        None
    }
    /// Runs a client until it calls the firmware or traps. Cancels the timer first, so that the
    /// client never sees one of the firmware's interrupts.
    fn run_client(&self, state: &mut ClientState) -> ClientEvent;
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

/// The exception that ended a `code` word. A break comes as a non-maskable interrupt.
#[derive(Clone, Copy, Debug)]
pub struct CodeFault {
    /// The vector.
    pub vector: u8,
    /// Where the code was.
    pub pc: u64,
    /// The address that a page fault was for.
    pub address: u64,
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

/// The processor mode that a client runs in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ClientMode {
    /// 32-bit protected mode.
    #[default]
    Bits32,
    /// Long mode.
    Bits64,
}

/// A client's saved program state (clause 7.6.1).
///
/// The general and vector registers, `pc` and `flags` may be given any value. A selector, table
/// or control register that the processor refuses can stop the machine.
#[derive(Clone, Debug, Default)]
pub struct ClientState {
    /// The mode in which it stopped.
    pub mode: ClientMode,
    /// The general registers, in the order of their encoding: AX, CX, DX, BX, SP, BP, SI, DI,
    /// then R8 to R15.
    pub general: [u64; 16],
    /// Where it goes on. After a call, this is the return address, already popped.
    pub pc: u64,
    /// The flags register.
    pub flags: u64,
    /// The segment registers.
    pub segments: Segments,
    /// The global descriptor table.
    pub gdt: DescriptorTable,
    /// The interrupt descriptor table.
    pub idt: DescriptorTable,
    /// The control registers.
    pub control: ControlRegisters,
    /// The floating-point and vector registers.
    pub vector: VectorState,
}

impl ClientState {
    /// Sets what the client's call returns.
    pub fn set_result(&mut self, result: i64) {
        self.general[0] = result as u64;
    }
}

/// A client's selectors, and the two segment bases that long mode keeps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs, reason = "each field is the register of its name")]
pub struct Segments {
    pub cs: u16,
    pub ss: u16,
    pub ds: u16,
    pub es: u16,
    pub fs: u16,
    pub gs: u16,
    pub ldtr: u16,
    pub tr: u16,
    pub fs_base: u64,
    pub gs_base: u64,
}

/// Where a descriptor table lies in the client's address space.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DescriptorTable {
    /// Its first byte.
    pub base: u64,
    /// The offset of its last byte.
    pub limit: u16,
}

/// The registers that govern a client's mode and paging.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs, reason = "each field is the register of its name")]
pub struct ControlRegisters {
    pub cr0: u64,
    pub cr2: u64,
    pub cr3: u64,
    pub cr4: u64,
    pub efer: u64,
}

/// The x87 and SSE registers as `fxsave64` lays them out: the control word at 0, the status word
/// at 2, MXCSR at 24, ST0 at 32 and XMM0 at 160, with 16 bytes to a register.
#[derive(Clone, Debug, PartialEq, Eq)]
#[repr(C, align(16))]
pub struct VectorState(pub [u8; 512]);

impl Default for VectorState {
    /// Empty registers, with every exception masked.
    fn default() -> Self {
        let mut bytes = [0; 512];
        bytes[..2].copy_from_slice(&0x037F_u16.to_le_bytes());
        bytes[24..26].copy_from_slice(&0x1F80_u16.to_le_bytes());
        Self(bytes)
    }
}

/// Why a client stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientEvent {
    /// It called the client interface handler.
    Call {
        /// The address of its argument array.
        array: u64,
    },
    /// It returned from its entry point, or from [`Machine::call_client`]'s function.
    Returned,
    /// It took an exception or an interrupt with no handler of its own. If a 32-bit client's
    /// stack pointer was outside RAM, its `pc` is lost, and reads 0.
    Trap {
        /// The vector.
        vector: u8,
        /// The error code, or 0.
        code: u32,
        /// The address that a page fault was for.
        address: u64,
    },
}
