//! The memory map in a kernel's boot parameters. A kernel never calls the firmware, so it gets the
//! firmware's RAM too.

use alloc::{vec, vec::Vec};
use core::ops::Range;

use okvm_abi::layout::LEGACY_HOLE;
use okvm_forth::RangeSet;
use okvm_ieee1275::Firmware;

use super::parameters::{E820_ENTRIES, get, put};

const TABLE: usize = 0x2D0;
const ENTRY_LEN: usize = 20;
const MAX_ENTRIES: usize = 128;
const RAM: u64 = 1;
const RESERVED: u64 = 2;

/// A range and its type.
type Entry = (Range<u64>, u64);

/// Makes the map of a kernel that the firmware starts.
pub(super) fn fill(f: &Firmware, parameters: &mut [u8]) {
    write(f, parameters, f.host.ram.for_kernel(), vec![(LEGACY_HOLE, RESERVED)]);
}

/// Adds what the loader holds to a map that it has made of the free RAM. What the loader has left
/// out of that, or has marked as bad, stays so.
pub(super) fn complete(f: &Firmware, parameters: &mut [u8]) {
    let mut usable = f.host.ram.for_kernel();
    f.host.ram.available().for_each(|free| _ = usable.remove(free));
    let places = (TABLE..).step_by(ENTRY_LEN).take(MAX_ENTRIES);
    let entries = places.take(get(parameters, E820_ENTRIES) as usize).map(|at| {
        let start = get(parameters, (at, 8));
        (start..start.saturating_add(get(parameters, (at + 8, 8))), get(parameters, (at + 16, 4)))
    });
    let (ram, others): (Vec<_>, _) = entries.partition(|&(_, kind)| kind == RAM);
    ram.into_iter().for_each(|(range, _)| usable.insert(range));
    write(f, parameters, usable, others);
}

fn write(f: &Firmware, parameters: &mut [u8], mut usable: RangeSet, others: Vec<Entry>) {
    usable.insert(f.host.machine.ram().firmware());
    // If there are too many ranges, the smallest are left out.
    let mut map: Vec<_> = usable.iter().map(|range| (range, RAM)).collect();
    map.sort_by_key(|(range, _)| core::cmp::Reverse(range.end - range.start));
    map.truncate(MAX_ENTRIES - others.len());
    map.extend(others);
    map.sort_by_key(|(range, _)| range.start);
    put(parameters, E820_ENTRIES, map.len() as u64);
    for ((range, kind), at) in map.into_iter().zip((TABLE..).step_by(ENTRY_LEN)) {
        put(parameters, (at, 8), range.start);
        put(parameters, (at + 8, 8), range.end - range.start);
        put(parameters, (at + 16, 4), kind);
    }
}
