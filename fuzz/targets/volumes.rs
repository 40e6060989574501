//! The libFuzzer program of `okvm_fuzz::volumes`.
#![no_main]
okvm_fuzz::target!(volumes);
