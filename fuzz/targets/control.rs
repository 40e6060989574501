//! The libFuzzer program of `okvm_fuzz::control`.
#![no_main]
okvm_fuzz::target!(control);
