//! The libFuzzer program of `okvm_fuzz::fcode`.
#![no_main]
okvm_fuzz::target!(fcode);
