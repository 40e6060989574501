//! The libFuzzer program of `okvm_fuzz::rom`.
#![no_main]
okvm_fuzz::target!(rom);
