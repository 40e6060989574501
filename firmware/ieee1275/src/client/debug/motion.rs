//! Running a client under control: `go`, `step`, `hop`, `return` and their kin (clause 7.6.5).

use iced_x86::{Instruction, Mnemonic, OpKind};
use okvm_forth::{Error, Group, Result, error, throw, word};

use super::{SP, breakpoints, debugger, disassembler, is_firmware, saved, suspend};
use crate::{
    Firmware, System,
    client::{
        call::memory_of,
        program::{self, Stop},
    },
    machine::ClientState,
};

const FLAG_TRAP: u64 = 1 << 8;
const DEBUG_EXCEPTION: u8 = 1;
const NMI: u8 = 2;

#[derive(Clone, Copy)]
pub(super) enum Motion {
    Go,
    Step,
    Hop,
    Return,
}

/// Whether a client must stop, now that one of its calls has been served.
pub(in crate::client) fn after_call(f: &mut Firmware, state: &ClientState) -> Result<Option<Stop>> {
    suspend::check(f, state)?;
    Ok((state.flags & FLAG_TRAP != 0 && is_watched(f, state)).then_some(Stop::Stepped))
}

/// What an exception means, if it is the debugger's own and not a crash.
pub(in crate::client) fn recognize(
    f: &mut Firmware,
    state: &mut ClientState,
    vector: u8,
) -> Result<Option<Stop>> {
    if vector == NMI {
        suspend::check(f, state)?;
    }
    if let Some(address) = breakpoints::behind(f, vector, state.pc) {
        state.pc = address;
        return Ok(Some(Stop::Breakpoint));
    }
    Ok((vector == DEBUG_EXCEPTION).then_some(Stop::Stepped))
}

/// Whether the client's exceptions still reach the firmware.
fn is_watched(f: &Firmware, state: &ClientState) -> bool {
    is_firmware(f, state.idt.base)
}

fn check_watched(f: &Firmware) -> Result {
    if !is_watched(f, saved(f)?) {
        throw!(
            UNSUPPORTED,
            "the client has its own interrupt table, so steps and breakpoints cannot stop it; \
             use bpoff and go"
        );
    }
    Ok(())
}

fn set_trap_flag(f: &mut Firmware, flag: u64) {
    if let Some(state) = &mut f.host.program.state {
        state.flags = state.flags & !FLAG_TRAP | flag;
    }
}

/// The instruction that comes next. None can be read in the firmware's handler, nor outside RAM.
fn pending(f: &Firmware) -> Result<Instruction> {
    Ok(disassembler::instruction_at(f, saved(f)?.pc).unwrap_or_default())
}

fn run_with_traps(f: &mut Firmware, addresses: alloc::vec::Vec<u64>) -> Result<Stop> {
    if !addresses.is_empty() {
        check_watched(f)?;
    }
    let stop = breakpoints::plant(f, addresses).and_then(|()| program::resume(f));
    breakpoints::lift(f);
    stop
}

fn step(f: &mut Firmware) -> Result<Stop> {
    check_watched(f)?;
    let instruction = pending(f)?;
    let on_strings = instruction.op_kinds().any(|kind| {
        use OpKind::*;
        matches!(kind, MemorySegESI | MemorySegRSI | MemoryESEDI | MemoryESRDI)
    });
    // The trap flag would stop after each round.
    if on_strings && (instruction.has_rep_prefix() || instruction.has_repne_prefix()) {
        let stop = run_with_traps(f, [instruction.next_ip()].into())?;
        return Ok(if stop == Stop::Breakpoint { Stop::Stepped } else { stop });
    }
    set_trap_flag(f, FLAG_TRAP);
    let stop = program::resume(f);
    set_trap_flag(f, 0);
    let pushes_flags =
        matches!(instruction.mnemonic(), Mnemonic::Pushf | Mnemonic::Pushfd | Mnemonic::Pushfq);
    if pushes_flags && matches!(stop, Ok(Stop::Stepped)) {
        // Or the client would get our trap flag back when it pops them.
        let state = saved(f)?;
        let second_byte = memory_of(state, state.general[SP].wrapping_add(1), 1);
        second_byte.write(f, &[second_byte.read(f)?[0] & !1])?;
    }
    stop
}

fn at_breakpoint(f: &Firmware) -> Result<bool> {
    Ok(f.host.program.debugger.breakpoints.contains(&saved(f)?.pc))
}

/// Runs to a breakpoint, or to `goal`. Where the client stands now does not count.
fn run_to(f: &mut Firmware, goal: Option<u64>) -> Result<Stop> {
    let mut addresses = debugger(f).breakpoints.clone();
    addresses.extend(goal);
    if addresses.contains(&saved(f)?.pc) {
        match step(f)? {
            Stop::Stepped => {}
            other => return Ok(other),
        }
    }
    run_with_traps(f, addresses)
}

fn hop(f: &mut Firmware) -> Result<Stop> {
    let (instruction, depth) = (pending(f)?, saved(f)?.general[SP]);
    let after = instruction.next_ip();
    // A call of the next instruction only fetches its address.
    if instruction.mnemonic() != Mnemonic::Call || instruction.near_branch_target() == after {
        return step(f);
    }
    loop {
        match run_to(f, Some(after))? {
            Stop::Breakpoint if saved(f)?.pc == after && saved(f)?.general[SP] >= depth => {
                return Ok(Stop::Stepped);
            }
            // A deeper round of a recursion has come back to the same place.
            Stop::Breakpoint if !at_breakpoint(f)? => f.poll()?,
            other => return Ok(other),
        }
    }
}

/// Hops until a return has been executed. That needs no frame pointer.
fn finish_subroutine(f: &mut Firmware) -> Result<Stop> {
    loop {
        let returns = is_firmware(f, saved(f)?.pc)
            || matches!(pending(f)?.mnemonic(), Mnemonic::Ret | Mnemonic::Retf);
        match hop(f)? {
            Stop::Stepped if !returns && at_breakpoint(f)? => return Ok(Stop::Breakpoint),
            Stop::Stepped if !returns => f.poll()?,
            other => return Ok(other),
        }
    }
}

/// Runs `.breakpoint` or `.step`, and gives the motion that it has asked for.
fn act(f: &mut Firmware, which: usize) -> Result<Option<(Motion, u64)>> {
    let action = f.dictionary.xt(f.fetch(f.host.program.debugger.actions[which])?)?;
    let (depth, instance) = (f.returns.depth(), f.host.my_self);
    debugger(f).in_action = true;
    let result = f.execute(action);
    debugger(f).in_action = false;
    let Some(next) = debugger(f).next.take() else { return result.map(|()| None) };
    f.returns.set_depth(depth);
    f.host.my_self = instance;
    Ok(Some(next))
}

/// Moves the client `count` times, or until it ends or asks for the prompt.
fn drive(f: &mut Firmware, mut motion: Motion, mut count: u64) -> Result {
    program::check_not_running(&f.host)?;
    saved(f)?;
    if debugger(f).in_action {
        // The action ends here, and the loop below goes on, so that any number of stops nest no
        // deeper than one.
        debugger(f).next = Some((motion, count));
        return Err(Error::from_code(error::QUIT).escaping());
    }
    while count > 0 {
        count -= 1;
        let stop = match motion {
            Motion::Go => run_to(f, None),
            Motion::Step => step(f),
            Motion::Hop => hop(f),
            Motion::Return => finish_subroutine(f),
        };
        let next = match stop? {
            Stop::Breakpoint => act(f, 0)?,
            Stop::Stepped => act(f, 1)?,
            Stop::Suspended | Stop::Exited | Stop::Returned => break,
        };
        (motion, count) = next.unwrap_or((motion, count));
        f.poll()?;
    }
    Ok(())
}

/// `go`, for machine code.
pub(in crate::client) fn go(f: &mut Firmware) -> Result {
    drive(f, Motion::Go, 1)
}

fn repeat(f: &mut Firmware, motion: Motion) -> Result {
    let count = f.stack.pop()?.max(0) as u64;
    drive(f, motion, count)
}

pub(super) fn words() -> Group<System> {
    let words = const {
        &[
            word("step", "--", "Execute one instruction", |f| drive(f, Motion::Step, 1)),
            word("steps", "n --", "Step n times", |f| repeat(f, Motion::Step)),
            word("hop", "--", "Execute one instruction, or a whole call", |f| {
                drive(f, Motion::Hop, 1)
            }),
            word("hops", "n --", "Hop n times", |f| repeat(f, Motion::Hop)),
            word("gos", "n --", "Go n times", |f| repeat(f, Motion::Go)),
            word("till", "addr --", "Set a breakpoint, and go", |f| {
                breakpoints::add(f).and_then(|()| go(f))
            }),
            word("return", "--", "Execute until this subroutine has returned", |f| {
                drive(f, Motion::Return, 1)
            }),
        ]
    };
    Group { name: breakpoints::CATEGORY, title: "", words }
}
