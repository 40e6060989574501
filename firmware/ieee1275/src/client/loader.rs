//! The file at `load-base`: where it may go, and making it ready to run (clause 7.6.2).

use alloc::{string::String, vec::Vec};

use okvm_forth::{Addr, Result, Span, throw};

use super::{elf, memory, program};
use crate::{Firmware, device};

/// Forgets the loaded program, and gives the address for the next.
pub(crate) fn prepare(f: &mut Firmware) -> Addr {
    program::discard(f);
    memory::release_program(&mut f.host);
    f.host.program.load_size = 0;
    f.host.program.load_base
}

/// The span that a `load` method may fill with a file of `size` bytes.
pub fn check_fits(f: &Firmware, addr: Addr, size: u64) -> Result<Span> {
    let span = Span { addr, len: u32::try_from(size).unwrap_or(u32::MAX) };
    if device::check_dma(&*f.host.machine, span).is_err() {
        throw!(
            NO_MEMORY,
            "its {size} bytes do not fit in memory at {addr}; add memory, or change load-base"
        );
    }
    Ok(span)
}

/// Takes note of a file that a device has loaded. One of no known format just stays there.
pub(crate) fn loaded(f: &mut Firmware, size: u32) -> Result {
    f.host.program.load_size = size;
    if elf::is_elf(&head(f)?) { init_program(f) } else { Ok(()) }
}

fn image(f: &Firmware) -> Span {
    Span { addr: f.host.program.load_base, len: f.host.program.load_size }
}

fn head(f: &Firmware) -> Result<Vec<u8>> {
    f.bytes(image(f).split(8).0)
}

/// `init-program`
pub(super) fn init_program(f: &mut Firmware) -> Result {
    program::check_not_running(&f.host)?;
    program::discard(f);
    memory::release_program(&mut f.host);
    if !elf::is_elf(&head(f)?) {
        return unknown_format(f);
    }
    let (mode, entry) =
        elf::place(f, image(f)).inspect_err(|_| memory::release_program(&mut f.host))?;
    program::start_at(f, mode, entry)
}

fn unknown_format(f: &Firmware) -> Result {
    if image(f).len == 0 {
        throw!(UNSUPPORTED, "nothing has been loaded");
    }
    let bytes: String = head(f)?.iter().map(|byte| alloc::format!(" {byte:02x}")).collect();
    throw!(UNSUPPORTED, "it is not an ELF program; its first bytes are{bytes}")
}

/// Fails unless the load has left a program for `go`.
pub(crate) fn check_runnable(f: &mut Firmware) -> Result {
    if program::is_valid(f) { Ok(()) } else { unknown_format(f) }
}

/// Interprets Forth source from a guest's file, which may have a byte-order mark.
pub(crate) fn include(f: &mut Firmware, name: &str, text: Span) -> Result {
    let unit: fn([u8; 2]) -> u16 = match f.bytes(text.split(3).0)?.as_slice() {
        [0xef, 0xbb, 0xbf] => return f.include(name, text.split(3).1),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => u16::from_be_bytes,
        _ => return f.include(name, text),
    };
    f.need_room(3 * text.len as usize)?;
    let bytes = f.bytes(text)?;
    let characters = char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit));
    let decoded: String =
        characters.map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER)).collect();
    f.include_bytes(name, decoded.trim_start_matches('\u{feff}').as_bytes())
}
