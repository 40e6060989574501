//! The Forth engine (IEEE 1275 clauses 4.1 and 7.3, and Forth 2012): stacks, dictionary, compiler
//! and interpreters. It knows no devices; what it needs of the system around it is [`Host`].

#![no_std]

extern crate alloc;

mod advice;
mod builtin;
mod compile;
mod define;
mod dialect;
mod dictionary;
mod engine;
pub mod error;
mod input;
mod interpret;
mod locals;
mod memory;
pub mod native;
pub mod number;
mod op;
mod pool;
mod print;
mod ranges;
mod run;
mod space;
mod stack;
mod window;
mod words;

pub use builtin::{Builtin, Group, dialectal, immediate, register, word};
pub use dialect::{ByteOrder, CellWidth, Dialect};
pub use dictionary::{Behavior, Dictionary, Doc, InstanceItem, Place, Word, Wordlist, Xt};
pub use engine::{Forth, Host, Layout};
pub use error::{Error, Result};
pub use memory::{Addr, Fault, Memory, Span, Width, text};
pub use op::{Definition, Op};
pub use pool::{Owner, Pool};
pub use ranges::{RangeSet, overlap};
pub use space::{Ring, SystemVariable};
pub use stack::{Cell, IntoCell, Stack};
