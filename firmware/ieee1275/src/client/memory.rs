//! Which RAM is free: `claim` and `release` (clause 6.3.2.4).

use alloc::{borrow::Cow, vec::Vec};
use core::ops::Range;

use okvm_abi::{
    layout::{LOW_RAM_LIMIT, MIN_RAM, Ram},
    link::Plan,
    quirk::Quirk,
};
use okvm_forth::{Host, RangeSet, Result, overlap, throw};

use super::quirks;
use crate::{System, device::Phandle};

/// How many separate ranges may be free; it bounds the cost of keeping `available` true.
const MAX_RANGES: usize = 4096;

/// The books of physical memory.
pub struct PhysicalMemory {
    ram: Ram,
    /// The platform's own ranges, with what they are.
    reserved: Vec<(Range<u64>, &'static str)>,
    /// The range of each memory node, in ascending order.
    pub(super) banks: Vec<Range<u64>>,
    /// Where what can be claimed ends.
    limit: u64,
    /// The nodes that have `available`, and the addresses that each one's covers.
    pub(super) listings: Vec<(Phandle, Range<u64>)>,
    /// The first memory node.
    pub(crate) node: Phandle,
    free: RangeSet,
    claimed: RangeSet,
    /// What the loaded program has claimed, which the next load takes back.
    by_program: RangeSet,
    /// What the memory node's `claim` has given out. Any other claim takes the same virtual
    /// addresses with it.
    unmapped: RangeSet,
    /// The virtual addresses that the `mmu` package has given out, which such a claim keeps off.
    pub addresses: RangeSet,
}

impl PhysicalMemory {
    pub(crate) fn new(ram: Ram, reserved: Vec<(Range<u64>, &'static str)>, plan: &Plan) -> Self {
        let (mut free, banks) = (RangeSet::default(), quirks::memory_banks(ram, plan));
        free.insert(0..ram.firmware().start);
        free.insert(ram.high());
        reserved.iter().for_each(|(range, _)| _ = free.remove(range.clone()));
        let limit = if plan.quirks.has(Quirk::SmallRma) { banks[0].end } else { u64::MAX };
        free.clear(limit..u64::MAX);
        Self {
            ram,
            reserved,
            banks,
            limit,
            listings: Vec::new(),
            node: Phandle::ROOT,
            free,
            claimed: RangeSet::default(),
            by_program: RangeSet::default(),
            unmapped: RangeSet::default(),
            addresses: RangeSet::default(),
        }
    }

    /// The free ranges, in ascending order.
    pub fn available(&self) -> impl DoubleEndedIterator<Item = Range<u64>> {
        self.free.iter()
    }

    /// The size of the first range of memory, which starts at 0.
    pub fn first_size(&self) -> u64 {
        self.banks[0].end
    }

    /// Why a range is not free.
    fn obstacle(&self, range: &Range<u64>) -> alloc::string::String {
        let firmware = self.ram.firmware();
        match self.reserved.iter().rfind(|(reserved, _)| overlap(range, reserved)) {
            _ if range.end > self.limit && self.limit < firmware.start => alloc::format!(
                "goes beyond the first {} MiB of memory (quirk small-rma)",
                self.limit >> 20
            ),
            _ if overlap(range, &firmware) => alloc::format!(
                "overlaps the firmware at {:#x}..{:#x}, which a larger --memory moves up",
                firmware.start,
                firmware.end
            ),
            Some((reserved, what)) => {
                alloc::format!("overlaps {what} at {:#x}..{:#x}", reserved.start, reserved.end)
            }
            None if self.claimed.meets(range) => "is already claimed".into(),
            None => {
                let size = self.ram.size() >> 20;
                alloc::format!("lies outside the machine's {size} MiB of memory; see --memory")
            }
        }
    }

    /// The highest place below `limit` for `size` bytes. `align` is rounded up to a power of two.
    pub fn highest_fit(&self, size: u64, align: u64, limit: u64) -> Option<u64> {
        highest_fit(&self.free, size, align, limit)
    }

    /// The claims that have their own addresses as virtual ones too.
    pub fn mapped_claims(&self) -> impl Iterator<Item = Range<u64>> + use<> {
        let mut claims = self.claimed.clone();
        self.unmapped.iter().for_each(|range| claims.clear(range));
        claims.iter().collect::<Vec<_>>().into_iter()
    }

    /// The claimed ranges, in ascending order. Claims that touch are one.
    pub fn claims(&self) -> impl Iterator<Item = Range<u64>> {
        self.claimed.iter()
    }

    /// The one of those that holds an address.
    pub fn claim_at(&self, address: u64) -> Option<Range<u64>> {
        self.claimed.iter().find(|claim| claim.contains(&address))
    }

    /// What a kernel may use: all that is free, and what it lies in itself.
    pub fn for_kernel(&self) -> RangeSet {
        let mut usable = self.free.clone();
        self.by_program.iter().for_each(|range| usable.insert(range));
        usable
    }
}

fn highest_fit(free: &RangeSet, size: u64, align: u64, limit: u64) -> Option<u64> {
    let mask = !(align.checked_next_power_of_two()? - 1);
    free.iter().rev().filter(|range| range.end <= limit).find_map(|range| {
        Some(range.end.checked_sub(size)? & mask).filter(|&start| start >= range.start)
    })
}

/// What to do to have free RAM up to `end`.
pub fn advice(end: u64) -> alloc::string::String {
    let mut sizes = (MIN_RAM..=LOW_RAM_LIMIT).step_by(16 << 20).filter_map(Ram::new);
    match sizes.find(|ram| ram.firmware().start >= end) {
        Some(ram) => alloc::format!("give the machine --memory {}M or more", ram.size() >> 20),
        None => "no machine has that much below its firmware".into(),
    }
}

/// Brings each `available` up to date.
pub(super) fn publish(system: &mut System) {
    for (node, covered) in &system.ram.listings {
        let clip = |free: Range<u64>| free.start.max(covered.start)..free.end.min(covered.end);
        let ranges = system.ram.available().map(clip).filter(|range| !range.is_empty());
        let cells = ranges.flat_map(|range| [range.start, range.end - range.start]);
        system.tree[*node].set("available", system.root_cells.encode(cells));
    }
}

fn check_new_piece(ram: &PhysicalMemory, has_room: bool) -> Result {
    match ram.free.iter().len() {
        MAX_RANGES.. => throw!(NO_MEMORY, "free memory is already in {MAX_RANGES} pieces"),
        _ if !has_room => throw!(DICTIONARY_FULL),
        _ => Ok(()),
    }
}

/// Where `size` bytes go: at `at`, or if `align` is not zero, wherever they fit in `free`.
fn place(free: &RangeSet, at: u64, size: u64, align: u64) -> Result<u64> {
    match if align == 0 { Some(at) } else { highest_fit(free, size, align, 1 << 32) } {
        Some(start) => Ok(start),
        None => throw!(NO_MEMORY, "there are no {size:#x} free bytes of memory in one piece"),
    }
}

/// Claims `size` bytes at `at`, or if `align` is not zero, wherever they fit. They are mapped one to
/// one.
pub fn claim(
    system: &mut System,
    at: u64,
    size: u64,
    align: u64,
    for_program: bool,
) -> Result<u64> {
    let PhysicalMemory { free, addresses, .. } = &system.ram;
    let mut free = Cow::Borrowed(free);
    if align != 0 {
        addresses.iter().for_each(|range| free.to_mut().clear(range));
    }
    let start = place(&free, at, size, align)?;
    let end = start.saturating_add(size);
    if addresses.meets(&(start..end)) {
        throw!(NO_MEMORY, "the virtual addresses {start:#x}..{end:#x} are already claimed");
    }
    take(system, start, size, for_program)
}

/// The same for the memory node's `claim`, which takes no virtual addresses.
pub(super) fn claim_unmapped(
    system: &mut System,
    at: u64,
    size: u64,
    align: u64,
    for_program: bool,
) -> Result<u64> {
    // With other claims between them, these are many though the free ranges are few.
    if system.ram.unmapped.iter().len() >= MAX_RANGES {
        throw!(NO_MEMORY, "the memory node's claims are already in {MAX_RANGES} pieces");
    }
    let start = place(&system.ram.free, at, size, align)?;
    take(system, start, size, for_program)?;
    system.ram.unmapped.insert(start..start + size);
    Ok(start)
}

fn take(system: &mut System, start: u64, size: u64, for_program: bool) -> Result<u64> {
    let (has_room, ram) = (system.has_room(0), &mut system.ram);
    let range = start..start.saturating_add(size);
    if ram.free.is_split_by(&range) {
        check_new_piece(ram, has_room)?;
    }
    if !ram.free.remove(range.clone()) {
        throw!(NO_MEMORY, "{:#x}..{:#x} {}", range.start, range.end, ram.obstacle(&range));
    }
    ram.claimed.insert(range.clone());
    if for_program {
        ram.by_program.insert(range);
    }
    publish(system);
    Ok(start)
}

/// Frees memory, all of which must have been claimed.
pub fn release(system: &mut System, start: u64, size: u64) -> Result {
    let has_room = system.has_room(0);
    let (ram, range) = (&mut system.ram, start..start.saturating_add(size));
    if ram.claimed.is_split_by(&range) {
        check_new_piece(ram, has_room)?;
    }
    if !ram.claimed.remove(range.clone()) {
        throw!(BAD_FREE, "{:#x}..{:#x} has not been claimed", range.start, range.end);
    }
    ram.by_program.clear(range.clone());
    ram.unmapped.clear(range.clone());
    ram.free.insert(range);
    publish(system);
    Ok(())
}

/// Frees all that the loaded program has claimed.
pub(super) fn release_program(system: &mut System) {
    for range in core::mem::take(&mut system.ram.by_program).iter() {
        system.ram.claimed.remove(range.clone());
        system.ram.unmapped.clear(range.clone());
        system.ram.free.insert(range);
    }
    publish(system);
}
