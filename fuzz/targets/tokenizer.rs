//! The libFuzzer program of `okvm_fuzz::tokenizer`.
#![no_main]
okvm_fuzz::target!(tokenizer);
