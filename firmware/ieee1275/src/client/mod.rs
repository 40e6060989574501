//! The client interface (clause 6): loading a program, running it, and serving its calls.

mod call;
mod callback;
pub(crate) mod check;
mod debug;
pub mod load;
pub mod memory;
mod memory_node;
mod methods;
mod processor;
pub(crate) mod program;
mod quiesce;
mod quirks;
pub mod report;
mod services;
pub mod source;
mod symbol_table;
pub mod symbols;
mod transfer;

pub use call::{AddressSpace, Buffer, Call, Convention, Target, Use, read_physical};
pub use check::find;
pub(crate) use debug::abandons_work;
pub use debug::{REGISTERS_CATEGORY, check_break, saved, saved_as, saved_mut, tick};
use okvm_forth::Result;
pub use processor::{Caller, Event, Flow, Instruction, Processor};
pub use program::cells_passed;
pub use quiesce::{quiesce, quiesce_for_good};
pub(crate) use report::whereabouts;

use crate::Firmware;

pub(crate) fn install(f: &mut Firmware) -> Result {
    load::files::install(f)?;
    program::install(f)?;
    f.add_group(callback::words());
    symbols::install(f)?;
    debug::install(f)?;
    methods::add_node(f)?;
    memory_node::install(f)
}
