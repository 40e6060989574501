//! Stopping the devices, before a kernel takes them and their memory over.

use alloc::{format, vec::Vec};

use okvm_forth::{Cell, Result};

use crate::{
    Firmware,
    device::{self, Ihandle, Phandle, property, with_device},
};

const PCI_COMMAND: u32 = 4;
const BUS_MASTER: Cell = 4;

pub(super) fn console_instances(f: &Firmware) -> Vec<Ihandle> {
    let chosen = &f.host.tree[device::standard_node(&f.host.tree, "chosen")];
    let open = |name| f.host.instances.ihandle(chosen.int(name)?.into()).ok();
    ["stdin", "stdout"].into_iter().filter_map(open).collect()
}

/// The console's devices, and the buses above them.
fn console_nodes(f: &Firmware) -> Vec<Phandle> {
    let console = console_instances(f).into_iter().flat_map(|open| f.host.instances.get(open));
    console.flat_map(|open| f.host.tree.ancestry(open.package)).collect()
}

/// Does one step for a device. A failure must not keep the other devices running, so it is only
/// reported.
fn attempt(
    f: &mut Firmware,
    node: Phandle,
    verb: &str,
    step: impl FnOnce(&mut Firmware) -> Result,
) -> Result {
    let depth = f.stack.depth();
    let outcome = f.catch(step)?;
    f.stack.set_depth(depth);
    let Err(error) = outcome else { return Ok(()) };
    let path = f.catch(|f| device::package_path(f, node))?.unwrap_or_else(|_| "a device".into());
    f.fresh_line()?;
    f.print_line(&format!("cannot {verb} {path}: {}", error.message()))
}

/// Closes what the client has opened and left open, which also flushes what it wrote.
pub(super) fn close_instances(f: &mut Firmware) -> Result {
    let console = console_instances(f);
    while let Some(instance) = f.host.program.opened.pop_last() {
        // Forth may have closed it already.
        let node = f.host.instances.get(instance).map(|open| open.package);
        if let (Ok(node), false) = (node, console.contains(&instance)) {
            attempt(f, node, "close", |f| device::close_dev(f, instance))?;
        }
    }
    Ok(())
}

fn reset(f: &mut Firmware, node: Phandle) -> Result {
    if device::find_method(f, node, "reset").is_none() {
        return Ok(());
    }
    let path = device::package_path(f, node)?;
    device::execute_method(f, &path, "reset")
}

/// Whatever its driver has done, a PCI function that may not master the bus reaches no memory.
fn forbid_dma(f: &mut Firmware, node: Phandle) -> Result {
    let tree = &f.host.tree;
    let is_bus = |node: &Phandle| tree[*node].string("device_type") == Some("pci");
    let bus = tree[node].parent().filter(|bus| is_bus(bus) && !is_bus(&node));
    let address = tree[node].property("reg").and_then(|reg| property::decode_ints(reg).next());
    let Some((bus, address)) = bus.zip(address) else { return Ok(()) };
    let (path, register) = (device::package_path(f, bus)?, address & 0xFF_FF00 | PCI_COMMAND);
    with_device(f, &path, |f, bus| {
        let [command] = device::call(f, bus, "config-w@", &[register.into()])?;
        device::call::<0>(f, bus, "config-w!", &[command & !BUS_MASTER, register.into()]).map(drop)
    })
}

/// `quiesce`. The console goes on working, and any other device starts anew when it is opened.
pub fn quiesce(f: &mut Firmware) -> Result {
    close_instances(f)?;
    let (tree, spared) = (&f.host.tree, console_nodes(f));
    let nodes: Vec<_> = tree.subtree(Phandle::ROOT).filter(|node| !spared.contains(node)).collect();
    // Children come first, since reaching one opens its parents.
    for node in nodes.into_iter().rev() {
        attempt(f, node, "reset", |f| reset(f, node))?;
        attempt(f, node, "stop the DMA of", |f| forbid_dma(f, node))?;
    }
    Ok(())
}

/// The same, for a kernel that will reuse the firmware's RAM: the console loses its DMA too.
pub fn quiesce_for_good(f: &mut Firmware) -> Result {
    quiesce(f)?;
    console_nodes(f)
        .into_iter()
        .try_for_each(|node| attempt(f, node, "stop the DMA of", |f| forbid_dma(f, node)))
}
