//! Path resolution (clause 4.3): from a device specifier to the nodes along it. A path may leave
//! out nodes, which the standard allows. A component `%name` interposes a support package.

use alloc::{format, string::String, vec::Vec};

use okvm_forth::{Error, Result, error, throw};

use super::{Node, Phandle, Tree, UnitAddress, alias, naming, nodes, package_path, unit};
use crate::Firmware;

/// How many aliases one specifier may go through.
const MAX_ALIAS_DEPTH: usize = 16;
/// How long aliases may make a path.
const MAX_PATH: usize = 64 << 10;
/// How many instances one path may open.
pub(super) const MAX_CHAIN: usize = 128;

/// One instance that a path asks for.
#[derive(Clone)]
pub(super) struct Step {
    pub(super) node: Phandle,
    pub(super) unit: Option<UnitAddress>,
    pub(super) args: String,
    pub(super) interposed: bool,
}

impl Step {
    pub(super) fn to(node: Phandle) -> Self {
        Self { node, unit: None, args: String::new(), interposed: false }
    }
}

/// The steps from the root to a node.
pub(super) fn steps_to(tree: &Tree, node: Phandle) -> Vec<Step> {
    let mut steps: Vec<Step> = tree.ancestry(node).map(Step::to).collect();
    steps.reverse();
    steps
}

fn split(text: &str, delimiter: char) -> (&str, &str) {
    text.split_once(delimiter).unwrap_or((text, ""))
}

/// Step a) of 4.3.1: replaces a leading alias. Arguments given to it replace those in its value.
fn expand_alias(f: &Firmware, path: &str) -> Option<String> {
    let (head, tail) = split(path, '/');
    let (name, args) = split(head, ':');
    let mut expanded = String::from(alias(&f.host.tree, name)?);
    if !args.is_empty() {
        let last = expanded.rfind('/').unwrap_or(0);
        expanded.truncate(expanded[last..].find(':').map_or(expanded.len(), |colon| last + colon));
        expanded = format!("{expanded}:{args}");
    }
    Some(if tail.is_empty() {
        expanded
    } else {
        format!("{}/{tail}", expanded.trim_end_matches('/'))
    })
}

/// The path with no alias in it. People write the file in `disk:1,/boot/x` with slashes, which
/// would end the component, so there they become backslashes.
fn spelled_out(f: &Firmware, specifier: &str) -> Result<String> {
    let mut path = match specifier.split_once(",/") {
        Some((device, file)) if device.contains(':') => {
            format!("{device},\\{}", file.replace('/', "\\"))
        }
        _ => specifier.into(),
    };
    for _ in 0..=MAX_ALIAS_DEPTH {
        match expand_alias(f, &path) {
            Some(expanded) if expanded.len() > MAX_PATH => {
                throw!(STRING_OVERFLOW, "a device path has at most {MAX_PATH} characters")
            }
            Some(expanded) => path = expanded,
            None => return Ok(path),
        }
    }
    throw!(
        NOT_FOUND,
        "aliases nest more than {MAX_ALIAS_DEPTH} deep in {specifier}; does one lead back to itself?"
    )
}

/// 4.3.6: the maker's name may be left out.
pub(super) fn name_matches(node: &Node, wanted: &str) -> bool {
    node.string("name").is_some_and(|name| {
        name == wanted
            || !wanted.contains(',') && name.split_once(',').is_some_and(|(_, rest)| rest == wanted)
    })
}

/// Step b) of 4.3.3: an exact match among a node's children, or else a wildcard one.
fn match_child(f: &mut Firmware, bus: Phandle, name: &str, unit: &str) -> Result<Option<Step>> {
    let tree = &f.host.tree;
    let mut named =
        tree.children(bus).filter(|&child| name.is_empty() || name_matches(&tree[child], name));
    if unit.is_empty() {
        return Ok(named.next().filter(|_| !name.is_empty()).map(Step::to));
    }
    let named: Vec<Phandle> = named.collect();
    if named.is_empty() {
        return Ok(None);
    }
    let Ok(address) = f.catch(|f| unit::decode(f, bus, unit))? else { return Ok(None) };
    let tree = &f.host.tree;
    let mut found =
        named.iter().copied().find(|&child| tree.unit(child).as_ref() == Some(&address));
    if found.is_none() {
        // Some cards put an address first in `reg` that holds more than its text form does.
        let text = unit::encode(f, bus, &address)?;
        for &child in &named {
            if let Some(own) = f.host.tree.unit(child)
                && unit::encode(f, bus, &own)? == text
            {
                found = Some(child);
                break;
            }
        }
    }
    let wildcard = || named.iter().copied().find(|&child| f.host.tree.unit(child).is_none());
    Ok(found.or_else(wildcard).map(|node| Step { unit: Some(address), ..Step::to(node) }))
}

/// 4.3.3: appends the steps from `bus` down to a matching node, and tells whether there is one.
fn search(
    f: &mut Firmware,
    bus: Phandle,
    name: &str,
    unit: &str,
    steps: &mut Vec<Step>,
) -> Result<bool> {
    if let Some(step) = match_child(f, bus, name, unit)? {
        steps.push(step);
        return Ok(true);
    }
    let tree = &f.host.tree;
    for child in
        tree.children(bus).filter(|&child| tree[child].child().is_some()).collect::<Vec<_>>()
    {
        steps.push(Step::to(child));
        if search(f, child, name, unit, steps)? {
            return Ok(true);
        }
        steps.pop();
    }
    Ok(false)
}

/// Every step from the root to the node that a device specifier names. A path that is neither
/// absolute nor an alias starts at the active package.
///
/// `reach` gets the steps so far before each search among a node's children, and no steps when
/// `..` has taken one back.
pub(super) fn resolve(
    f: &mut Firmware,
    specifier: &str,
    mut reach: impl FnMut(&mut Firmware, &[Step]) -> Result,
) -> Result<Vec<Step>> {
    let path = spelled_out(f, specifier)?;
    let mut node = match f.host.packages.active {
        _ if path.starts_with('/') => Phandle::ROOT,
        _ if path.is_empty() => throw!(NOT_FOUND, "the device's name is missing"),
        Some(active) => active,
        None => throw!(NOT_FOUND, "there is no device alias {}", split(split(&path, '/').0, ':').0),
    };
    let mut steps = steps_to(&f.host.tree, node);
    for component in path.split('/').filter(|component| !component.is_empty()) {
        let (address, args) = split(component, ':');
        let (name, unit) = split(address, '@');
        if let Some(support) = name.strip_prefix('%') {
            steps.push(Step { interposed: true, ..Step::to(find_package(f, support)?) });
        } else if name == ".." && steps.len() > 1 {
            steps.pop();
            reach(f, &[])?;
        } else {
            reach(f, &steps)?;
            if !search(f, node, name, unit, &mut steps)? {
                throw!(NOT_FOUND, "there is no device {address} under {}", package_path(f, node)?);
            }
        }
        if steps.len() > MAX_CHAIN {
            throw!(NOT_FOUND, "a path has at most {MAX_CHAIN} components");
        }
        steps.last_mut().into_iter().for_each(|step| step.args = args.into());
        node = device_of(&steps);
    }
    Ok(steps)
}

fn device_of(steps: &[Step]) -> Phandle {
    steps.iter().rfind(|step| !step.interposed).map_or(Phandle::ROOT, |step| step.node)
}

/// The node that a device specifier names.
pub fn find(f: &mut Firmware, specifier: &str) -> Result<Phandle> {
    resolve(f, specifier, |_, _| Ok(())).map(|steps| device_of(&steps))
}

/// The full path, with its arguments, that a device specifier stands for.
pub(crate) fn canonical(f: &mut Firmware, specifier: &str) -> Result<String> {
    let mut path = String::new();
    for step in resolve(f, specifier, |_, _| Ok(()))?.iter().skip(1) {
        naming::append(f, &mut path, step.node, step.unit.as_ref(), &step.args, step.interposed)?;
    }
    Ok(if path.is_empty() { "/".into() } else { path })
}

/// `find-package`: the newest support package of this name, or the node at this full path.
pub fn find_package(f: &mut Firmware, name: &str) -> Result<Phandle> {
    if name.starts_with('/') {
        return find(f, name);
    }
    let tree = &f.host.tree;
    let packages = tree.children(nodes::standard_node(tree, "packages"));
    let found = packages.filter(|&node| name_matches(&tree[node], name)).last();
    found.ok_or_else(|| Error::new(error::NOT_FOUND, format!("there is no support package {name}")))
}
