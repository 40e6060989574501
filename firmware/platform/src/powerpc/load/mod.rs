//! Puts a PowerPC program and its initrd in place.

mod elf;
mod notes;
mod xcoff;

use alloc::vec::Vec;
use core::ops::Range;

use ::elf::segment::ProgramHeader;
use okvm_abi::platform::{Platform, is_xcoff};
use okvm_forth::{Result, Span, throw};
use okvm_ieee1275::{
    Firmware,
    client::{load, memory},
};

use super::{PowerPc, VECTORS, stack, start::Start};
use crate::foreign;

/// What an initrd starts on: a page of any size that Linux uses.
const INITRD_ALIGN: u64 = 64 << 10;

/// As `Platform::program_length`.
pub(super) fn length(head: &[u8]) -> Option<u64> {
    if is_xcoff(head) { Some(xcoff::length(head)) } else { foreign::length(head) }
}

pub(super) fn program(f: &mut Firmware, file: Span, platform: &PowerPc) -> Result<Start> {
    let head = f.bytes(file.split(load::HEAD).0)?;
    match () {
        () if load::elf::is_elf(&head) => elf::load(f, file, platform),
        () if is_xcoff(&head) => xcoff::load(f, file, &head, platform),
        () => Err(foreign::program(Platform::for_program(&head), "PowerPC")),
    }
}

/// Where the segments of a file in this `format` end, if there is RAM up to there.
fn check_room(f: &Firmware, format: &str, segments: &[ProgramHeader]) -> Result<u64> {
    let ends = segments.iter().map(|segment| segment.p_paddr.saturating_add(segment.p_memsz));
    let (end, stack) = (ends.max().unwrap_or_default(), stack(f));
    if end > stack.start {
        let advice = memory::advice(end.saturating_add(stack.end - stack.start));
        throw!(NO_MEMORY, "the {format} file's segments need memory up to {end:#x}; {advice}");
    }
    Ok(end)
}

/// What would help a segment whose memory is not free.
fn advice(segment: &ProgramHeader) -> &'static str {
    if segment.p_paddr < VECTORS.end { "; link the program at 0x4000 or above" } else { "" }
}

fn code_of(segments: &[ProgramHeader]) -> Vec<Range<u64>> {
    segments.iter().map(|it| it.p_paddr..it.p_paddr + it.p_filesz).collect()
}

/// Loads the initrd of a program that ends at `end`.
fn finish(f: &mut Firmware, format: &str, start: Start, end: u64) -> Result<Start> {
    if !start.entry.is_multiple_of(4) {
        throw!(IO, "the {format} file's entry point {:#x} is not a multiple of 4", start.entry);
    }
    let arguments = load::chosen(f, "bootargs");
    let initrd = load::load_initrd(f, &arguments, end.next_multiple_of(INITRD_ALIGN))?;
    Ok(Start { initrd: if initrd.is_empty() { 0..0 } else { initrd }, ..start })
}
