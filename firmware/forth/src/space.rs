//! The engine's own places in the window: system variables, buffers, and the data space.

use alloc::collections::BTreeSet;
use core::ops::Range;

use crate::{Addr, Result, Span, throw};

/// The system variables fill this much of the system area.
const VARIABLES: u32 = 0x1000;

/// A variable of the engine's. These hold native cells, and `@` and `!` reach them correctly
/// from every dialect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SystemVariable {
    /// `base`
    Base,
    /// `state`
    State,
    /// `>in`
    In,
    /// `span`
    Span,
    /// `#out`
    Column,
    /// `#line`
    Line,
}

/// The system area, given out in order.
pub(crate) struct SystemArea {
    start: Addr,
    variables: Span,
    buffers: Span,
}

impl SystemArea {
    pub(crate) fn new(area: Range<u32>) -> Self {
        let start = Addr(area.start);
        let (variables, buffers) =
            Span { addr: start, len: area.end - area.start }.split(VARIABLES);
        let taken = 8 * (SystemVariable::Line as u32 + 1);
        Self { start, variables: variables.split(taken).1, buffers }
    }

    pub(crate) fn address(&self, variable: SystemVariable) -> Addr {
        self.start.offset(8 * variable as u32)
    }

    pub(crate) fn variables(&self) -> Span {
        Span { addr: self.start, len: VARIABLES }
    }

    pub(crate) fn holds_variable(&self, addr: Addr) -> bool {
        addr.0.wrapping_sub(self.start.0) < VARIABLES
    }

    pub(crate) fn new_variable(&mut self) -> Addr {
        carve(&mut self.variables, 8).addr
    }

    pub(crate) fn new_buffer(&mut self, len: u32) -> Span {
        carve(&mut self.buffers, len)
    }
}

fn carve(rest: &mut Span, len: u32) -> Span {
    assert!(len <= rest.len, "the system area holds everything that start-up asks for");
    let piece;
    (piece, *rest) = rest.split(len);
    piece
}

/// Storage for short-lived results. A piece lasts until about the ring's size has been taken.
pub struct Ring {
    area: Span,
    next: u32,
}

impl Ring {
    /// A ring over `area`.
    pub fn new(area: Span) -> Self {
        Self { area, next: 0 }
    }

    /// The next piece. It follows the last one if it can. At least two pieces are intact at any
    /// time, because none is much longer than a quarter of the ring.
    pub fn take(&mut self, len: usize) -> Result<Span> {
        self.take_with(len, 0)
    }

    /// The same, with room for a null byte after `len` bytes.
    pub(crate) fn take_terminated(&mut self, len: usize) -> Result<Span> {
        self.take_with(len, 1)
    }

    fn take_with(&mut self, len: usize, spare: u32) -> Result<Span> {
        let most = self.area.len / 4;
        if len > most as usize {
            throw!(STRING_OVERFLOW, "{len} bytes are too many; the limit is {most}");
        }
        let len = len as u32 + spare;
        let start = if self.next + len > self.area.len { 0 } else { self.next };
        self.next = start + len;
        Ok(Span { addr: self.area.addr.offset(start), len })
    }
}

/// The data space: what `here` and `allot` manage (clause 7.3.9.2.1).
pub(crate) struct DataSpace {
    area: Range<u32>,
    pub(crate) here: Addr,
    /// The cells of values and their kin that code of another dialect has found with `>body`.
    pub(crate) native_cells: BTreeSet<Addr>,
}

impl DataSpace {
    pub(crate) fn new(area: Range<u32>) -> Self {
        Self { here: Addr(area.start), area, native_cells: BTreeSet::new() }
    }

    pub(crate) fn unused(&self) -> u32 {
        self.area.end - self.here.0
    }

    /// Moves `here` by `len` bytes either way, and gives its old value.
    pub(crate) fn allot(&mut self, len: i64) -> Result<Addr> {
        let start = self.here;
        match i64::from(start.0).saturating_add(len) {
            end if end > self.area.end.into() => {
                throw!(DICTIONARY_FULL, "the dictionary is full: {} bytes are left", self.unused())
            }
            end if end < self.area.start.into() => {
                throw!(BAD_NUMBER, "that frees more than the dictionary holds")
            }
            end => self.here = Addr(end as u32),
        }
        Ok(start)
    }

    pub(crate) fn align(&mut self, boundary: u32) -> Result {
        self.allot((self.here.0.next_multiple_of(boundary) - self.here.0).into()).map(drop)
    }
}
