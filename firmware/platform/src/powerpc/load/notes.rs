//! The notes in which an ELF program says what it needs: the binding's, and IBM's for partitions.
//! Real files have malformed ones, so what cannot be read counts as absent.

use alloc::vec::Vec;

use elf::{abi, endian::EndianParse};
use okvm_forth::{Result, Span};
use okvm_ieee1275::{
    Firmware,
    client::load::elf::{Header, part, segments_of},
};

const BINDING: (&[u8], u32) = (b"PowerPC\0", 0x1275);
const PARTITION: (&[u8], u32) = (b"IBM,RPA-Client-Config\0", 0x1275_9999);
/// How much of a segment of notes is read.
const MAX_NOTES: u64 = 64 << 10;

/// What a program asks for. Its wishes for the firmware's place and for `load-base` are only meant
/// to keep those out of its way, which they are.
#[derive(Default)]
pub(super) struct Needs {
    /// Whether it is to start with address translation on.
    pub(super) virtual_mode: Option<bool>,
    /// The least size of the first range of memory, in bytes.
    pub(super) first_memory: u64,
}

impl Needs {
    fn take(&mut self, kind: (&[u8], u32), fields: &[u32]) {
        match (kind, fields) {
            (BINDING, [real_mode, ..]) => self.virtual_mode = Some(*real_mode == 0),
            (PARTITION, [_, _, _, _, _, _, _, ignored, ..]) if *ignored != 0 => {}
            (PARTITION, [_, mib, ..]) if *mib != u32::MAX => {
                self.first_memory = u64::from(*mib) << 20;
            }
            _ => {}
        }
    }

    /// Takes the first note, and gives the bytes after it.
    fn take_first<'a>(&mut self, header: &Header, bytes: &'a [u8]) -> Option<&'a [u8]> {
        let word = |bytes, mut at| header.endianness.parse_u32_at(&mut at, bytes).ok();
        let (name_size, size) = (word(bytes, 0)? as usize, word(bytes, 4)? as usize);
        let (name, rest) = bytes.get(12..)?.split_at_checked(name_size.next_multiple_of(4))?;
        let fields: Vec<_> = (0..size.min(64)).step_by(4).map_while(|at| word(rest, at)).collect();
        self.take((&name[..name_size], word(bytes, 8)?), &fields);
        rest.get(size.next_multiple_of(4)..)
    }

    pub(super) fn of(f: &Firmware, file: Span, header: &Header) -> Result<Self> {
        let mut needs = Self::default();
        for segment in segments_of(f, file, header, abi::PT_NOTE)? {
            let Ok(span) = part(file, segment.p_offset, segment.p_filesz.min(MAX_NOTES)) else {
                continue;
            };
            let bytes = f.bytes(span)?;
            let mut rest = Some(&bytes[..]);
            while let Some(notes) = rest {
                rest = needs.take_first(header, notes);
            }
        }
        Ok(needs)
    }
}
