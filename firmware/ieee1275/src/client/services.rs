//! The client interface services (clause 6.3.2).
//!
//! A failure that the standard gives a result for gets that result. A pointer to nowhere, or too
//! few arguments, fails the call itself, and so does an unknown service. Nothing is printed.

use alloc::{string::String, vec, vec::Vec};

use okvm_forth::{Behavior, Cell, IntoCell, Result, Span};

use super::{
    call::{Call, Convention},
    memory,
    program::Stop,
};
use crate::{
    Firmware, console,
    device::{self, Phandle},
    machine::ClientState,
    monitor, timer,
};

/// The size of the buffer that `nextprop` fills.
const NAME_BUFFER: usize = 32;

/// What a service does, and how it answers.
#[derive(Clone, Copy)]
enum Service {
    /// With one result, or with one that is ignored.
    Value(fn(&mut Firmware, &Call) -> Result<Cell>),
    /// With any number of results.
    Values(fn(&mut Firmware, &Call) -> Result<Vec<Cell>>),
    /// By not resuming the client.
    Stops(Stop),
}

fn find(name: &str) -> Option<Service> {
    use Service::{Stops, Value, Values};
    Some(match name {
        "test" => Value(|f, call| Ok(find(&call.string(f, 0)?).is_none().into_cell())),
        "peer" => Value(|f, call| match call.cell(0)? {
            0 => Ok(Phandle::ROOT.into_cell()),
            _ => link(f, call, device::Node::peer),
        }),
        "child" => Value(|f, call| link(f, call, device::Node::child)),
        "parent" => Value(|f, call| link(f, call, device::Node::parent)),
        "instance-to-package" => Value(|f, call| {
            let instance =
                f.host.instances.ihandle(call.cell(0)?).and_then(|open| f.host.instances.get(open));
            Ok(instance.map_or(-1, |open| open.package.into_cell()))
        }),
        "getproplen" => {
            Value(|f, call| Ok(property(f, call)?.map_or(-1, |value| value.len() as Cell)))
        }
        "getprop" => Value(|f, call| {
            property(f, call)?.map_or(Ok(-1), |value| give(f, call.buffer(2)?, value))
        }),
        "nextprop" => Value(next_property),
        "setprop" => Value(set_property),
        "canon" => Value(|f, call| {
            let specifier = call.string(f, 0)?;
            give_path(f, call, |f| device::canonical(f, &specifier))
        }),
        "finddevice" => Value(|f, call| {
            let specifier = call.string(f, 0)?;
            or(f, -1, |f| device::find(f, &specifier))
        }),
        "instance-to-path" => Value(|f, call| instance_path(f, call, false)),
        "instance-to-interposed-path" => Value(|f, call| instance_path(f, call, true)),
        "package-to-path" => Value(|f, call| {
            give_path(f, call, |f| device::package_path(f, f.host.tree.phandle(call.cell(0)?)?))
        }),
        "call-method" => Values(|f, call| {
            let (method, instance) = (call.string(f, 0)?, call.cell(1)?);
            run_forth(f, call, 2, |f| {
                device::call_method(f, f.host.instances.ihandle(instance)?, &method)
            })
        }),
        "interpret" => Values(|f, call| {
            let command = call.string_span(f, 0)?;
            run_forth(f, call, 1, |f| f.evaluate(command))
        }),
        "open" => Value(|f, call| {
            let specifier = call.string(f, 0)?;
            timer::arm(&f.host, timer::TICK);
            or(f, 0, |f| device::open_dev(f, &specifier))
        }),
        "close" => Value(|f, call| {
            device::close_dev(f, f.host.instances.ihandle(call.cell(0)?)?).map(|()| 0)
        }),
        "read" => Value(read),
        "write" => Value(|f, call| transfer(f, call, "write")),
        "seek" => Value(|f, call| {
            device_method(
                f,
                call,
                "seek",
                [call.unsigned(2)?, call.unsigned(1)?].map(IntoCell::into_cell),
            )
        }),
        "claim" => Value(|f, call| {
            let [at, size, align] = [0, 1, 2].map(|index| call.unsigned(index));
            Ok(memory::claim(&mut f.host, at?, size?, align?, true).map_or(-1, IntoCell::into_cell))
        }),
        "release" => Value(|f, call| {
            memory::release(&mut f.host, call.unsigned(0)?, call.unsigned(1)?).map(|()| 0)
        }),
        "boot" => Value(|f, call| {
            let bootspec = call.string(f, 0)?;
            monitor::reset(f, Some(bootspec))
        }),
        "enter" => Stops(Stop::Suspended),
        "exit" => Stops(Stop::Exited),
        "set-callback" => Value(|f, call| {
            Ok(core::mem::replace(&mut f.host.program.callback, call.unsigned(0)?).into_cell())
        }),
        "milliseconds" => Value(|f, _| Ok(timer::milliseconds(&f.host))),
        _ => return None,
    })
}

/// Serves one call, and tells whether the client must stop. The error is the abort sequence.
pub(super) fn serve(f: &mut Firmware, state: &mut ClientState, array: u64) -> Result<Option<Stop>> {
    state.set_result(-1);
    let convention = Convention(state.mode);
    let outcome = f.catch(|f| {
        let call = Call::read(f, convention, array)?;
        match find(&call.service) {
            Some(Service::Value(serve)) => {
                serve(f, &call).and_then(|result| call.answer(f, &[result]))?
            }
            Some(Service::Values(serve)) => {
                serve(f, &call).and_then(|results| call.answer(f, &results))?
            }
            Some(Service::Stops(stop)) => return Ok(Some(stop)),
            None => okvm_forth::throw!(UNSUPPORTED),
        }
        Ok(None)
    })?;
    state.set_result(outcome.is_err().into_cell());
    timer::run_alarms(f)?;
    Ok(outcome.unwrap_or_default())
}

/// What `work` gives, or `failed` if it throws.
fn or<T: IntoCell>(
    f: &mut Firmware,
    failed: Cell,
    work: impl FnOnce(&mut Firmware) -> Result<T>,
) -> Result<Cell> {
    Ok(f.catch(work)?.map_or(failed, T::into_cell))
}

fn link(f: &Firmware, call: &Call, follow: fn(&device::Node) -> Option<Phandle>) -> Result<Cell> {
    Ok(f.host.tree.phandle(call.cell(0)?).map_or(-1, |node| follow(&f.host.tree[node]).into_cell()))
}

fn property<'a>(f: &'a Firmware, call: &Call) -> Result<Option<&'a [u8]>> {
    let name = call.string(f, 1)?;
    Ok(f.host.tree.phandle(call.cell(0)?).ok().and_then(|node| f.host.tree[node].property(&name)))
}

/// Stores as much of `bytes` as fits, and gives their whole length.
fn give(f: &Firmware, buffer: Span, bytes: &[u8]) -> Result<Cell> {
    f.memory.write(buffer.addr, &bytes[..bytes.len().min(buffer.len as usize)])?;
    Ok(bytes.len() as Cell)
}

fn give_path(
    f: &mut Firmware,
    call: &Call,
    path: impl FnOnce(&mut Firmware) -> Result<String>,
) -> Result<Cell> {
    let buffer = call.buffer(1)?;
    f.catch(path)?.map_or(Ok(-1), |path| Ok(give(f, buffer, &device::property::string(path))? - 1))
}

fn instance_path(f: &mut Firmware, call: &Call, with_interposed: bool) -> Result<Cell> {
    give_path(f, call, |f| {
        device::instance_path(f, f.host.instances.ihandle(call.cell(0)?)?, with_interposed)
    })
}

/// A name too long for the client's buffer is passed over, or the client could not go on from it.
fn next_property(f: &mut Firmware, call: &Call) -> Result<Cell> {
    let previous = if call.cell(1)? == 0 { String::new() } else { call.string(f, 1)? };
    let node = f.host.tree.phandle(call.cell(0)?).ok().map(|node| &f.host.tree[node]);
    let mut next = node.and_then(|node| node.next_property(&previous));
    while let (Some(node), Some(Some(long))) = (node, next)
        && long.len() >= NAME_BUFFER
    {
        next = node.next_property(long);
    }
    f.write_terminated(
        call.convention.addr(call.cell(2)?)?,
        next.flatten().unwrap_or_default().as_bytes(),
    )?;
    Ok(next.map_or(-1, |name| name.is_some().into()))
}

fn set_property(f: &mut Firmware, call: &Call) -> Result<Cell> {
    let (name, value) = (call.string(f, 1)?, f.bytes(call.buffer(2)?)?);
    or(f, -1, |f| {
        let node = f.host.tree.phandle(call.cell(0)?)?;
        let given = value.len();
        device::set_property(f, node, &name, value)?;
        Ok(f.host.tree[node].property(&name).map_or(given, |stored| stored.len().min(given)))
    })
}

/// `call-method` and `interpret`: runs Forth on the call's arguments from `first` on, and leaves
/// the stack as deep as it was.
fn run_forth(
    f: &mut Firmware,
    call: &Call,
    first: usize,
    work: impl FnOnce(&mut Firmware) -> Result,
) -> Result<Vec<Cell>> {
    timer::arm(&f.host, timer::TICK);
    let depth = f.stack.depth();
    let outcome = f.catch(|f| {
        call.args.iter().skip(first).rev().try_for_each(|&cell| f.stack.push(cell))?;
        work(f)
    })?;
    let mut results = vec![outcome.map_or_else(|error| error.code(), |()| 0)];
    results.extend(f.stack.items().iter().skip(depth).rev());
    f.stack.set_depth(depth);
    Ok(results)
}

/// Calls a method of the instance in the first argument; -1 if that fails in any way.
fn device_method(f: &mut Firmware, call: &Call, name: &str, arguments: [Cell; 2]) -> Result<Cell> {
    or(f, -1, |f| {
        let instance = f.host.instances.ihandle(call.cell(0)?)?;
        // Setting the timer is slow, and only a method in Forth can need the abort sequence.
        let method = device::find_method(f, f.host.instances.get(instance)?.package, name);
        if method.is_some_and(|xt| {
            f.dictionary.word(xt).is_ok_and(|word| matches!(word.behavior, Behavior::Colon(_)))
        }) {
            timer::arm(&f.host, timer::TICK);
        }
        device::call(f, instance, name, &arguments).map(|[result]| Cell::from(result as i32))
    })
}

fn transfer(f: &mut Firmware, call: &Call, method: &str) -> Result<Cell> {
    let buffer = call.buffer(1)?;
    device_method(f, call, method, [buffer.addr.into_cell(), buffer.len.into()])
}

fn read(f: &mut Firmware, call: &Call) -> Result<Cell> {
    let (buffer, reader) = (call.buffer(1)?, f.host.instances.ihandle(call.cell(0)?));
    match reader.map(|reader| console::take_typeahead(f, reader, buffer.len)) {
        Ok(typed) if !typed.is_empty() => give(f, buffer, &typed),
        _ => transfer(f, call, "read"),
    }
}
