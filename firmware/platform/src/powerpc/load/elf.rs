//! PowerPC programs in ELF: bootloaders, zImage and `vmlinux`.

use alloc::format;

use elf::{abi, endian::AnyEndian, file::Class, segment::ProgramHeader};
use okvm_abi::platform::Platform;
use okvm_forth::{Result, Span, throw};
use okvm_ieee1275::{
    Firmware,
    client::load::elf::{
        Header, Placement, entry_point, physical_address, place, read_header, read_segments,
    },
};
use okvm_powerpc::{Model, Registers, msr};

use super::{advice, check_room, code_of, finish, notes::Needs};
use crate::{
    foreign,
    powerpc::{PowerPc, VECTORS, bus::number_at, mmu::Mmu, start::Start, translation::pages::PAGE},
};

/// Where a program goes that can run anywhere.
const MOVABLE_BASE: u64 = 4 << 20;
/// The bits of `e_flags` that give a 64-bit program's ABI.
const ABI_VERSION: u32 = 3;

/// MSR.SF and MSR.LE.
fn mode(header: &Header, model: Model) -> Result<u64> {
    let order = if header.endianness == AnyEndian::Little { msr::LE } else { 0 };
    let refuse = |what: &str| {
        Err(foreign::refuse(format!("the ELF file is {what}"), Platform::for_elf(header.e_machine)))
    };
    match (header.e_machine, header.class) {
        (abi::EM_PPC, _) if order != 0 && !model.is_64_bit => refuse("little-endian"),
        (abi::EM_PPC, Class::ELF32) => Ok(order),
        (abi::EM_PPC64, Class::ELF64) if model.is_64_bit => Ok(order | msr::SF),
        (abi::EM_PPC64, Class::ELF64) => refuse("for a 64-bit PowerPC"),
        (abi::EM_PPC, _) | (abi::EM_PPC64, _) => {
            throw!(UNSUPPORTED, "the ELF file's class does not suit its processor")
        }
        (other, _) => Err(foreign::elf(other, "PowerPC")),
    }
}

/// Moves a program that is linked at physical address 0, if it is position-independent or a kernel.
/// Either relocates itself. Tells whether it was moved.
fn move_up(header: &Header, segments: &mut [ProgramHeader]) -> bool {
    let Some(&lowest) = segments.iter().min_by_key(|segment| segment.p_paddr) else { return false };
    let is_movable = header.e_type == abi::ET_DYN || lowest.p_vaddr != lowest.p_paddr;
    let is_moved = is_movable && lowest.p_paddr < VECTORS.end;
    for segment in segments.iter_mut().filter(|_| is_moved) {
        segment.p_paddr = segment.p_paddr.saturating_add(MOVABLE_BASE);
    }
    is_moved
}

/// Whether a 32-bit program that starts with translation on needs mappings of its own. If it is
/// linked where there is no RAM, it gets other physical addresses.
fn prepare_mapping(f: &Firmware, segments: &mut [ProgramHeader]) -> bool {
    let lowest = segments.iter().map(|segment| segment.p_paddr).min().unwrap_or_default();
    if lowest >= f.host.machine.ram().low().end {
        let shift = lowest / PAGE * PAGE - MOVABLE_BASE;
        segments.iter_mut().for_each(|segment| segment.p_paddr -= shift);
    }
    segments.iter().any(|segment| segment.p_vaddr != segment.p_paddr)
}

/// Maps each segment at its virtual address.
fn map(f: &mut Firmware, mmu: &Mmu, segments: &[ProgramHeader]) -> Result {
    for segment in segments.iter().filter(|segment| segment.p_vaddr != segment.p_paddr) {
        let range = segment.p_vaddr..segment.p_vaddr + segment.p_memsz;
        let mapped =
            mmu.claim(f, range.clone()).and_then(|()| mmu.map(f, range, segment.p_paddr, None));
        mapped.map_err(|error| error.context("an ELF segment cannot be mapped"))?;
    }
    Ok(())
}

/// In the first 64-bit ABI, the entry point is a descriptor: the addresses of the code and of the
/// table of contents. Kernels name their code all the same.
fn follow_descriptor(f: &Firmware, start: &mut Start, segments: &[ProgramHeader]) {
    let r = Registers { msr: start.mode & msr::LE, ..Registers::default() };
    let field = |offset| number_at(f, &r, start.entry + offset, 8).ok();
    let code = field(0).filter(|code| code % 4 == 0);
    if let Some((linked, code)) = code.and_then(|it| Some((it, physical_address(it, segments)?))) {
        start.toc = field(8).unwrap_or_default().wrapping_add(code).wrapping_sub(linked);
        start.entry = code;
    }
}

/// Puts a program and its initrd in place.
pub(super) fn load(f: &mut Firmware, file: Span, platform: &PowerPc) -> Result<Start> {
    let header = read_header(f, file)?;
    let mode = mode(&header, platform.board.cpu().model)?;
    if ![abi::ET_EXEC, abi::ET_DYN].contains(&header.e_type) {
        throw!(UNSUPPORTED, "the ELF file is not an executable; link it first");
    }
    let (mut segments, needs) = (read_segments(f, file, &header)?, Needs::of(f, file, &header)?);
    let ram = f.host.ram.first_size();
    if needs.first_memory > ram {
        let [wanted, there] = [needs.first_memory, ram].map(|bytes| bytes >> 20);
        let option = if ram == f.host.machine.ram().low().end { "--memory" } else { "--quirk" };
        throw!(
            NO_MEMORY,
            "its note asks for {wanted} MiB from address 0, and there are {there}; see {option}"
        );
    }
    let is_virtual = needs.virtual_mode.unwrap_or(platform.board.starts_mapped());
    let (entry, linked) = (entry_point(header.e_entry, &segments)?, segments[0].p_paddr);
    let is_moved = move_up(&header, &mut segments);
    let is_mapped = is_virtual
        && !is_moved
        && header.class == Class::ELF32
        && prepare_mapping(f, &mut segments);
    let entry = match physical_address(header.e_entry, &segments) {
        Some(_) if is_mapped => header.e_entry,
        _ => entry.wrapping_add(segments[0].p_paddr).wrapping_sub(linked),
    };
    let end = check_room(f, "ELF", &segments)?;
    let bias = segments[0].p_paddr.wrapping_sub(segments[0].p_vaddr);
    let placement = Placement {
        symbol_bias: if is_mapped { 0 } else { bias },
        has_descriptors: mode & msr::SF != 0 && header.e_flags & ABI_VERSION < 2,
    };
    place(f, file, &header, &segments, placement, advice)?;
    let mode = mode | if is_virtual { msr::TRANSLATION } else { 0 };
    let mut start = Start { entry, mode, code: code_of(&segments), ..Start::default() };
    if is_mapped {
        map(f, &platform.mmu, &segments)?;
        start.mapping_offset = bias.wrapping_neg();
    }
    if placement.has_descriptors {
        follow_descriptor(f, &mut start, &segments);
    }
    finish(f, "ELF", start, end)
}
