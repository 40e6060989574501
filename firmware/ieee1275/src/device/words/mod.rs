//! The Forth words over the device tree (clauses 5.3.4, 5.3.5 and 7.7).

mod encoding;
mod nodes;
mod packages;
mod properties;
mod registers;

use okvm_forth::Result;

use super::{Ihandle, Phandle};
use crate::Firmware;

pub(super) fn install(f: &mut Firmware) {
    let groups = [
        packages::words(),
        nodes::words(),
        properties::words(),
        encoding::words(),
        registers::words(),
    ];
    groups.into_iter().for_each(|group| f.add_group(group));
}

/// Pops the handle of a node.
pub fn pop_phandle(f: &mut Firmware) -> Result<Phandle> {
    f.host.tree.phandle(f.stack.pop()?)
}

/// Pops the handle of an open instance.
fn pop_ihandle(f: &mut Firmware) -> Result<Ihandle> {
    f.host.instances.ihandle(f.stack.pop()?)
}

/// Pushes an item and true, or only false.
fn push_found(f: &mut Firmware, item: Option<impl okvm_forth::IntoCell>) -> Result {
    let found = item.is_some();
    item.map_or(Ok(()), |item| f.stack.push(item))?;
    f.stack.push(found)
}
