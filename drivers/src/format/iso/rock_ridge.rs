//! Rock Ridge (IEEE P1282): POSIX names, links and times in a record's system use area (P1281).

use alloc::vec::Vec;

use super::SECTOR;
use super::record::{Record, long_time, short_time};
use crate::format::bytes::{field, le16, le32, zeros};
use crate::format::disk::Disk;
use crate::format::error::{Error, Result, ensure};
use crate::format::node::{self, Kind};
use crate::format::time::Timestamp;

const SHARING_PROTOCOL: &[u8] = b"SP\x07\x01\xbe\xef";
/// Where CD-ROM XA discs have it, after a field of their own.
const AFTER_XA: usize = 14;
const MAX_CONTINUATIONS: usize = 32;
const MAX_NAME: usize = 1024;

// Flags of one component of a link.
const CONTINUES: u8 = 0x1;
const CURRENT: u8 = 0x2;
const PARENT: u8 = 0x4;
const ROOT: u8 = 0x8;

// Flags of the times.
const HAS_CREATED: u8 = 0x1;
const HAS_MODIFIED: u8 = 0x2;
const LONG_FORM: u8 = 0x80;

/// If the root directory at `root` has Rock Ridge, gives the bytes to skip in each record.
pub fn detect(disk: &mut Disk, block_size: u64, root: u64) -> Result<Option<usize>> {
    let record = Record::read(disk, root)?;
    for at in [0, AFTER_XA] {
        let area = record.system_use().get(at..).unwrap_or_default();
        if let Some(&[skip, ..]) = area.strip_prefix(SHARING_PROTOCOL) {
            // Other extensions share the protocol, but only Rock Ridge gives a file mode.
            let has_mode = Attributes::read(disk, block_size, &record, at)?.kind.is_some();
            return Ok(has_mode.then_some(at.max(skip.into())));
        }
    }
    Ok(None)
}

#[derive(Default)]
pub struct Attributes {
    pub name: Option<Vec<u8>>,
    pub kind: Option<Kind>,
    pub modified: Option<Timestamp>,
    pub target: Vec<u8>,
    /// The offset of the directory that belongs here, but lay too deep for ISO 9660.
    pub moved_to: Option<u64>,
    /// This is such a directory, in the place that it was moved to.
    pub is_relocated: bool,
    pub uncompressed_size: Option<u64>,
    /// The target so far ends in a whole name.
    needs_slash: bool,
}

impl Attributes {
    pub fn read(disk: &mut Disk, block_size: u64, record: &Record, skip: usize) -> Result<Self> {
        let mut attributes = Self::default();
        let first = record.system_use().get(skip..).unwrap_or_default();
        let mut next = attributes.add_area(first, block_size)?;
        for _ in 0..MAX_CONTINUATIONS {
            let Some((offset, len)) = next else { return Ok(attributes) };
            ensure(len <= SECTOR, "a Rock Ridge continuation is longer than a sector")?;
            let mut area = zeros(len as usize)?;
            disk.read(offset, &mut area)?;
            next = attributes.add_area(&area, block_size)?;
        }
        let too_many =
            Error::Limit("32 Rock Ridge continuations for one file; they may form a loop");
        next.map_or(Ok(attributes), |_| Err(too_many))
    }

    /// Takes in one area's entries, and gives the offset and length of the next area.
    fn add_area(&mut self, mut area: &[u8], block_size: u64) -> Result<Option<(u64, u64)>> {
        let mut next = None;
        // Whatever is too short to be an entry is padding.
        while let [a, b, len @ 4..=255, _, ..] = *area {
            let body = area.get(4..len.into());
            let body = body.ok_or(Error::Damaged("a Rock Ridge entry has a wrong length"))?;
            area = &area[len.into()..];
            let number = |at| u64::from(le32(body, at));
            match (&[a, b], body) {
                (b"ST", _) => break,
                (b"CE", _) => next = Some((number(0) * block_size + number(8), number(16))),
                (b"PX", _) => self.kind = Some(Kind::from_mode(le16(body, 0))),
                (b"CL", _) => self.moved_to = Some(number(0) * block_size),
                (b"RE", _) => self.is_relocated = true,
                (b"ZF" | b"Z2", _) => self.uncompressed_size = Some(number(4)),
                (b"NM", [_, part @ ..]) if !part.is_empty() => {
                    let name = self.name.get_or_insert_default();
                    name.extend_from_slice(part);
                    ensure(name.len() <= MAX_NAME, "a Rock Ridge name is over 1024 bytes long")?;
                }
                (b"SL", [_, components @ ..]) => self.add_components(components)?,
                (b"TF", [flags, times @ ..]) if flags & HAS_MODIFIED != 0 => {
                    let index = usize::from(flags & HAS_CREATED);
                    self.modified = if flags & LONG_FORM != 0 {
                        long_time(field(times, index * 17))
                    } else {
                        short_time(field(times, index * 7))
                    };
                }
                _ => {}
            }
        }
        Ok(next)
    }

    fn add_components(&mut self, mut components: &[u8]) -> Result<()> {
        while let [flags, len, ref rest @ ..] = *components {
            let split = rest.split_at_checked(len.into());
            let (text, rest) =
                split.ok_or(Error::Damaged("a Rock Ridge link has a wrong length"))?;
            components = rest;
            if self.needs_slash {
                self.target.push(b'/');
            }
            self.target.extend_from_slice(match flags & !CONTINUES {
                CURRENT => b".",
                PARENT => b"..",
                ROOT => b"/",
                _ => text,
            });
            self.needs_slash = flags & (CONTINUES | ROOT) == 0;
        }
        node::check_target(self.target.len() as u64)
    }
}
