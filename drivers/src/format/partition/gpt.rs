//! The GUID partition table (UEFI specification, 5.3).

use alloc::vec::Vec;
use core::fmt;

use super::{Partition, PartitionType};
use crate::format::bytes::{field, le16, le32, le64, push, utf16, zeros};
use crate::format::disk::{Disk, Region};
use crate::format::error::{Error, Result, ensure};

static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
const SIGNATURE: &[u8] = b"EFI PART";
const MAX_ENTRIES: u32 = 4096;
const LEGACY_BOOTABLE: u64 = 1 << 2;

/// A GUID, as the number that its text spells: `Guid(0xC12A7328_F81F_11D2_BA4B_00A0C93EC93B)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Guid(u128);

impl Guid {
    pub(super) const PREP_BOOT: Self = Self(0x9E1A2D38_C612_4316_AA26_8B49521E5A8B);

    fn parse(mut bytes: [u8; 16]) -> Self {
        // The first three groups are little-endian.
        for group in [0..4, 4..6, 6..8] {
            bytes[group].reverse();
        }
        Self(u128::from_be_bytes(bytes))
    }
}

impl fmt::Display for Guid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d] = [96, 80, 64, 48].map(|shift| (self.0 >> shift) as u32);
        let [b, c, d] = [b, c, d].map(|group| group as u16);
        write!(f, "{a:08X}-{b:04X}-{c:04X}-{d:04X}-{:012X}", self.0 & 0xffff_ffff_ffff)
    }
}

/// Reads the primary table, or else the backup.
pub fn read(disk: &mut Disk, sector_size: u64, size: Option<u64>) -> Result<Vec<Partition>> {
    let mut first_error = None;
    // An image file does not say which sector size it was made for, but its header's place does.
    for sector_size in [sector_size, 512, 4096] {
        let last = size.map(|size| (size / sector_size).saturating_sub(1));
        // On a disk that has been enlarged, only the primary header knows where the backup is.
        let alternate = disk.array(sector_size + 32).ok().map(u64::from_le_bytes);
        for lba in [Some(1), last, alternate].into_iter().flatten() {
            let copy = match disk.has(lba.saturating_mul(sector_size), SIGNATURE) {
                Ok(false) => continue,
                Ok(true) => read_copy(disk, sector_size, lba),
                Err(error) => Err(error),
            };
            match copy {
                Ok(partitions) => return Ok(partitions),
                Err(error) => first_error = first_error.or(Some(error)),
            }
        }
    }
    Err(first_error.unwrap_or(Error::Damaged("the GPT header and its backup are both missing")))
}

fn read_copy(disk: &mut Disk, sector_size: u64, lba: u64) -> Result<Vec<Partition>> {
    let mut header = zeros(sector_size as usize)?;
    disk.read(lba * sector_size, &mut header)?;
    let (header_size, header_crc) = (le32(&header, 12) as usize, le32(&header, 16));
    header[16..20].fill(0);
    ensure(
        (92..=header.len()).contains(&header_size)
            && CRC.checksum(&header[..header_size]) == header_crc,
        "the GPT header fails its checksum, and there is no good backup",
    )?;
    let (count, entry_size) = (le32(&header, 80), le32(&header, 84));
    ensure(
        le64(&header, 24) == lba && (128..=4096).contains(&entry_size),
        "the GPT header's place or entry size is wrong, and there is no good backup",
    )?;
    if count > MAX_ENTRIES {
        return Err(Error::Limit("4096 entries in a GPT"));
    }

    let mut at = le64(&header, 72).saturating_mul(sector_size);
    let mut entry = zeros(entry_size as usize)?;
    let mut digest = CRC.digest();
    let mut partitions = Vec::new();
    for number in 1..=count {
        disk.read(at, &mut entry)?;
        at += u64::from(entry_size);
        digest.update(&entry);
        let (kind, first, last) =
            (Guid::parse(field(&entry, 0)), le64(&entry, 32), le64(&entry, 40));
        if kind == Guid(0) {
            continue;
        }
        let sectors = last.saturating_add(1).saturating_sub(first);
        let partition = Partition {
            number,
            region: Region {
                start: first.saturating_mul(sector_size),
                len: sectors.saturating_mul(sector_size),
            },
            kind: PartitionType::Gpt(kind),
            bootable: le64(&entry, 48) & LEGACY_BOOTABLE != 0,
            name: utf16((56..128).step_by(2).map(|at| le16(&entry, at))),
        };
        push(&mut partitions, partition)?;
    }
    ensure(
        digest.finalize() == le32(&header, 88),
        "the GPT's entries fail their checksum, and there is no good backup",
    )?;
    Ok(partitions)
}
