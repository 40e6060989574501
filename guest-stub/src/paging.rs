//! Keeps four-level page tables true to a list of mapped spans.

use core::{
    ops::Range,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

/// The size of a page.
pub const PAGE: u64 = 4 << 10;
/// The size of a large page, and the reach of one last-level table.
pub const LARGE_PAGE: u64 = 2 << 20;

const ENTRIES: usize = 512;
/// Present and writable. Accessed and dirty are set from the start, because a host with shadow
/// paging takes a fault to set each.
const MAPPED: u64 = 0x63;
const USER: u64 = 0x04;
const UNCACHED: u64 = 0x18;
const LARGE: u64 = 0x80;
const DIRECTORY: u64 = 0x23 | USER;

/// One page table, of any level. Atomic entries get one plain store each, which is what the
/// processor's walker, and a host that traps the store, must see.
#[repr(C, align(4096))]
pub struct Table([AtomicU64; ENTRIES]);

impl Default for Table {
    fn default() -> Self {
        Self([const { AtomicU64::new(0) }; ENTRIES])
    }
}

/// What a span holds. Everything can be written and executed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Cached memory.
    Ram,
    /// Uncached memory.
    Device,
    /// Cached memory that only ring 0 reaches.
    Supervisor,
}

/// A run of virtual pages over consecutive physical ones.
#[derive(Clone, Debug)]
pub struct Span {
    /// The virtual addresses.
    pub pages: Range<u64>,
    /// What the first of them maps to.
    pub physical: u64,
    /// What is there.
    pub access: Access,
}

impl Span {
    /// Pages at their physical addresses.
    pub fn identity(pages: Range<u64>, access: Access) -> Self {
        Self { physical: pages.start, pages, access }
    }

    fn entry(&self, page: u64) -> u64 {
        let flags = match self.access {
            Access::Ram => MAPPED | USER,
            Access::Device => MAPPED | USER | UNCACHED,
            Access::Supervisor => MAPPED,
        };
        (self.physical + (page - self.pages.start)) | flags
    }

    fn fills(&self, chunk: &Range<u64>) -> bool {
        self.pages.start <= chunk.start
            && chunk.end <= self.pages.end
            && self.physical % LARGE_PAGE == self.pages.start % LARGE_PAGE
    }
}

/// Whether two ranges have an address in common.
pub(crate) fn overlap(a: &Range<u64>, b: &Range<u64>) -> bool {
    a.start.max(b.start) < a.end.min(b.end)
}

/// Every page table is in use.
#[derive(Debug, PartialEq, Eq)]
pub struct OutOfTables;

/// A tree of page tables, drawn from a pool of at most 512 whose first is the root.
pub struct PageTables<'a> {
    pool: &'a [Table],
    physical: u64,
    used: [bool; ENTRIES],
    stale: bool,
}

impl<'a> PageTables<'a> {
    /// An empty tree. The pool is all zero, and lies at `physical`.
    pub fn new(pool: &'a [Table], physical: u64) -> Self {
        let mut used = [false; ENTRIES];
        used[0] = true;
        Self { pool, physical, used, stale: false }
    }

    /// Whether a translation that the processor may have cached has changed since the last call.
    pub(crate) fn take_stale(&mut self) -> bool {
        core::mem::take(&mut self.stale)
    }

    /// Makes every 2 MiB chunk that `range` touches map `spans` and nothing else. Where spans
    /// overlap, the earlier wins. Taking a span away never needs a new table.
    pub fn update(
        &mut self,
        range: Range<u64>,
        spans: impl Iterator<Item = Span> + Clone,
    ) -> Result<(), OutOfTables> {
        for start in (range.start & !(LARGE_PAGE - 1)..range.end).step_by(LARGE_PAGE as usize) {
            let chunk = start..start + LARGE_PAGE;
            let spans = spans.clone().filter(|span| overlap(&span.pages, &chunk));
            let first = spans.clone().next();
            let slot = match self.directory_slot(start, first.is_some()) {
                Some(slot) => slot,
                None if first.is_none() => continue,
                None => return Err(OutOfTables),
            };
            let old_table = self.table_behind(slot);
            if spans.clone().all(|span| span.fills(&chunk)) {
                self.set(slot, first.map_or(0, |span| span.entry(start) | LARGE));
                if let Some(table) = old_table {
                    self.fill(table, start, core::iter::empty());
                    self.used[table] = false;
                }
            } else {
                let table = old_table.or_else(|| self.allocate()).ok_or(OutOfTables)?;
                self.fill(table, start, spans);
                self.set(slot, self.link(table));
            }
        }
        Ok(())
    }

    /// The entry that governs the 2 MiB at `address`; the tables above it are made if `create`.
    fn directory_slot(&mut self, address: u64, create: bool) -> Option<&'a AtomicU64> {
        let pool = self.pool;
        let mut slot = &pool[0].0[index(address, 39)];
        for shift in [30, 21] {
            let table = self.table_behind(slot).or_else(|| create.then(|| self.allocate())?)?;
            self.set(slot, self.link(table));
            slot = &pool[table].0[index(address, shift)];
        }
        Some(slot)
    }

    fn fill(&mut self, table: usize, start: u64, spans: impl Iterator<Item = Span>) {
        let mut wanted = [0; ENTRIES];
        for span in spans {
            let pages = span.pages.start.max(start)..span.pages.end.min(start + LARGE_PAGE);
            for page in pages.step_by(PAGE as usize) {
                if wanted[index(page, 12)] == 0 {
                    wanted[index(page, 12)] = span.entry(page);
                }
            }
        }
        let pool = self.pool;
        for (slot, entry) in pool[table].0.iter().zip(wanted) {
            self.set(slot, entry);
        }
    }

    /// Writes only what changes: a host with shadow paging may trap each write to a live table.
    fn set(&mut self, slot: &AtomicU64, entry: u64) {
        let old = slot.load(Relaxed);
        if old != entry {
            slot.store(entry, Relaxed);
            self.stale |= old != 0;
        }
    }

    fn allocate(&mut self) -> Option<usize> {
        let table = self.used[..self.pool.len()].iter().position(|used| !used)?;
        self.used[table] = true;
        // A write as the page's first touch spares the host a second fault.
        self.pool[table].0[0].store(0, Relaxed);
        Some(table)
    }

    fn link(&self, table: usize) -> u64 {
        (self.physical + table as u64 * PAGE) | DIRECTORY
    }

    fn table_behind(&self, slot: &AtomicU64) -> Option<usize> {
        let entry = slot.load(Relaxed);
        (entry != 0 && entry & LARGE == 0).then(|| ((entry - self.physical) / PAGE) as usize)
    }

    /// What ring 3 reaches at `address`, by the processor's rules.
    #[cfg(test)]
    pub(crate) fn translate(&self, address: u64) -> Option<u64> {
        let mut table = self.physical;
        for shift in [39, 30, 21, 12] {
            let entries = &self.pool[((table - self.physical) >> 12) as usize].0;
            let entry = entries[index(address, shift)].load(Relaxed);
            if entry & 0b101 != 0b101 {
                return None;
            }
            table = entry & 0xF_FFFF_FFFF_F000;
            if shift == 12 || entry & 0x80 != 0 {
                return Some(table + address % (1 << shift));
            }
        }
        None
    }
}

fn index(address: u64, shift: u32) -> usize {
    (address >> shift) as usize % ENTRIES
}
