//! The `/memory` nodes (clause 3.7.6), and their methods.

use alloc::vec::Vec;

use okvm_abi::quirk::Quirk;
use okvm_forth::Result;

use super::{memory, program, quirks};
use crate::{
    Firmware,
    device::{self, Phandle, RootCells},
};

/// Adds a node for each bank, and gives the first.
fn add_nodes(f: &mut Firmware) -> Result<Phandle> {
    let mut nodes = Vec::new();
    for bank in f.host.ram.banks.clone() {
        let node = device::add_node(f, Phandle::ROOT, "memory")?;
        let reg = f.host.root_cells.encode([bank.start, bank.end - bank.start]);
        f.host.tree[node].set_string("device_type", "memory").set("reg", reg);
        nodes.push((node, bank));
    }
    // GRUB has room for one range in the first node's `reg`. It also looks only there for what
    // is available, so that lists all of it.
    let (first, is_split) = (nodes[0].0, f.host.plan.quirks.has(Quirk::MemoryNodes));
    f.host.ram.listings = if is_split { nodes } else { [(first, 0..u64::MAX)].into() };
    Ok(first)
}

pub(super) fn install(f: &mut Firmware) -> Result {
    let (node, cells) = (add_nodes(f)?, f.host.root_cells);
    f.host.ram.node = node;
    memory::publish(&mut f.host);
    for free in f.host.ram.available().collect::<Vec<_>>() {
        quirks::dirty(f, free.start..free.end.min(quirks::DIRTY_AT_START))?;
    }
    device::add_trivial_open(f, node);
    device::add_method(f, node, "claim", move |f| {
        let align = u64::from(f.stack.pop()? as u32);
        // FreeBSD's loader gives one cell for each number, whatever the root says.
        let is_short = align == 0 && program::cells_passed(f) == Some(2);
        let cells = if is_short { RootCells::One } else { cells };
        let size = cells.pop(&mut f.stack)?;
        let at = if align == 0 { cells.pop(&mut f.stack)? } else { 0 };
        let for_program = program::check_not_running(&f.host).is_err();
        let start = memory::claim_unmapped(&mut f.host, at, size, align, for_program)?;
        quirks::dirty(f, start..start + size)?;
        cells.push(&mut f.stack, start)
    });
    device::add_method(f, node, "release", move |f| {
        let (size, start) = (cells.pop(&mut f.stack)?, cells.pop(&mut f.stack)?);
        memory::release(&mut f.host, start, size)
    });
    device::open_as_chosen(f, "memory", "/memory")
}
