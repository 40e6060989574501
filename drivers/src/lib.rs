//! The bus, device and support packages.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

use alloc::rc::Rc;

use okvm_abi::link::{Outcome, Request};
use okvm_ieee1275::machine::Machine;

/// Runs the firmware.
pub fn start(machine: Rc<dyn Machine>) -> ! {
    loop {
        machine.ask(&Request::Finish(Outcome::PoweredOff));
    }
}

pub mod format;
