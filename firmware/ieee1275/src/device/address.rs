//! Unit addresses (clause 3.2.1) and positions, as they stand on the stack and in text.

use alloc::{format, string::String, vec::Vec};

use okvm_forth::{Cell, Result, Stack, number};

/// An address on a bus: its cells in the order of a property, phys.hi first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UnitAddress(pub Vec<u32>);

impl UnitAddress {
    /// Pops phys.lo to phys.hi.
    pub fn pop(stack: &mut Stack, cells: usize) -> Result<Self> {
        stack.top(cells)?;
        (0..cells).map(|_| Ok(stack.pop()? as u32)).collect::<Result<_>>().map(Self)
    }

    /// Pushes phys.lo to phys.hi.
    pub fn push(&self, stack: &mut Stack) -> Result {
        self.0.iter().rev().try_for_each(|&cell| stack.push(cell))
    }

    /// The same address with cells of zero added, or cells dropped, at its low end.
    #[must_use]
    pub fn resized(&self, cells: usize) -> Self {
        Self(self.0.iter().copied().chain(core::iter::repeat(0)).take(cells).collect())
    }

    /// Reads the usual text form: hexadecimal cells with commas between them, phys.hi first.
    pub fn parse(text: &str, cells: usize) -> Option<Self> {
        let cell = |text| u32::try_from(number::parse_plain(text, 16)?).ok();
        let address = Self(text.split(',').map(cell).collect::<Option<_>>()?);
        (address.0.len() <= cells).then(|| address.resized(cells))
    }

    /// Writes the usual text form.
    pub fn text(&self) -> String {
        self.0.iter().map(|cell| format!("{cell:x}")).collect::<Vec<_>>().join(",")
    }
}

/// Pops a 64-bit number that stands as a low and a high half, as positions and sizes do.
///
/// Code for 32-bit cells may hand over a low half with its sign extended, and code for 64-bit
/// cells the whole number in the low cell. Both are understood.
pub fn pop_wide(stack: &mut Stack) -> Result<u64> {
    let [low, high] = stack.take()?;
    let low = if low >> 32 == -1 { u64::from(low as u32) } else { low as u64 };
    Ok(low.wrapping_add((high as u64) << 32))
}

/// Pushes a 64-bit number as its low and its high 32 bits.
pub fn push_wide(stack: &mut Stack, value: u64) -> Result {
    stack.push_all(&[Cell::from(value as u32), (value >> 32) as Cell])
}
