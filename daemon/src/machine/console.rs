//! What a session needs of the place that its machine's output goes to.

use std::ops::ControlFlow;

use okvm_abi::{
    handover::HandOver,
    link::{Reply, Request, Terminal},
};
use okvm_vmm::GuestRam;

use crate::exit::Failure;

/// Where a machine's output goes. Its input goes in through the [`okvm_vmm::Handle`].
pub trait Console: Send {
    /// Shows output. The machine waits meanwhile; a break ends the session with that result.
    fn show(&mut self, output: &[u8]) -> ControlFlow<Result<Ending, Failure>>;

    /// The terminal that the console is on. On one, the firmware waits for a key after each page.
    fn terminal(&self) -> Option<Terminal> {
        None
    }

    /// Sees each of the firmware's requests first, and may answer it.
    fn overhear(&mut self, _: &Request) -> Option<Reply> {
        None
    }

    /// Sees a hand-over, before the session ends with it.
    fn hand_over(&mut self, _: &HandOver, _: GuestRam) {}
}

/// How a session ends, short of a failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The machine powered off.
    PoweredOff,
    /// The machine reset, under `--no-reboot`.
    Reset,
    /// A kernel took the machine over.
    HandedOver,
    /// The console showed the expected text, and the hand-over that is to be saved has come.
    Expected,
    /// Nobody reads the console any more.
    ConsoleClosed,
    /// [`okvm_vmm::Handle::stop`] was called.
    Stopped,
}
