//! `go` under `--gdb`: holds the client, and does with it what the monitor orders.

use alloc::vec::Vec;

use okvm_abi::{
    debug::{Cause, Motion, Order, Register, Report, Target},
    link::{Reply, Request},
};
use okvm_forth::{Error, Result, error, throw};

use super::{breakpoints, debugger, is_firmware, motion, saved};
use crate::{
    Firmware,
    client::program::{self, Stop},
    monitor,
};

/// The most steps that the firmware's side of a call takes.
const MAX_FIRMWARE_STEPS: usize = 64;

/// Whether `go` is the monitor's to control. Within its orders, it is not.
pub(super) fn takes_over(f: &Firmware) -> bool {
    f.host.plan.has_debugger && !f.host.program.debugger.is_remote
}

pub(super) fn go(f: &mut Firmware) -> Result {
    debugger(f).is_remote = true;
    let result = obey(f);
    debugger(f).is_remote = false;
    result
}

fn tell(f: &Firmware, report: Report) -> Order {
    f.host.console.line.flush();
    match f.host.machine.ask(&Request::Debug(report)) {
        Reply::Order(order) => order,
        _ => Order::Release,
    }
}

fn obey(f: &mut Firmware) -> Result {
    let (mut report, mut target, mut held_back) = (Report::Started, Target::default(), None);
    loop {
        let order = tell(f, report);
        // A break that comes too late to stop the client is dropped.
        if monitor::take_break(&*f.host.machine) && monitor::has_timed_out(&*f.host.machine) {
            f.host.program.was_interrupted = true;
            return Err(Error::from_code(error::INTERRUPTED).escaping());
        }
        let outcome = match order {
            Order::Pass => return held_back.map_or(Ok(()), Err),
            Order::Release => match motion::go(f) {
                Ok(()) => return Ok(()),
                Err(error) => Err(error),
            },
            Order::Resume(motion) => resume(f, motion),
            order => {
                let answer = answer(f, order, &mut target).or_else(|error| recover(f, error));
                report = answer?;
                continue;
            }
        };
        held_back = outcome.as_ref().err().cloned();
        report = Report::Stopped(match outcome {
            Ok(Stop::Exited | Stop::Returned) => {
                tell(f, Report::Exited);
                return Ok(());
            }
            Ok(Stop::Stepped | Stop::Suspended) => Cause::Step,
            Ok(Stop::Breakpoint) => Cause::Breakpoint,
            Ok(Stop::Watchpoint(watchpoint)) => Cause::Watchpoint(watchpoint),
            Err(error) if monitor::is_time_out(&*f.host.machine, &error) => return Err(error),
            Err(_) if !program::is_valid(f) => return held_back.map_or(Ok(()), Err),
            Err(error) if error.code() == error::INTERRUPTED => Cause::Break,
            Err(error) => Cause::Crash(monitor::shorten(error)),
        });
    }
}

/// Only the end of the monitor's time ends the hold.
fn recover(f: &Firmware, error: Error) -> Result<Report> {
    if monitor::is_time_out(&*f.host.machine, &error) {
        return Err(error);
    }
    Ok(Report::Failed(monitor::shorten(error)))
}

fn resume(f: &mut Firmware, motion: Motion) -> Result<Stop> {
    breakpoints::watch(f, motion.watchpoints)?;
    let stop = if motion.is_step { step(f) } else { motion::run_until(f, motion.breakpoints) };
    breakpoints::watch(f, Vec::new()).and(stop)
}

/// Steps through the firmware, where a debugger would see nothing.
fn step(f: &mut Firmware) -> Result<Stop> {
    for _ in 0..MAX_FIRMWARE_STEPS {
        match motion::step(f)? {
            Stop::Stepped if is_firmware(f, saved(f)?.pc()) => {}
            stop => return Ok(stop),
        }
    }
    Ok(Stop::Stepped)
}

/// Carries out an order that does not run the client.
fn answer(f: &mut Firmware, order: Order, target: &mut Target) -> Result<Report> {
    Ok(match order {
        Order::Describe => {
            let bias = f.host.program.linkage.map_or(0, |linkage| linkage.bias);
            *target = Target { bias, ..saved(f)?.describe() };
            Report::Target(target.clone())
        }
        Order::ReadRegisters => Report::Bytes(read_registers(f, target)?),
        Order::WriteRegisters(bytes) => {
            write_registers(f, target, &bytes).map(|()| Report::Done)?
        }
        Order::Read { address, len } => {
            let space = saved(f)?.convention().space;
            let each_byte = (0..len.into()).map(|at| space.at(address.wrapping_add(at), 1).read(f));
            let first_part = |_| each_byte.map_while(Result::ok).flatten().collect();
            Report::Bytes(space.at(address, len).read(f).unwrap_or_else(first_part))
        }
        Order::Write { address, bytes } => {
            saved(f)?.convention().space.at(address, bytes.len() as u32).write(f, &bytes)?;
            Report::Done
        }
        Order::Forth(text) => interpret(f, &text).map(|()| Report::Done)?,
        _ => Report::Waiting,
    })
}

fn interpret(f: &mut Firmware, text: &str) -> Result {
    let outcome = f.interpret_line(text.as_bytes());
    outcome.inspect_err(|error| f.recover(error)).and(f.fresh_line())
}

fn registers(target: &Target) -> impl Iterator<Item = &Register> {
    target.features.iter().flat_map(|(_, registers)| registers)
}

/// Turns a register's bytes from little-endian to the target's order, or back.
fn ordered(target: &Target, bytes: &[u8]) -> Vec<u8> {
    if target.is_little_endian { bytes.into() } else { bytes.iter().rev().copied().collect() }
}

fn read_registers(f: &Firmware, target: &Target) -> Result<Vec<u8>> {
    let state = saved(f)?;
    let bytes =
        |it: &Register| ordered(target, &state.register(&it.name).to_le_bytes()[..it.bytes.into()]);
    Ok(registers(target).flat_map(bytes).collect())
}

fn write_registers(f: &mut Firmware, target: &Target, bytes: &[u8]) -> Result {
    let (old, mut state, mut at) = (read_registers(f, target)?, saved(f)?.duplicate(), 0);
    if bytes.len() != old.len() {
        throw!(BAD_NUMBER, "the registers take {} bytes, not {}", old.len(), bytes.len());
    }
    for Register { name, bytes: size, .. } in registers(target) {
        let place = at..at + usize::from(*size);
        at = place.end;
        if bytes[place.clone()] != old[place.clone()] {
            let value = ordered(target, &bytes[place]).into_iter().rev();
            state.set_register(name, value.fold(0, |all, byte| all << 8 | u128::from(byte)))?;
        }
    }
    f.host.program.state = Some(state);
    Ok(())
}
