//! Dialects: the cell width and byte order that a piece of code was written for.
//!
//! Card ROMs come from other machines, so each word that depends on either is bound to a dialect
//! when it is compiled. The stack is 64 bits wide in all of them.

use crate::{Cell, Result, Stack, Width};

/// How much of a stack item counts, and how much memory a cell takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum CellWidth {
    /// The low half, as the working group's proposal 370 asks for FCode.
    Bits32,
    /// All of it.
    Bits64,
}

/// The order of a value's bytes in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ByteOrder {
    /// Most significant first.
    Big,
    /// Least significant first.
    Little,
}

/// A cell width and a byte order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Dialect {
    /// The cell width.
    pub cells: CellWidth,
    /// The byte order.
    pub order: ByteOrder,
}

impl Dialect {
    /// The dialect of the prompt.
    pub const NATIVE: Self = Self { cells: CellWidth::Bits64, order: ByteOrder::Little };

    /// The memory that a cell takes.
    pub const fn cell(self) -> Width {
        match self.cells {
            CellWidth::Bits32 => Width::Quadlet,
            CellWidth::Bits64 => Width::Octlet,
        }
    }

    /// The bits in a cell.
    pub const fn bits(self) -> u32 {
        self.cell().bytes() * 8
    }

    /// The item as a signed number.
    pub const fn signed(self, item: Cell) -> Cell {
        match self.cells {
            CellWidth::Bits32 => item as i32 as Cell,
            CellWidth::Bits64 => item,
        }
    }

    /// The item as an unsigned number.
    pub const fn unsigned(self, item: Cell) -> u64 {
        match self.cells {
            CellWidth::Bits32 => item as u32 as u64,
            CellWidth::Bits64 => item as u64,
        }
    }

    /// Converts between this dialect's order and little-endian, in either direction.
    pub(crate) const fn reorder(self, value: u64, width: Width) -> u64 {
        match self.order {
            ByteOrder::Little => value,
            ByteOrder::Big => value.swap_bytes() >> (64 - 8 * width.bytes()),
        }
    }

    /// Pops a signed double number.
    pub(crate) fn pop_double(self, stack: &mut Stack) -> Result<i128> {
        let [low, high] = stack.take()?;
        Ok(i128::from(self.signed(high)) << self.bits() | i128::from(self.unsigned(low)))
    }

    /// Pops an unsigned double number.
    pub(crate) fn pop_unsigned_double(self, stack: &mut Stack) -> Result<u128> {
        let [low, high] = stack.take()?;
        Ok(u128::from(self.unsigned(high)) << self.bits() | u128::from(self.unsigned(low)))
    }

    /// Pushes a double number, cut to two cells.
    pub(crate) fn push_double(self, stack: &mut Stack, value: i128) -> Result {
        stack.push_all(&self.split(value))
    }

    /// The low and the high cell of a double number.
    pub(crate) fn split(self, value: i128) -> [Cell; 2] {
        [self.signed(value as Cell), self.signed((value >> self.bits()) as Cell)]
    }
}
