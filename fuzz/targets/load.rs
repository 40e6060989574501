//! The libFuzzer program of `okvm_fuzz::load`.
#![no_main]
okvm_fuzz::target!(load);
