//! The guest's side of `okvm fcode check`: watches what a card's code takes and leaves, and tells
//! the monitor. None of this runs unless the plan asks for it.

use alloc::{
    collections::{BTreeMap, BTreeSet},
    format,
    rc::Rc,
    string::String,
    vec::Vec,
};
use core::mem;

use okvm_abi::{
    check::{self, Fact, Leak, MAX_VALUE, PCI_ENABLES, Resource, Run, Step},
    link::Request,
};
use okvm_forth::{Addr, Behavior, Definition, IntoCell, Owner, Result, Span, Xt, throw};

use super::{before::Before, guard};
use crate::{
    Firmware,
    device::{self, Ihandle, Phandle},
    monitor::shorten,
    timer,
};

/// How many lines of a backtrace and its advice are sent.
const MAX_DETAILS: usize = 40;
/// How many of the properties that a step changes are sent, and the longest value among them.
const MAX_CHANGED: usize = 64;
const MAX_SHORT: usize = 8;
/// The offset of a PCI function's command register.
const COMMAND: u32 = 4;

/// A bus's methods that give a resource and take it back. With the first: how far below the top
/// of the stack its length lies. With the second: how many arguments it has, of which the first is
/// the address.
const PAIRS: [(Resource, Method, Method); 3] = [
    (Resource::Mapping, ("map-in", 0), ("map-out", 2)),
    (Resource::DmaMemory, ("dma-alloc", 0), ("dma-free", 2)),
    (Resource::DmaMapping, ("dma-map-in", 1), ("dma-map-out", 3)),
];

type Method = (&'static str, usize);
type Properties = BTreeMap<String, Vec<u8>>;

#[derive(Default)]
pub(super) struct Inspection {
    /// The buses whose methods are watched.
    buses: BTreeSet<Phandle>,
    /// What the running code has got from them.
    held: Vec<(Resource, Span)>,
    /// The nodes that FCode made, each with the names of the properties that it set.
    nodes: Vec<(Phandle, BTreeSet<String>)>,
    /// The nodes whose `open` or `close` has run out of time. Their children are not tried.
    hanging: BTreeSet<Phandle>,
    /// Probing is over, and methods are being tried.
    has_probed: bool,
    /// The colon definitions that the running code has begun.
    begun: Vec<(Xt, check::Definition)>,
    /// Those of earlier steps. They are held, since a program that fails loses its words.
    definitions: Vec<(Rc<Definition>, check::Definition)>,
    pub(super) suspended_early: bool,
}

/// Notes a colon definition whose `b(:)` is at `offset`, for the report on coverage.
pub(super) fn note_definition(f: &mut Firmware, xt: Xt, offset: u32) {
    if f.host.plan.check.is_some() && !f.host.fcode.guards.is_empty() {
        // Whatever `open` evaluates is loaded too.
        let is_loaded = f.host.fcode.programs.len() > 1 || f.host.fcode.inspection.has_probed;
        let name = f.dictionary.name(xt).into();
        let begun = &mut f.host.fcode.inspection.begun;
        // The list keeps no word that has been forgotten since.
        begun.truncate(begun.partition_point(|&(earlier, _)| earlier < xt));
        begun.push((xt, check::Definition { name, offset, is_loaded, ran: false }));
    }
}

pub(super) fn hold_definitions(f: &mut Firmware) {
    for (xt, known) in mem::take(&mut f.host.fcode.inspection.begun) {
        if let Ok(Behavior::Colon(definition)) = f.dictionary.word(xt).map(|word| &word.behavior) {
            f.host.fcode.inspection.definitions.push((definition.clone(), known));
        }
    }
}

fn tell(f: &Firmware, fact: Fact) {
    f.host.machine.ask(&Request::Fact(fact));
}

fn properties(f: &Firmware, node: Phandle) -> Properties {
    f.host.tree[node].properties().map(|(name, value)| (name.into(), value.into())).collect()
}

/// Puts methods in front of a bus's own that keep account of what it gives out.
fn watch_bus(f: &mut Firmware, bus: Phandle) {
    for (resource, (give, below), (take, count)) in PAIRS {
        let methods = device::find_method(f, bus, give).zip(device::find_method(f, bus, take));
        let Some((giver, taker)) = methods else { continue };
        device::add_method(f, bus, give, move |f| {
            let len = f.stack.top(below + 1)?[0] as u32;
            let virt = (resource == Resource::DmaMapping).then(|| f.stack.top(3).map(|at| at[0]));
            f.need_room(size_of_val(&f.host.fcode.inspection.held[..]))?;
            f.execute(giver)?;
            let addr = virt.unwrap_or_else(|| f.stack.top(1).map(|at| at[0]))?;
            f.host.fcode.inspection.held.push((resource, Span { addr: Addr(addr as u32), len }));
            Ok(())
        });
        device::add_method(f, bus, take, move |f| {
            let addr = Addr(f.stack.top(count)?[0] as u32);
            f.execute(taker)?;
            let held = &mut f.host.fcode.inspection.held;
            if let Some(index) = held.iter().rposition(|at| (at.0, at.1.addr) == (resource, addr)) {
                held.remove(index);
            }
            Ok(())
        });
    }
}

/// Starts to watch the probing of a node, if that is wanted, and gives what its bus has made.
/// A card's own children are part of its probing.
pub(super) fn begin(f: &mut Firmware, node: Phandle) -> Option<Properties> {
    f.host.plan.check.filter(|_| f.host.fcode.guards.is_empty())?;
    let bus = f.host.tree[node].parent()?;
    f.note_first_calls();
    if f.host.fcode.inspection.buses.insert(bus) {
        watch_bus(f, bus);
    }
    f.host.fcode.inspection.held.clear();
    Some(properties(f, node))
}

fn details(backtrace: &str) -> Vec<String> {
    backtrace.split("\n  ").skip(1).take(MAX_DETAILS).map(shorten).collect()
}

/// What a step has left behind, before anything is cleared up.
pub(super) fn observe(f: &mut Firmware, before: &Before, outcome: &guard::Outcome<()>) -> Run {
    hold_definitions(f);
    let mut held = mem::take(&mut f.host.fcode.inspection.held);
    held.extend(before.new_blocks(f, Owner::User).into_iter().map(|at| (Resource::Memory, at)));
    let leak = |resource| {
        let lens = held.iter().filter(|at| at.0 == resource).map(|at| u64::from(at.1.len));
        Leak { resource, count: lens.clone().count() as u32, bytes: lens.sum() }
    };
    let resources = PAIRS.iter().map(|pair| pair.0).chain([Resource::Memory]);
    let opened = before.new_instances(f);
    let is_probing = |open: &&Ihandle| f.host.instances.get(**open).is_ok_and(|at| at.probing);
    // A card with several devices leaves the last of them for the bus to finish.
    let allowed = usize::from(!before.is_open(f));
    let probing = opened.iter().filter(is_probing).count();
    let failure = outcome.result.as_ref().err();
    Run {
        failure: failure.map(shorten),
        timed_out: failure.is_some_and(timer::is_overrun),
        details: details(&outcome.backtrace),
        nameless: outcome.named,
        items: outcome.left.map(|count| count as u32),
        taken: outcome.taken as u32,
        unfinished: probing.saturating_sub(allowed) as u32,
        instances: (opened.len() - probing) as u32,
        alarms: before.new_alarms(f) as u32,
        leaks: resources.map(leak).filter(|leak| leak.count != 0).collect(),
        vendor_uses: device::take_vendor_uses(f),
        suspended_early: mem::take(&mut f.host.fcode.inspection.suspended_early),
        ..Run::default()
    }
}

/// Sends how a step ended. `bus` is an instance of the node's parent.
fn report_run(f: &mut Firmware, mut run: Run, node: Phandle, bus: Option<Ihandle>) -> Result {
    let space = f.host.tree[node].probe_address.0.first().copied();
    if let Some((bus, space)) = bus.zip(space).filter(|_| bus_type(f, node) == "pci") {
        // Each step starts with a function that decodes nothing, and answers for itself alone.
        let command = f.catch(|f| {
            let register = (space | COMMAND).into();
            let [command] = device::call(f, bus, "config-w@", &[register])?;
            device::call(f, bus, "config-w!", &[command & !i64::from(PCI_ENABLES), register])
                .map(|[]| command as u16)
        })?;
        run.command = command.ok();
    }
    (run.node, run.path) = (node.into_cell(), device::probe_path(f, node)?);
    tell(f, Fact::Ran(run));
    Ok(())
}

/// Sends how a node's probing ended, and notes the nodes and properties that it made.
pub(super) fn end(f: &mut Firmware, node: Phandle, given: &Properties, run: Run) -> Result {
    for made in f.host.tree.subtree(Phandle::ROOT).filter(|&made| made >= node).collect::<Vec<_>>()
    {
        let mut set = properties(f, made);
        if made == node {
            set.retain(|name, value| given.get(name) != Some(value));
            set.retain(|name, _| name != "name" || !run.nameless);
            set.retain(|name, _| name != "status" || run.failure.is_none());
        }
        f.host.fcode.inspection.nodes.push((made, set.into_keys().collect()));
    }
    let bus = device::current(f)?.parent;
    report_run(f, run, node, bus)
}

fn bus_type(f: &Firmware, node: Phandle) -> &str {
    let bus = f.host.tree[node].parent();
    bus.and_then(|bus| f.host.tree[bus].string("device_type")).unwrap_or_default()
}

fn report_node(f: &mut Firmware, node: Phandle, by_card: &BTreeSet<String>) -> Result {
    let path = device::package_path(f, node)?;
    let tree = &f.host.tree;
    let bus = &tree[tree[node].parent().unwrap_or(node)];
    tell(
        f,
        Fact::Node(check::Node {
            path,
            id: node.into_cell(),
            bus: bus_type(f, node).into(),
            cells: [bus.address_cells() as u8, bus.size_cells() as u8],
            space: tree[node].probe_address.0.first().copied().unwrap_or_default(),
            has_addressed_child: tree.children(node).any(|at| tree[at].property("reg").is_some()),
        }),
    );
    for (name, value) in tree[node].properties() {
        let (len, by_card) = (value.len() as u32, by_card.contains(name));
        let value = value[..value.len().min(MAX_VALUE)].into();
        tell(f, Fact::Property(check::Property { name: name.into(), value, len, by_card }));
    }
    for (_, word) in f.dictionary.all().filter(|(_, word)| word.list == tree[node].methods) {
        if !word.name.is_empty() && !word.name.starts_with("fcode#") {
            tell(f, Fact::Method { name: word.name.as_ref().into(), external: word.visible });
        }
    }
    Ok(())
}

/// Calls a method that gives one result, and leaves whatever else it gives on the stack.
fn result_of(f: &mut Firmware, instance: Ihandle, method: &str) -> Result<i32> {
    let result = device::call_method(f, instance, method).and_then(|()| f.stack.pop());
    result.map(|item| item as i32).map_err(|error| error.outer_context(method))
}

fn perform(f: &mut Firmware, instance: Ihandle, step: Step) -> Result {
    if step == Step::Selftest {
        return match result_of(f, instance, "selftest")? {
            0 => Ok(()),
            code => throw!(IO, "selftest gave the error code {code}"),
        };
    }
    if result_of(f, instance, "open")? == 0 {
        throw!(IO, "open gave false");
    }
    if device::has_method(f, instance, "close") {
        device::call_method(f, instance, "close").map_err(|error| error.outer_context("close"))?;
    }
    Ok(())
}

fn short_properties(f: &Firmware, node: Phandle) -> Vec<check::Property> {
    let short = f.host.tree[node].properties().filter(|(_, value)| value.len() <= MAX_SHORT);
    let property = |(name, value): (&str, &[u8])| check::Property {
        name: name.into(),
        value: value.into(),
        len: value.len() as u32,
        by_card: true,
    };
    short.map(property).collect()
}

/// Runs a step in an instance of its own, below an open parent.
fn exercise(f: &mut Firmware, node: Phandle, step: Step) -> Result {
    let path = device::package_path(f, f.host.tree[node].parent().unwrap_or(node))?;
    let refused = |cause: &str| Run {
        step,
        failure: Some(shorten(format_args!("its parent does not open: {cause}"))),
        ..Run::default()
    };
    let (tree, hanging) = (&f.host.tree, &f.host.fcode.inspection.hanging);
    let mut above = core::iter::successors(tree[node].parent(), |&below| tree[below].parent());
    if above.any(|parent| hanging.contains(&parent)) {
        return report_run(f, refused("it hangs"), node, None);
    }
    let opened = guard::run(f, None, &[], |f| device::open_dev(f, &path));
    let bus = match opened.result {
        Ok(bus) => bus,
        Err(error) => {
            let (timed_out, details) = (timer::is_overrun(&error), details(&opened.backtrace));
            let run = Run { timed_out, details, ..refused(&format!("{error}")) };
            return report_run(f, run, node, None);
        }
    };
    let instance = device::create_instance(f, node, Some(bus), "")?;
    f.host.fcode.inspection.held.clear();
    let (before, old) = (Before::now(f, instance), short_properties(f, node));
    let is_stand_in = !f.host.plan.stand_ins.is_empty() || !f.host.plan.sbus_cards.is_empty();
    let work = |f: &mut Firmware| timer::hurried(f, is_stand_in, |f| perform(f, instance, step));
    let outcome = guard::run(f, None, &[], work);
    let changed = short_properties(f, node).into_iter().filter(|new| !old.contains(new));
    let changed = changed.take(MAX_CHANGED).collect();
    let run = Run { step, changed, ..observe(f, &before, &outcome) };
    if run.timed_out && step == Step::Open {
        f.host.fcode.inspection.hanging.insert(node);
    }
    before.cancel_alarms(f);
    device::destroy_instance(f, instance);
    report_run(f, run, node, Some(bus))?;
    let chain: Vec<_> = f.host.instances.chain(Some(bus)).map(|(open, _)| open).collect();
    guard::run(f, None, &chain, |f| device::close_dev(f, bus));
    Ok(())
}

/// Tells the monitor of every node that FCode has made, and tries their methods if it is asked to.
pub(crate) fn report(f: &mut Firmware) -> Result {
    f.host.fcode.inspection.has_probed = true;
    let nodes = mem::take(&mut f.host.fcode.inspection.nodes);
    nodes.iter().try_for_each(|(node, by_card)| report_node(f, *node, by_card))?;
    if f.host.plan.check.is_some_and(|check| check.open) {
        for (node, _) in nodes {
            for (step, method) in [(Step::Open, "open"), (Step::Selftest, "selftest")] {
                if device::find_method(f, node, method).is_some() {
                    exercise(f, node, step)?;
                }
            }
        }
    }
    for (definition, known) in mem::take(&mut f.host.fcode.inspection.definitions) {
        tell(f, Fact::Definition(check::Definition { ran: definition.has_run(), ..known }));
    }
    tell(f, Fact::End);
    Ok(())
}
