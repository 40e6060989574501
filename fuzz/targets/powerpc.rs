//! The libFuzzer program of `okvm_fuzz::powerpc`.
#![no_main]
okvm_fuzz::target!(powerpc);
