//! Makes the standard system nodes (clause 3.5), and gives them their methods.

use alloc::{format, string::String};

use okvm_forth::{IntoCell, Result, number, throw};

use super::{
    Node, Phandle, RootCells, UnitAddress, add_method, add_trivial_open,
    nodes::{STANDARD, add_node, add_unnamed, standard_node},
};
use crate::{Firmware, machine::Region};

pub(super) fn create(f: &mut Firmware) -> Result {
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
