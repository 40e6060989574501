//! Which RAM a client may use, and how it came to lose the rest.

use alloc::{collections::VecDeque, vec::Vec};
use core::ops::Range;

use okvm_forth::RangeSet;
use okvm_ieee1275::{
    Firmware,
    client::{report, saved},
};
use okvm_powerpc::GUARD_BLOCK;

use crate::powerpc::{VECTORS, translation::pages::PAGE, usable_stack};

/// Below this, an access comes of a null pointer. Above it, the binding lets a client set vectors.
const FIRST_VECTOR: u64 = 0x100;
/// How many of the latest releases are remembered.
const MAX_RELEASES: usize = 1024;

pub(super) struct Ownership {
    /// The firmware's books, as they last were.
    claimed: Vec<Range<u64>>,
    allowed: RangeSet,
    /// Each range with the calls that led to its release, the latest last.
    releases: VecDeque<(Range<u64>, Vec<u64>)>,
    /// The stack that the firmware gave has overflowed.
    pub(super) has_overflowed: bool,
}

/// What is in `ranges` and not in `others`. Both are in order.
fn without(ranges: &[Range<u64>], mut others: &[Range<u64>]) -> Vec<Range<u64>> {
    let mut rest = Vec::new();
    for Range { mut start, end } in ranges.iter().cloned() {
        others = &others[others.partition_point(|other| other.end <= start)..];
        for other in others.iter().take_while(|other| other.start < end) {
            rest.push(start..other.start);
            start = other.end;
        }
        rest.push(start..end);
    }
    rest.retain(|range| !range.is_empty());
    rest
}

impl Ownership {
    /// What has been claimed for a program at its start is its own to the end of the page.
    pub(super) fn new(f: &Firmware) -> Self {
        let (claimed, mut allowed) = (Vec::from_iter(f.host.ram.claims()), RangeSet::default());
        claimed.iter().for_each(|it| allowed.insert(it.start..it.end.next_multiple_of(PAGE)));
        allowed.insert(FIRST_VECTOR..VECTORS.end);
        // No access goes on beyond the end of RAM, so that must not keep its last block closed.
        allowed.insert(usable_stack(f).start..usable_stack(f).end + GUARD_BLOCK);
        Self { claimed, allowed, releases: VecDeque::new(), has_overflowed: false }
    }

    pub(super) fn allows(&self, range: &Range<u64>) -> bool {
        self.allowed.contains(range)
    }

    pub(super) fn first_forbidden(&self, range: &Range<u64>) -> u64 {
        range.clone().find(|&at| !self.allows(&(at..at + 1))).unwrap_or(range.start)
    }

    pub(super) fn allow(&mut self, range: Range<u64>) {
        self.allowed.insert(range);
    }

    /// Follows the firmware's books, and gives the ranges that have been released.
    pub(super) fn follow(&mut self, f: &Firmware) -> Vec<Range<u64>> {
        if f.host.ram.claims().eq(self.claimed.iter().cloned()) {
            return Vec::new();
        }
        let claimed = Vec::from_iter(f.host.ram.claims());
        without(&claimed, &self.claimed).into_iter().for_each(|range| self.allow(range));
        let released = without(&self.claimed, &claimed);
        for range in &released {
            self.allowed.remove(range.clone());
            if self.releases.len() == MAX_RELEASES {
                self.releases.pop_front();
            }
            // The call has returned already, so the program counter is behind it.
            let calls = saved(f).map(|it| report::trail(f, it, it.last_call()));
            self.releases.push_back((range.clone(), calls.unwrap_or_default()));
        }
        self.claimed = claimed;
        released
    }

    /// The latest release of an address, and the calls that led to it.
    pub(super) fn release_of(&self, address: u64) -> Option<&(Range<u64>, Vec<u64>)> {
        self.releases.iter().rfind(|(range, _)| range.contains(&address))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_are_taken_out_of_ranges() {
        let rest = without(&[0..10, 20..30, 40..50, 60..70], &[2..4, 8..22, 25..26, 40..50]);
        assert_eq!(rest, [0..2, 4..8, 22..25, 26..30, 60..70]);
    }
}
