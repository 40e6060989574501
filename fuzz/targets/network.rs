//! The libFuzzer program of `okvm_fuzz::network`.
#![no_main]
okvm_fuzz::target!(network);
