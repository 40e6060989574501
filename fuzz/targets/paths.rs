//! The libFuzzer program of `okvm_fuzz::paths`.
#![no_main]
okvm_fuzz::target!(paths);
