//! The libFuzzer program of `okvm_fuzz::devices`.
#![no_main]
okvm_fuzz::target!(devices);
