//! How a power cycle ends, and the report of a crash.

use std::fmt;

/// Why [`run`](crate::run) returned.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The guest reset the machine through its hardware.
    Reset,
    /// The guest powered the machine off through its hardware.
    PoweredOff,
    /// The processor cannot go on.
    Crashed(Crash),
    /// The [`Host`](crate::Host) or a [`Handle`](crate::Handle) asked for it.
    Stopped,
}

/// What is known of a crash. It displays as the cause, then the registers on further lines.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Crash {
    /// One line that names the cause.
    pub cause: String,
    /// The registers and the bytes at the program counter, on several lines.
    pub registers: String,
}

impl fmt::Display for Crash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n{}", self.cause, self.registers)
    }
}
