//! The client interface services (clause 6.3.2).
//!
//! A failure that the standard gives a result for gets that result. A pointer to nowhere, or a
//! wrong count, fails the call itself, and so does an unknown service. Nothing is printed.

use alloc::{boxed::Box, string::String, vec, vec::Vec};

use okvm_forth::{Cell, CellWidth, IntoCell, Result, throw};

use super::{
    Buffer, Call, Processor, check, memory,
    program::{self, Stop},
    quiesce, quirks, symbols, transfer,
};
use crate::{
    Firmware,
    device::{self, Ihandle, Phandle},
    power, timer,
};

/// The size of the buffer that `nextprop` fills.
pub(super) const NAME_BUFFER: usize = 32;

/// What a service does, and how it answers.
#[derive(Clone, Copy)]
enum Action {
    /// With no result.
    Plain(fn(&mut Firmware, &Call) -> Result),
    /// With one result.
    Value(fn(&mut Firmware, &Call) -> Result<Cell>),
    /// With one or more. It also takes any number of further arguments.
    Values(fn(&mut Firmware, &Call) -> Result<Vec<Cell>>),
    /// By doing something else than return.
    Leaves(fn(&mut Firmware, &Call) -> Result<Answer>),
}

/// What comes of a call that does not fail.
pub(super) enum Answer {
    Results(Vec<Cell>),
    Stop(Stop),
    /// Another program takes the caller's place.
    Start(Box<dyn Processor>),
}

/// How many arguments a service has, and its action.
fn find(name: &str) -> Option<(usize, Action)> {
    use Action::{Leaves, Plain, Value, Values};
    Some(match name {
        "test" => (1, Value(|f, call| Ok(find(&call.string(f, 0)?).is_none().into_cell()))),
        "peer" => (1, Value(peer)),
        "child" => (1, Value(|f, call| link(f, call, device::Node::child))),
        "parent" => (1, Value(|f, call| link(f, call, device::Node::parent))),
        "instance-to-package" => (1, Value(instance_to_package)),
        "getproplen" => (2, Value(property_length)),
        "getprop" => (4, Value(get_property)),
        "nextprop" => (3, Value(next_property)),
        "setprop" => (4, Value(set_property)),
        "canon" => (3, Value(canon)),
        "finddevice" => (1, Value(find_device)),
        "instance-to-path" => (3, Value(|f, call| instance_path(f, call, false))),
        "instance-to-interposed-path" => (3, Value(|f, call| instance_path(f, call, true))),
        "package-to-path" => (3, Value(package_path)),
        "call-method" => (2, Values(call_method)),
        "open" => (1, Value(open)),
        "close" => (1, Plain(close)),
        "read" => (3, Value(transfer::read)),
        "write" => (3, Value(transfer::write)),
        "seek" => (3, Value(transfer::seek)),
        "claim" => (3, Value(claim)),
        "release" => (2, Plain(release)),
        "boot" => (1, Leaves(boot)),
        "enter" => (0, Leaves(|_, _| Ok(Answer::Stop(Stop::Suspended)))),
        "exit" => (0, Leaves(|_, _| Ok(Answer::Stop(Stop::Exited)))),
        "chain" => (5, Leaves(chain)),
        "quiesce" => (0, Plain(stop_devices)),
        "interpret" => (1, Values(interpret)),
        "set-callback" => (1, Value(set_callback)),
        "set-symbol-lookup" => (2, Plain(set_symbol_lookup)),
        "milliseconds" => (0, Value(|f, _| Ok(timer::milliseconds(&f.host)))),
        _ => return None,
    })
}

/// Serves one call, and tells whether the client must stop. The error is the abort sequence.
/// Every call of every client passes here.
pub(super) fn serve(
    f: &mut Firmware,
    state: &mut Box<dyn Processor>,
    array: u64,
) -> Result<Option<Stop>> {
    state.set_result(-1);
    let outer = f.host.program.caller.replace(state.duplicate());
    let outcome = f.catch(|f| {
        let call = Call::read(f, state.convention(), array);
        let call = call.inspect_err(|error| check::unreadable(&f.host, error))?;
        // Clients write a byte at a time, and each flush leaves the guest.
        if call.service != "write" {
            f.host.console.line.flush();
        }
        let answer = check::perform(f, &call)?;
        if let Answer::Results(results) = &answer {
            call.answer(f, results)?;
            f.host.platform.clone().served(f, &call, results);
        }
        Ok(answer)
    });
    f.host.program.caller = outer;
    let outcome = outcome?;
    state.set_result(outcome.is_err().into_cell());
    match outcome {
        Ok(Answer::Stop(stop)) => return Ok(Some(stop)),
        Ok(Answer::Start(program)) => *state = program,
        Ok(Answer::Results(_)) | Err(_) => {}
    }
    let outer = f.host.program.caller.replace(state.duplicate());
    let alarms = timer::run_alarms(f);
    f.host.program.caller = outer;
    alarms.map(|()| None)
}

pub(super) fn perform(f: &mut Firmware, call: &Call) -> Result<Answer> {
    let Some((count, action)) = find(&call.service) else {
        throw!(UNSUPPORTED, "there is no service {}", call.service);
    };
    let (exact, has_room) = (call.args.len() == count, call.returns > 0);
    Ok(Answer::Results(match action {
        Action::Plain(run) if exact => run(f, call).map(|()| Vec::new())?,
        Action::Value(run) if exact && has_room => vec![run(f, call)?],
        Action::Values(run) if call.args.len() >= count && has_room => run(f, call)?,
        Action::Leaves(run) if exact => return run(f, call),
        _ => throw!(BAD_NUMBER, "N-args or N-returns does not suit {}", call.service),
    }))
}

/// What `work` gives, or `failed` if it throws.
fn or<T: IntoCell>(
    f: &mut Firmware,
    failed: Cell,
    work: impl FnOnce(&mut Firmware) -> Result<T>,
) -> Result<Cell> {
    let outcome = f.catch(work)?;
    Ok(check::explained(&mut f.host, outcome).map_or(failed, T::into_cell))
}

/// The node that the first argument names.
fn node(f: &Firmware, call: &Call) -> Result<Phandle> {
    f.host.tree.phandle(call.handle(0)?)
}

fn instance(f: &Firmware, call: &Call, index: usize) -> Result<Ihandle> {
    f.host.instances.ihandle(call.handle(index)?)
}

/// A walk of the tree passes over the host's files, which are no devices.
fn link(f: &Firmware, call: &Call, follow: fn(&device::Node) -> Option<Phandle>) -> Result<Cell> {
    let Ok(node) = node(f, call) else { return Ok(-1) };
    let tree = &f.host.tree;
    let mut peers = core::iter::successors(follow(&tree[node]), |&node| tree[node].peer());
    Ok(peers.find(|node| !f.host.program.host_files.contains(node)).into_cell())
}

fn peer(f: &mut Firmware, call: &Call) -> Result<Cell> {
    if call.cell(0)? == 0 {
        Ok(Phandle::ROOT.into_cell())
    } else {
        link(f, call, device::Node::peer)
    }
}

fn instance_to_package(f: &mut Firmware, call: &Call) -> Result<Cell> {
    let open = instance(f, call, 0).and_then(|open| f.host.instances.get(open));
    Ok(open.map_or(-1, |open| open.package.into_cell()))
}

fn property<'a>(f: &'a Firmware, call: &Call) -> Result<Option<&'a [u8]>> {
    let name = call.string(f, 1)?;
    Ok(node(f, call).ok().and_then(|node| f.host.tree[node].property(&name)))
}

fn property_length(f: &mut Firmware, call: &Call) -> Result<Cell> {
    Ok(property(f, call)?.map_or(-1, |value| value.len() as Cell))
}

/// Stores as much of `bytes` as fits, and gives their whole length.
fn give(f: &Firmware, buffer: Buffer, bytes: &[u8]) -> Result<Cell> {
    buffer.write(f, bytes).map(|()| bytes.len() as Cell)
}

fn get_property(f: &mut Firmware, call: &Call) -> Result<Cell> {
    let buffer = call.buffer(2)?;
    property(f, call)?.map_or(Ok(-1), |value| give(f, buffer, value))
}

/// A name too long for the client's buffer is passed over, or the client could not go on from it.
fn next_property(f: &mut Firmware, call: &Call) -> Result<Cell> {
    let previous = if call.cell(1)? == 0 { String::new() } else { call.string(f, 1)? };
    let node = node(f, call).ok().map(|node| &f.host.tree[node]);
    let mut next = node.and_then(|node| node.next_property(&previous));
    while let (Some(node), Some(Some(long))) = (node, next)
        && long.len() >= NAME_BUFFER
    {
        next = node.next_property(long);
    }
    let name = device::property::string(next.flatten().unwrap_or_default());
    call.pointer(2, NAME_BUFFER as u32)?.write(f, &name)?;
    Ok(next.map_or(-1, |name| name.is_some().into()))
}

fn set_property(f: &mut Firmware, call: &Call) -> Result<Cell> {
    let (name, value) = (call.string(f, 1)?, call.buffer(2)?.read(f)?);
    or(f, -1, |f| {
        let (node, given) = (node(f, call)?, value.len());
        device::set_property(f, node, &name, value)?;
        Ok(f.host.tree[node].property(&name).map_or(given, |stored| stored.len().min(given)))
    })
}

fn find_device(f: &mut Firmware, call: &Call) -> Result<Cell> {
    let specifier = call.string(f, 0)?;
    or(f, -1, |f| device::find(f, &specifier))
}

fn give_path(
    f: &mut Firmware,
    call: &Call,
    path: impl FnOnce(&mut Firmware) -> Result<String>,
) -> Result<Cell> {
    let buffer = call.buffer(1)?;
    let path = f.catch(path)?;
    let Some(path) = check::explained(&mut f.host, path) else { return Ok(-1) };
    Ok(give(f, buffer, &device::property::string(path))? - 1)
}

fn canon(f: &mut Firmware, call: &Call) -> Result<Cell> {
    let specifier = call.string(f, 0)?;
    give_path(f, call, |f| device::canonical(f, &specifier))
}

fn instance_path(f: &mut Firmware, call: &Call, with_interposed: bool) -> Result<Cell> {
    give_path(f, call, |f| device::instance_path(f, instance(f, call, 0)?, with_interposed))
}

fn package_path(f: &mut Firmware, call: &Call) -> Result<Cell> {
    give_path(f, call, |f| device::package_path(f, node(f, call)?))
}

/// Runs Forth on the call's arguments from `first` on, and leaves the stack as deep as it was.
fn run_forth(
    f: &mut Firmware,
    call: &Call,
    first: usize,
    work: impl FnOnce(&mut Firmware) -> Result,
) -> Result<Vec<Cell>> {
    timer::arm(&f.host, timer::TICK);
    let depth = f.stack.depth();
    let outer = f.host.program.stack_floor.replace(depth);
    let outcome = f.catch(|f| {
        call.args.iter().skip(first).rev().try_for_each(|&cell| f.stack.push(cell))?;
        f.speaking(f.host.platform.dialect(), work)
    });
    f.host.program.stack_floor = outer;
    let outcome = outcome?;
    let mut results = vec![outcome.as_ref().map_or_else(|error| error.code(), |()| 0)];
    check::explained(&mut f.host, outcome);
    results.extend(f.stack.items().iter().skip(depth).rev().take(call.returns));
    f.stack.set_depth(depth);
    Ok(results)
}

fn call_method(f: &mut Firmware, call: &Call) -> Result<Vec<Cell>> {
    let method = call.string(f, 0)?;
    run_forth(f, call, 2, |f| {
        let instance = instance(f, call, 1)?;
        quirks::dawdle(f, instance, quirks::CALL_TIME)?;
        device::call_method(f, instance, &method)
    })
}

fn interpret(f: &mut Firmware, call: &Call) -> Result<Vec<Cell>> {
    let command = call.bytes(f, 0)?;
    f.with_block(command.len() as u32, |f, text| {
        f.memory.write(text.addr, &command)?;
        run_forth(f, call, 1, |f| f.evaluate(text))
    })
}

fn open(f: &mut Firmware, call: &Call) -> Result<Cell> {
    let specifier = call.string(f, 0)?;
    timer::arm(&f.host, timer::TICK);
    let opened = f.catch(|f| {
        quirks::check_open(f, &specifier).and_then(|()| device::open_dev(f, &specifier))
    })?;
    let opened = check::explained(&mut f.host, opened);
    f.host.program.opened.extend(opened);
    opened.map_or(Ok(()), |instance| quirks::dawdle(f, instance, quirks::OPEN_TIME))?;
    Ok(opened.into_cell())
}

fn close(f: &mut Firmware, call: &Call) -> Result {
    let instance = instance(f, call, 0)?;
    quirks::dawdle(f, instance, quirks::OPEN_TIME)?;
    f.host.program.opened.remove(&instance);
    device::close_dev(f, instance)
}

fn claim(f: &mut Firmware, call: &Call) -> Result<Cell> {
    let (at, size, align) = (call.unsigned(0)?, call.unsigned(1)?, call.unsigned(2)?);
    let mut claimed = memory::claim(&mut f.host, at, size, align, true);
    // Only a 64-bit client can use what is left, above 4 GiB.
    if claimed.is_err()
        && align != 0
        && call.convention.cells.cells == CellWidth::Bits64
        && let Some(high) = f.host.ram.highest_fit(size, align, u64::MAX)
    {
        claimed = memory::claim(&mut f.host, high, size, 0, true);
    }
    if let Ok(start) = claimed {
        quirks::dirty(f, start..start + size)?;
    }
    Ok(check::explained(&mut f.host, claimed).map_or(-1, IntoCell::into_cell))
}

fn release(f: &mut Firmware, call: &Call) -> Result {
    memory::release(&mut f.host, call.unsigned(0)?, call.unsigned(1)?)
}

fn boot(f: &mut Firmware, call: &Call) -> Result<Answer> {
    let bootspec = call.string(f, 0)?;
    quiesce::close_instances(f)?;
    power::reset(f, Some(bootspec))
}

fn chain(f: &mut Firmware, call: &Call) -> Result<Answer> {
    let (old, size, entry) = (call.unsigned(0)?, call.unsigned(1)?, call.unsigned(2)?);
    let arguments = call.buffer(3)?.read(f)?;
    let state = program::chain(f, entry, &arguments, |f| match size {
        0 => Ok(()),
        _ => memory::release(&mut f.host, old, size),
    })?;
    Ok(Answer::Start(state))
}

fn stop_devices(f: &mut Firmware, _: &Call) -> Result {
    timer::arm(&f.host, timer::TICK);
    quiesce::quiesce(f)
}

fn set_callback(f: &mut Firmware, call: &Call) -> Result<Cell> {
    Ok(core::mem::replace(&mut f.host.program.callback, call.unsigned(0)?).into_cell())
}

fn set_symbol_lookup(f: &mut Firmware, call: &Call) -> Result {
    symbols::set(f, [call.unsigned(0)?, call.unsigned(1)?])
}
