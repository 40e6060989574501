//! A CHRP boot script with a program behind it in the same file, as Apple's BootX is. The script
//! finds the program at `load-base`, so that memory is claimed while it runs.

use okvm_forth::{Result, Span};

use super::image;
use crate::{Firmware, client::memory};

/// How far into a file its text may end.
const MAX_TEXT: u32 = 256 << 10;
const END_TAG: &[u8] = b"</chrp-boot>";
const END_OF_TEXT: u8 = 4;

/// A file's text and the program behind that, if it has one.
pub(super) fn split(f: &Firmware, file: Span) -> Result<Option<(Span, Span)>> {
    let head = f.bytes(file.split(MAX_TEXT).0)?;
    let Some(tag) = head.windows(END_TAG.len()).position(|it| it.eq_ignore_ascii_case(END_TAG))
    else {
        return Ok(None);
    };
    let rest = head[tag + END_TAG.len()..].trim_ascii_start();
    let Some(program) = rest.strip_prefix(&[END_OF_TEXT]) else { return Ok(None) };
    let (text, program) = file.split((head.len() - program.len()) as u32);
    Ok((program.len != 0).then_some((text, program)))
}

/// Claims the loaded file's memory, if nobody has any of it.
pub(super) fn keep(f: &mut Firmware) {
    let Span { addr, len } = image(f);
    if let Ok(start) = memory::claim(&mut f.host, addr.0.into(), len.into(), 0, true) {
        f.host.program.load_area = start..start + u64::from(len);
    }
}

/// Makes the program the loaded file.
pub(super) fn unwrap(f: &mut Firmware, program: Span) -> Result {
    f.memory.copy(program.addr, image(f).addr, program.len)?;
    super::set_size(f, program.len);
    Ok(())
}

/// `release-load-area`
pub(in crate::client) fn release_load_area(f: &mut Firmware) -> Result {
    let (boundary, file) = (f.stack.pop_addr()?.0, image(f));
    super::set_size(f, boundary.saturating_sub(file.addr.0).min(file.len));
    let area = &mut f.host.program.load_area;
    let start = u64::from(boundary).clamp(area.start, area.end);
    match core::mem::replace(&mut area.end, start) - start {
        0 => Ok(()),
        size => memory::release(&mut f.host, start, size),
    }
}
