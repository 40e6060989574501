//! Packages (clauses 3.2.2 and 5.3.4): making them, opening and closing them, and calling their
//! methods.

use okvm_forth::{Cell, Error, Result, Wordlist, error, throw};

use super::{
    Ihandle, Phandle, current, find_method, find_package, instance, method::balanced, nodes,
    package_path, unit, within,
};
use crate::Firmware;

/// How many packages one `open` may interpose.
const MAX_INTERPOSED: usize = 16;

/// What the FCode evaluator has to say before an instance ends.
#[derive(Clone, Copy)]
pub(crate) struct Overseer {
    /// Comes before `close-package`, and may refuse it.
    pub(crate) closing: fn(&Firmware, Ihandle) -> Result,
    /// The same for `finish-device`.
    pub(crate) finishing: fn(&mut Firmware, Ihandle, Phandle) -> Result,
}

/// The active package.
pub fn active(f: &Firmware) -> Result<Phandle> {
    match f.host.packages.active {
        Some(node) => Ok(node),
        None => throw!(UNSUPPORTED, "there is no active package; select one with dev"),
    }
}

/// Makes a node the active package, or leaves none.
pub fn select(f: &mut Firmware, node: Option<Phandle>) {
    f.host.packages.active = node;
    f.dictionary.current = node.map_or(Wordlist::FORTH, |node| f.host.tree[node].methods);
}

/// Whether an instance's package has a method.
pub fn has_method(f: &Firmware, instance: Ihandle, name: &str) -> bool {
    f.host.instances.get(instance).is_ok_and(|open| find_method(f, open.package, name).is_some())
}

/// `$call-method`
pub fn call_method(f: &mut Firmware, instance: Ihandle, name: &str) -> Result {
    let package = f.host.instances.get(instance)?.package;
    match find_method(f, package, name) {
        Some(method) => within(f, Some(instance), |f| f.execute(method)),
        None => {
            let advice = hidden_method_advice(f, package, name);
            throw!(UNSUPPORTED, "{} has no method {name}{advice}", package_path(f, package)?)
        }
    }
}

/// FirmWorks' drivers define some methods under `headers`.
fn hidden_method_advice(f: &Firmware, package: Phandle, name: &str) -> &'static str {
    let methods = f.host.tree[package].methods;
    let mut words = f.dictionary.all().filter(|(_, word)| word.list == methods);
    match words.any(|(_, word)| word.name == name) && !super::config::flag(&f.host, "fcode-debug?")
    {
        true => "; its driver has a word of that name, which needs fcode-debug? to be true",
        false => "",
    }
}

/// Calls a method with arguments, and gives its results in the order of a stack comment.
pub fn call<const N: usize>(
    f: &mut Firmware,
    instance: Ihandle,
    name: &str,
    arguments: &[Cell],
) -> Result<[Cell; N]> {
    balanced(f, |f| {
        f.stack.push_all(arguments)?;
        call_method(f, instance, name)?;
        f.stack.take()
    })
}

/// The current instance's parent.
pub fn parent(f: &mut Firmware) -> Result<Ihandle> {
    current(f)?.parent.ok_or_else(|| Error::new(error::UNSUPPORTED, "the instance has no parent"))
}

/// [`call`] on the current instance's parent.
pub fn call_parent<const N: usize>(
    f: &mut Firmware,
    name: &str,
    arguments: &[Cell],
) -> Result<[Cell; N]> {
    let parent = parent(f)?;
    call(f, parent, name, arguments)
}

/// Runs a new instance's `open`. If that fails, the instance is gone.
pub(super) fn open(f: &mut Firmware, instance: Ihandle) -> Result {
    let package = f.host.instances.get(instance)?.package;
    f.host.packages.open_failure = None;
    let error = match f.catch(|f| call(f, instance, "open", &[])).and_then(|outcome| outcome) {
        Ok([okay]) if okay != 0 => return Ok(()),
        Ok(_) => f.host.packages.open_failure.take(),
        Err(error) => Some(error),
    };
    instance::destroy(f, instance);
    match error {
        Some(error) => Err(error),
        None => throw!(IO, "the open method of {} failed", package_path(f, package)?),
    }
}

/// `open-package`: opens a package as a child of the current instance.
pub(super) fn open_package(f: &mut Firmware, package: Phandle, args: &str) -> Result<Ihandle> {
    let instance = instance::create(f, package, f.host.my_self, args)?;
    open(f, instance).inspect_err(|error| f.host.packages.open_failure = Some(error.clone()))?;
    Ok(instance)
}

/// `$open-package`
pub fn open_support(f: &mut Firmware, name: &str, args: &str) -> Result<Ihandle> {
    let package = find_package(f, name)?;
    open_package(f, package, args)
}

/// `close-package`. The instance is gone even if its `close` fails.
pub fn close_package(f: &mut Firmware, instance: Ihandle) -> Result {
    f.host.packages.overseer.map_or(Ok(()), |overseer| (overseer.closing)(f, instance))?;
    let open = f.host.instances.get_mut(instance)?;
    let needs_close = !core::mem::replace(&mut open.closing, true) && !open.probing;
    let result = if needs_close && has_method(f, instance, "close") {
        call(f, instance, "close", &[])
    } else {
        Ok([])
    };
    instance::destroy(f, instance);
    result.map(drop)
}

/// `interpose`: has a package opened above the device whose `open` is running.
pub fn interpose(f: &mut Firmware, package: Phandle, args: &str) -> Result {
    if f.host.packages.interposed.len() >= MAX_INTERPOSED {
        throw!(NO_MEMORY, "one open can interpose at most {MAX_INTERPOSED} packages");
    }
    f.host.packages.interposed.push((package, args.into()));
    Ok(())
}

/// `new-device`: starts a child of the active package.
pub fn new_device(f: &mut Firmware) -> Result<Phandle> {
    let node = nodes::add_unnamed(f, Some(active(f)?))?;
    resume_device(f, node).inspect_err(|_| f.host.tree.remove(node))?;
    Ok(node)
}

/// Makes a node the one that is being made, below the current instance.
pub(crate) fn resume_device(f: &mut Firmware, node: Phandle) -> Result {
    let instance = instance::create(f, node, f.host.my_self, "")?;
    let open = f.host.instances.get_mut(instance)?;
    // Its unit address follows the `reg` that is yet to be made.
    (open.probing, open.unit) = (true, None);
    f.host.my_self = Some(instance);
    select(f, Some(node));
    Ok(())
}

/// `set-args`
pub(crate) fn set_args(f: &mut Firmware, args: &str, unit: &str) -> Result {
    let node = current(f)?.package;
    if let Some(bus) = f.host.tree[node].parent().filter(|_| !unit.is_empty()) {
        f.host.tree[node].probe_address = unit::decode(f, bus, unit)?;
    }
    current(f)?.args = args.into();
    Ok(())
}

/// `finish-device`
pub fn finish_device(f: &mut Firmware) -> Result {
    let probing = f.host.instances.chain(f.host.my_self).next().filter(|(_, open)| open.probing);
    let Some((instance, node, parent)) =
        probing.map(|(handle, open)| (handle, open.package, open.parent))
    else {
        throw!(CONTROL_MISMATCH, "there is no new-device to finish");
    };
    f.host.packages.overseer.map_or(Ok(()), |overseer| (overseer.finishing)(f, instance, node))?;
    instance::destroy(f, instance);
    f.host.my_self = parent;
    select(f, f.host.tree[node].parent());
    if f.host.tree[node].property("name").is_none() {
        f.host.tree.remove(node);
    }
    Ok(())
}
