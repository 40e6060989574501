//! The client interface (clause 6): loading a program, running it, and serving its calls.

mod call;
mod callback;
mod elf;
pub mod loader;
pub(crate) mod memory;
pub(crate) mod program;
mod report;
mod services;

pub use memory::{claim, release};
use okvm_forth::Result;

use crate::Firmware;

pub(crate) fn install(f: &mut Firmware) -> Result {
    program::install(f)?;
    f.add_group(callback::words());
    memory::add_node(f)
}
