//! The list of breakpoints (clause 7.6.5), and the traps that stand for them while a client runs.

use alloc::{vec, vec::Vec};

use okvm_forth::{Group, Result, Span, throw, word};

use super::{debugger, disassembler, narrow, saved};
use crate::{
    Firmware, System,
    client::call::{Use, memory_of},
    console,
};

pub(super) const CATEGORY: &str = "breakpoints";
const MAX_BREAKPOINTS: usize = 256;

const INT3: u8 = 0xCC;
const LOCK: u8 = 0xF0;
const UD2: [u8; 2] = [0x0F, 0x0B];

/// A trap in a client's code.
pub(super) struct Planted {
    address: u64,
    /// Where it lies in the window, which outlasts the client's page tables.
    place: Span,
    trap: Vec<u8>,
    original: Vec<u8>,
}

/// What makes the instruction at `address` trap. A host that interprets clients lacks `int3`.
/// There, `ud2` would spoil what follows a one-byte instruction, which may be a jump's target;
/// but a `lock` prefix makes nearly any instruction after it invalid.
fn trap_for(f: &Firmware, address: u64) -> Result<Vec<u8>> {
    if !f.host.plan.interprets_clients {
        return Ok(vec![INT3]);
    }
    let (mode, mut code) = disassembler::fetch(f, address)?;
    let is_short = disassembler::decode(mode, &code, address).len() == 1;
    code[0] = LOCK;
    let locks = is_short && disassembler::decode(mode, &code, address).is_invalid();
    Ok(if locks { vec![LOCK] } else { UD2.into() })
}

fn place(f: &Firmware, address: u64, len: usize) -> Result<Span> {
    match memory_of(saved(f)?, address, len as u32).check(f, Use::Read) {
        Ok(Some(span)) if !super::is_firmware(f, span.addr.0.into()) => Ok(span),
        _ => throw!(BAD_ADDRESS, "a breakpoint must be in the client's RAM; {address:#x} is not"),
    }
}

/// Puts a trap at each address.
pub(super) fn plant(f: &mut Firmware, mut addresses: Vec<u64>) -> Result {
    addresses.sort_unstable();
    addresses.dedup();
    // Downward, because a trap depends on the bytes after it.
    for address in addresses.into_iter().rev() {
        let trap = trap_for(f, address)?;
        let place = place(f, address, trap.len())?;
        let original = f.bytes(place)?;
        f.memory.write(place.addr, &trap)?;
        debugger(f).planted.push(Planted { address, place, trap, original });
    }
    Ok(())
}

/// Takes the traps out again, but for those that the client has overwritten.
pub(super) fn lift(f: &mut Firmware) {
    while let Some(Planted { place, trap, original, .. }) = debugger(f).planted.pop() {
        if f.bytes(place).is_ok_and(|held| held == trap) {
            // It has just been read.
            let _ = f.memory.write(place.addr, &original);
        }
    }
}

/// Does `work` with no trap in the client's code.
pub(in crate::client) fn lifted<T>(
    f: &mut Firmware,
    work: impl FnOnce(&mut Firmware) -> Result<T>,
) -> Result<T> {
    let addresses = debugger(f).planted.iter().map(|planted| planted.address).collect();
    lift(f);
    let result = work(f);
    plant(f, addresses).and(result)
}

/// The breakpoint that an exception at `pc` comes from.
pub(super) fn behind(f: &mut Firmware, vector: u8, pc: u64) -> Option<u64> {
    let planted = debugger(f).planted.iter();
    let mut matching = planted.filter(|planted| match planted.trap[0] {
        INT3 => vector == 3 && pc.wrapping_sub(1) == planted.address,
        _ => vector == 6 && pc == planted.address,
    });
    matching.next().map(|planted| planted.address)
}

/// Drops the breakpoints of a program that has gone.
pub(in crate::client) fn forget(f: &mut Firmware) {
    lift(f);
    debugger(f).breakpoints.clear();
}

fn pop_address(f: &mut Firmware) -> Result<u64> {
    let address = f.stack.pop()? as u64;
    Ok(narrow(saved(f)?.mode, address))
}

/// `+bp`
pub(super) fn add(f: &mut Firmware) -> Result {
    let address = pop_address(f)?;
    place(f, address, 1)?;
    let list = &mut debugger(f).breakpoints;
    list.retain(|&other| other != address);
    if list.len() == MAX_BREAKPOINTS {
        throw!(NO_MEMORY, "there can be at most {MAX_BREAKPOINTS} breakpoints");
    }
    list.push(address);
    Ok(())
}

fn remove(f: &mut Firmware) -> Result {
    let address = pop_address(f)?;
    let list = &mut debugger(f).breakpoints;
    let Some(index) = list.iter().position(|&other| other == address) else {
        throw!(BAD_ADDRESS, "there is no breakpoint at {address:#x}");
    };
    list.remove(index);
    Ok(())
}

fn list(f: &mut Firmware) -> Result {
    for address in debugger(f).breakpoints.clone() {
        let line = disassembler::located(f, address)?;
        if !console::print_paged(f, &line)? {
            break;
        }
    }
    Ok(())
}

pub(super) fn words() -> Group<System> {
    let words = const {
        &[
            word("+bp", "addr --", "Set a breakpoint", add),
            word("-bp", "addr --", "Remove a breakpoint", remove),
            word("--bp", "--", "Remove the newest breakpoint", |f| {
                debugger(f).breakpoints.pop();
                Ok(())
            }),
            word("bpoff", "--", "Remove all breakpoints", |f| {
                debugger(f).breakpoints.clear();
                Ok(())
            }),
            word(".bp", "--", "List the breakpoints", list),
        ]
    };
    Group { name: CATEGORY, title: "Stop and step a client program", words }
}
