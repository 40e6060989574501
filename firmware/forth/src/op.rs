//! Colon definitions, as lists of operations.
//!
//! The list keeps the source's structure: `then` and `begin` are operations that do nothing, and
//! each branching word has its own. So one list serves to run a definition, to show it and to
//! translate it. A branch holds the index of the operation that it goes to.

use alloc::{string::String, vec::Vec};

use crate::{Addr, Cell, Dialect, Span, Xt};

/// A compiled colon definition.
#[derive(Clone, Debug)]
pub struct Definition {
    /// What it does.
    pub ops: Vec<Op>,
    /// How its branches and loops read the stack.
    pub dialect: Dialect,
    /// For FCode, the offset in its program that each operation came from; else empty.
    pub offsets: Vec<u32>,
    /// The names of its locals, which its operations give by index.
    pub locals: Vec<String>,
    /// The word that it was compiled as; none for a temporary definition.
    pub word: Option<Xt>,
    /// How often it has run, as far as the native compiler cares.
    pub(crate) calls: core::cell::Cell<u8>,
}

impl Definition {
    /// A definition of these operations.
    pub fn new(word: Option<Xt>, dialect: Dialect, ops: Vec<Op>) -> Self {
        Self { ops, dialect, offsets: Vec::new(), locals: Vec::new(), word, calls: 0.into() }
    }

    /// Whether it has been called. That is exact from [`crate::Forth::note_first_calls`] on.
    pub fn has_run(&self) -> bool {
        self.calls.get() != 0
    }

    pub(crate) fn has_loop(&self) -> bool {
        let goes_back = |op: &Op| {
            matches!(
                op,
                Op::Until(_) | Op::Again(_) | Op::Repeat(_) | Op::Loop(_) | Op::PlusLoop(_)
            )
        };
        self.ops.iter().any(goes_back)
    }
}

/// One step of a definition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// Pushes a number.
    Literal(Cell),
    /// Executes a word.
    Call(Xt),
    /// `[']`: pushes an execution token.
    Tick(Xt),
    /// `to`: stores into a word.
    To(Xt),
    /// `{`: starts locals.
    Locals {
        /// The index of the first.
        first: u8,
        /// How many come from the stack.
        taken: u8,
        /// How many there are, with those that start as zero.
        count: u8,
    },
    /// Pushes a local.
    Local(u8),
    /// `->`: stores into a local.
    ToLocal(u8),
    /// `postpone`: does what a word does while compiling.
    Postpone(Xt),
    /// `"`: pushes a string.
    String(Span),
    /// `c"`: pushes a counted string.
    CountedString(Addr),
    /// `."`: prints a string.
    Print(Span),
    /// `abort"`
    AbortIf(Span),
    /// `if`
    If(u32),
    /// `else`
    Else(u32),
    /// `then`
    Then,
    /// `begin`
    Begin,
    /// `while`
    While(u32),
    /// `until`
    Until(u32),
    /// `again`
    Again(u32),
    /// `repeat`
    Repeat(u32),
    /// `do`
    Do,
    /// `?do`
    QueryDo(u32),
    /// `loop`
    Loop(u32),
    /// `+loop`
    PlusLoop(u32),
    /// `leave`
    Leave(u32),
    /// `?leave`
    QueryLeave(u32),
    /// `case`
    Case,
    /// `of`
    Of(u32),
    /// `endof`
    EndOf(u32),
    /// `endcase`: drops the selector. Each `endof` goes past it.
    EndCase,
    /// `exit`
    Exit,
    /// `does>`: gives the rest of the list to the latest word, and exits.
    Does,
}

impl Op {
    /// Where a branch goes.
    pub fn target_mut(&mut self) -> Option<&mut u32> {
        match self {
            Self::If(target)
            | Self::Else(target)
            | Self::While(target)
            | Self::Until(target)
            | Self::Again(target)
            | Self::Repeat(target)
            | Self::QueryDo(target)
            | Self::Loop(target)
            | Self::PlusLoop(target)
            | Self::Leave(target)
            | Self::QueryLeave(target)
            | Self::Of(target)
            | Self::EndOf(target) => Some(target),
            _ => None,
        }
    }
}
