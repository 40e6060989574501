//! A PowerPC client: the state that it starts in, and its calls.

use alloc::{boxed::Box, rc::Rc, string::String, vec::Vec};
use core::sync::atomic::Ordering;

use okvm_abi::debug::{Target, Watchpoint};
use okvm_forth::{Cell, Result, Span};
use okvm_ieee1275::{
    Firmware,
    client::{Caller, Convention, Event, Processor, tick},
};
use okvm_powerpc::{Access, Mmu, Registers, Stop, Watch, msr, real};

use super::{
    CELLS, PowerPc, backtrace, bus,
    guard::{Alarm, findings},
    handover, registers, stack,
    start::Start,
    stops,
    translation::{Translation, firmware_segments},
};

/// Where the client interface handler lies within the firmware, which no client can fetch from.
const HANDLER: u64 = 0x100;
/// Where a program, or a function that the firmware has called, returns to.
const RETURN: u64 = 0x200;
/// What code may keep below its stack pointer, in either 64-bit ABI.
const RED_ZONE: u64 = 512;
/// What a function may write above its stack pointer: the links and the parameters.
const CALLERS_FRAME: u64 = 128;

#[derive(Clone)]
pub(super) struct Client {
    platform: Rc<PowerPc>,
    pub(super) cpu: okvm_powerpc::Processor,
    /// The firmware's first address.
    firmware: u64,
    /// The mode that it started in.
    first_mode: u64,
    is_stepping: bool,
}

impl Client {
    /// A program at its start.
    pub(super) fn new(f: &mut Firmware, start: Start) -> Result<Self> {
        let platform = f.host.platform_as::<PowerPc>()?;
        start.publish(f);
        platform.mmu.publish(&mut f.host);
        platform.has_program.set(true);
        let first_frame = stack(f).end - CALLERS_FRAME;
        bus::memory_at(first_frame, CALLERS_FRAME as u32).write(f, &[0; CALLERS_FRAME as usize])?;
        Ok(Self::starting(platform, stack(f).end, start))
    }

    fn starting(platform: Rc<PowerPc>, firmware: u64, start: Start) -> Self {
        platform.has_quiesced.set(false);
        platform.loans.take();
        platform.engine.borrow_mut().begin(start.clone());
        let mut cpu = okvm_powerpc::Processor::new(platform.board.cpu().model);
        let r = &mut cpu.registers;
        (r.pc, r.lr, r.msr) = (start.entry, firmware + RETURN, start.mode | msr::FP | msr::ME);
        (r.gpr[1], r.gpr[2], r.gpr[12]) = (firmware - CALLERS_FRAME, start.toc, start.entry);
        (r.gpr[3], r.gpr[4]) = (start.initrd.start, start.initrd.end - start.initrd.start);
        r.gpr[5] = firmware + HANDLER;
        // As if the firmware had a page table.
        (r.sdr1, r.sr) = (firmware as u32, firmware_segments());
        Self { platform, cpu, firmware, first_mode: start.mode, is_stepping: false }
    }

    pub(super) fn r(&self) -> &Registers {
        &self.cpu.registers
    }

    fn started_mapped(&self) -> bool {
        self.first_mode & msr::TRANSLATION != 0
    }

    /// Runs for a step, or until the timer fires.
    fn advance(&mut self, f: &Firmware) -> Result<Stop> {
        let breakpoints = self.platform.breakpoints.borrow();
        let branches = self.platform.has_quiesced.get();
        let pages = self.platform.mmu.pages.borrow();
        let translation = Translation::of(&pages, self.r());
        let mmu = translation.as_ref().map(|it| it as &dyn Mmu);
        let marker = self.started_mapped().then_some(handover::FREEBSD_MARKER);
        let watch = Watch { breakpoints: &breakpoints, branches, marker, guard: None, mmu };
        let loans = self.platform.loans.borrow();
        self.platform.engine.borrow_mut().run(f, &mut self.cpu, &loans, watch, self.is_stepping)
    }

    /// What comes of an access that the guard has refused; nothing if it is to be made after all.
    fn attend(&self, f: &mut Firmware, alarm: Alarm) -> Option<Event> {
        let engine = self.platform.engine.borrow();
        match (alarm, engine.guard()?) {
            (Alarm::Watched(watchpoint), _) => return Some(Event::Watchpoint(watchpoint)),
            (Alarm::Unclaimed(access, at), guard) => {
                findings::unclaimed(f, self, self.r(), guard, access, at)
            }
            (Alarm::Unflushed(at), guard) => findings::unflushed(f, self, self.r(), guard, at),
        }
        None
    }

    /// What comes of a stop; nothing if the client goes on.
    fn event(&mut self, f: &mut Firmware, stop: Stop) -> Result<Option<Event>> {
        let alarm = self.platform.engine.borrow().guard().and_then(|guard| guard.take_alarm());
        if let Some(alarm) = alarm {
            return Ok(self.attend(f, alarm));
        }
        // In real mode, the 64-bit model has neither the firmware's pages nor BATs.
        let (firmware, has_mappings) =
            (self.firmware, self.started_mapped() || !self.cpu.model.is_64_bit);
        let r = &mut self.cpu.registers;
        match stop {
            Stop::Limit => {}
            Stop::Branch { .. } => handover::look(f, r),
            Stop::Marker => handover::look_for_freebsd(f, r, firmware + HANDLER),
            Stop::Breakpoint => return Ok(Some(Event::Breakpoint)),
            Stop::Fetch { address } if real(address) == firmware + HANDLER => {
                let (array, back) = (r.gpr[3], r.lr & !3);
                self.cpu.registers.pc = self.narrow(back);
                return Ok(Some(Event::Call { array: self.narrow(array) }));
            }
            Stop::Fetch { address } if address == firmware + RETURN => {
                return Ok(Some(Event::Returned));
            }
            Stop::Translation { .. } if r.sdr1 != firmware as u32 => handover::to_page_table(f, r),
            // An `rfi` that turns translation off can be the branch to a kernel.
            Stop::Translation { .. } if has_mappings && self.platform.has_quiesced.get() => {
                handover::look(f, r);
            }
            Stop::Translation { .. } if has_mappings => {}
            Stop::SystemCall { level: 1 } if self.platform.board.hypercall(f, r)? => {
                self.platform.engine.borrow_mut().distrust_code();
                self.cpu.registers.pc = self.narrow(self.pc().wrapping_add(4));
            }
            stop => return Ok(Some(stops::explain(f, r, stop))),
        }
        Ok(self.is_stepping.then_some(Event::Stepped))
    }
}

impl Processor for Client {
    fn duplicate(&self) -> Box<dyn Processor> {
        Box::new(self.clone())
    }

    fn pc(&self) -> u64 {
        self.r().pc
    }

    fn last_call(&self) -> u64 {
        self.pc().wrapping_sub(4)
    }

    fn sp(&self) -> u64 {
        self.narrow(self.r().gpr[1])
    }

    fn narrow(&self, value: u64) -> u64 {
        registers::narrow(self.r(), value)
    }

    fn convention(&self) -> Convention {
        Convention { cells: CELLS, space: bus::space(self.r(), Access::Load) }
    }

    fn prepare(&mut self, f: &mut Firmware) -> Result {
        self.platform.engine.borrow_mut().configure(f);
        Ok(())
    }

    fn run(&mut self, f: &mut Firmware) -> Result<Event> {
        loop {
            let stop = self.advance(f)?;
            if let Some(event) = self.event(f, stop)? {
                return Ok(event);
            }
            // A loop with any other stop in it never gets as far as `Stop::Limit`.
            if f.host.machine.attention().load(Ordering::Relaxed) {
                tick(f, self.pc())?;
            }
        }
    }

    fn set_result(&mut self, result: Cell) {
        self.cpu.registers.gpr[3] = self.narrow(result as u64);
    }

    fn red_zone(&self) -> u64 {
        RED_ZONE
    }

    fn call(&mut self, function: u64, array: u64) {
        self.platform.engine.borrow_mut().distrust_code();
        let r = &mut self.cpu.registers;
        (r.pc, r.lr, self.is_stepping) = (function & !3, self.firmware + RETURN, false);
        (r.gpr[1], r.gpr[3], r.gpr[12]) = (array.wrapping_sub(CALLERS_FRAME), array, function);
    }

    fn chained(&self, entry: u64, arguments: Span) -> Box<dyn Processor> {
        let start = Start { entry: entry & !3, mode: self.first_mode, ..Start::default() };
        let mut next = Self::starting(self.platform.clone(), self.firmware, start);
        self.platform.loans.borrow_mut().lend_arguments(arguments);
        let r = &mut next.cpu.registers;
        (r.gpr[6], r.gpr[7]) = (arguments.addr.0.into(), arguments.len.into());
        Box::new(next)
    }

    fn set_breakpoints(&self, _: &Firmware, addresses: &[u64]) -> Result {
        self.platform.breakpoints.replace(addresses.into());
        Ok(())
    }

    fn set_watchpoints(&self, f: &Firmware, watchpoints: &[Watchpoint]) -> Result {
        let space = self.convention().space;
        let placed = watchpoints.iter().flat_map(|&it| {
            let ranges = space.at(it.address, it.len.try_into().unwrap_or(u32::MAX)).ranges(f);
            ranges.into_iter().map(move |range| (it, range))
        });
        self.platform.engine.borrow_mut().set_watchpoints(f, placed.collect())
    }

    fn set_stepping(&mut self, is_stepping: bool) {
        self.is_stepping = is_stepping;
    }

    fn is_stepping(&self, _: &Firmware) -> bool {
        self.is_stepping
    }

    fn registers(&self, f: &Firmware) -> String {
        registers::general(f, self.r())
    }

    fn describe(&self) -> Target {
        registers::describe(self.r())
    }

    fn register(&self, name: &str) -> u128 {
        registers::named(self.r()).into_iter().find(|it| it.0 == name).map_or(0, |it| it.1.into())
    }

    fn set_register(&mut self, name: &str, value: u128) -> Result {
        registers::set_named(&mut self.cpu.registers, name, value as u64);
        Ok(())
    }

    fn callers(&self, f: &Firmware, most: usize) -> Vec<Caller> {
        let calls = backtrace::calls(f, self.r()).take(most);
        calls.map(|call| Caller { call, arguments: Vec::new() }).collect()
    }
}
