//! The FCode evaluator (clause 5.2), and the functions that exist for FCode's sake (5.3).

mod before;
mod evaluate;
mod flow;
mod guard;
mod inspect;
mod locals;
mod messages;
mod names;
mod obsolete;
mod probe;
mod reader;
mod return_address;
mod tokens;
mod vendor;
mod words;

use alloc::vec::Vec;

use okvm_forth::{Addr, ByteOrder, CellWidth, Dialect};

pub use evaluate::evaluate;
pub use probe::probe;
pub(crate) use {
    inspect::report,
    tokens::stand_in,
    words::{dialect_for, install},
};

use crate::device::Phandle;

/// What a ROM is taken to be written for: the machines that most cards with FCode were sold for.
pub const DEFAULT_DIALECT: Dialect = Dialect { cells: CellWidth::Bits32, order: ByteOrder::Big };

/// The evaluator's state.
#[derive(Default)]
pub(crate) struct Evaluator {
    /// The programs that are being evaluated, innermost last.
    programs: Vec<evaluate::Program>,
    /// The cards whose code is running, innermost last.
    guards: Vec<guard::Guard>,
    tokens: tokens::Tokens,
    inspection: inspect::Inspection,
    names: names::Names,
    messages: messages::Messages,
    /// The dialect that the user has chosen for `byte-load`.
    chosen: Option<Dialect>,
    /// What `push-package` has saved.
    packages: Vec<Option<Phandle>>,
    /// The variable `group-code`, from its first use.
    group_code: Option<Addr>,
}

impl Evaluator {
    /// How much of the heap is kept from the card whose code is running.
    pub(crate) fn heap_reserve(&self) -> usize {
        self.guards.last().map_or(0, |guard| guard.heap_reserve)
    }
}
