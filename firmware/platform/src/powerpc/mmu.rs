//! The `mmu` package (clause 3.6.5): the books of virtual addresses, and the mappings that a client
//! with translation on goes through.

use alloc::vec::Vec;
use core::{cell::RefCell, ops::Range};

use okvm_abi::layout::{LOW_RAM_LIMIT, PCI_MEMORY_32};
use okvm_forth::{Cell, Host, RangeSet, Result, throw};
use okvm_ieee1275::{
    Firmware, System,
    client::{self, Call},
    device::{self, Phandle, RootCells, property},
};

use super::{
    PowerPc, VECTORS, bus, stack_in,
    translation::pages::{self, DEFAULT_MODE, Mapping, PAGE, Pages},
};

/// The end of the virtual addresses.
const END: u64 = 1 << 32;
/// How many pieces the claims or the mappings may have; it bounds the cost of the properties.
const MAX_RANGES: usize = 4096;

#[derive(Default)]
pub(super) struct Mmu {
    node: core::cell::Cell<Option<Phandle>>,
    pub(super) pages: RefCell<Pages>,
}

/// The virtual addresses that nobody has claimed, in ascending order.
fn available(system: &System) -> Vec<Range<u64>> {
    let ram = system.machine.ram();
    let reserved = [VECTORS, stack_in(ram).start..ram.firmware().end, END..u64::MAX];
    let claims = system.ram.addresses.iter().chain(system.ram.mapped_claims());
    let mut taken: Vec<_> = claims.chain(reserved).collect();
    taken.sort_by_key(|it| it.start);
    let mut end = 0;
    let gap_before = |it: Range<u64>| {
        let gap = end..it.start;
        end = end.max(it.end);
        gap
    };
    taken.into_iter().map(gap_before).filter(|gap| !gap.is_empty()).collect()
}

impl Mmu {
    /// What has been mapped, with what `claim` has given out: each range, its offset and its mode.
    fn translations(&self, system: &System) -> Vec<(Range<u64>, (u64, u32))> {
        let (pages, mut claimed) = (self.pages.borrow(), RangeSet::default());
        system.ram.mapped_claims().for_each(|range| claimed.insert(pages::covering(range)));
        pages.explicit().for_each(|(range, _)| claimed.clear(range));
        let all = claimed.iter().map(|range| (range, Mapping::Implicit)).chain(pages.explicit());
        let mut all: Vec<_> = all.filter_map(|(range, it)| Some((range, it.terms()?))).collect();
        all.sort_by_key(|it| it.0.start);
        all
    }

    pub(super) fn publish(&self, system: &mut System) {
        let extent = |range: Range<u64>| [range.start as u32, (range.end - range.start) as u32];
        let entry = |(range, (offset, mode)): (Range<u64>, (u64, u32))| {
            let physical = system.root_cells.encode([range.start.wrapping_add(offset)]);
            [property::ints(extent(range)), physical, property::ints([mode])].concat()
        };
        let translations: Vec<_> = self.translations(system).into_iter().flat_map(entry).collect();
        let available = property::ints(available(system).into_iter().flat_map(extent));
        if let Some(node) = self.node.get() {
            system.tree[node].set("available", available).set("translations", translations);
        }
    }

    /// Forgets every claim and mapping.
    pub(super) fn reset(&self, system: &mut System) {
        self.pages.take();
        system.ram.addresses = RangeSet::default();
        self.publish(system);
    }

    /// The service `claim` maps what it gives one to one.
    pub(super) fn served(&self, f: &mut Firmware, call: &Call, results: &[Cell]) {
        match (&*call.service, results, call.unsigned(1)) {
            ("claim", &[start], Ok(size)) if start != -1 => {
                let claimed = pages::covering(start as u64..start as u64 + size);
                self.pages.borrow_mut().set(claimed, Mapping::Implicit);
            }
            ("release", ..) => {}
            _ => return,
        }
        self.publish(&mut f.host);
    }

    /// Changes the books, unless that would add a piece when they are full.
    fn change(&self, f: &mut Firmware, work: impl FnOnce(&mut RangeSet, &mut Pages)) -> Result {
        let pieces =
            |claims: &RangeSet, pages: &Pages| [claims.iter().len(), pages.explicit().count()];
        let (mut claims, mut pages) = (f.host.ram.addresses.clone(), self.pages.borrow().clone());
        let before = pieces(&claims, &pages);
        work(&mut claims, &mut pages);
        for (before, after) in before.into_iter().zip(pieces(&claims, &pages)) {
            if after > before.max(MAX_RANGES) {
                throw!(
                    NO_MEMORY,
                    "the virtual addresses would be in more than {MAX_RANGES} pieces"
                );
            }
            if after > before && !f.host.has_room(0) {
                throw!(DICTIONARY_FULL);
            }
        }
        f.host.ram.addresses = claims;
        self.pages.replace(pages);
        self.publish(&mut f.host);
        Ok(())
    }

    /// Claims these very addresses.
    pub(super) fn claim(&self, f: &mut Firmware, range: Range<u64>) -> Result {
        let holds = |free: &Range<u64>| free.start <= range.start && range.end <= free.end;
        if !range.is_empty() && !available(&f.host).iter().any(holds) {
            let Range { start, end } = range;
            throw!(NO_MEMORY, "the virtual addresses {start:#x}..{end:#x} are not free");
        }
        self.change(f, |claimed, _| claimed.insert(range))
    }

    /// Maps the pages of `range`, from that of `physical` on. With no mode, they get the usual one.
    pub(super) fn map(
        &self,
        f: &mut Firmware,
        range: Range<u64>,
        physical: u64,
        mode: Option<u32>,
    ) -> Result {
        let (offset, start) = (physical.wrapping_sub(range.start), range.start);
        if !offset.is_multiple_of(PAGE) {
            throw!(
                BAD_ADDRESS,
                "{start:#x} cannot map {physical:#x}: their places in a page differ"
            );
        }
        if physical >= f.host.machine.physical_limit() {
            throw!(BAD_ADDRESS, "{physical:#x} is not a physical address");
        }
        let mapping = Mapping::Asked { offset, mode: mode.unwrap_or(DEFAULT_MODE) };
        self.change(f, |_, pages| pages.set(pages::covering(range), mapping))
    }
}

/// ( virt size -- )
fn pop_range(f: &mut Firmware) -> Result<Range<u64>> {
    let [start, size] = f.stack.take()?.map(|cell| u64::from(cell as u32));
    Ok(start..(start + size).min(END))
}

/// Free addresses. Those of RAM and of devices come last, since they are in use one to one.
fn find_room(system: &System, size: u64, align: u64) -> Option<Range<u64>> {
    let free = available(system);
    let zones = [system.machine.ram().low().end..LOW_RAM_LIMIT, PCI_MEMORY_32.end..END, 0..END];
    zones.into_iter().find_map(|zone| {
        free.iter().find_map(|free| {
            let start = free.start.max(zone.start).next_multiple_of(align.next_power_of_two());
            (start + size <= free.end.min(zone.end)).then_some(start..start + size)
        })
    })
}

/// ( [virt] size align -- base )
fn claim(f: &mut Firmware, mmu: &Mmu) -> Result {
    let range = match u64::from(f.stack.pop()? as u32) {
        0 => pop_range(f)?,
        align => {
            let size = u64::from(f.stack.pop()? as u32);
            let Some(range) = find_room(&f.host, size, align) else {
                throw!(NO_MEMORY, "there are no {size:#x} free virtual addresses in one piece");
            };
            range
        }
    };
    mmu.claim(f, range.clone())?;
    f.stack.push(range.start)
}

/// ( virt size -- )
fn release(f: &mut Firmware, mmu: &Mmu) -> Result {
    let range = pop_range(f)?;
    mmu.change(f, |claimed, _| claimed.clear(range))
}

/// ( phys.lo [phys.hi] virt size mode -- ). A 32-bit client may give one cell where the root has two.
fn map(f: &mut Firmware, mmu: &Mmu) -> Result {
    let cells = if client::cells_passed(f) == Some(4) { RootCells::One } else { f.host.root_cells };
    let (mode, range) = (f.stack.pop()? as u32, pop_range(f)?);
    let physical = cells.pop(&mut f.stack)?;
    mmu.map(f, range, physical, Some(mode).filter(|&mode| mode != u32::MAX))
}

/// ( virt size -- )
fn unmap(f: &mut Firmware, mmu: &Mmu) -> Result {
    let range = pages::covering(pop_range(f)?);
    mmu.change(f, |_, pages| pages.set(range, Mapping::Absent))
}

/// ( virt -- false | phys.lo [phys.hi] mode true )
fn translate(f: &mut Firmware, mmu: &Mmu) -> Result {
    let address = u64::from(f.stack.pop()? as u32);
    let mapping = mmu.pages.borrow().at(address).0;
    let leads_somewhere = mapping != Mapping::Implicit || bus::reach(f, address).is_some();
    let Some((offset, mode)) = mapping.terms().filter(|_| leads_somewhere) else {
        return f.stack.push(false);
    };
    f.host.root_cells.push(&mut f.stack, address.wrapping_add(offset))?;
    f.stack.push_all(&[Cell::from(mode), -1])
}

pub(super) fn add_node(f: &mut Firmware, mmu: &Mmu) -> Result {
    let node = device::add_node(f, Phandle::ROOT, "mmu")?;
    mmu.node.set(Some(node));
    mmu.publish(&mut f.host);
    f.host.tree[node].set_int("page-size", PAGE as u32);
    device::add_trivial_open(f, node);
    type Method = fn(&mut Firmware, &Mmu) -> Result;
    let methods: [(_, Method); 5] = [
        ("claim", claim),
        ("release", release),
        ("map", map),
        ("unmap", unmap),
        ("translate", translate),
    ];
    for (name, method) in methods {
        device::add_method(f, node, name, move |f| {
            method(f, &f.host.platform_as::<PowerPc>()?.mmu)
        });
    }
    device::open_as_chosen(f, "mmu", "/mmu")
}
