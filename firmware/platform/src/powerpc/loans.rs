//! The parts of Forth's window that a client may reach besides RAM: those whose addresses it has
//! been given. So it can use what `alloc-mem` or `map-in` gave it, and a wild pointer still cannot
//! spoil a driver's rings or the interpreter's variables.

use alloc::collections::BTreeMap;

use okvm_forth::{Addr, Cell, Owner, Span};
use okvm_ieee1275::{
    Firmware,
    client::{Call, Target},
    device,
};

/// A block of the pool, a mapping, or one of Forth's areas.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Object {
    span: Span,
    is_writable: bool,
}

fn object_at(f: &Firmware, address: Addr) -> Option<Object> {
    let areas = f.host.machine.areas();
    let area = [(areas.data, true), (areas.system, false)].into_iter();
    let area = area.filter(|(area, _)| area.contains(&address.0));
    let area = area
        .map(|(it, writable)| (Span { addr: Addr(it.start), len: it.end - it.start }, writable));
    let block = f.pool.block_at(address).map(|(span, owner)| (span, owner != Owner::Firmware));
    let is_own = f.host.machine.ram().low().contains(&address.0.into());
    let mapping = device::mapping_at(f, address).filter(|_| !is_own).map(|span| (span, true));
    area.chain(block).chain(mapping).next().map(|(span, is_writable)| Object { span, is_writable })
}

#[derive(Default)]
pub(super) struct Loans {
    /// By address. One that has since been freed counts no more, and gives way to the next there.
    objects: BTreeMap<Addr, Object>,
    /// What `chain` has passed on.
    arguments: Option<Addr>,
}

impl Loans {
    pub(super) fn lend_arguments(&mut self, arguments: Span) {
        self.arguments = Some(arguments.addr);
    }

    pub(super) fn lend(&mut self, f: &Firmware, address: Addr) {
        // The table must not eat into the heap that the prompt needs.
        if let (Some(object), Ok(())) = (object_at(f, address), f.need_room(0)) {
            self.objects.insert(object.span.addr, object);
        }
    }

    /// Lends what the results of Forth point into.
    pub(super) fn served(&mut self, f: &Firmware, call: &Call, results: &[Cell]) {
        if matches!(&*call.service, "interpret" | "call-method") {
            results.iter().skip(1).for_each(|&cell| self.lend(f, Addr(cell as u32)));
        }
    }

    /// Where an address leads, if that is lent.
    pub(super) fn target(&self, f: &Firmware, physical: u64) -> Option<Target> {
        let object = object_at(f, Addr(physical.try_into().ok()?))?;
        let Span { addr, len } = object.span;
        let is_lent = self.objects.get(&addr) == Some(&object) || self.arguments == Some(addr);
        let len = u64::from(addr.0) + u64::from(len) - physical;
        is_lent.then_some(Target { physical, len, writable: object.is_writable })
    }
}
