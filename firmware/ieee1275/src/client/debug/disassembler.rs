//! The disassembler (clause 7.6.4), and the call stack (7.6.1), which it helps to find.

use alloc::{format, string::String, vec::Vec};

use iced_x86::{Decoder, DecoderOptions, FastFormatter, Instruction, Mnemonic};
use okvm_forth::{Addr, Cell, Group, Result, Span, throw, word};

use super::{SP, debugger, is_firmware, narrow, saved, width};
use crate::{
    Firmware, System,
    client::{call::memory_of, symbols},
    console,
    machine::ClientMode,
};

const LONGEST_INSTRUCTION: u64 = 15;
/// How many instructions `dis` shows at most.
const LISTING: usize = 16;
/// How many words of the stack `ctrace` looks at.
const MAX_STACK_WORDS: u64 = 16 << 10;

/// Bytes as the client sees them. The data space holds 64-bit code, whatever the client is.
fn read(f: &Firmware, address: u64, len: u32) -> Result<(ClientMode, Vec<u8>)> {
    let low = u32::try_from(address).ok();
    match (saved(f), low) {
        (Ok(state), _) if !low.is_some_and(|low| f.host.machine.areas().data.contains(&low)) => {
            Ok((state.mode, memory_of(state, address, len).read(f)?))
        }
        (_, Some(low)) => Ok((ClientMode::Bits64, f.bytes(Span { addr: Addr(low), len })?)),
        (_, None) => throw!(BAD_ADDRESS),
    }
}

/// Enough bytes for an instruction, or as many as the page has if the next cannot be read.
pub(super) fn fetch(f: &Firmware, address: u64) -> Result<(ClientMode, Vec<u8>)> {
    let in_page = (4096 - address % 4096).min(LONGEST_INSTRUCTION);
    match read(f, address, LONGEST_INSTRUCTION as u32).or_else(|_| read(f, address, in_page as u32))
    {
        Ok(code) => Ok(code),
        Err(_) => throw!(BAD_ADDRESS, "there is no code that can be read at {address:#x}"),
    }
}

pub(super) fn decode(mode: ClientMode, code: &[u8], address: u64) -> Instruction {
    Decoder::with_ip(8 * width(mode) as u32, code, address, DecoderOptions::NONE).decode()
}

pub(super) fn instruction_at(f: &Firmware, address: u64) -> Result<Instruction> {
    // The decoder builds its tables when it is first used.
    f.need_room(512 << 10)?;
    fetch(f, address).map(|(mode, code)| decode(mode, &code, address))
}

/// ` <symbol+offset>`, or nothing. A client that cannot answer still has its addresses shown.
fn label(f: &mut Firmware, address: u64) -> Result<String> {
    let symbol = f.catch(|f| symbols::symbol_at(f, address as Cell))?.unwrap_or_default();
    Ok(symbol.map_or_else(String::new, |(name, offset)| {
        let name = console::printable(name.as_bytes());
        if offset == 0 { format!(" <{name}>") } else { format!(" <{name}+{offset:x}>") }
    }))
}

/// An address, and its symbol.
pub(super) fn located(f: &mut Firmware, address: u64) -> Result<String> {
    Ok(format!("{address:08x}{}", label(f, address)?))
}

fn describe(f: &mut Firmware, instruction: &Instruction) -> Result<String> {
    let mut line = located(f, instruction.ip())? + "  ";
    let mut formatter = FastFormatter::new();
    let options = formatter.options_mut();
    options.set_space_after_operand_separator(true);
    options.set_use_hex_prefix(true);
    options.set_uppercase_hex(false);
    formatter.format(instruction, &mut line);
    match instruction.near_branch_target() {
        0 => Ok(line),
        target => Ok(line + &label(f, target)?),
    }
}

/// Shows instructions up to one that never goes on to the next.
fn list(f: &mut Firmware, mut address: u64) -> Result {
    for _ in 0..LISTING {
        let instruction = instruction_at(f, address)?;
        let line = describe(f, &instruction)?;
        if !console::print_paged(f, &line)? {
            break;
        }
        let len = if instruction.is_invalid() { 1 } else { instruction.len() };
        address = address.wrapping_add(len as u64);
        debugger(f).listing = Some(address);
        if matches!(instruction.mnemonic(), Mnemonic::Ret | Mnemonic::Retf | Mnemonic::Jmp) {
            break;
        }
    }
    Ok(())
}

fn show_pending(f: &mut Firmware) -> Result {
    let pc = saved(f)?.pc;
    debugger(f).listing = Some(pc);
    let line = match instruction_at(f, pc) {
        Ok(instruction) => describe(f, &instruction)?,
        Err(_) if is_firmware(f, pc) => format!("{pc:08x}  (the firmware)"),
        Err(error) => format!("{pc:08x}  ({})", error.message()),
    };
    f.print_line(&line)
}

/// The call that ends at `address`, if it looks as if one does.
fn call_before(f: &Firmware, address: u64) -> Option<Instruction> {
    let (mode, code) = read(f, address.checked_sub(7)?, 7).ok()?;
    [5, 2, 3, 6, 7, 4].into_iter().find_map(|len| {
        let call = decode(mode, &code[7 - len..], address - len as u64);
        (call.mnemonic() == Mnemonic::Call && call.len() == len).then_some(call)
    })
}

/// `ctrace`. Few programs keep frame pointers, so it looks for return addresses instead.
fn trace(f: &mut Firmware) -> Result {
    let state = saved(f)?.clone();
    let size = width(state.mode);
    let item = |f: &Firmware, index: u64| {
        let address = narrow(state.mode, state.general[SP].wrapping_add(index * size as u64));
        let bytes = memory_of(&state, address, size as u32).read(f).ok()?;
        Some(bytes.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte)))
    };
    let here = located(f, state.pc)?;
    f.print_line(&format!("at   {here}"))?;
    for index in 0..MAX_STACK_WORDS {
        f.poll()?;
        let Some(value) = item(f, index) else { break };
        let Some(call) = call_before(f, value) else { continue };
        let mut line = format!("from {}", located(f, call.ip())?);
        // A 64-bit program's arguments were in registers, and are gone.
        if state.mode == ClientMode::Bits32 {
            let arguments = (1..=4).filter_map(|after| item(f, index + after));
            line = arguments.fold(line + "  stack", |line, value| format!("{line} {value:x}"));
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
                list(f, saved(f).map_or(address, |state| narrow(state.mode, address)))
            }),
            word("+dis", "--", "Go on disassembling", |f| match debugger(f).listing {
                Some(address) => list(f, address),
                None => throw!(UNSUPPORTED, "nothing has been disassembled; use dis first"),
            }),
            word(".instruction", "--", "Show the client's next instruction", show_pending),
            word("ctrace", "--", "Show the client's call stack", trace),
        ]
    };
    Group { name: super::registers::CATEGORY, title: "", words }
}
