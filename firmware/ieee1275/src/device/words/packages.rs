//! Words that open, call and make packages (clauses 5.3.4, 5.3.5.1 and 7.7).

use alloc::format;

use okvm_forth::{Group, IntoCell, Result, Span, number, register, throw, word};

use super::{pop_ihandle, pop_phandle, push_found};
use crate::{
    Firmware, System,
    admin::config,
    device::{
        self, Ihandle, Phandle, UnitAddress, call_method, current, instance, package, select,
        within,
    },
};

/// Pushes an instance, or 0 if it does not open. Diagnostic mode shows why not.
fn push_opened(f: &mut Firmware, open: impl FnOnce(&mut Firmware) -> Result<Ihandle>) -> Result {
    let opened = f.catch(open)?;
    if let Err(error) = &opened
        && config::diagnostic_mode(&f.host)
    {
        f.print_line(&format!("Cannot open: {}", error.message()))?;
    }
    f.stack.push(opened.ok())
}

fn call_named(f: &mut Firmware, instance: Ihandle) -> Result {
    let name = f.pop_text()?;
    call_method(f, instance, &name)
}

fn my_unit(f: &mut Firmware) -> Result {
    crate::device::current_unit(f)?.push(&mut f.stack)
}

fn execute_device_method(f: &mut Firmware) -> Result {
    let method = f.pop_text()?;
    let specifier = f.pop_text()?;
    let outcome = f.catch(|f| device::execute_method(f, &specifier, &method))?;
    f.stack.push(outcome.is_ok())
}

pub(super) fn methods() -> Group<System> {
    let words = const {
        &[
            word(
                "open-dev",
                "addr len -- ihandle | 0",
                "Open a device and its parents",
                |f: &mut Firmware| {
                    let specifier = f.pop_text()?;
                    push_opened(f, |f| device::open_dev(f, &specifier))
                },
            ),
            word("close-dev", "ihandle --", "Close a device and its parents", |f| {
                pop_ihandle(f).and_then(|instance| device::close_dev(f, instance))
            }),
            word(
                "find-package",
                "addr len -- false | phandle true",
                "Find a support package",
                |f| {
                    let name = f.pop_text()?;
                    let found = f.catch(|f| package::find_package(f, &name))?;
                    push_found(f, found.ok())
                },
            ),
            word("open-package", "args len phandle -- ihandle | 0", "Open a package", |f| {
                let (node, args) = (pop_phandle(f)?, f.pop_text()?);
                push_opened(f, |f| device::open_package(f, node, &args))
            }),
            word(
                "$open-package",
                "args len name len -- ihandle | 0",
                "Open a support package",
                |f| {
                    let (name, args) = (f.pop_text()?, f.pop_text()?);
                    push_opened(f, |f| device::open_support(f, &name, &args))
                },
            ),
            word("close-package", "ihandle --", "Close one instance", |f| {
                pop_ihandle(f).and_then(|instance| device::close_package(f, instance))
            }),
            word(
                "interpose",
                "args len phandle --",
                "In open: put a package above this one",
                |f| {
                    let (node, args) = (pop_phandle(f)?, f.pop_text()?);
                    device::interpose(f, node, &args)
                },
            ),
            word(
                "find-method",
                "addr len phandle -- false | xt true",
                "Find a package's method",
                |f| {
                    let (node, name) = (pop_phandle(f)?, f.pop_text()?);
                    push_found(f, package::find_method(f, node, &name))
                },
            ),
            word("call-package", "... xt ihandle -- ???", "Execute xt in an instance", |f| {
                let (instance, method) = (pop_ihandle(f)?, f.pop_xt()?);
                within(f, Some(instance), |f| f.execute(method))
            }),
            word(
                "$call-method",
                "... addr len ihandle -- ???",
                "Execute an instance's method",
                |f| pop_ihandle(f).and_then(|instance| call_named(f, instance)),
            ),
            word(
                "$call-parent",
                "... addr len -- ???",
                "Execute a method of the parent instance",
                |f| package::parent(f).and_then(|parent| call_named(f, parent)),
            ),
            word(
                "execute-device-method",
                "... dev len method len -- ... false | ??? true",
                "Execute a method of a closed device",
                execute_device_method,
            ),
            word(
                "apply",
                "... \"method device\" -- ???",
                "As execute-device-method; throws if it fails",
                |f| {
                    let (method, specifier) = (f.parse_name()?, f.parse_name()?);
                    device::execute_method(f, &specifier, &method)
                },
            ),
            register(
                "my-self",
                "-- ihandle",
                "Value: the current instance",
                |f| Ok(f.host.my_self.into_cell()),
                |f, item| {
                    f.host.my_self =
                        (item != 0).then(|| f.host.instances.ihandle(item)).transpose()?;
                    Ok(())
                },
            ),
            word("my-parent", "-- ihandle", "The instance that opened this one", |f| {
                current(f).map(|open| open.parent).and_then(|parent| f.stack.push(parent))
            }),
            word("my-args", "-- addr len", "This instance's arguments", |f| {
                instance::args_in_window(f).and_then(|args| f.stack.push_span(args))
            }),
            word("my-unit", "-- phys.lo ... phys.hi", "This instance's unit address", my_unit),
            word("ihandle>phandle", "ihandle -- phandle", "An instance's package", |f| {
                let instance = pop_ihandle(f)?;
                f.stack.push(f.host.instances.get(instance)?.package)
            }),
        ]
    };
    Group { name: "packages", title: "Open packages and call their methods", words }
}

fn probe_address(f: &mut Firmware) -> Result<UnitAddress> {
    let node = current(f)?.package;
    Ok(f.host.tree[node].probe_address.resized(f.host.tree.unit_cells(node).max(1)))
}

fn set_args(f: &mut Firmware) -> Result {
    let (unit, args) = (f.pop_text()?, f.pop_text()?);
    device::set_args(f, &args, &unit)
}

fn begin_package(f: &mut Firmware) -> Result {
    let (specifier, unit, args) = (f.pop_text()?, f.pop_text()?, f.pop_text()?);
    let parent = device::open_dev(f, &specifier)?;
    let before = (f.host.my_self.replace(parent), f.host.packages.active);
    select(f, Some(f.host.instances.get(parent)?.package));
    device::new_device(f).and_then(|_| device::set_args(f, &args, &unit)).inspect_err(|_| {
        // Leave no half-made node. The first failure is the one to report.
        let _ = (device::finish_device(f), device::close_dev(f, parent));
        f.host.my_self = before.0;
        select(f, before.1);
    })
}

fn end_package(f: &mut Firmware) -> Result {
    device::finish_device(f)?;
    select(f, None);
    f.host.my_self.take().map_or(Ok(()), |parent| device::close_dev(f, parent))
}

/// Splits a string around the first `delimiter`.
fn split(f: &Firmware, text: Span, delimiter: u8) -> Result<(Span, Span)> {
    let (left, rest) = text.split(f.scan(text, |byte| byte == delimiter)?);
    Ok((left, rest.split(1).1))
}

fn parse_two(f: &mut Firmware) -> Result {
    let text = f.stack.pop_span()?;
    let (high, low) = split(f, text, b',')?;
    for part in [low, high] {
        let digits = f.text(part)?;
        match number::parse_plain(&digits, f.base()?) {
            Some(value) => f.stack.push(value)?,
            None if digits.is_empty() => f.stack.push(0)?,
            None => throw!(BAD_NUMBER, "{digits} is not a number"),
        }
    }
    Ok(())
}

pub(super) fn creation() -> Group<System> {
    let words = const {
        &[
            word("new-device", "--", "Start a child of the active package", |f: &mut Firmware| {
                device::new_device(f).map(drop)
            }),
            word("finish-device", "--", "Finish it, and select its parent", device::finish_device),
            word(
                "set-args",
                "args len unit len --",
                "Set a new node's arguments and address",
                set_args,
            ),
            word(
                "begin-package",
                "args len unit len dev len --",
                "Open a bus and start a child of it",
                begin_package,
            ),
            word("end-package", "--", "Finish the child, and close the bus", end_package),
            word(
                "instance",
                "--",
                "The next value, variable, defer or buffer: is per instance",
                |f| {
                    f.mark_instance();
                    Ok(())
                },
            ),
            word("my-space", "-- phys.hi", "The high cell of the probe address", |f| {
                probe_address(f).and_then(|address| f.stack.push(address.0[0]))
            }),
            word("my-address", "-- phys.lo ...", "The rest of the probe address", |f| {
                UnitAddress(probe_address(f)?.0.split_off(1)).push(&mut f.stack)
            }),
            word("child", "phandle -- phandle | 0", "A node's first child", |f| {
                pop_phandle(f).and_then(|node| f.stack.push(f.host.tree[node].child()))
            }),
            word("peer", "phandle -- phandle | 0", "A node's next sibling; for 0, the root", |f| {
                match f.stack.pop()? {
                    0 => f.stack.push(Phandle::ROOT),
                    item => f.stack.push(f.host.tree[f.host.tree.phandle(item)?].peer()),
                }
            }),
            word(
                "left-parse-string",
                "addr len char -- right len left len",
                "Split a string around char",
                |f| {
                    let (delimiter, text) = (f.stack.pop()? as u8, f.stack.pop_span()?);
                    let (left, right) = split(f, text, delimiter)?;
                    f.stack.push_span(right)?;
                    f.stack.push_span(left)
                },
            ),
            word("parse-2int", "addr len -- lo hi", "Read the two numbers of \"hi,lo\"", parse_two),
        ]
    };
    Group { name: "nodes", title: "Make and walk device nodes", words }
}
