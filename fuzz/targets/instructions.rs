//! The libFuzzer program of `okvm_fuzz::instructions`.
#![no_main]
okvm_fuzz::target!(instructions);
