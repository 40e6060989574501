//! Tiny guests, each run under both back ends, which must agree.

#![allow(clippy::unwrap_used, reason = "the helpers are test code too")]

mod console;
mod disks;
mod display;
mod machine;
mod rig;
