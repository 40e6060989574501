//! The firmware's page mappings. Until a client says otherwise, every address is its own.

use alloc::{collections::BTreeMap, vec::Vec};
use core::ops::Range;

pub(in crate::powerpc) const PAGE: u64 = 4096;
/// Coherent memory that may be read and written, as the bits WIMG and PP of a page table's entry.
pub(in crate::powerpc) const DEFAULT_MODE: u32 = 0x12;
/// Both bits of PP.
const READ_ONLY: u32 = 3;

/// What becomes of some pages.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::powerpc) enum Mapping {
    /// Nobody has asked, so they are mapped one to one.
    #[default]
    Implicit,
    Absent,
    /// They lead to `offset` bytes further on, round the end of the address space.
    Asked {
        offset: u64,
        mode: u32,
    },
}

impl Mapping {
    /// Its offset and its mode, if it leads anywhere.
    pub(in crate::powerpc) fn terms(self) -> Option<(u64, u32)> {
        match self {
            Self::Implicit => Some((0, DEFAULT_MODE)),
            Self::Absent => None,
            Self::Asked { offset, mode } => Some((offset, mode)),
        }
    }
}

pub(in crate::powerpc) fn is_writable(mode: u32) -> bool {
    mode & READ_ONLY != READ_ONLY
}

/// The pages that a range touches.
pub(in crate::powerpc) fn covering(range: Range<u64>) -> Range<u64> {
    if range.is_empty() {
        0..0
    } else {
        range.start / PAGE * PAGE..range.end.next_multiple_of(PAGE)
    }
}

#[derive(Clone, Default)]
pub(in crate::powerpc) struct Pages {
    /// Each mapping holds up to the next, which differs from it. The last is implicit.
    starts: BTreeMap<u64, Mapping>,
    /// The first address that is not its own for every access.
    first_irregular: Option<u64>,
}

impl Pages {
    /// The mapping of an address, and where that ends.
    pub(in crate::powerpc) fn at(&self, address: u64) -> (Mapping, u64) {
        let mapping = self.starts.range(..=address).next_back().map(|it| *it.1);
        let end = self.starts.range(address + 1..).next().map_or(u64::MAX, |it| *it.0);
        (mapping.unwrap_or_default(), end)
    }

    pub(in crate::powerpc) fn set(&mut self, pages: Range<u64>, mapping: Mapping) {
        if pages.is_empty() {
            return;
        }
        let before = pages.start.checked_sub(1).map(|it| self.at(it).0).unwrap_or_default();
        let after = self.at(pages.end).0;
        let replaced: Vec<_> = self.starts.range(pages.start..=pages.end).map(|it| *it.0).collect();
        replaced.iter().for_each(|start| _ = self.starts.remove(start));
        self.starts.extend((before != mapping).then_some((pages.start, mapping)));
        self.starts.extend((after != mapping).then_some((pages.end, after)));
        let is_regular = |it: &Mapping| matches!(it.terms(), Some((0, mode)) if is_writable(mode));
        self.first_irregular = self.starts.iter().find(|it| !is_regular(it.1)).map(|it| *it.0);
    }

    /// The mappings that are not implicit, in ascending order.
    pub(in crate::powerpc) fn explicit(&self) -> impl Iterator<Item = (Range<u64>, Mapping)> {
        let pieces = self.starts.iter().zip(self.starts.keys().skip(1));
        pieces.map(|((&start, &it), &end)| (start..end, it)).filter(|it| it.1 != Mapping::Implicit)
    }

    pub(in crate::powerpc) fn first_irregular(&self) -> Option<u64> {
        self.first_irregular
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn they_agree_with_a_table_of_pages() {
        let kinds = [Mapping::Implicit, Mapping::Absent, Mapping::Asked { offset: PAGE, mode: 2 }];
        let (mut pages, mut table, mut seed) = (Pages::default(), [Mapping::Implicit; 40], 1u64);
        for _ in 0..2000 {
            seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            let (start, len, kind) =
                (seed >> 59, (seed >> 40) % 8, kinds[(seed >> 20) as usize % 3]);
            pages.set(start * PAGE..(start + len) * PAGE, kind);
            table[start as usize..][..len as usize].fill(kind);
            assert!((0..).zip(table).all(|(page, it)| pages.at(page * PAGE + 5).0 == it));
            let runs = table.chunk_by(|a, b| a == b).filter(|run| run[0] != Mapping::Implicit);
            let lengths = pages.explicit().map(|(it, _)| (it.end - it.start) / PAGE);
            assert!(lengths.eq(runs.map(|run| run.len() as u64)));
            let first = table.iter().position(|it| *it != Mapping::Implicit);
            assert_eq!(pages.first_irregular(), first.map(|page| page as u64 * PAGE));
        }
    }
}
