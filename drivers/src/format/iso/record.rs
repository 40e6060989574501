//! An ISO 9660 directory record (ECMA-119, 9.1), with its plain or Joliet name.

use alloc::vec::Vec;

use crate::format::bytes::{field, le32, utf16};
use crate::format::disk::Disk;
use crate::format::error::{Result, ensure};
use crate::format::time::Timestamp;

const NAME_AT: usize = 33;
const DIRECTORY: u8 = 0x02;
const ASSOCIATED: u8 = 0x04;
const CONTINUES: u8 = 0x80;

/// The record's bytes, the first of which is its length.
pub struct Record([u8; 256]);

impl Record {
    pub fn read(disk: &mut Disk, offset: u64) -> Result<Self> {
        let [len] = disk.array(offset)?;
        let mut bytes = [0; 256];
        disk.read(offset, &mut bytes[..len.into()])?;
        Self::parse(&bytes)
    }

    /// From at most 256 bytes.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let mut record = Self([0; 256]);
        record.0[..bytes.len()].copy_from_slice(bytes);
        let fits = record.name_end() as u64 <= record.len();
        ensure(fits, "an ISO 9660 directory record has a wrong length")?;
        Ok(record)
    }

    pub fn len(&self) -> u64 {
        self.0[0].into()
    }

    /// The offset and length of the data, which follows any extended attributes.
    pub fn section(&self, block_size: u64) -> (u64, u64) {
        let block = u64::from(le32(&self.0, 2)) + u64::from(self.0[1]);
        (block * block_size, le32(&self.0, 10).into())
    }

    pub fn recorded(&self) -> Option<Timestamp> {
        short_time(field(&self.0, 18))
    }

    pub fn is_directory(&self) -> bool {
        self.0[25] & DIRECTORY != 0
    }

    /// Whether the file goes on in the next record.
    pub fn continues(&self) -> bool {
        self.0[25] & CONTINUES != 0 && !self.is_directory()
    }

    pub fn is_interleaved(&self) -> bool {
        self.0[26] != 0 && self.0[27] != 0
    }

    /// Whether it is `.`, `..`, or the resource fork of the file of the same name.
    pub fn is_hidden(&self) -> bool {
        matches!(self.identifier(), [] | [0] | [1]) || self.0[25] & ASSOCIATED != 0
    }

    fn name_end(&self) -> usize {
        NAME_AT + usize::from(self.0[NAME_AT - 1])
    }

    fn identifier(&self) -> &[u8] {
        &self.0[NAME_AT..self.name_end()]
    }

    /// In lower case, as Linux shows it.
    pub fn plain_name(&self) -> Vec<u8> {
        bare(self.identifier()).to_ascii_lowercase()
    }

    pub fn joliet_name(&self) -> Vec<u8> {
        let units =
            self.identifier().chunks_exact(2).map(|unit| u16::from_be_bytes(field(unit, 0)));
        bare(utf16(units).as_bytes()).to_vec()
    }

    pub fn system_use(&self) -> &[u8] {
        self.0.get(self.name_end().next_multiple_of(2)..self.0[0].into()).unwrap_or_default()
    }
}

/// Drops the version number, and the dot of a name that has no extension.
fn bare(name: &[u8]) -> &[u8] {
    let digits = name.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    let name =
        name[..name.len() - digits].strip_suffix(b";").filter(|_| digits != 0).unwrap_or(name);
    name.strip_suffix(b".").unwrap_or(name)
}

/// A time in seven bytes (9.1.5).
pub fn short_time([year, rest @ .., zone]: [u8; 7]) -> Option<Timestamp> {
    in_utc(1900 + u16::from(year), rest, zone)
}

/// A time in sixteen digits and a zone (8.4.26.1).
pub fn long_time(text: [u8; 17]) -> Option<Timestamp> {
    let pair = |at: usize| (text[at] & 15) * 10 + (text[at + 1] & 15);
    in_utc(u16::from(pair(0)) * 100 + u16::from(pair(2)), [4, 6, 8, 10, 12].map(pair), text[16])
}

/// `zone` counts quarters of an hour east of Greenwich.
fn in_utc(year: u16, rest: [u8; 5], zone: u8) -> Option<Timestamp> {
    Timestamp::from_date(year, rest).map(|local| Timestamp(local.0 - i64::from(zone as i8) * 900))
}
