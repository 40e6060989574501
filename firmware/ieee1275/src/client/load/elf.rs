//! ELF programs: checking one, and moving its segments to their addresses.

use alloc::vec::Vec;

use elf::{
    abi,
    endian::AnyEndian,
    file::{Class, FileHeader, parse_ident},
    segment::{ProgramHeader, SegmentTable},
};
use okvm_forth::{Result, Span, throw};

use super::segments;
pub use crate::client::symbol_table::Placement;
use crate::{
    Firmware,
    client::{source::Linkage, symbol_table::Table, symbols},
};

/// The most segments that a program may have.
const MAX_SEGMENTS: u16 = 1024;

/// Whether a file starts as an ELF file does.
pub fn is_elf(head: &[u8]) -> bool {
    head.starts_with(&abi::ELFMAGIC)
}

/// An ELF file's header.
pub type Header = FileHeader<AnyEndian>;

/// Reads the header, by which the platform tells whether the program is its own.
pub fn read_header(f: &Firmware, image: Span) -> Result<Header> {
    parse_header(&f.bytes(image.split(64).0)?)
}

/// The same, from a file's first bytes.
pub fn parse_header(head: &[u8]) -> Result<Header> {
    let Some((ident, tail)) = head.split_at_checked(abi::EI_NIDENT) else {
        throw!(IO, "the ELF file is truncated within its header");
    };
    let Ok(ident) = parse_ident(ident) else {
        throw!(IO, "the ELF header is damaged: it has no valid class, byte order or version")
    };
    let Ok(header) = FileHeader::parse_tail(ident, tail) else {
        throw!(IO, "the ELF file is truncated within its header")
    };
    Ok(header)
}

/// A part of the file, if all of it is there.
pub fn part(image: Span, offset: u64, len: u64) -> Result<Span> {
    match offset.checked_add(len) {
        Some(end) if end <= image.len.into() => {
            Ok(image.split(offset as u32).1.split(len as u32).0)
        }
        _ => throw!(
            IO,
            "the ELF file is truncated: it has {} bytes, and needs {}",
            image.len,
            offset.saturating_add(len)
        ),
    }
}

/// The segments of one type.
pub fn segments_of(
    f: &Firmware,
    image: Span,
    header: &Header,
    kind: u32,
) -> Result<Vec<ProgramHeader>> {
    let size = if header.class == Class::ELF32 { 32 } else { 56 };
    if header.e_phnum > MAX_SEGMENTS {
        throw!(IO, "the ELF file has {} segments; the limit is {MAX_SEGMENTS}", header.e_phnum);
    }
    if header.e_phnum > 0 && header.e_phentsize != size {
        throw!(IO, "the ELF file's table of segments is damaged");
    }
    let table =
        f.bytes(part(image, header.e_phoff, u64::from(size) * u64::from(header.e_phnum))?)?;
    let all = SegmentTable::new(header.endianness, header.class, &table).into_iter();
    Ok(all.filter(|segment| segment.p_type == kind).collect())
}

/// The segments that are to be loaded; there is at least one.
pub fn read_segments(f: &Firmware, image: Span, header: &Header) -> Result<Vec<ProgramHeader>> {
    let mut segments = segments_of(f, image, header, abi::PT_LOAD)?;
    segments.retain(|segment| segment.p_memsz > 0);
    if segments.is_empty() {
        throw!(IO, "the ELF file has no segment to load");
    }
    for segment in segments.iter().filter(|segment| segment.p_filesz > 0) {
        if segment.p_filesz > segment.p_memsz {
            throw!(IO, "the ELF file is damaged: a segment is larger in the file than in memory");
        }
        part(image, segment.p_offset, segment.p_filesz)?;
    }
    Ok(segments)
}

/// The physical address of the entry point, which may be given as a virtual one.
pub fn entry_point(entry: u64, segments: &[ProgramHeader]) -> Result<u64> {
    let within = |start: u64, segment: &ProgramHeader| {
        entry.checked_sub(start).filter(|&offset| offset < segment.p_memsz)
    };
    let physical =
        segments.iter().find_map(|segment| within(segment.p_paddr, segment).map(|_| entry));
    match physical.or_else(|| physical_address(entry, segments)) {
        Some(entry) => Ok(entry),
        None => throw!(IO, "the ELF file's entry point {entry:#x} is in none of its segments"),
    }
}

/// Where the byte with this virtual address is loaded.
pub fn physical_address(address: u64, segments: &[ProgramHeader]) -> Option<u64> {
    segments.iter().find_map(|segment| {
        let offset = address.checked_sub(segment.p_vaddr).filter(|&at| at < segment.p_memsz)?;
        Some(segment.p_paddr.wrapping_add(offset))
    })
}

/// How long the file is that starts with `head`, if that holds its table of segments.
pub(super) fn length(head: &[u8]) -> Option<u64> {
    let header = parse_header(head).ok()?;
    let table_end = |start: u64, count: u16, size: u16| {
        start.saturating_add(u64::from(count) * u64::from(size))
    };
    let headers = table_end(header.e_phoff, header.e_phnum, header.e_phentsize);
    let table = head.get(header.e_phoff as usize..headers as usize)?;
    let segments = SegmentTable::new(header.endianness, header.class, table).into_iter();
    let ends = segments.map(|segment| segment.p_offset.saturating_add(segment.p_filesz));
    ends.chain([headers, table_end(header.e_shoff, header.e_shnum, header.e_shentsize)]).max()
}

/// Claims and fills each segment's memory. `advice` tells what would help a segment whose memory is
/// not free.
pub fn place(
    f: &mut Firmware,
    image: Span,
    header: &Header,
    segments: &[ProgramHeader],
    placement: Placement,
    advice: impl Fn(&ProgramHeader) -> &'static str,
) -> Result {
    segments::claim(f, "ELF", segments, advice)?;
    f.host.program.linkage = Some(Linkage { entry: header.e_entry, bias: placement.symbol_bias });
    match Table::read(f, |at, len| part(image, at, len).ok(), header, segments, placement) {
        Ok(table) => table.map_or(Ok(()), |table| symbols::adopt(f, table))?,
        Err(why) => f.host.program.symbols_lost = Some(why),
    }
    segments::fill(f, "ELF", image, segments)
}
