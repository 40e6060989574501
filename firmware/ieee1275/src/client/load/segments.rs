//! Moves the segments of a program, in any `format`, from its file to their physical addresses.

use alloc::format;

use elf::segment::ProgramHeader;
use okvm_forth::{Addr, Error, Result, Span, throw};

use crate::{
    Firmware,
    client::{memory, quirks},
};

/// Claims their memory. `advice` tells what would help a segment whose memory is not free.
pub fn claim(
    f: &mut Firmware,
    format: &str,
    segments: &[ProgramHeader],
    advice: impl Fn(&ProgramHeader) -> &'static str,
) -> Result {
    for segment in segments {
        memory::claim(&mut f.host, segment.p_paddr, segment.p_memsz, 0, true).map_err(|cause| {
            let (reason, advice) = (cause.message(), advice(segment));
            Error::new(
                cause.code(),
                format!("an {format} segment cannot be placed: {reason}{advice}"),
            )
        })?;
        if segment.p_paddr + segment.p_memsz > 1 << 32 {
            throw!(UNSUPPORTED, "an {format} segment lies above 4 GiB");
        }
    }
    Ok(())
}

/// Fills that memory, which the file itself may lie in.
pub fn fill(f: &mut Firmware, format: &str, mut image: Span, segments: &[ProgramHeader]) -> Result {
    let file = u64::from(image.addr.0)..u64::from(image.addr.0) + u64::from(image.len);
    let overlaps_file =
        |part: &ProgramHeader| part.p_paddr < file.end && file.start < part.p_paddr + part.p_memsz;
    // The last segment overwrites nothing that is still needed.
    if segments.iter().rev().skip(1).any(overlaps_file) {
        let Some(spare) = f.host.ram.highest_fit(image.len.into(), 1, 1 << 32) else {
            throw!(
                NO_MEMORY,
                "memory cannot hold both the {format} file and its segments; see --memory"
            );
        };
        f.memory.copy(image.addr, Addr(spare as u32), image.len)?;
        image.addr = Addr(spare as u32);
    }
    for segment in segments {
        let target = Span { addr: Addr(segment.p_paddr as u32), len: segment.p_memsz as u32 };
        let (filled, zeroed) = target.split(segment.p_filesz as u32);
        f.memory.copy(image.addr.offset(segment.p_offset as u32), filled.addr, filled.len)?;
        f.memory.fill(zeroed.addr, zeroed.len, quirks::blank_byte(&f.host))?;
    }
    Ok(())
}
