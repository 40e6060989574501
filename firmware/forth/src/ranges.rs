//! A set of addresses, kept as maximal ranges: the books behind `alloc-mem` and `claim`.

use alloc::collections::{BTreeMap, BTreeSet};
use core::ops::Range;

/// Whether each of two ranges starts below the other's end.
pub fn overlap(a: &Range<u64>, b: &Range<u64>) -> bool {
    a.start < b.end && b.start < a.end
}

/// A set of addresses. Each operation takes logarithmic time.
#[derive(Clone, Debug, Default)]
pub struct RangeSet {
    /// Each range's end, by its start. No two touch.
    ends: BTreeMap<u64, u64>,
    /// The same ranges as length and start.
    by_length: BTreeSet<(u64, u64)>,
}

impl RangeSet {
    /// The ranges, in ascending order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Range<u64>> + ExactSizeIterator {
        self.ends.iter().map(|(&start, &end)| start..end)
    }

    /// Whether all of `range` is in the set.
    pub fn contains(&self, range: &Range<u64>) -> bool {
        self.at_or_below(range.start).is_some_and(|held| range.end <= held.end)
    }

    /// Whether taking `range` out would leave a piece on either side of it.
    pub fn is_split_by(&self, range: &Range<u64>) -> bool {
        range.start > 0 && self.contains(&(range.start - 1..range.end.saturating_add(1)))
    }

    /// Adds `range`, which may overlap what is there.
    pub fn insert(&mut self, mut range: Range<u64>) {
        if range.is_empty() {
            return;
        }
        while let Some(held) = self.at_or_below(range.end).filter(|held| held.end >= range.start) {
            range = range.start.min(held.start)..range.end.max(held.end);
            self.unlink(held);
        }
        self.link(range);
    }

    /// Takes `range` out if all of it is in the set.
    pub fn remove(&mut self, range: Range<u64>) -> bool {
        let Some(held) = self.at_or_below(range.start).filter(|held| range.end <= held.end) else {
            return false;
        };
        if !range.is_empty() {
            self.unlink(held.clone());
            self.link(held.start..range.start);
            self.link(range.end..held.end);
        }
        true
    }

    /// Takes out as much of `range` as is in the set.
    pub fn clear(&mut self, range: Range<u64>) {
        self.insert(range.clone());
        self.remove(range);
    }

    /// Whether any of `range` is in the set.
    pub fn meets(&self, range: &Range<u64>) -> bool {
        !range.is_empty()
            && self.at_or_below(range.end - 1).is_some_and(|held| range.start < held.end)
    }

    /// Takes `len` addresses from the smallest range that is sure to hold them at a multiple of
    /// `align`, and gives the first. Every range in the set starts at a multiple of `granule`.
    pub(crate) fn take_best_fit(&mut self, len: u64, align: u64, granule: u64) -> Option<u64> {
        let needed = len.checked_add(align.saturating_sub(granule))?;
        let &(_, start) = self.by_length.range((needed, 0)..).next()?;
        let start = start.next_multiple_of(align);
        self.remove(start..start + len).then_some(start)
    }

    fn at_or_below(&self, address: u64) -> Option<Range<u64>> {
        self.ends.range(..=address).next_back().map(|(&start, &end)| start..end)
    }

    fn link(&mut self, range: Range<u64>) {
        if !range.is_empty() {
            self.ends.insert(range.start, range.end);
            self.by_length.insert((range.end - range.start, range.start));
        }
    }

    fn unlink(&mut self, range: Range<u64>) {
        self.ends.remove(&range.start);
        self.by_length.remove(&(range.end - range.start, range.start));
    }
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use super::*;

    #[test]
    fn it_agrees_with_a_bitmap() {
        let (mut set, mut bits, mut seed) = (RangeSet::default(), 0u64, 1u64);
        for _ in 0..5000 {
            seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            let (start, len) = (seed >> 58, 1 + (seed >> 40) % 8);
            let range = start..(start + len).min(64);
            let mask = range.clone().fold(0, |mask, bit| mask | 1 << bit);
            assert_eq!(set.meets(&range), bits & mask != 0);
            if seed >> 33 & 3 == 0 {
                set.insert(range);
                bits |= mask;
            } else if seed >> 35 & 7 == 0 {
                set.clear(range);
                bits &= !mask;
            } else if set.remove(range) {
                assert_eq!(bits & mask, mask);
                bits &= !mask;
            } else {
                assert_ne!(bits & mask, mask);
            }
            let ranges: Vec<_> = set.iter().collect();
            assert!(ranges.windows(2).all(|pair| pair[0].end < pair[1].start));
            assert_eq!(ranges.into_iter().flatten().fold(0, |all, bit| all | 1 << bit), bits);
        }
    }
}
