//! The libFuzzer program of `okvm_fuzz::client`.
#![no_main]
okvm_fuzz::target!(client);
