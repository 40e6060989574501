//! Making nodes, the standard system nodes (clause 3.5), and aliases (3.2.1.3).

use alloc::{format, string::String};

use okvm_forth::{IntoCell, Result, number, throw};

use super::{Node, Phandle, RootCells, Tree, UnitAddress, add_method, add_trivial_open, property};
use crate::{Firmware, System, machine::Region};

/// The children of the root that always exist, in the order of their handles.
const STANDARD: [&str; 5] = ["aliases", "openprom", "options", "chosen", "packages"];

pub(super) fn add_unnamed(f: &mut Firmware, parent: Option<Phandle>) -> Result<Phandle> {
    f.need_room(16 * f.host.tree.len())?;
    f.host.tree.add(parent, f.dictionary.new_wordlist())
}

/// Adds a node with a name and nothing else.
pub fn add_node(f: &mut Firmware, parent: Phandle, name: &str) -> Result<Phandle> {
    let node = add_unnamed(f, Some(parent))?;
    f.host.tree[node].set_string("name", name);
    Ok(node)
}

/// `/aliases`, `/openprom`, `/options`, `/chosen` or `/packages`, even if it has been renamed.
pub fn standard_node(tree: &Tree, name: &str) -> Phandle {
    let index = STANDARD.iter().position(|&standard| standard == name);
    index.and_then(|index| tree.children(Phandle::ROOT).nth(index)).unwrap_or(Phandle::ROOT)
}

/// Adds `/cpus`, with a node of this name for each processor. `describe` also gets the number of
/// each. Only the first runs clients, and `/chosen` names it.
pub fn add_cpus(f: &mut Firmware, name: &str, describe: impl Fn(&mut Node, u32)) -> Result {
    let cpus = add_node(f, Phandle::ROOT, "cpus")?;
    f.host.tree[cpus].set_int("#address-cells", 1).set_int("#size-cells", 0);
    add_trivial_open(f, cpus);
    super::add_unit_methods(f, cpus);
    for id in 0..=u32::from(f.host.plan.other_cpus) {
        let cpu = add_node(f, cpus, name)?;
        let node = f.host.tree[cpu].set_string("device_type", "cpu").set_int("reg", id);
        describe(node.set_string("status", if id == 0 { "okay" } else { "disabled" }), id);
        add_trivial_open(f, cpu);
    }
    open_as_chosen(f, "cpu", "/cpus/@0")
}

/// Opens a device for good, and names its instance in a property of `/chosen`.
pub fn open_as_chosen(f: &mut Firmware, property: &'static str, path: &str) -> Result {
    let (instance, chosen) = (super::open_dev(f, path)?, standard_node(&f.host.tree, "chosen"));
    f.host.tree[chosen].set_int(property, instance.into_cell() as u32);
    Ok(())
}

/// What an alias stands for.
pub fn alias<'a>(tree: &'a Tree, name: &str) -> Option<&'a str> {
    tree[standard_node(tree, "aliases")].string(name).filter(|_| name != "name")
}

/// Fails unless a name and a path make an alias, which is then also one line of text.
pub(crate) fn check_alias(name: &str, path: &str) -> Result {
    let forbidden = |character: char| character <= ' ' || "/\\:[]@".contains(character);
    if name.is_empty() || name == "name" || name.contains(forbidden) {
        throw!(BAD_NAME, "an alias is one word other than \"name\", with none of / \\ : [ ] @");
    }
    if path.is_empty() || path.contains(char::is_control) {
        throw!(BAD_NAME, "the alias {name} needs a device path on one line");
    }
    Ok(())
}

/// Creates an alias, or changes it.
pub fn set_alias(f: &mut Firmware, name: &str, path: &str) -> Result {
    check_alias(name, path)?;
    let aliases = standard_node(&f.host.tree, "aliases");
    super::words::set_property(f, aliases, name, property::string(path))
}

/// Creates an alias, unless the start-up script already has.
pub fn set_default_alias(f: &mut Firmware, name: &str, path: &str) -> Result {
    if alias(&f.host.tree, name).is_some() { Ok(()) } else { set_alias(f, name, path) }
}

/// Removes an alias, unless the user has made it mean something else than `old`. The boot search
/// and the faults of scenarios then take the name for `new`.
pub fn withdraw_alias(f: &mut Firmware, name: String, old: &str, new: String) {
    if alias(&f.host.tree, &name) == Some(old) {
        let aliases = standard_node(&f.host.tree, "aliases");
        f.host.tree[aliases].delete(&name);
        f.host.packages.withdrawn.push((name, new));
    }
}

/// The path that has taken the place of a withdrawn alias, unless there is such an alias again.
pub(crate) fn replacement<'a>(system: &'a System, name: &str) -> Option<&'a str> {
    let found = system.packages.withdrawn.iter().find(|it| it.0 == name);
    found.filter(|_| alias(&system.tree, name).is_none()).map(|it| &*it.1)
}

pub(super) fn create_standard(f: &mut Firmware) -> Result {
    let root = add_unnamed(f, None)?;
    let node = f.host.tree[root].set_string("name", "okvm");
    f.host.platform.describe_root(node);
    let cells = f.host.root_cells as u32;
    node.set_int("#address-cells", cells).set_int("#size-cells", cells);
    add_root_methods(f);
    for name in STANDARD {
        add_node(f, root, name)?;
    }
    let openprom = standard_node(&f.host.tree, "openprom");
    f.host.tree[openprom]
        .set_string("model", concat!("okvm,", env!("CARGO_PKG_VERSION")))
        .set("relative-addressing", []);
    add_packages_methods(f);
    Ok(())
}

/// Every address below `/packages` is 0,0. The node opens, so that `begin-package` can add to it.
fn add_packages_methods(f: &mut Firmware) {
    let packages = standard_node(&f.host.tree, "packages");
    add_trivial_open(f, packages);
    add_method(f, packages, "decode-unit", |f| {
        let text = f.pop_text()?;
        match UnitAddress::parse(&text, 2).filter(|address| address.0 == [0, 0]) {
            Some(address) => address.push(&mut f.stack),
            None => throw!(BAD_NUMBER, "a support package's address is 0,0, and not {text}"),
        }
    });
    add_method(f, packages, "encode-unit", |f| {
        f.stack.take::<2>().and_then(|_| f.push_bytes(b"0,0"))
    });
}

/// The root's bus is the processor's physical address space, and an address is one number.
fn add_root_methods(f: &mut Firmware) {
    let (root, cells) = (Phandle::ROOT, f.host.root_cells);
    add_trivial_open(f, root);
    add_method(f, root, "decode-unit", move |f| {
        let text: String = f.pop_text()?;
        let fits = |address: &u64| cells == RootCells::Two || address >> 32 == 0;
        let number = number::parse_plain(&text, 16).map(|address| address as u64).filter(fits);
        match (number, UnitAddress::parse(&text, cells as usize)) {
            (Some(address), _) => cells.push(&mut f.stack, address),
            (None, Some(address)) => address.push(&mut f.stack),
            (None, None) => throw!(BAD_NUMBER, "{text} is not a physical address"),
        }
    });
    add_method(f, root, "encode-unit", move |f| {
        let address = cells.pop(&mut f.stack)?;
        f.push_bytes(format!("{address:x}").as_bytes())
    });
    add_method(f, root, "map-in", move |f| {
        let len = f.stack.pop_len()?;
        let start = cells.pop(&mut f.stack)?;
        let addr = super::map(f, Region::Memory { start, len })?;
        f.stack.push(addr)
    });
    add_method(f, root, "map-out", |f| f.stack.pop_span().and_then(|span| super::unmap(f, span)));
    super::mapping::add_dma_methods(f, root);
}
