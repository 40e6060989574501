//! Unit addresses (clause 3.2.1), and their conversion to and from text by the bus's methods.

use alloc::{format, string::String, vec::Vec};

use okvm_forth::{Cell, Result, Stack, number, throw};

use super::{Phandle, add_method, package::find_method};
use crate::Firmware;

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

/// Gives a bus `decode-unit` and `encode-unit` for the usual text form (clause 3.6.1).
pub fn add_unit_methods(f: &mut Firmware, bus: Phandle) {
    add_method(f, bus, "decode-unit", move |f| {
        let text = f.pop_text()?;
        match UnitAddress::parse(&text, f.host.tree[bus].address_cells()) {
            Some(address) => address.push(&mut f.stack),
            None => throw!(BAD_NUMBER, "{text} is not an address on this bus"),
        }
    });
    add_method(f, bus, "encode-unit", move |f| {
        let address = UnitAddress::pop(&mut f.stack, f.host.tree[bus].address_cells())?;
        f.push_bytes(address.text().as_bytes())
    });
}

/// Runs `work` on top of the stack, and then drops whatever it left there.
pub(super) fn balanced<T>(
    f: &mut Firmware,
    work: impl FnOnce(&mut Firmware) -> Result<T>,
) -> Result<T> {
    let depth = f.stack.depth();
    let result = work(f)?;
    if f.stack.depth() < depth {
        throw!(STACK_UNDERFLOW, "stack underflow: a method left too few results");
    }
    f.stack.set_depth(depth);
    Ok(result)
}

/// Converts text to an address on `bus`. A bus that declares address cells but has no
/// `decode-unit` gets the usual text form.
pub(crate) fn decode(f: &mut Firmware, bus: Phandle, text: &str) -> Result<UnitAddress> {
    let cells = f.host.tree[bus].address_cells();
    if let Some(method) = find_method(f, bus, "decode-unit") {
        return balanced(f, |f| {
            f.push_bytes(text.as_bytes())?;
            f.execute(method)?;
            UnitAddress::pop(&mut f.stack, cells)
        });
    }
    match f.host.tree[bus].int("#address-cells").and_then(|_| UnitAddress::parse(text, cells)) {
        Some(address) => Ok(address),
        None => throw!(NOT_FOUND, "{text} is no unit address here: the bus has no decode-unit"),
    }
}

/// Converts an address on `bus` to text, in the usual form if its `encode-unit` cannot.
pub(super) fn encode(f: &mut Firmware, bus: Phandle, address: &UnitAddress) -> Result<String> {
    let Some(method) = find_method(f, bus, "encode-unit") else { return Ok(address.text()) };
    let text = f.catch(|f| {
        balanced(f, |f| {
            address.push(&mut f.stack)?;
            f.execute(method)?;
            f.pop_text()
        })
    })?;
    Ok(text.unwrap_or_else(|_| address.text()))
}
