//! Words that open packages and call their methods (clauses 5.3.4 and 7.7).

use alloc::format;

use okvm_forth::{Group, IntoCell, Result, register, word};

use super::{pop_ihandle, pop_phandle, push_found};
use crate::{
    Firmware, System,
    device::{self, Ihandle, call_method, config, current, instance, package, within},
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
    device::current_unit(f)?.push(&mut f.stack)
}

fn execute_device_method(f: &mut Firmware) -> Result {
    let method = f.pop_text()?;
    let specifier = f.pop_text()?;
    let outcome = f.catch(|f| device::execute_method(f, &specifier, &method))?;
    f.stack.push(outcome.is_ok())
}

pub(super) fn words() -> Group<System> {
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
                    let found = f.catch(|f| device::find_package(f, &name))?;
                    push_found(f, found.ok())
                },
            ),
            word("open-package", "args len phandle -- ihandle | 0", "Open a package", |f| {
                let (node, args) = (pop_phandle(f)?, f.pop_text()?);
                push_opened(f, |f| package::open_package(f, node, &args))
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
                    push_found(f, device::find_method(f, node, &name))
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
