//! The libFuzzer program of `okvm_fuzz::forth`.
#![no_main]
okvm_fuzz::target!(forth);
