//! The bytes and text that the `okvm` command reads and writes. Nothing here opens a file or needs
//! the firmware, so all of it can be fuzzed.

#![forbid(unsafe_code)]

pub mod control;
pub mod gdb;
pub mod model;
pub mod nvram;
pub mod quantity;
pub mod text;
