//! Selectors, and the entries of interrupt descriptor tables.

/// Ring 0 code, in every GDT of ours: 64-bit except in a 32-bit client's. Linux's boot protocol
/// and GRUB's hand-over use the same selector, so the default IDT still works after them.
pub const CODE: u16 = 0x10;
/// Ring 0 data, in every GDT of ours.
pub const DATA: u16 = 0x18;
/// The firmware's task state segment. A client is unlikely to choose the same selector, so the
/// shim can tell when it has loaded its own.
pub const TASK: u16 = 0x3F0;

/// The vectors of the exceptions that push an error code, a bit each. 21 is left out: nothing
/// here enables control protection, and a client's `int 0x15` is far likelier.
pub const WITH_ERROR_CODE: u32 = 1 << 8 | 0b11111 << 10 | 1 << 17;

/// The stack that a gate switches to, as an index into the task state segment's list.
#[derive(Clone, Copy)]
pub enum Stack {
    /// The ring 0 stack if the gate is entered from ring 3, otherwise the present one.
    Usual = 0,
    /// For a 64-bit client's exceptions.
    Client = 1,
    /// For the firmware's exceptions.
    Fault = 2,
    /// For the firmware's non-maskable interrupts.
    Nmi = 3,
}

/// The descriptor bits that let ring 3 invoke a gate.
pub const FROM_RING_3: u64 = 3 << 45;

/// An interrupt gate. A 32-bit IDT takes only the first half.
pub fn gate(handler: u64, stack: Stack) -> [u64; 2] {
    const PRESENT_INTERRUPT_GATE: u64 = 0x8E << 40;
    let offset = handler & 0xFFFF | (handler & 0xFFFF_0000) << 32;
    [offset | u64::from(CODE) << 16 | (stack as u64) << 32 | PRESENT_INTERRUPT_GATE, handler >> 32]
}
