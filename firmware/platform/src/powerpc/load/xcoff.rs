//! Programs in 32-bit XCOFF, AIX's format, which Apple's firmware loads. Real ones are converted from
//! ELF or Mach-O, and lack the flags and most of the auxiliary header that AIX would want.

use alloc::vec::Vec;

use elf::{abi, segment::ProgramHeader};
use okvm_forth::{Result, Span, throw};
use okvm_ieee1275::{Firmware, client::load::segments, device::property};
use okvm_powerpc::Registers;

use super::{advice, check_room, code_of, finish};
use crate::powerpc::{PowerPc, big_endian, bus::number_at, start::Start};

const FILE_HEADER: usize = 20;
/// Where the auxiliary header has the address of the entry point's descriptor.
const ENTRY: usize = FILE_HEADER + 16;
const SECTION_HEADER: usize = 40;
const MAX_SECTIONS: usize = 16;

fn field(bytes: &[u8], at: usize, len: usize) -> u64 {
    bytes.get(at..at + len).map_or(0, big_endian)
}

/// The sections that are loaded, as segments. Only their names tell which those are.
fn sections(head: &[u8]) -> Result<Vec<ProgramHeader>> {
    let (count, first) = (field(head, 2, 2) as usize, FILE_HEADER + field(head, 16, 2) as usize);
    if count > MAX_SECTIONS {
        throw!(IO, "the XCOFF file has {count} sections; the limit is {MAX_SECTIONS}");
    }
    let Some(table) = head.get(first..first + count * SECTION_HEADER) else {
        throw!(IO, "the XCOFF file is truncated within its headers");
    };
    let segment = |header: &[u8]| {
        let [address, size, offset] = [12, 16, 20].map(|at| field(header, at, 4));
        let is_in_file = match property::decode_string(&header[..8]) {
            b".text" | b".data" => true,
            b".bss" => false,
            _ => return None,
        };
        (size != 0).then_some(ProgramHeader {
            p_type: abi::PT_LOAD,
            p_offset: if is_in_file { offset } else { 0 },
            p_vaddr: address,
            p_paddr: address,
            p_filesz: if is_in_file { size } else { 0 },
            p_memsz: size,
            p_flags: 0,
            p_align: 0,
        })
    };
    Ok(table.chunks(SECTION_HEADER).filter_map(segment).collect())
}

/// How much of a file its headers and its program take.
pub(super) fn length(head: &[u8]) -> u64 {
    let ends = sections(head).unwrap_or_default().into_iter().map(|it| it.p_offset + it.p_filesz);
    ends.max().unwrap_or(head.len() as u64)
}

pub(super) fn load(f: &mut Firmware, file: Span, head: &[u8], platform: &PowerPc) -> Result<Start> {
    let (segments, needed) = (sections(head)?, length(head));
    if needed > file.len.into() {
        throw!(IO, "the XCOFF file is truncated: it has {} bytes, and needs {needed}", file.len);
    }
    let end = check_room(f, "XCOFF", &segments)?;
    segments::claim(f, "XCOFF", &segments, advice)?;
    segments::fill(f, "XCOFF", file, &segments)?;
    let (code, descriptor) = (code_of(&segments), field(head, ENTRY, 4));
    let is_loaded = |address: u64| code.iter().any(|range| range.contains(&address));
    // A descriptor has the addresses of the code, and of the table of contents.
    let word = |offset| number_at(f, &Registers::default(), descriptor + offset, 4).ok();
    let Some(entry) = word(0).filter(|&entry| is_loaded(descriptor) && is_loaded(entry)) else {
        throw!(IO, "the XCOFF file's entry point {descriptor:#x} is no descriptor of its code");
    };
    let start = Start { toc: word(4).unwrap_or_default(), code, ..platform.start_at(entry) };
    finish(f, "XCOFF", start, end)
}
