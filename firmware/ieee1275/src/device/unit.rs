//! Converts unit addresses to and from text, by the bus's methods (clause 3.6.1).

use alloc::string::String;

use okvm_forth::{Result, throw};

use super::{Phandle, UnitAddress, add_method, find_method, method::balanced};
use crate::Firmware;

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
