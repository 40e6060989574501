//! Loaded files that the firmware interprets itself: Forth source, FCode and `bootinfo.txt`.

use alloc::{string::String, vec::Vec};

use okvm_fcode::{
    header::{Header, bare_program_offset},
    spread,
};
use okvm_forth::{Result, Span, throw};

use super::{bootinfo, origin::Origin};
use crate::Firmware;

const FORTH_SUFFIXES: [&str; 5] = [".fth", ".4th", ".fs", ".forth", ".of"];

/// A copy of the file, so that it can load another in turn.
pub(in crate::client) enum Script {
    Forth {
        name: String,
        source: Vec<u8>,
    },
    Fcode(Vec<u8>),
    /// A program that is in place and cannot run, with the reason.
    Stop(String),
}

/// Text without its byte-order mark, and as UTF-8 if it was UTF-16.
pub(in crate::client) fn decode(bytes: &[u8]) -> Vec<u8> {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => return rest.into(),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => u16::from_be_bytes,
        _ => return bytes.into(),
    };
    let characters = char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit));
    let decoded: String =
        characters.map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER)).collect();
    decoded.trim_start_matches('\u{feff}').into()
}

/// All of a text file in the window.
pub(in crate::client) fn read_text(f: &Firmware, file: Span) -> Result<Vec<u8>> {
    if f.need_room(6 * file.len as usize).is_err() {
        throw!(
            NO_MEMORY,
            "the file's {} bytes are more than the firmware can hold; add memory",
            file.len
        );
    }
    Ok(decode(&f.bytes(file)?))
}

/// The first words of a file that may be text.
pub(in crate::client) fn opening(head: &[u8]) -> String {
    okvm_forth::text(&decode(head)).trim_start().into()
}

/// By convention, source starts with a comment. A name that says so will do as well.
pub(in crate::client) fn is_forth(opening: &str, name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    matches!(opening.split_whitespace().next(), Some("\\" | "(" | ":"))
        || FORTH_SUFFIXES.iter().any(|suffix| name.ends_with(suffix))
}

pub(in crate::client) fn is_fcode(head: &[u8]) -> bool {
    fcode_length(head).is_some()
}

/// How long a file of FCode is by its header, with Sun's a.out header if it has that.
pub(super) fn fcode_length(head: &[u8]) -> Option<u64> {
    let offset = bare_program_offset(head)?;
    Some(offset as u64 + u64::from(Header::parse(&head[offset..]).ok()?.length))
}

impl Script {
    pub(in crate::client) fn forth(f: &Firmware, file: Span, name: String) -> Result<Self> {
        Ok(Self::Forth { name, source: read_text(f, file)? })
    }

    pub(in crate::client) fn bootinfo(f: &mut Firmware, file: Span, name: String) -> Result<Self> {
        let (origin, text) = (Origin::of_loaded_file(f), okvm_forth::text(&read_text(f, file)?));
        let source = bootinfo::script(&text, &origin, |bytes| f.need_room(bytes))?;
        Ok(Self::Forth { name, source: source.into() })
    }

    pub(in crate::client) fn fcode(f: &Firmware, file: Span) -> Result<Self> {
        let mut program = f.bytes(file)?;
        program.drain(..bare_program_offset(&program).unwrap_or(0));
        let program = spread::gather(&program).unwrap_or(program);
        match Header::parse(&program).and_then(|header| header.length_within(program.len())) {
            Ok(_) => Ok(Self::Fcode(program)),
            Err(cause) => throw!(IO, "{cause}"),
        }
    }
}
