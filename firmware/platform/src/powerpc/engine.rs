//! Runs a client's instructions, and keeps translated code true to memory that the firmware writes.

use alloc::{rc::Rc, vec::Vec};
use core::{iter, mem, ops::Range, sync::atomic::Ordering};

use okvm_abi::debug::Watchpoint;
use okvm_forth::{Cell, Result};
use okvm_ieee1275::{Firmware, client::Call, device::config};
use okvm_powerpc::{Processor, Stop, Translator, Watch};

use super::{Emulator, guard::Guard, loans::Loans, start::Start, window::Window};

/// How many instructions the interpreter runs between two looks at the timer.
const SLICE: u64 = 1 << 14;
/// The most that a translator takes of the heap.
const TRANSLATOR_HEAP: usize = 3 << 20;

pub(super) struct Engine {
    emulator: Rc<dyn Emulator>,
    translator: Option<Translator>,
    /// Memory may have changed anywhere since the translator last ran.
    is_distrusted: bool,
    time_base_hz: u32,
    program: Start,
    guard: Option<Guard>,
}

/// The memory that a call has given new contents, or a new owner.
fn renewed_by(f: &Firmware, call: &Call, results: &[Cell]) -> Result<Vec<Range<u64>>> {
    Ok(match (&*call.service, results) {
        ("read", _) => call.buffer(1)?.ranges(f),
        ("claim", &[start]) if start != -1 => {
            iter::once(start as u64..start as u64 + call.unsigned(1)?).collect()
        }
        _ => Vec::new(),
    })
}

impl Engine {
    pub(super) fn new(emulator: Rc<dyn Emulator>, time_base_hz: u32) -> Self {
        Self {
            emulator,
            translator: None,
            is_distrusted: false,
            time_base_hz,
            program: Start::default(),
            guard: None,
        }
    }

    /// Gets ready for another program.
    pub(super) fn begin(&mut self, start: Start) {
        // The last program's code has not been judged by the next one's guard.
        self.translator.iter_mut().for_each(|translator| translator.invalidate(0..u64::MAX));
        (self.program, self.guard) = (start, None);
    }

    pub(super) fn guard(&self) -> Option<&Guard> {
        self.guard.as_ref()
    }

    fn make_guard(&mut self, f: &Firmware) -> Result<&mut Guard> {
        let Start { entry, code, .. } = &self.program;
        let claim = || Vec::from_iter(f.host.ram.claim_at(*entry));
        let code = if code.is_empty() { &claim() } else { code };
        let guard = self.guard.take().map_or_else(|| Guard::new(f, code), Ok)?;
        Ok(self.guard.insert(guard))
    }

    pub(super) fn set_watchpoints(
        &mut self,
        f: &Firmware,
        watchpoints: Vec<(Watchpoint, Range<u64>)>,
    ) -> Result {
        self.make_guard(f).map(|guard| guard.set_watchpoints(watchpoints))
    }

    /// Hears that the firmware has written code.
    pub(super) fn flush(&mut self, code: Range<u64>) {
        self.guard.iter().for_each(|guard| guard.flush(&code));
    }

    /// Drops the code that was made from memory which has since been released.
    fn follow_claims(&mut self, f: &Firmware) {
        for range in self.guard.iter().flat_map(|guard| guard.follow_claims(f)) {
            self.translator.iter_mut().for_each(|it| it.invalidate(range.clone()));
        }
    }

    /// Gets ready for a run from the prompt.
    pub(super) fn configure(&mut self, f: &Firmware) {
        let permit = self.emulator.permit().filter(|_| config::flag(&f.host, "client-jit?"));
        let new = || f.need_room(TRANSLATOR_HEAP).ok().and(permit).map(Translator::new);
        self.translator = permit.and(self.translator.take().or_else(new));
        self.distrust_code();
        self.follow_claims(f);
    }

    /// Has the next run compare all translated code with its source.
    pub(super) fn distrust_code(&mut self) {
        self.is_distrusted = true;
    }

    pub(super) fn served(&mut self, f: &Firmware, call: &Call, results: &[Cell]) {
        let has_run_forth = matches!(&*call.service, "interpret" | "call-method");
        self.is_distrusted |= has_run_forth;
        if let Some(translator) = &mut self.translator {
            renewed_by(f, call, results)
                .into_iter()
                .flatten()
                .for_each(|it| translator.invalidate(it));
        }
        if has_run_forth || matches!(&*call.service, "claim" | "release") {
            self.follow_claims(f);
        }
        self.guard.iter_mut().for_each(|guard| guard.served(f, call, results));
    }

    /// Gives [`Stop::Limit`] after a step, or once the timer has fired.
    pub(super) fn run(
        &mut self,
        f: &Firmware,
        cpu: &mut Processor,
        loans: &Loans,
        watch: Watch,
        is_step: bool,
    ) -> Result<Stop> {
        if self.guard.is_none() && Guard::is_asked_for(f) {
            self.make_guard(f)?;
        }
        let (attention, guard) = (f.host.machine.attention(), self.guard.as_ref());
        let breakpoints = if is_step { &[] } else { watch.breakpoints };
        let judge = guard.filter(|it| it.is_needed()).map(|it| it as &dyn okvm_powerpc::Guard);
        let watch = Watch { breakpoints, guard: judge, ..watch };
        loop {
            let mut stop = Stop::Limit;
            self.emulator.lend_flat_ram(&mut |ram| {
                let bus = &mut Window { f, loans, guard, time_base_hz: self.time_base_hz };
                stop = match &mut self.translator {
                    Some(translator) if is_step => translator.step(cpu, ram, bus, watch),
                    Some(translator) => {
                        if mem::take(&mut self.is_distrusted) {
                            translator.revalidate(ram);
                        }
                        translator.run(cpu, ram, bus, attention, watch)
                    }
                    None => cpu.run_watched(ram, bus, if is_step { 1 } else { SLICE }, watch),
                };
            });
            if stop != Stop::Limit || is_step || attention.load(Ordering::Relaxed) {
                guard.inspect(|guard| guard.tell_coverage(f, self.program.mapping_offset));
                return Ok(stop);
            }
        }
    }
}
