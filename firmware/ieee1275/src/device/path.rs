//! Path resolution (clause 4.3), with both of its optional steps: a path may leave out nodes, and
//! those are opened all the same. A component `%name` interposes a support package.

use alloc::{collections::VecDeque, format, string::String, vec::Vec};

use okvm_forth::{Result, throw};

use super::{
    Ihandle, Node, Phandle, UnitAddress, call_method, close_package, instance, naming, nodes,
    package, package_path, unit,
};
use crate::Firmware;

/// How often an alias may stand for another.
const MAX_ALIAS_DEPTH: usize = 16;
/// How long aliases may make a path.
const MAX_PATH: usize = 64 << 10;
/// How many instances one path may open.
const MAX_CHAIN: usize = 128;

/// One instance that a path asks for.
struct Step {
    node: Phandle,
    unit: Option<UnitAddress>,
    args: String,
    interposed: bool,
}

impl Step {
    fn to(node: Phandle) -> Self {
        Self { node, unit: None, args: String::new(), interposed: false }
    }
}

fn split(text: &str, delimiter: char) -> (&str, &str) {
    text.split_once(delimiter).unwrap_or((text, ""))
}

/// Step a) of 4.3.1: replaces a leading alias. Arguments given to it replace those in its value.
fn expand_alias(f: &Firmware, path: &str) -> Option<String> {
    let (head, tail) = split(path, '/');
    let (name, args) = split(head, ':');
    let mut expanded = String::from(nodes::alias(&f.host.tree, name)?);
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
    for _ in 0..MAX_ALIAS_DEPTH {
        match expand_alias(f, &path) {
            Some(expanded) if expanded.len() > MAX_PATH => {
                throw!(STRING_OVERFLOW, "a device path has at most {MAX_PATH} characters")
            }
            Some(expanded) => path = expanded,
            None => return Ok(path),
        }
    }
    throw!(NOT_FOUND, "the alias in {specifier} leads back to itself")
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
fn resolve(f: &mut Firmware, specifier: &str) -> Result<Vec<Step>> {
    let path = spelled_out(f, specifier)?;
    let mut node = match f.host.packages.active {
        _ if path.starts_with('/') => Phandle::ROOT,
        _ if path.is_empty() => throw!(NOT_FOUND, "the device's name is missing"),
        Some(active) => active,
        None => throw!(NOT_FOUND, "there is no device alias {}", split(split(&path, '/').0, ':').0),
    };
    let mut steps: Vec<Step> = f.host.tree.ancestry(node).map(Step::to).collect();
    steps.reverse();
    for component in path.split('/').filter(|component| !component.is_empty()) {
        let (address, args) = split(component, ':');
        let (name, unit) = split(address, '@');
        if let Some(support) = name.strip_prefix('%') {
            steps.push(Step { interposed: true, ..Step::to(package::find_package(f, support)?) });
        } else if name == ".." && steps.len() > 1 {
            steps.pop();
        } else if !search(f, node, name, unit, &mut steps)? {
            throw!(NOT_FOUND, "there is no device {address} under {}", package_path(f, node)?);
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
    resolve(f, specifier).map(|steps| device_of(&steps))
}

/// The full path, with its arguments, that a device specifier stands for.
pub fn canonical(f: &mut Firmware, specifier: &str) -> Result<String> {
    let mut path = String::new();
    for step in resolve(f, specifier)?.iter().skip(1) {
        naming::append(f, &mut path, step.node, step.unit.as_ref(), &step.args, step.interposed)?;
    }
    Ok(if path.is_empty() { "/".into() } else { path })
}

/// 4.3.2
fn link(f: &mut Firmware, step: Step, parent: Option<Ihandle>) -> Result<Ihandle> {
    let handle = instance::create(f, step.node, parent, &step.args)?;
    let instance = f.host.instances.get_mut(handle)?;
    (instance.unit, instance.interposed) = (step.unit, step.interposed);
    Ok(handle)
}

/// Opens each step and what it interposes. `top` is always the last instance that is open.
fn open_steps(f: &mut Firmware, mut steps: VecDeque<Step>, top: &mut Option<Ihandle>) -> Result {
    for _ in 0..MAX_CHAIN {
        let Some(step) = steps.pop_front() else { return Ok(()) };
        // `/packages` and its like only hold other nodes, and need no methods to be passed.
        let passable = !steps.is_empty() && package::find_method(f, step.node, "open").is_none();
        let instance = link(f, step, *top)?;
        if !passable {
            package::open(f, instance)?;
        }
        *top = Some(instance);
        for (node, args) in core::mem::take(&mut f.host.packages.interposed).into_iter().rev() {
            steps.push_front(Step { args, interposed: true, ..Step::to(node) });
        }
    }
    throw!(NO_MEMORY, "a path opens at most {MAX_CHAIN} instances")
}

/// Opens a chain. If any `open` fails, those before it are closed again.
fn open_chain(f: &mut Firmware, steps: Vec<Step>) -> Result<Option<Ihandle>> {
    let (outer, mut top) = (core::mem::take(&mut f.host.packages.interposed), None);
    let result = open_steps(f, steps.into(), &mut top);
    f.host.packages.interposed = outer;
    if let (Err(_), Some(top)) = (&result, top) {
        // The first failure is the one to report.
        let _ = f.catch(|f| close_dev(f, top))?;
    }
    result.map(|()| top)
}

/// `open-dev`. The error says why the device did not open.
pub fn open_dev(f: &mut Firmware, specifier: &str) -> Result<Ihandle> {
    let steps = resolve(f, specifier)?;
    match open_chain(f, steps)? {
        Some(instance) => Ok(instance),
        None => throw!(NOT_FOUND),
    }
}

/// `close-dev`. The whole chain is closed even if a `close` fails.
pub fn close_dev(f: &mut Firmware, instance: Ihandle) -> Result {
    f.host.instances.get(instance)?;
    let chain: Vec<Ihandle> =
        f.host.instances.chain(Some(instance)).map(|(handle, _)| handle).collect();
    chain.into_iter().map(|handle| close_package(f, handle)).fold(Ok(()), Result::and)
}

/// `execute-device-method`: calls a method of a node that is not opened, though its parents are.
pub fn execute_method(f: &mut Firmware, specifier: &str, method: &str) -> Result {
    let mut steps = resolve(f, specifier)?;
    let Some(last) = steps.pop() else { throw!(NOT_FOUND) };
    let parent = open_chain(f, steps)?;
    let result = link(f, last, parent).and_then(|instance| {
        let result = call_method(f, instance, method);
        instance::destroy(f, instance);
        result
    });
    result.and(parent.map_or(Ok(()), |parent| close_dev(f, parent)))
}
