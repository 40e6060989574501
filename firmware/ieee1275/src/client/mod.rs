//! The client interface (clause 6): loading a program, running it, and serving its calls.

mod call;
mod callback;
pub(crate) mod check;
mod debug;
pub mod load;
pub mod memory;
mod methods;
mod processor;
pub(crate) mod program;
mod quiesce;
mod quirks;
pub mod report;
mod services;
pub mod source;
pub mod symbols;
mod transfer;

pub use call::{AddressSpace, Buffer, Call, Convention, Target, Use, read_physical};
pub use check::find;
pub(crate) use debug::abandons_work;
pub use debug::{REGISTERS_CATEGORY, check_break, saved_as, saved_mut, tick};
use okvm_forth::Result;
pub use processor::{Caller, Event, Flow, Instruction, Processor};
pub use quiesce::quiesce;
pub(crate) use report::whereabouts;
pub use services::cells_passed;

use crate::Firmware;

pub(crate) fn install(f: &mut Firmware) -> Result {
    load::files::install(f)?;
    program::install(f)?;
    f.add_group(callback::words());
    symbols::install(f)?;
    debug::install(f)?;
    methods::add_node(f)?;
    memory::add_node(f)
}
