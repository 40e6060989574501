//! The libFuzzer program of `okvm_fuzz::nvram`.
#![no_main]
okvm_fuzz::target!(nvram);
