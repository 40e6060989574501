//! The platforms: what a client program sees of the machine, one folder each.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod foreign;
pub mod pc;
pub mod powermac;
pub mod powerpc;
pub mod pseries;
