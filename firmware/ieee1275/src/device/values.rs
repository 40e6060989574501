//! Sets properties, and copies their values into the window (clause 5.3.5.4).
//!
//! Values are kept outside the window. Reading one gives a copy that stays at its address while
//! the value keeps its length, so no store can damage the tree.

use alloc::{collections::BTreeMap, string::String, vec::Vec};

use okvm_forth::{Owner, Result, Ring, Span, throw};

use super::{Phandle, config, property, standard_node};
use crate::Firmware;

/// The longest property name. The standard's 31 is too short for some cards and for aliases.
const MAX_NAME: usize = 255;

/// The longest value, which is as long as the drivers that Macintosh ROMs carry.
pub(super) const MAX_VALUE: usize = 256 << 10;

/// Property values in the window.
#[derive(Default)]
pub(super) struct Arrays {
    pub(super) copies: BTreeMap<(Phandle, String), Span>,
    /// Where `encode-int` and its kin build values, from its first use.
    pub(super) ring: Option<Ring>,
}

/// Writes `bytes` and a null byte to a block of the window, reusing `old` if it has that length.
pub(super) fn refresh_copy(f: &mut Firmware, old: Option<Span>, bytes: &[u8]) -> Result<Span> {
    let addr = match old {
        Some(old) if old.len as usize == bytes.len() => old.addr,
        _ => {
            old.into_iter().for_each(|old| f.pool.release(old.addr));
            f.allocate(bytes.len() as u32 + 1, 1, Owner::Firmware)?.addr
        }
    };
    f.write_terminated(addr, bytes)
}

/// A property's value in the window.
pub(crate) fn property_copy(f: &mut Firmware, node: Phandle, name: &str) -> Result<Option<Span>> {
    let Some(value) = f.host.tree[node].property(name).map(Vec::from) else { return Ok(None) };
    let key = (node, String::from(name));
    let old = f.host.packages.arrays.copies.remove(&key);
    let copy = refresh_copy(f, old, &value)?;
    f.host.packages.arrays.copies.insert(key, copy);
    Ok(Some(copy))
}

/// Sets a property for a user, a card or a client. In `/options` that sets the variable.
pub(crate) fn set_property(f: &mut Firmware, node: Phandle, name: &str, value: Vec<u8>) -> Result {
    if name.is_empty() || name.len() > MAX_NAME {
        throw!(BAD_NAME, "a property's name has from 1 to {MAX_NAME} characters");
    }
    if value.len() > MAX_VALUE {
        throw!(STRING_OVERFLOW, "a property's value has at most {MAX_VALUE} bytes");
    }
    f.need_room(value.len())?;
    f.host.tree[node].check_room(name)?;
    if node == standard_node(&f.host.tree, "options") && name != "name" {
        return config::set_encoded(f, name, &value);
    }
    // Annex A, "intr": the older property implies the newer. The levels of both are the bus's.
    if name == "intr" && f.host.tree[node].property("interrupts").is_none() {
        let levels = property::ints(property::decode_ints(&value).step_by(2));
        f.host.tree[node].set("interrupts", levels);
    }
    f.host.tree[node].set(String::from(name), value);
    Ok(())
}
