//! Listings of a client's code (clause 7.6.4), and of its call stack (7.6.1).

use alloc::{format, string::String};

use okvm_forth::{Cell, Group, Result, throw, word};

use super::{REGISTERS_CATEGORY, debugger, is_firmware, saved};
use crate::{
    Firmware, System,
    client::{Caller, Flow, Instruction, report::symbolic, symbols},
    console,
};

/// How many instructions `dis` shows at most.
const LISTING: usize = 16;
/// How many calls `ctrace` shows at most.
const MAX_CALLERS: usize = 16 << 10;

/// An address's symbol, or nothing. A client that cannot answer still has its addresses shown.
fn label(f: &mut Firmware, address: u64) -> Result<String> {
    let symbol = f.catch(|f| symbols::symbol_at(f, address as Cell))?.unwrap_or_default();
    Ok(symbol.map_or_else(String::new, |(name, offset)| symbolic(name.as_bytes(), offset as u64)))
}

/// An address, and its symbol.
pub(super) fn located(f: &mut Firmware, address: u64) -> Result<String> {
    Ok(format!("{address:08x}{}", label(f, address)?))
}

fn describe(f: &mut Firmware, address: u64, instruction: &Instruction) -> Result<String> {
    let line = format!("{}  {}", located(f, address)?, instruction.text);
    match instruction.target {
        None => Ok(line),
        Some(target) => Ok(line + &label(f, target)?),
    }
}

/// Shows instructions up to one that never goes on to the next.
fn list(f: &mut Firmware, mut address: u64) -> Result {
    for _ in 0..LISTING {
        let instruction = f.host.platform.disassemble(f, address)?;
        let line = describe(f, address, &instruction)?;
        if !console::print_paged(f, &line)? {
            break;
        }
        address = instruction.next;
        debugger(f).listing = Some(address);
        if matches!(instruction.flow, Flow::Return | Flow::Jump) {
            break;
        }
    }
    Ok(())
}

fn show_pending(f: &mut Firmware) -> Result {
    let pc = saved(f)?.pc();
    debugger(f).listing = Some(pc);
    let line = match f.host.platform.disassemble(f, pc) {
        Ok(instruction) => describe(f, pc, &instruction)?,
        Err(_) if is_firmware(f, pc) => format!("{pc:08x}  (the firmware)"),
        Err(error) => format!("{pc:08x}  ({})", error.message()),
    };
    f.print_line(&line)
}

/// `ctrace`
fn trace(f: &mut Firmware) -> Result {
    let state = saved(f)?.duplicate();
    let here = located(f, state.pc())?;
    f.print_line(&format!("at   {here}"))?;
    for Caller { call, arguments } in state.callers(f, MAX_CALLERS) {
        f.poll()?;
        let mut line = format!("from {}", located(f, call)?);
        if !arguments.is_empty() {
            line = arguments.iter().fold(line + "  stack", |line, cell| format!("{line} {cell:x}"));
        }
        if !console::print_paged(f, &line)? {
            break;
        }
    }
    Ok(())
}

pub(super) fn words() -> Group<System> {
    let words = const {
        &[
            word("dis", "addr --", "Disassemble from an address", |f: &mut Firmware| {
                let address = f.stack.pop()? as u64;
                list(f, saved(f).map_or(address, |state| state.narrow(address)))
            }),
            word("+dis", "--", "Go on disassembling", |f| match debugger(f).listing {
                Some(address) => list(f, address),
                None => throw!(UNSUPPORTED, "nothing has been disassembled; use dis first"),
            }),
            word(".instruction", "--", "Show the client's next instruction", show_pending),
            word("ctrace", "--", "Show the client's call stack", trace),
        ]
    };
    Group { name: REGISTERS_CATEGORY, title: "", words }
}
