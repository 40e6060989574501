//! Words that create and read properties (clauses 5.3.5.4 and 5.3.5.5).

use alloc::{string::String, vec::Vec};

use okvm_forth::{Group, Result, throw, word};

use super::pop_phandle;
use crate::{
    Firmware, System,
    device::{
        Phandle, UnitAddress, active, current, property, property_copy, set_property, standard_node,
    },
};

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
