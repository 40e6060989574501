//! The libFuzzer program of `okvm_fuzz::hfs`.
#![no_main]
okvm_fuzz::target!(hfs);
