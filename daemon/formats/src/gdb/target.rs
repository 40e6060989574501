//! What `gdbstub` asks for, as orders to the firmware.

use std::{cell::OnceCell, convert::Infallible};

use gdbstub::{
    common::Signal,
    stub::SingleThreadStopReason,
    target::{
        Target, TargetError, TargetResult,
        ext::{
            base::{BaseOps, singlethread::*},
            breakpoints::{self, *},
            monitor_cmd::{ConsoleOutput, MonitorCmd, MonitorCmdOps},
            section_offsets::{Offsets, SectionOffsets, SectionOffsetsOps},
            target_description_xml_override::*,
        },
    },
};
use okvm_abi::debug::{
    self, Cause, MAX_BREAKPOINTS, MAX_WATCHPOINTS, Motion, Order, Report, WatchKind, Watchpoint,
};

use super::{
    Debuggee, News,
    description::{self, Described, RegisterFile},
};
use crate::text;

const KINDS: [(WatchKind, breakpoints::WatchKind); 3] = [
    (WatchKind::Read, breakpoints::WatchKind::Read),
    (WatchKind::Write, breakpoints::WatchKind::Write),
    (WatchKind::Access, breakpoints::WatchKind::ReadWrite),
];

pub(super) type StopReason = SingleThreadStopReason<u64>;

pub(super) struct Client<'a> {
    debuggee: &'a dyn Debuggee,
    target: OnceCell<Option<debug::Target>>,
    motion: Motion,
    has_crashed: bool,
    /// gdb has passed the crash's signal on.
    is_terminated: bool,
}

impl<'a> Client<'a> {
    pub(super) fn new(debuggee: &'a dyn Debuggee) -> Self {
        let (target, motion, has_crashed, is_terminated) = Default::default();
        Self { debuggee, target, motion, has_crashed, is_terminated }
    }

    pub(super) fn has_been_described(&self) -> bool {
        self.target.get().is_some()
    }

    fn described(&self) -> Option<&debug::Target> {
        let ask = || match self.debuggee.ask(Order::Describe)? {
            (Report::Target(target), _) => Some(target),
            _ => None,
        };
        self.target.get_or_init(ask).as_ref()
    }

    /// Gives the bytes of the answer, if it has any.
    fn ask(&self, order: Order) -> TargetResult<Vec<u8>, Self> {
        match self.described().and_then(|_| self.debuggee.ask(order)) {
            Some((Report::Bytes(bytes), _)) => Ok(bytes),
            Some((Report::Done, _)) => Ok(Vec::new()),
            _ => Err(TargetError::NonFatal),
        }
    }

    fn go(&mut self, is_step: bool, signal: Option<Signal>) -> Result<(), Infallible> {
        self.is_terminated = self.has_crashed && signal.is_some();
        match self.is_terminated {
            true => self.debuggee.pass(),
            false => self.debuggee.resume(Motion { is_step, ..self.motion.clone() }),
        }
        Ok(())
    }

    pub(super) fn stop_reason(&mut self) -> Option<StopReason> {
        if self.is_terminated {
            return Some(StopReason::Terminated(Signal::SIGSEGV));
        }
        let cause = match self.debuggee.news()? {
            News::Exited(status) => return Some(StopReason::Exited(status)),
            News::Stopped(cause) => cause,
        };
        self.has_crashed = matches!(cause, Cause::Crash(_));
        Some(match cause {
            Cause::Step => StopReason::DoneStep,
            Cause::Breakpoint => StopReason::SwBreak(()),
            Cause::Watchpoint(Watchpoint { address: addr, kind, .. }) => {
                StopReason::Watch { tid: (), kind: KINDS.iter().find(|it| it.0 == kind)?.1, addr }
            }
            Cause::Break => StopReason::Signal(Signal::SIGINT),
            Cause::Crash(_) => StopReason::Signal(Signal::SIGSEGV),
        })
    }
}

/// Adds an item to a list, if that has room.
fn add<T>(list: &mut Vec<T>, item: T, most: usize) -> bool {
    let has_room = list.len() < most;
    list.extend(has_room.then_some(item));
    has_room
}

fn remove<T: PartialEq>(list: &mut Vec<T>, item: &T) -> bool {
    list.iter().position(|it| it == item).map(|index| list.remove(index)).is_some()
}

fn watchpoint(address: u64, len: u64, kind: breakpoints::WatchKind) -> Watchpoint {
    let kind = KINDS.iter().find(|it| it.1 == kind).map_or(WatchKind::Access, |it| it.0);
    Watchpoint { address, len, kind }
}

impl Target for Client<'_> {
    type Arch = Described;
    type Error = Infallible;

    fn base_ops(&mut self) -> BaseOps<'_, Described, Infallible> {
        BaseOps::SingleThread(self)
    }

    fn support_breakpoints(&mut self) -> Option<BreakpointsOps<'_, Self>> {
        Some(self)
    }

    fn support_monitor_cmd(&mut self) -> Option<MonitorCmdOps<'_, Self>> {
        Some(self)
    }

    fn support_section_offsets(&mut self) -> Option<SectionOffsetsOps<'_, Self>> {
        Some(self)
    }

    fn support_target_description_xml_override(
        &mut self,
    ) -> Option<TargetDescriptionXmlOverrideOps<'_, Self>> {
        Some(self)
    }
}

impl TargetDescriptionXmlOverride for Client<'_> {
    fn target_description_xml(
        &self,
        _annex: &[u8],
        offset: u64,
        length: usize,
        buffer: &mut [u8],
    ) -> TargetResult<usize, Self> {
        let xml = description::xml(self.described().ok_or(TargetError::NonFatal)?);
        let part = xml.bytes().skip(offset as usize).take(length);
        Ok(buffer.iter_mut().zip(part).map(|(place, byte)| *place = byte).count())
    }
}

impl SingleThreadBase for Client<'_> {
    fn read_registers(&mut self, registers: &mut RegisterFile) -> TargetResult<(), Self> {
        self.ask(Order::ReadRegisters).map(|bytes| registers.0 = bytes)
    }

    fn write_registers(&mut self, registers: &RegisterFile) -> TargetResult<(), Self> {
        self.ask(Order::WriteRegisters(registers.0.clone())).map(drop)
    }

    fn read_addrs(&mut self, address: u64, buffer: &mut [u8]) -> TargetResult<usize, Self> {
        // `gdbstub` goes on behind this piece, which must not be round the end of the addresses.
        address.checked_add(buffer.len() as u64).ok_or(TargetError::NonFatal)?;
        let bytes = self.ask(Order::Read { address, len: buffer.len() as u32 })?;
        let count = buffer.iter_mut().zip(bytes).map(|(place, byte)| *place = byte).count();
        if count == 0 { Err(TargetError::NonFatal) } else { Ok(count) }
    }

    fn write_addrs(&mut self, address: u64, bytes: &[u8]) -> TargetResult<(), Self> {
        self.ask(Order::Write { address, bytes: bytes.into() }).map(drop)
    }

    fn support_resume(&mut self) -> Option<SingleThreadResumeOps<'_, Self>> {
        Some(self)
    }
}

impl SingleThreadResume for Client<'_> {
    fn resume(&mut self, signal: Option<Signal>) -> Result<(), Infallible> {
        self.go(false, signal)
    }

    fn support_single_step(&mut self) -> Option<SingleThreadSingleStepOps<'_, Self>> {
        Some(self)
    }
}

impl SingleThreadSingleStep for Client<'_> {
    fn step(&mut self, signal: Option<Signal>) -> Result<(), Infallible> {
        self.go(true, signal)
    }
}

impl Breakpoints for Client<'_> {
    fn support_sw_breakpoint(&mut self) -> Option<SwBreakpointOps<'_, Self>> {
        Some(self)
    }

    fn support_hw_watchpoint(&mut self) -> Option<HwWatchpointOps<'_, Self>> {
        Some(self)
    }
}

impl SwBreakpoint for Client<'_> {
    fn add_sw_breakpoint(&mut self, address: u64, _kind: usize) -> TargetResult<bool, Self> {
        let is_there = !self.ask(Order::Read { address, len: 1 })?.is_empty();
        Ok(is_there && add(&mut self.motion.breakpoints, address, MAX_BREAKPOINTS))
    }

    fn remove_sw_breakpoint(&mut self, address: u64, _kind: usize) -> TargetResult<bool, Self> {
        Ok(remove(&mut self.motion.breakpoints, &address))
    }
}

impl HwWatchpoint for Client<'_> {
    fn add_hw_watchpoint(
        &mut self,
        address: u64,
        len: u64,
        kind: breakpoints::WatchKind,
    ) -> TargetResult<bool, Self> {
        Ok(self.described().is_some_and(|target| target.has_watchpoints)
            && add(&mut self.motion.watchpoints, watchpoint(address, len, kind), MAX_WATCHPOINTS))
    }

    fn remove_hw_watchpoint(
        &mut self,
        address: u64,
        len: u64,
        kind: breakpoints::WatchKind,
    ) -> TargetResult<bool, Self> {
        Ok(remove(&mut self.motion.watchpoints, &watchpoint(address, len, kind)))
    }
}

impl MonitorCmd for Client<'_> {
    fn handle_monitor_cmd(
        &mut self,
        forth: &[u8],
        mut out: ConsoleOutput,
    ) -> Result<(), Infallible> {
        let order = Order::Forth(String::from_utf8_lossy(forth).into());
        let (report, output) = self.debuggee.ask(order).unzip();
        let mut shown = String::from_utf8_lossy(&output.unwrap_or_default()).replace('\r', "");
        match report {
            Some(Report::Failed(why)) => shown += &format!("{why}\n"),
            None => shown += "the firmware does not answer\n",
            Some(_) => {}
        }
        for piece in text::printable(&shown).as_bytes().chunks(1024) {
            out.write_raw(piece);
            out.flush();
        }
        Ok(())
    }
}

impl SectionOffsets for Client<'_> {
    fn get_section_offsets(&mut self) -> Result<Offsets<u64>, Infallible> {
        let bias = self.described().map_or(0, |target| target.bias);
        Ok(Offsets::Sections { text: bias, data: bias, bss: Some(bias) })
    }
}
