//! Makes a node, and finds the standard system nodes (clause 3.5).

use okvm_forth::Result;

use super::{Phandle, Tree};
use crate::Firmware;

/// The children of the root that always exist, in the order of their handles.
pub(super) const STANDARD: [&str; 5] = ["aliases", "openprom", "options", "chosen", "packages"];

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
