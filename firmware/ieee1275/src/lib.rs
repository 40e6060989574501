//! IEEE 1275.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

pub mod machine;

pub use okvm_forth as forth;
