//! The libFuzzer program of `okvm_fuzz::gdb`.
#![no_main]
okvm_fuzz::target!(gdb);
