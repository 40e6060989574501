//! The translated code: finding it by its key, and dropping it when its source changes.
//!
//! Generated code goes from region to region through a hash table. Each entry starts by comparing
//! the key with its own, and if they differ jumps on through its link. So dropping a region changes
//! only pointers, and never code. Its space comes back when the whole cache is cleared.

use alloc::vec::Vec;
use core::ops::Range;

use super::arena::{Arena, BUCKETS, MAX_ENTRIES, Pointer};
use super::region::{MAX_NODES, Region};
use super::sources::Sources;
use crate::Model;

const MAX_SPANS: usize = 8192;
const MAX_LINES: usize = 4096;

/// An index into the entries.
type EntryId = u16;
const NO_ENTRY: EntryId = EntryId::MAX;

/// A way into a region.
#[derive(Clone, Copy)]
struct Entry {
    key: u32,
    /// An offset in the arena.
    code: u32,
    /// The next in its bucket.
    next: EntryId,
}

/// A stretch of a region's source, and that region's entries.
struct Span {
    start: u32,
    last: u32,
    entries: Range<EntryId>,
}

/// A region's code, made for the end of the cache's arena.
pub struct Translation {
    pub code: Vec<u8>,
    /// Each entry's key, and its offset in the code.
    pub entries: Vec<(u64, usize)>,
}

pub struct Cache {
    pub arena: Arena,
    /// The model and the size of RAM that all of its code is for.
    pub model: Model,
    pub ram_size: usize,
    /// Whether its code looks at a guard's passes.
    pub is_guarded: bool,
    /// The first entry of each bucket.
    buckets: Vec<EntryId>,
    entries: Vec<Entry>,
    spans: Vec<Span>,
    sources: Sources,
    /// Addresses that no code was made from, around the latest that was invalidated.
    gap: Range<u64>,
}

impl Cache {
    pub fn new(arena: Arena, model: Model, ram_size: usize, is_guarded: bool) -> Self {
        Self {
            arena,
            model,
            ram_size,
            is_guarded,
            buckets: alloc::vec![NO_ENTRY; BUCKETS],
            entries: Vec::new(),
            spans: Vec::new(),
            sources: Sources::default(),
            gap: 0..0,
        }
    }

    pub fn clear(&mut self) {
        self.arena.clear();
        self.buckets.fill(NO_ENTRY);
        self.entries.clear();
        self.spans.clear();
        self.sources = Sources::default();
    }

    pub fn gap(&self) -> Range<u64> {
        self.gap.clone()
    }

    /// The number that the next entry gets.
    pub fn next_entry(&self) -> usize {
        self.entries.len()
    }

    /// The entry for a key, and the one before it in its bucket.
    fn search(&self, key: u64) -> Option<(Option<EntryId>, EntryId)> {
        let (mut before, mut id) = (None, self.buckets[Arena::bucket(key)]);
        loop {
            let entry = self.entries.get(usize::from(id))?;
            if u64::from(entry.key) == key {
                return Some((before, id));
            }
            (before, id) = (Some(id), entry.next);
        }
    }

    /// The offset in the arena of the code for a key.
    pub fn find(&self, key: u64) -> Option<usize> {
        self.search(key).map(|(_, id)| self.entries[usize::from(id)].code as usize)
    }

    /// Makes `id` follow an entry, or else come first in the bucket of `key`.
    fn link(&mut self, key: u64, before: Option<EntryId>, id: EntryId) {
        let bucket = Arena::bucket(key);
        let (next, pointer) = match before.map(usize::from) {
            Some(before) => (&mut self.entries[before].next, Pointer::Link(before)),
            None => (&mut self.buckets[bucket], Pointer::Bucket(bucket)),
        };
        *next = id;
        self.arena.point(pointer, self.entries.get(usize::from(id)).map(|to| to.code as usize));
    }

    /// Takes the entry for a key out of the table, if it is one of `among`.
    fn unlink(&mut self, key: u64, among: &Range<EntryId>) {
        if let Some((before, id)) = self.search(key).filter(|(_, id)| among.contains(id)) {
            self.link(key, before, self.entries[usize::from(id)].next);
        }
    }

    /// Whether the tables have room for any region, and the arena for this code.
    pub fn has_room_for(&self, translation: &Translation) -> bool {
        self.arena.room() >= translation.code.len()
            && self.entries.len() + MAX_NODES <= MAX_ENTRIES
            && self.spans.len() + MAX_NODES <= MAX_SPANS
            && self.sources.lines() + MAX_NODES <= MAX_LINES
    }

    /// Adds a region that was translated for the arena's present end. Its entries replace any with
    /// the same keys.
    pub fn add(&mut self, region: &Region, translation: &Translation, ram: &[u8]) {
        let first = self.entries.len() as EntryId;
        let entries = first..first + translation.entries.len() as EntryId;
        // An older region may have been made from other words at the same addresses.
        region.spans().for_each(|span| self.revalidate(&span, ram));
        for span in region.spans() {
            self.sources.record(&span, ram);
            let (start, last) = (span.start as u32, (span.end - 1) as u32);
            self.spans.push(Span { start, last, entries: entries.clone() });
            if span.start < self.gap.end && self.gap.start < span.end {
                self.gap = 0..0;
            }
        }
        let origin = self.arena.end();
        self.arena.append(&translation.code);
        for (&(key, offset), id) in translation.entries.iter().zip(entries) {
            self.unlink(key, &(0..first));
            let code = (origin + offset) as u32;
            self.entries.push(Entry { key: key as u32, code, next: NO_ENTRY });
            self.link(key, Some(id), self.buckets[Arena::bucket(key)]);
            self.link(key, None, id);
        }
    }

    /// Drops each region that was made from a byte in `range`.
    pub fn invalidate(&mut self, range: &Range<u64>) {
        if range.is_empty() || self.gap.start <= range.start && range.end <= self.gap.end {
            return;
        }
        if self.sources.forget(range) {
            let is_hit = |span: &&Span| {
                u64::from(span.start) < range.end && range.start <= u64::from(span.last)
            };
            let mut hits: Vec<_> =
                self.spans.iter().filter(is_hit).map(|span| span.entries.clone()).collect();
            hits.dedup();
            for entries in &hits {
                for id in entries.clone() {
                    self.unlink(self.entries[usize::from(id)].key.into(), entries);
                }
            }
            // Spans are in the order of their entries, and so are the hits.
            self.spans.retain(|span| {
                hits.binary_search_by_key(&span.entries.start, |hit| hit.start).is_err()
            });
        }
        self.gap = self.sources.gap_at(range.start);
    }

    /// Drops each region whose source, in or near `range`, is no longer what `ram` holds.
    pub fn revalidate(&mut self, range: &Range<u64>, ram: &[u8]) {
        for change in self.sources.changes(range, ram) {
            self.invalidate(&change);
        }
    }
}
