//! The Forth engine.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod memory;

pub use memory::{Addr, Fault, Memory, Width};
