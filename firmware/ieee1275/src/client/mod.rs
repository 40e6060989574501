//! The client interface (clause 6): loading a program, running it, and serving its calls.

mod bootinfo;
mod call;
mod callback;
mod elf;
mod linux;
pub mod loader;
pub(crate) mod memory;
pub(crate) mod observe;
mod origin;
pub(crate) mod program;
mod quiesce;
mod report;
mod script;
mod services;
pub mod symbols;
mod transfer;

pub use memory::{claim, release};
use okvm_forth::Result;

use crate::Firmware;

pub(crate) fn install(f: &mut Firmware) -> Result {
    program::install(f)?;
    f.add_group(callback::words());
    symbols::install(f)?;
    memory::add_node(f)
}
