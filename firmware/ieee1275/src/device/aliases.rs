//! Device aliases (clause 3.2.1.3).

use alloc::string::String;

use okvm_forth::{Result, throw};

use super::{Tree, property, set_property, standard_node};
use crate::{Firmware, System};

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
    set_property(f, aliases, name, property::string(path))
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
