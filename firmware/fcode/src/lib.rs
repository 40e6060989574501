//! FCode as data: its numbers, its header, and the PCI expansion ROMs that carry it.
//!
//! The feature `tools` adds the tokenizer, the detokenizer and a summary of a file.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

pub mod header;
pub mod rom;
pub mod spread;
pub mod stream;
pub mod token;

#[cfg(feature = "tools")]
pub mod detokenizer;
#[cfg(feature = "tools")]
mod layout;
#[cfg(feature = "tools")]
pub mod search;
#[cfg(feature = "tools")]
pub mod summary;
#[cfg(feature = "tools")]
pub mod tokenizer;

pub use token::{Class, Fcode, LocalUse, MAX_LOCALS, Operands, TOKENS, Token};
