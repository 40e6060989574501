//! Fuzzing harnesses. `scripts/fuzz` runs them under cargo-fuzz, and `tests/seeded.rs` briefly.
//!
//! A harness is a module with two functions: `run` takes any bytes and panics if something that
//! must hold does not, and `seeds` gives well-formed inputs to start from.

#![allow(clippy::unwrap_used, reason = "a panic is how a harness reports a finding")]

pub mod heap;
pub mod input;
#[cfg(any(feature = "instructions", feature = "simulator"))]
pub mod permit;
pub mod programs;
#[cfg(feature = "simulator")]
pub mod simulator;
pub mod words;

#[cfg(feature = "client")]
pub mod client;
#[cfg(feature = "control")]
pub mod control;
#[cfg(feature = "devices")]
pub mod devices;
#[cfg(feature = "fcode")]
pub mod fcode;
#[cfg(feature = "forth")]
pub mod forth;
#[cfg(feature = "gdb")]
pub mod gdb;
#[cfg(feature = "hfs")]
pub mod hfs;
#[cfg(feature = "instructions")]
pub mod instructions;
#[cfg(feature = "labels")]
pub mod labels;
#[cfg(feature = "load")]
pub mod load;
#[cfg(feature = "model")]
pub mod model;
#[cfg(feature = "network")]
pub mod network;
#[cfg(feature = "nvram")]
pub mod nvram;
#[cfg(feature = "paths")]
pub mod paths;
#[cfg(feature = "powerpc")]
pub mod powerpc;
#[cfg(feature = "rom")]
pub mod rom;
#[cfg(feature = "tokenizer")]
pub mod tokenizer;
#[cfg(feature = "volumes")]
pub mod volumes;

/// Makes a libFuzzer program of the harness with this name.
#[macro_export]
macro_rules! target {
    ($name:ident) => {
        libfuzzer_sys::fuzz_target!(init: $crate::sow($crate::$name::seeds), |data: &[u8]| {
            $crate::$name::run(data)
        });
    };
}

/// Writes the seeds into the folder that `OKVM_FUZZ_CORPUS` names, if it is set.
pub fn sow(seeds: fn() -> Vec<Vec<u8>>) {
    let Some(folder) = std::env::var_os("OKVM_FUZZ_CORPUS") else { return };
    for (number, seed) in seeds().iter().enumerate() {
        std::fs::write(std::path::Path::new(&folder).join(format!("seed-{number}")), seed).unwrap();
    }
}
