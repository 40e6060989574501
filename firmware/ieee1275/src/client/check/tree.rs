//! Sends the monitor the whole device tree.

use alloc::vec::Vec;

use okvm_abi::observe::Note;
use okvm_forth::{IntoCell, Result};

use super::tell;
use crate::{
    Firmware,
    device::{self, Phandle},
    monitor::shorten,
};

/// How much of a property's value one note carries.
const PART: usize = 4096;

/// Sends the tree, if the monitor has asked for it.
pub(crate) fn send_tree(f: &mut Firmware) -> Result {
    if !f.host.plan.interest.tree {
        return Ok(());
    }
    for node in f.host.tree.subtree(Phandle::ROOT).collect::<Vec<_>>() {
        let name = shorten(device::node_name(f, node)?);
        let (tree, machine) = (&f.host.tree, &f.host.machine);
        let depth = tree.ancestry(node).count() - 1;
        machine.post(&Note::Node { depth, name, phandle: node.into_cell() as u32 });
        for (name, value) in tree[node].properties() {
            machine.post(&Note::Property(shorten(name)));
            value.chunks(PART).for_each(|part| machine.post(&Note::Value(part.into())));
        }
    }
    tell(&f.host, Note::TreeEnds);
    Ok(())
}
