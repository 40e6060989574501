//! PCI-to-PCI bridges (PCI Bus Binding 2.1, section 6).
//!
//! While its children are probed, a bridge forwards all the addresses that its bus can spare, so
//! their FCode can map them. Then its windows shrink to what they were assigned.

use alloc::{rc::Rc, vec::Vec};
use core::ops::Range;

use okvm_ieee1275::{
    Firmware,
    device::{Phandle, property},
    forth::{
        RangeSet, Result,
        Width::{Doublet, Quadlet},
        throw,
    },
    machine::Machine,
};

use super::{
    address::{Address, PREFETCHABLE, Space},
    config::{COMMAND, ENABLES, Function},
    domain::{Bus, SPACES, Shared},
    interrupt, methods, probe,
};

const BUS_NUMBERS: u8 = 0x18;
const IO_WINDOW: u8 = 0x1c;
const MEMORY_WINDOW: u8 = 0x20;
const PREFETCHABLE_WINDOW: u8 = 0x24;
const PREFETCHABLE_BASE_HIGH: u8 = 0x28;
const PREFETCHABLE_LIMIT_HIGH: u8 = 0x2c;
const IO_WINDOW_HIGH: u8 = 0x30;

/// What the ends of each window are multiples of.
const GRANULES: [u64; 3] = [4 << 10, 1 << 20, 1 << 20];
/// The secondary bus's latency timer, in clocks.
const LATENCY: u8 = 32;

/// One range for each of [`SPACES`].
type Windows = [Range<u64>; 3];

/// Numbers and probes the bus behind `bridge`, whose node becomes a bus node too.
pub(super) fn probe(
    f: &mut Firmware,
    domain: &Rc<Shared>,
    bridge: Function,
    node: Phandle,
) -> Result {
    let (machine, primary) = (f.host.machine.clone(), usize::from(bridge.bus()));
    let Ok(secondary) = u8::try_from(domain.borrow().buses.len()) else {
        throw!(NO_MEMORY, "all 256 bus numbers are taken");
    };
    let set_subordinate = |last| {
        let numbers = u32::from_le_bytes([bridge.bus(), secondary, last, LATENCY]);
        bridge.write(&*machine, BUS_NUMBERS, Quadlet, numbers);
    };
    set_subordinate(0xff);
    let lent = {
        let (books, present) = (&mut *domain.borrow_mut(), windows_present(&*machine, bridge));
        let parent = &mut books.buses[primary];
        interrupt::map_bridge(&mut f.host.tree[node], bridge, parent.node);
        let lent: Windows = core::array::from_fn(|space| match present[space] {
            true => take_largest(&mut parent.free[space], GRANULES[space]),
            false => 0..0,
        });
        books.buses.push(Bus::new(node, Some(bridge), lent.clone()));
        lent
    };
    set_windows(&*machine, bridge, &lent);
    bridge.write(&*machine, COMMAND, Doublet, ENABLES);
    methods::add(f, domain, secondary);
    let result = probe::probe_slots(f, domain, secondary, 0..32);

    let buses = &mut domain.borrow_mut().buses;
    let windows: Windows = core::array::from_fn(|space| {
        let free = &mut buses[usize::from(secondary)].free[space];
        let used = extent_in_use(&lent[space], free, GRANULES[space]);
        let spare = [lent[space].start..used.start, used.end..lent[space].end];
        for range in spare.into_iter().filter(|range| !range.is_empty()) {
            buses[usize::from(secondary)].free[space].remove(range.clone());
            buses[primary].free[space].insert(range);
        }
        used
    });
    let last = (buses.len() - 1) as u8;
    set_subordinate(last);
    set_windows(&*machine, bridge, &windows);
    f.host.tree[buses[0].node].set("bus-range", property::ints([0, last.into()]));
    f.host.tree[node].set("bus-range", property::ints([secondary.into(), last.into()]));
    if windows.iter().any(|window| !window.is_empty()) {
        f.host.tree[node].set("ranges", ranges(&windows));
    }
    result
}

/// A bridge need not forward ports, nor memory above 4 GiB.
fn windows_present(machine: &dyn Machine, bridge: Function) -> [bool; 3] {
    bridge.write(machine, IO_WINDOW, Doublet, 0xf0);
    let has_ports = bridge.read(machine, IO_WINDOW, Doublet) & 0xf0 != 0;
    [has_ports, true, bridge.read(machine, PREFETCHABLE_WINDOW, Doublet) & 15 == 1]
}

fn take_largest(free: &mut RangeSet, granule: u64) -> Range<u64> {
    let whole =
        |range: Range<u64>| range.start.next_multiple_of(granule)..range.end & !(granule - 1);
    let candidates = free.iter().map(whole).filter(|range| !range.is_empty());
    let largest = candidates.max_by_key(|range| range.end - range.start).unwrap_or(0..0);
    free.remove(largest.clone());
    largest
}

/// The least part of `lent`, in whole granules, that holds all that is no longer `free`.
fn extent_in_use(lent: &Range<u64>, free: &RangeSet, granule: u64) -> Range<u64> {
    if lent.is_empty() || free.contains(lent) {
        return lent.start..lent.start;
    }
    let below = free.iter().next().filter(|first| first.start == lent.start);
    let above = free.iter().next_back().filter(|last| last.end == lent.end);
    let start = below.map_or(lent.start, |below| below.end & !(granule - 1));
    start..above.map_or(lent.end, |above| above.start.next_multiple_of(granule))
}

fn set_windows(machine: &dyn Machine, bridge: Function, windows: &Windows) {
    // A window whose base lies above its limit is closed.
    let [io, memory, high] = windows.clone().map(|window| match window.is_empty() {
        true => (u32::MAX.into(), 0),
        false => (window.start, window.end - 1),
    });
    let pair = |(base, limit): (u64, u64)| (base >> 16 & 0xfff0 | limit & 0xfff0_0000) as u32;
    bridge.write(machine, IO_WINDOW, Doublet, (io.0 >> 8 & 0xf0 | io.1 & 0xf000) as u32);
    bridge.write(machine, IO_WINDOW_HIGH, Quadlet, 0);
    bridge.write(machine, MEMORY_WINDOW, Quadlet, pair(memory));
    bridge.write(machine, PREFETCHABLE_WINDOW, Quadlet, pair(high));
    bridge.write(machine, PREFETCHABLE_BASE_HIGH, Quadlet, (high.0 >> 32) as u32);
    bridge.write(machine, PREFETCHABLE_LIMIT_HIGH, Quadlet, (high.1 >> 32) as u32);
}

fn ranges(windows: &Windows) -> Vec<u8> {
    let open = SPACES.into_iter().zip(windows).filter(|(_, window)| !window.is_empty());
    let entries = open.flat_map(|(space, window)| {
        let flags = if space == Space::Memory64 { PREFETCHABLE } else { 0 };
        let start = Address { high: flags | space.bits(), low: window.start }.cells();
        [property::ints([start, start].concat()), property::wide_ints([window.end - window.start])]
    });
    entries.flatten().collect()
}
