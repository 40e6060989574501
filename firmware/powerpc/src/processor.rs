//! The processor, and the ways to run it.

use crate::guard::Guarded;
use crate::interpreter::Interpreter;
use crate::mmu::Mapped;
use crate::{Bus, Guard, Mmu, Model, Registers, Stop};

/// One processor. It keeps nothing of memory between instructions, so code may change at any time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Processor {
    /// Its state, which the caller may change between runs.
    pub registers: Registers,
    /// Its kind.
    pub model: Model,
    /// How many instructions it has completed.
    pub instructions: u64,
}

/// Further reasons for a run to end.
#[derive(Clone, Copy, Default)]
pub struct Watch<'a> {
    /// Stop before an instruction at one of these addresses, even the run's first.
    /// [`Processor::step`] gets past it.
    pub breakpoints: &'a [u64],
    /// Stop after each taken branch.
    pub branches: bool,
    /// A general register's number, and a value. While it holds that, stop after a taken branch to
    /// code that has never run, and perhaps after others. Unlike `branches`, this costs little.
    pub marker: Option<(usize, u64)>,
    /// Stop before an access that this refuses.
    pub guard: Option<&'a dyn Guard>,
    /// Translate each address, and stop where that fails. With none, every address is real.
    pub mmu: Option<&'a dyn Mmu>,
}

impl Watch<'_> {
    pub(crate) fn is_marked(&self, registers: &Registers) -> bool {
        self.marker.is_some_and(|(number, value)| registers.gpr[number] == value)
    }
}

impl Processor {
    /// A processor whose registers are all zero: in 32-bit big-endian real mode, and privileged.
    pub fn new(model: Model) -> Self {
        Self { registers: Registers::default(), model, instructions: 0 }
    }

    /// Runs at most `limit` instructions. Up to 4 GiB of `ram` lie at the [`crate::real`] address 0,
    /// and `bus` gets every other access.
    pub fn run(&mut self, ram: &mut [u8], bus: &mut dyn Bus, limit: u64) -> Stop {
        Interpreter::new(self, ram, bus).run(limit)
    }

    /// Runs one instruction, and gives [`Stop::Limit`] if there is no more to say.
    pub fn step(&mut self, ram: &mut [u8], bus: &mut dyn Bus) -> Stop {
        self.run(ram, bus, 1)
    }

    /// Like [`Processor::run`], and as quick if `watch` is empty.
    pub fn run_watched(
        &mut self,
        ram: &mut [u8],
        bus: &mut dyn Bus,
        limit: u64,
        watch: Watch<'_>,
    ) -> Stop {
        if watch.guard.is_some() || watch.mmu.is_some() {
            let bus = &mut Guarded::new(ram, bus, watch.guard);
            let rest = Watch { guard: None, mmu: None, ..watch };
            return match watch.mmu {
                Some(mmu) => self.run_watched(&mut [], &mut Mapped { bus, mmu }, limit, rest),
                None => self.run_watched(&mut [], bus, limit, rest),
            };
        }
        let mut interpreter = Interpreter::new(self, ram, bus);
        if watch.breakpoints.is_empty() && !watch.branches && watch.marker.is_none() {
            return interpreter.run(limit);
        }
        for _ in 0..limit {
            let from = interpreter.r.pc;
            if watch.breakpoints.contains(&from) {
                return Stop::Breakpoint;
            }
            interpreter.has_branched = false;
            match interpreter.run(1) {
                Stop::Limit if watch.branches && interpreter.has_branched => {
                    return Stop::Branch { from };
                }
                Stop::Limit if interpreter.has_branched && watch.is_marked(interpreter.r) => {
                    return Stop::Marker;
                }
                Stop::Limit => {}
                stop => return stop,
            }
        }
        Stop::Limit
    }
}
