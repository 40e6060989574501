//! The names and paths of nodes and instances (clauses 3.2.1.1 and 3.2.1.2).

use alloc::{format, string::String, vec::Vec};

use okvm_forth::{Result, text};

use super::{Ihandle, Phandle, UnitAddress, property, unit};
use crate::Firmware;

/// How much of a name, and of a unit address, a path shows.
const MAX_PART: usize = 255;

/// A node's name and unit address. `given` is the address of a node that has no `reg`.
fn name_at(f: &mut Firmware, node: Phandle, given: Option<&UnitAddress>) -> Result<String> {
    let tree = &f.host.tree;
    let name = property::decode_string(tree[node].property("name").unwrap_or(b"(unnamed)"));
    let name = text(&name[..name.len().min(MAX_PART)]);
    match (tree[node].parent(), tree.unit(node).or_else(|| given.cloned())) {
        (Some(bus), Some(address)) if !address.0.is_empty() => {
            Ok(format!("{name}@{:.MAX_PART$}", unit::encode(f, bus, &address)?))
        }
        _ => Ok(name),
    }
}

/// A node's name and unit address.
pub(crate) fn node_name(f: &mut Firmware, node: Phandle) -> Result<String> {
    name_at(f, node, None)
}

/// Appends one component to a path.
pub(super) fn append(
    f: &mut Firmware,
    path: &mut String,
    node: Phandle,
    unit: Option<&UnitAddress>,
    args: &str,
    interposed: bool,
) -> Result {
    let name = name_at(f, node, unit)?;
    path.extend([
        "/",
        if interposed { "%" } else { "" },
        &name,
        if args.is_empty() { "" } else { ":" },
        args,
    ]);
    Ok(())
}

/// A node's full path.
pub fn package_path(f: &mut Firmware, node: Phandle) -> Result<String> {
    let mut path = String::new();
    for &node in f.host.tree.ancestry(node).collect::<Vec<_>>().iter().rev().skip(1) {
        append(f, &mut path, node, None, "", false)?;
    }
    Ok(if path.is_empty() { "/".into() } else { path })
}

/// A node's full path, with its probe address if it has no `reg`.
pub(crate) fn probe_path(f: &mut Firmware, node: Phandle) -> Result<String> {
    let Some(bus) = f.host.tree[node].parent() else { return package_path(f, node) };
    let mut path = if bus == Phandle::ROOT { String::new() } else { package_path(f, bus)? };
    let address = f.host.tree[node].probe_address.clone();
    append(f, &mut path, node, Some(&address), "", false)?;
    Ok(path)
}

/// An instance's full path, with its arguments, and with its interposed packages if asked.
pub(crate) fn instance_path(
    f: &mut Firmware,
    instance: Ihandle,
    with_interposed: bool,
) -> Result<String> {
    f.host.instances.get(instance)?;
    let arguments = f.host.instances.chain(Some(instance)).map(|(_, open)| open.args.len());
    f.need_scratch(4 * arguments.sum::<usize>())?;
    let chain = f.host.instances.chain(Some(instance)).map(|(_, open)| open);
    let shown =
        chain.filter(|open| open.package != Phandle::ROOT && (with_interposed || !open.interposed));
    let parts: Vec<_> = shown
        .map(|open| (open.package, open.unit.clone(), open.args.clone(), open.interposed))
        .collect();
    // An instance that was opened outside any chain still has a place in the tree.
    let above = parts.last().and_then(|part| f.host.tree[part.0].parent());
    let mut path = package_path(f, above.unwrap_or(Phandle::ROOT))?;
    if path == "/" && !parts.is_empty() {
        path.clear();
    }
    for (node, unit, args, interposed) in parts.iter().rev() {
        append(f, &mut path, *node, unit.as_ref(), args, *interposed)?;
    }
    Ok(path)
}
