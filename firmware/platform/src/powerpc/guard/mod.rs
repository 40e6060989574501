//! Looks at a client's accesses to RAM, for the memory checks, watchpoints and coverage.
//!
//! At first every access is judged. One that is harmless opens its block, or a whole span of
//! blocks, to its kind, and from then on costs translated code the test of a bit.

mod coverage;
pub(super) mod findings;
mod flushes;
mod ownership;

use alloc::vec::Vec;
use core::{
    cell::{Cell, RefCell},
    ops::Range,
};

use okvm_abi::debug::Watchpoint;
use okvm_forth::{self as forth, overlap};
use okvm_ieee1275::{
    Firmware,
    client::{Call, source},
};
use okvm_powerpc::{Access, GUARD_BLOCK, Refused};

use coverage::Coverage;
use flushes::Flushes;
use ownership::Ownership;

const PASSES: u8 = Access::Load as u8 | Access::Store as u8 | Access::Fetch as u8;
/// How much is opened at once.
const SPAN: u64 = 16 << 10;

/// An entry for each block of flat RAM, and one more.
struct Table(Vec<Cell<u8>>);

impl Table {
    /// The entries of the blocks that a range touches.
    fn over(&self, range: &Range<u64>) -> &[Cell<u8>] {
        let end = (range.end.div_ceil(GUARD_BLOCK) as usize).min(self.0.len());
        self.0.get((range.start / GUARD_BLOCK) as usize..end).unwrap_or_default()
    }

    /// Has those kinds of access judged again that could reach into a range.
    fn close(&self, range: &Range<u64>, passes: u8) {
        let reaching = range.start.saturating_sub(GUARD_BLOCK)..range.end;
        self.over(&reaching).iter().for_each(|entry| entry.set(entry.get() & !passes));
    }
}

/// Why an access was refused.
#[derive(Clone, Copy)]
pub(super) enum Alarm {
    Watched(Watchpoint),
    Unclaimed(Access, u64),
    Unflushed(u64),
}

struct Checks {
    ownership: Ownership,
    flushes: Flushes,
}

/// The guard of one program.
pub(super) struct Guard {
    table: Table,
    /// None if they are not asked for, and once the program has quiesced the firmware.
    checks: Option<RefCell<Checks>>,
    coverage: Option<RefCell<Coverage>>,
    /// Each with its physical addresses.
    watchpoints: Vec<(Watchpoint, Range<u64>)>,
    alarm: Cell<Option<Alarm>>,
}

impl Guard {
    /// Whether the monitor has asked for what needs a guard all the time.
    pub(super) fn is_asked_for(f: &Firmware) -> bool {
        f.host.plan.interest.memory || source::is_measured(f)
    }

    /// For a program whose `code` the firmware has put in place, and so has flushed.
    pub(super) fn new(f: &Firmware, code: &[Range<u64>]) -> forth::Result<Self> {
        let blocks = (f.host.machine.ram().firmware().start / GUARD_BLOCK) as usize + 1;
        f.need_room(blocks)?;
        let checks = || Checks { ownership: Ownership::new(f), flushes: Flushes::default() };
        let this = Self {
            table: Table(alloc::vec![Cell::new(0); blocks]),
            checks: f.host.plan.interest.memory.then(checks).map(RefCell::new),
            coverage: source::is_measured(f).then(RefCell::default),
            watchpoints: Vec::new(),
            alarm: Cell::new(None),
        };
        code.iter().for_each(|range| this.flush(range));
        Ok(this)
    }

    /// Whether it would refuse or note anything.
    pub(super) fn is_needed(&self) -> bool {
        self.checks.is_some() || self.coverage.is_some() || !self.watchpoints.is_empty()
    }

    pub(super) fn set_watchpoints(&mut self, watchpoints: Vec<(Watchpoint, Range<u64>)>) {
        watchpoints.iter().for_each(|(_, range)| self.table.close(range, PASSES));
        self.watchpoints = watchpoints;
    }

    /// Hears that the instruction cache agrees with memory in a range.
    pub(super) fn flush(&self, range: &Range<u64>) {
        if let Some(checks) = &self.checks {
            checks.borrow_mut().flushes.flush(&self.table, range);
        }
    }

    /// Follows the firmware's books of memory, and gives the ranges that have been released.
    pub(super) fn follow_claims(&self, f: &Firmware) -> Vec<Range<u64>> {
        let released = self.checks.as_ref().map(|it| it.borrow_mut().ownership.follow(f));
        let released = released.unwrap_or_default();
        released.iter().for_each(|range| self.table.close(range, PASSES));
        released
    }

    pub(super) fn served(&mut self, f: &Firmware, call: &Call, results: &[forth::Cell]) {
        let Some(Checks { ownership, flushes }) = self.checks.as_mut().map(RefCell::get_mut) else {
            return;
        };
        match (&*call.service, results) {
            // Memory is now its kernel's.
            ("quiesce", _) => self.checks = None,
            ("read", &[len]) if len > 0 => {
                let filled = call.buffer(1).map(|it| it.split(len as u32).0.ranges(f));
                filled.iter().flatten().for_each(|range| flushes.overwrite(&self.table, range));
            }
            // Linux sets this first, and then parks its other processors at address 0.
            ("setprop", _) if call.string(f, 1).is_ok_and(|name| name == "linux,stdout-path") => {
                ownership.allow(super::VECTORS);
            }
            _ => {}
        }
    }

    /// Tells the monitor what has run for the first time, in a program that is mapped `offset` bytes
    /// above its physical addresses.
    pub(super) fn tell_coverage(&self, f: &Firmware, offset: u64) {
        if let Some(coverage) = &self.coverage {
            let mapped =
                |it: Range<u64>| it.start.wrapping_add(offset)..it.end.wrapping_add(offset);
            source::executed(
                f,
                coverage.borrow_mut().take_news().into_iter().map(mapped).collect(),
            );
        }
    }

    /// Why the last run ended, if that was this guard's doing.
    pub(super) fn take_alarm(&self) -> Option<Alarm> {
        self.alarm.take()
    }

    /// What is wrong with an access. If nothing is, it counts as made.
    fn objection(&self, access: Access, range: &Range<u64>, ram: &[u8]) -> Option<Alarm> {
        let watched = self.watchpoints.iter().find(|(it, watched)| {
            let is_for = if access == Access::Load { it.kind.reads() } else { it.kind.writes() };
            access != Access::Fetch && is_for && overlap(watched, range)
        });
        if let Some(&(watchpoint, _)) = watched {
            return Some(Alarm::Watched(watchpoint));
        }
        let Checks { ownership, flushes } = &mut *self.checks.as_ref()?.borrow_mut();
        match access {
            _ if !ownership.allows(range) => {
                return Some(Alarm::Unclaimed(access, ownership.first_forbidden(range)));
            }
            Access::Fetch if !flushes.is_flushed(&self.table, range.start, ram) => {
                return Some(Alarm::Unflushed(range.start));
            }
            Access::Store => flushes.before_store(&self.table, range.start, ram),
            _ => {}
        }
        None
    }

    /// Whether no load or store within a range could be unclaimed or watched.
    fn is_harmless(&self, range: &Range<u64>) -> bool {
        self.checks.as_ref().is_none_or(|checks| checks.borrow().ownership.allows(range))
            && !self.watchpoints.iter().any(|(_, watched)| overlap(watched, range))
    }

    /// Lets accesses like one that has just been judged pass from now on, if they are harmless too.
    fn open(&self, access: Access, address: u64) {
        let [block, span] = [GUARD_BLOCK, SPAN].map(|size| address / size * size);
        let entry = &self.table.0[(block / GUARD_BLOCK) as usize];
        let is_open = if access == Access::Fetch {
            self.coverage.is_none()
                && self.is_harmless(&(block..block + GUARD_BLOCK))
                && (self.checks.is_none() || flushes::is_unchanged(entry))
        } else {
            self.is_harmless(&(block..block + 2 * GUARD_BLOCK))
        };
        if !is_open {
            return;
        }
        entry.set(entry.get() | access as u8);
        let reach = span..span + SPAN + GUARD_BLOCK;
        if access != Access::Fetch && self.is_harmless(&reach) {
            for pair in self.table.over(&reach).windows(2) {
                let is_code = self.checks.is_some() && pair.iter().any(flushes::was_flushed);
                let stores = if is_code { 0 } else { Access::Store as u8 };
                pair[0].set(pair[0].get() | Access::Load as u8 | stores);
            }
        }
    }
}

impl okvm_powerpc::Guard for Guard {
    fn passes(&self) -> &[Cell<u8>] {
        &self.table.0
    }

    fn judge(&self, access: Access, range: Range<u64>, ram: &[u8]) -> Result<(), Refused> {
        if let Some(alarm) = self.objection(access, &range, ram) {
            self.alarm.set(Some(alarm));
            return Err(Refused);
        }
        if let (Access::Fetch, Some(coverage)) = (access, &self.coverage) {
            coverage.borrow_mut().add(range.start);
        }
        self.open(access, range.start);
        Ok(())
    }

    fn may_translate(&self, address: u64, ram: &[u8]) -> bool {
        self.table.0[(address / GUARD_BLOCK) as usize].get() & Access::Fetch as u8 != 0
            || self.coverage.as_ref().is_none_or(|coverage| coverage.borrow().has(address))
                && self.objection(Access::Fetch, &(address..address + 4), ram).is_none()
    }
}
