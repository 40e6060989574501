//! The entries of a FAT directory: 8.3 names, and the long names that precede them.

use alloc::string::String;

use crate::format::bytes::{le16, le32, utf16};
use crate::format::node::{Kind, Metadata};
use crate::format::time::Timestamp;

pub const ENTRY_SIZE: u64 = 32;
type Raw = [u8; ENTRY_SIZE as usize];

const DELETED: u8 = 0xe5;
/// Stands for a first letter that would read as [`DELETED`].
const ESCAPED_E5: u8 = 0x05;
const VOLUME_LABEL: u8 = 0x08;
const DIRECTORY: u8 = 0x10;
const LONG_NAME: u8 = 0x0f;
const LOWER_BASE: u8 = 0x08;
const LOWER_EXTENSION: u8 = 0x10;
const LAST_PART: u8 = 0x40;
const MAX_PARTS: usize = 20;
const UNIT_OFFSETS: [usize; 13] = [1, 3, 5, 7, 9, 14, 16, 18, 20, 22, 24, 28, 30];

/// The upper half of code page 850. A volume does not record its code page; this one is the
/// default of mtools and mkfs.fat, and has code page 437's accented letters in the same places.
const CODE_PAGE: &str = "\
    ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜø£Ø×ƒ\
    áíóúñÑªº¿®¬½¼¡«»░▒▓│┤ÁÂÀ©╣║╗╝¢¥┐\
    └┴┬├─┼ãÃ╚╔╩╦╠═╬¤ðÐÊËÈıÍÎÏ┘┌█▄¦Ì▀\
    ÓßÔÒõÕµþÞÚÛÙýÝ¯´\u{ad}±‗¾¶§÷¸°¨·¹³²■\u{a0}";

/// The entry that describes a file or a directory.
pub struct Short(Raw);

impl Short {
    pub fn name(&self) -> String {
        let mut bytes = self.0;
        if bytes[0] == ESCAPED_E5 {
            bytes[0] = DELETED;
        }
        let mut name = String::new();
        for (part, lower) in [(&bytes[..8], LOWER_BASE), (&bytes[8..11], LOWER_EXTENSION)] {
            let part = part.trim_ascii_end();
            if lower == LOWER_EXTENSION && !part.is_empty() {
                name.push('.');
            }
            for &byte in part {
                let high = byte.checked_sub(0x80).and_then(|at| CODE_PAGE.chars().nth(at.into()));
                let letter = high.unwrap_or(byte.into());
                if bytes[12] & lower != 0 {
                    name.extend(letter.to_lowercase());
                } else {
                    name.push(letter);
                }
            }
        }
        name
    }

    pub fn first_cluster(&self, bits: u32) -> u32 {
        // Before FAT32, other systems kept their own data in the upper half.
        let high = if bits == 32 { le16(&self.0, 20) } else { 0 };
        u32::from(high) << 16 | u32::from(le16(&self.0, 26))
    }

    pub fn metadata(&self) -> Metadata {
        let (time, date) = (le16(&self.0, 22), le16(&self.0, 24));
        let fields = [date >> 5 & 15, date & 31, time >> 11, time >> 5 & 63, (time & 31) * 2];
        let modified = Timestamp::from_date(1980 + (date >> 9), fields.map(|field| field as u8));
        if self.0[11] & DIRECTORY != 0 {
            Metadata { kind: Kind::Directory, size: 0, modified }
        } else {
            Metadata { kind: Kind::File, size: le32(&self.0, 28).into(), modified }
        }
    }

    fn checksum(&self) -> u8 {
        self.0[..11].iter().fold(0, |sum: u8, &byte| sum.rotate_right(1).wrapping_add(byte))
    }
}

/// A long name, gathered from its parts, which come last part first.
#[derive(Default)]
pub struct LongName {
    parts: [[u16; UNIT_OFFSETS.len()]; MAX_PARTS],
    count: usize,
    /// The number of the part last seen: 1 when the name is whole, and 0 when there is none.
    seen: usize,
    checksum: u8,
}

impl LongName {
    /// Takes the directory's next entry, and gives it back if it describes a file or directory.
    pub fn feed(&mut self, entry: Raw) -> Option<Short> {
        let attributes = entry[11];
        if entry[0] != DELETED && attributes & 0x3f == LONG_NAME {
            self.add_part(&entry);
        } else if matches!(entry[0], DELETED | b'.') || attributes & VOLUME_LABEL != 0 {
            self.seen = 0;
        } else {
            return Some(Short(entry));
        }
        None
    }

    fn add_part(&mut self, entry: &Raw) {
        let number = usize::from(entry[0] & !LAST_PART);
        if entry[0] & LAST_PART != 0 {
            (self.count, self.seen, self.checksum) = (number, number + 1, entry[13]);
        }
        if (1..=MAX_PARTS).contains(&number)
            && number + 1 == self.seen
            && entry[13] == self.checksum
        {
            self.parts[number - 1] = UNIT_OFFSETS.map(|at| le16(entry, at));
            self.seen = number;
        } else {
            self.seen = 0;
        }
    }

    /// The name, unless it was left behind by a system that knows only 8.3 names.
    pub fn text(&self, owner: &Short) -> Option<String> {
        (self.seen == 1 && self.checksum == owner.checksum())
            .then(|| utf16(self.parts.iter().take(self.count).flatten().copied()))
            .filter(|name| !name.is_empty())
    }
}
