//! The firmware's address space, and the device ranges that `map-in` brings into its window.

use alloc::vec::Vec;
use core::ops::Range;

use okvm_abi::layout::{HIGH_RAM_START, IO_APIC, LOCAL_APIC};
use okvm_ieee1275::{forth::Addr, machine::Region};

use crate::{
    paging::{Access, LARGE_PAGE, OutOfTables, PAGE, PageTables, Span, Table, overlap},
    plan::Plan,
};

/// Where port 0 appears in the window. No page is ever mapped from here on.
pub const PORT_WINDOW: u32 = 0xFFFF_0000;
/// Where ranges appear that cannot be at their physical address.
const ALIASES: Range<u64> = 0xE000_0000..0xFE00_0000;
/// The most that a page-table entry can address.
const PHYSICAL_LIMIT: u64 = 1 << 52;
const MAX_MAPPINGS: usize = 4096;

struct Mapping {
    addr: Addr,
    len: u32,
    /// None for ports, and for RAM that is always in the window.
    span: Option<Span>,
}

/// The firmware's page tables and what they hold.
pub struct AddressSpace<'a> {
    plan: Plan,
    tables: PageTables<'a>,
    mappings: Vec<Mapping>,
}

impl<'a> AddressSpace<'a> {
    /// Builds the fixed mappings in `pool`, the zeroed memory of [`Plan::tables`]. It does not
    /// use the heap, which is not yet mapped.
    pub fn new(plan: Plan, pool: &'a [Table]) -> Result<Self, OutOfTables> {
        let mut tables = PageTables::new(pool, plan.tables.start);
        let spans = plan.fixed_spans();
        for span in spans.clone() {
            tables.update(span.pages, spans.clone())?;
        }
        Ok(Self { plan, tables, mappings: Vec::new() })
    }

    /// Brings a region into the window; none if it is the firmware's own or there is no room.
    pub fn map(&mut self, region: Region) -> Option<Addr> {
        if self.mappings.len() == MAX_MAPPINGS {
            return None;
        }
        let mapping = match region {
            Region::Memory { start, len } => self.place(start, len)?,
            Region::Ports { start, len } => (u64::from(start) + u64::from(len) <= 1 << 16)
                .then(|| Mapping { addr: Addr(PORT_WINDOW + u32::from(start)), len, span: None })?,
        };
        let (addr, len, span) = (mapping.addr, mapping.len, mapping.span.clone());
        self.mappings.try_reserve(1).ok()?;
        self.mappings.push(mapping);
        if self.update(span).is_err() {
            self.unmap(addr, len);
            return None;
        }
        Some(addr)
    }

    /// Undoes one [`AddressSpace::map`]; false if there is no such mapping.
    pub fn unmap(&mut self, addr: Addr, len: u32) -> bool {
        let found = self.mappings.iter().rposition(|old| (old.addr, old.len) == (addr, len));
        found.is_some_and(|index| {
            let span = self.mappings.remove(index).span;
            self.update(span).is_ok()
        })
    }

    /// Whether the TLB must be flushed for the changes since the last call.
    pub fn take_stale(&mut self) -> bool {
        self.tables.take_stale()
    }

    /// The port that is mapped at `addr`.
    pub fn port_at(&self, addr: Addr) -> Option<u16> {
        let port = addr.0.checked_sub(PORT_WINDOW)? as u16;
        let covers = |mapping: &Mapping| {
            mapping
                .addr
                .0
                .checked_sub(PORT_WINDOW)
                .is_some_and(|first| (first..first + mapping.len).contains(&u32::from(port)))
        };
        self.mappings.iter().any(covers).then_some(port)
    }

    fn place(&self, start: u64, len: u32) -> Option<Mapping> {
        let end = start.checked_add(len.into()).filter(|&end| end <= PHYSICAL_LIMIT)?;
        let pages = start & !(PAGE - 1)..end.next_multiple_of(PAGE);
        let within = |ram: &Range<u64>| ram.start <= pages.start && pages.end <= ram.end;
        if self.plan.window_ram().iter().any(within) {
            return Some(Mapping { addr: Addr(start as u32), len, span: None });
        }
        let own =
            [self.plan.ram.firmware(), IO_APIC..IO_APIC + PAGE, LOCAL_APIC..LOCAL_APIC + PAGE];
        if own.iter().any(|own| overlap(own, &pages)) {
            return None;
        }
        let size = pages.end - pages.start;
        let at_home =
            start.max(end.saturating_sub(1)) < PORT_WINDOW.into() && !overlap(&ALIASES, &pages);
        let first = if at_home { pages.start } else { self.free_alias(pages.start, size)? };
        let high_ram = HIGH_RAM_START..self.plan.ram.high().end;
        let access = if within(&high_ram) { Access::Ram } else { Access::Device };
        let span = Span { pages: first..first + size, physical: pages.start, access };
        Some(Mapping { addr: Addr((first + start % PAGE) as u32), len, span: Some(span) })
    }

    /// The lowest alias address with room for `size` bytes and an unmapped page on either side.
    fn free_alias(&self, physical: u64, size: u64) -> Option<u64> {
        // A large range keeps its offset within a large page, so that it needs few tables.
        let align = if size >= LARGE_PAGE { LARGE_PAGE } else { PAGE };
        let aligned = |from: u64| from + physical.wrapping_sub(from) % align;
        let mut taken: Vec<_> = mapped_spans(&self.mappings)
            .map(|span| span.pages)
            .filter(|pages| ALIASES.contains(&pages.start))
            .collect();
        taken.sort_unstable_by_key(|pages| pages.start);
        let mut first = aligned(ALIASES.start);
        for pages in taken {
            if first + size < pages.start {
                break;
            }
            first = first.max(aligned(pages.end + PAGE));
        }
        (first + size < ALIASES.end).then_some(first)
    }

    fn update(&mut self, changed: Option<Span>) -> Result<(), OutOfTables> {
        let spans = self.plan.fixed_spans().chain(mapped_spans(&self.mappings));
        changed.map_or(Ok(()), |span| self.tables.update(span.pages, spans))
    }
}

fn mapped_spans(mappings: &[Mapping]) -> impl Iterator<Item = Span> + Clone {
    mappings.iter().filter_map(|mapping| mapping.span.clone())
}

#[cfg(test)]
mod tests;
