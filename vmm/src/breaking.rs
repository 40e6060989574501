//! Takes the user's break to a guest that may never ask for it.
//!
//! The firmware polls for breaks, but a client program or a `code` word does not, so those get a
//! non-maskable interrupt. One at any other moment could stop the machine, and a kernel may have
//! reused the mailbox. So the back end stops the processor, and its state decides.

use std::time::{Duration, Instant};

use okvm_abi::layout::Ram;

use crate::{Handle, link::Link};

/// The firmware's descriptor tables, and its code for switching modes, lie in so many first bytes.
const SHIM_SIZE: u64 = 32 << 10;
const CR0_PAGING: u64 = 1 << 31;
const PERIOD: Duration = Duration::from_millis(20);
/// After so many looks the break just waits for a poll, until the machine resets. But one whose
/// sender waits for the outcome has failed.
const LOOKS: u32 = 100;
/// Once time has run out, a guest is stopped if so many looks have not got the break to it.
const LAST_LOOKS: u32 = 10;

/// What the first processor is doing.
pub(crate) struct Glimpse {
    pub(crate) pc: u64,
    pub(crate) ring: u8,
    pub(crate) gdt: u64,
    pub(crate) idt: u64,
    pub(crate) cr0: u64,
    pub(crate) cr3: u64,
}

pub(crate) struct Breaker {
    ram: Ram,
    looks_left: u32,
    /// When to look next.
    pub(crate) due: Option<Instant>,
}

impl Breaker {
    pub(crate) fn new(ram: Ram) -> Self {
        Self { ram, looks_left: 0, due: None }
    }

    /// Whether it is time to call [`Self::interrupts`].
    pub(crate) fn wants_look(&mut self, handle: &Handle, link: &Link) -> bool {
        if handle.take_break() {
            link.hold_break();
            (self.looks_left, self.due) = (LOOKS, Some(Instant::now()));
        }
        self.due.take_if(|due| *due <= Instant::now()).is_some() && link.holds_break()
    }

    /// Whether the stopped processor is to get a non-maskable interrupt.
    pub(crate) fn interrupts(&mut self, cpu: &Glimpse, link: &Link) -> bool {
        let firmware = self.ram.firmware();
        let in_shim = |address| (firmware.start..firmware.start + SHIM_SIZE).contains(&address);
        let is_ours = in_shim(cpu.gdt) && link.holds_break();
        if is_ours {
            link.announce_break();
        }
        let maps_shim = cpu.cr0 & CR0_PAGING == 0 || firmware.contains(&cpu.cr3);
        let in_client = in_shim(cpu.idt) && !in_shim(cpu.pc);
        // The firmware's own code lies above 4 GiB.
        let in_code_word = cpu.ring == 3 && cpu.pc >> 32 == 0;
        let interrupts = is_ours && maps_shim && (in_client || in_code_word);
        let is_deaf = !(is_ours && maps_shim) && self.looks_left <= LOOKS - LAST_LOOKS;
        if is_deaf && link.handle().has_timed_out() {
            link.handle().stop_at(cpu.pc);
        }
        self.looks_left = if interrupts { 0 } else { self.looks_left.saturating_sub(1) };
        if is_ours && maps_shim {
            link.handle().settle_break(true);
        } else if self.looks_left == 0 && link.handle().settle_break(false) {
            link.drop_break();
        }
        self.due = (self.looks_left > 0).then(|| Instant::now() + PERIOD);
        interrupts
    }
}
