//! The libFuzzer program of `okvm_fuzz::labels`.
#![no_main]
okvm_fuzz::target!(labels);
