//! Words that create and read properties (clauses 5.3.5.4 and 5.3.5.5).
//!
//! Values are kept outside the window. Reading one gives a copy that stays at its address while
//! the value keeps its length, so no store can damage the tree.

use alloc::{collections::BTreeMap, string::String, vec::Vec};

use okvm_forth::{Group, Owner, Result, Ring, Span, throw, word};

use super::pop_phandle;
use crate::{
    Firmware, System,
    device::{Phandle, UnitAddress, active, config, current, property, standard_node},
};

/// The longest property name. The standard's 31 is too short for some cards and for aliases.
const MAX_NAME: usize = 255;

/// The longest value, which is as long as the drivers that Macintosh ROMs carry.
pub(super) const MAX_VALUE: usize = 256 << 10;

/// Property values in the window.
#[derive(Default)]
pub(in crate::device) struct Arrays {
    copies: BTreeMap<(Phandle, String), Span>,
    /// Where `encode-int` and its kin build values, from its first use.
    pub(super) ring: Option<Ring>,
}

/// Writes `bytes` and a null byte to a block of the window, reusing `old` if it has that length.
pub(in crate::device) fn refresh_copy(
    f: &mut Firmware,
    old: Option<Span>,
    bytes: &[u8],
) -> Result<Span> {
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

/// The node that gets new properties: the current instance's, or else the active package.
pub(super) fn target(f: &mut Firmware) -> Result<Phandle> {
    if f.host.my_self.is_some() { Ok(current(f)?.package) } else { active(f) }
}

fn create(f: &mut Firmware, name: &str, value: Vec<u8>) -> Result {
    let node = target(f)?;
    set_property(f, node, name, value)
}

fn create_string(f: &mut Firmware, name: &str) -> Result {
    let text = f.stack.pop_span()?;
    create(f, name, property::string(f.bytes(text)?))
}

fn push_property(f: &mut Firmware, node: Option<Phandle>, name: &str) -> Result {
    let copy = node.map(|node| property_copy(f, node, name)).transpose()?.flatten();
    copy.map_or(Ok(()), |copy| f.stack.push_span(copy))?;
    f.stack.push(copy.is_none())
}

fn delete(f: &mut Firmware) -> Result {
    let (name, node) = (f.pop_text()?, target(f)?);
    if node == standard_node(&f.host.tree, "options") {
        throw!(READ_ONLY, "a configuration variable cannot be deleted; use set-default");
    }
    f.host.tree[node].delete(&name);
    if let Some(copy) = f.host.packages.arrays.copies.remove(&(node, name)) {
        f.pool.release(copy.addr);
    }
    Ok(())
}

fn next_property(f: &mut Firmware) -> Result {
    let (node, previous) = (pop_phandle(f)?, f.pop_text()?);
    let next = f.host.tree[node].next_property(&previous).flatten().map(String::from);
    next.iter().try_for_each(|name| f.push_bytes(name.as_bytes()))?;
    f.stack.push(next.is_some())
}

pub(super) fn words() -> Group<System> {
    let words = const {
        &[
            word(
                "property",
                "prop len name len --",
                "Create a property, or replace it",
                |f: &mut Firmware| {
                    let (name, value) = (f.pop_text()?, f.stack.pop_span()?);
                    create(f, &name, f.bytes(value)?)
                },
            ),
            word("delete-property", "name len --", "Remove a property", delete),
            word("device-name", "addr len --", "Create the name property", |f| {
                create_string(f, "name")
            }),
            word("device-type", "addr len --", "Create the device_type property", |f| {
                create_string(f, "device_type")
            }),
            word("model", "addr len --", "Create the model property", |f| {
                create_string(f, "model")
            }),
            word("reg", "phys.lo ... phys.hi size --", "Create a reg property of one range", |f| {
                let (size, node) = (f.stack.pop()? as u32, target(f)?);
                let address = UnitAddress::pop(&mut f.stack, f.host.tree.unit_cells(node))?;
                create(f, "reg", property::ints(address.0.into_iter().chain([size])))
            }),
            word(
                "get-package-property",
                "name len phandle -- true | prop len false",
                "Read a node's property",
                |f| {
                    let (node, name) = (pop_phandle(f)?, f.pop_text()?);
                    push_property(f, Some(node), &name)
                },
            ),
            word(
                "get-my-property",
                "name len -- true | prop len false",
                "Read this package's property",
                |f| {
                    let (name, node) = (f.pop_text()?, target(f)?);
                    push_property(f, Some(node), &name)
                },
            ),
            word(
                "get-inherited-property",
                "name len -- true | prop len false",
                "Read it here, or in a parent instance",
                |f| {
                    let name = f.pop_text()?;
                    let mut packages =
                        f.host.instances.chain(f.host.my_self).map(|(_, open)| open.package);
                    let node = packages.find(|&node| f.host.tree[node].property(&name).is_some());
                    drop(packages);
                    push_property(f, node, &name)
                },
            ),
            word(
                "next-property",
                "name len phandle -- false | name len true",
                "The name of the next property",
                next_property,
            ),
        ]
    };
    Group { name: "properties", title: "Create and read properties", words }
}
