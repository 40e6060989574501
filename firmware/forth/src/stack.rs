//! Cells, and the data and return stacks that hold them.

use alloc::{boxed::Box, vec};

use crate::{Addr, Error, Result, Span, error};

/// One stack item.
pub type Cell = i64;

/// How many items each stack holds.
pub(crate) const STACK_CELLS: usize = 4096;

/// What can stand on a stack.
pub trait IntoCell {
    /// Its stack representation.
    fn into_cell(self) -> Cell;
}

macro_rules! integers_are_cells {
    ($($type:ty)*) => {$(
        impl IntoCell for $type {
            fn into_cell(self) -> Cell {
                self as Cell
            }
        }
    )*};
}
integers_are_cells!(i32 i64 u8 u16 u32 u64 usize);

impl IntoCell for bool {
    fn into_cell(self) -> Cell {
        -Cell::from(self)
    }
}

impl IntoCell for Addr {
    fn into_cell(self) -> Cell {
        self.0.into()
    }
}

/// An absent handle or address is zero.
impl<T: IntoCell> IntoCell for Option<T> {
    fn into_cell(self) -> Cell {
        self.map_or(0, T::into_cell)
    }
}

/// A bounded stack. Popped items stay in place, so `catch` finds them again.
pub struct Stack {
    cells: Box<[Cell]>,
    depth: usize,
    overflow: Cell,
    underflow: Cell,
    /// Code for 32-bit cells is running. The upper half of a length that it computes from an
    /// address or a register is chance.
    pub(crate) narrow: bool,
}

impl Stack {
    pub(crate) fn data() -> Self {
        Self::new(error::STACK_OVERFLOW, error::STACK_UNDERFLOW)
    }

    pub(crate) fn returns() -> Self {
        Self::new(error::RETURN_OVERFLOW, error::RETURN_UNDERFLOW)
    }

    fn new(overflow: Cell, underflow: Cell) -> Self {
        Self { cells: vec![0; STACK_CELLS].into(), depth: 0, overflow, underflow, narrow: false }
    }

    /// How many items it holds.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// Returns to an earlier depth.
    pub fn set_depth(&mut self, depth: usize) {
        self.depth = depth.min(STACK_CELLS);
    }

    /// Where the items start, for generated code.
    pub(crate) fn bottom(&mut self) -> *mut Cell {
        self.cells.as_mut_ptr()
    }

    /// The items, bottom first.
    pub fn items(&self) -> &[Cell] {
        &self.cells[..self.depth]
    }

    /// The top `count` items, deepest first.
    pub fn top(&mut self, count: usize) -> Result<&mut [Cell]> {
        match self.depth.checked_sub(count) {
            Some(start) => Ok(&mut self.cells[start..self.depth]),
            None => Err(Error::from_code(self.underflow)),
        }
    }

    /// Pushes one item.
    pub fn push(&mut self, item: impl IntoCell) -> Result {
        self.push_all(&[item.into_cell()])
    }

    /// Pushes items, the last one on top.
    #[inline]
    pub fn push_all(&mut self, items: &[Cell]) -> Result {
        let Some(room) = self.cells.get_mut(self.depth..self.depth + items.len()) else {
            return Err(self.overflowed());
        };
        room.copy_from_slice(items);
        self.depth += items.len();
        Ok(())
    }

    #[cold]
    fn overflowed(&self) -> Error {
        let cause = Error::from_code(self.overflow).message();
        Error::new(self.overflow, alloc::format!("{cause}: the limit is {STACK_CELLS} cells"))
    }

    /// Pushes an address and a length.
    pub fn push_span(&mut self, span: Span) -> Result {
        self.push_all(&[span.addr.into_cell(), span.len.into()])
    }

    /// Pops one item.
    pub fn pop(&mut self) -> Result<Cell> {
        self.take().map(|[item]| item)
    }

    /// Pops `N` items, and gives them in the order of a stack comment.
    #[inline]
    pub fn take<const N: usize>(&mut self) -> Result<[Cell; N]> {
        let mut items = [0; N];
        items.copy_from_slice(self.top(N)?);
        self.depth -= N;
        Ok(items)
    }

    /// Replaces the top `N` items by `M` others.
    #[inline]
    pub fn apply<const N: usize, const M: usize>(
        &mut self,
        change: impl FnOnce([Cell; N]) -> [Cell; M],
    ) -> Result {
        let items = self.take()?;
        self.push_all(&change(items))
    }

    /// Pops an address, ignoring its upper half.
    pub fn pop_addr(&mut self) -> Result<Addr> {
        Ok(Addr(self.pop()? as u32))
    }

    /// Pops a number, of which only the low half counts if code for 32-bit cells is running.
    pub fn pop_number(&mut self) -> Result<Cell> {
        self.pop().map(|item| if self.narrow { (item as i32).into() } else { item })
    }

    /// Pops a length. One that is negative or larger than the window cannot be meant.
    pub fn pop_len(&mut self) -> Result<u32> {
        let len = self.pop_number()?;
        match u32::try_from(len) {
            Ok(len) => Ok(len),
            Err(_) => crate::throw!(BAD_ADDRESS, "the length {len} reaches outside memory"),
        }
    }

    /// Pops an address and a length.
    pub fn pop_span(&mut self) -> Result<Span> {
        self.top(2)?;
        let len = self.pop_len()?;
        Ok(Span { addr: self.pop_addr()?, len })
    }
}
