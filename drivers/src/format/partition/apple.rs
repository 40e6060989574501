//! Apple's partition map (Inside Macintosh: Devices, chapter 3): one entry to a block, from block 1.

use alloc::vec::Vec;
use core::fmt;

use super::{Partition, PartitionType};
use crate::format::bytes::{be16, be32, field, push};
use crate::format::disk::{Disk, Region};
use crate::format::error::{Error, Result, ensure};
use crate::format::hfs::mac_roman;

/// Starts block 0, ahead of the size of a block.
const DESCRIPTOR_MARK: &[u8] = b"ER";
const ENTRY_MARK: &[u8] = b"PM";
const MAX_ENTRIES: u32 = 256;

/// The name of a partition's type, such as `Apple_HFS`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AppleType([u8; 32]);

impl AppleType {
    fn is(&self, name: &str) -> bool {
        text(&self.0).eq_ignore_ascii_case(name.as_bytes())
    }

    /// Whether it is the map itself, or free space, where a deleted volume may linger.
    pub(super) fn is_bookkeeping(&self) -> bool {
        self.is("Apple_partition_map") || self.is("Apple_Free")
    }
}

impl fmt::Display for AppleType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        text(&self.0).escape_ascii().fmt(f)
    }
}

fn text(padded: &[u8]) -> &[u8] {
    padded.split(|&byte| byte == 0).next().unwrap_or_default()
}

/// The size of the blocks that the map counts in, if there is a map.
pub fn block_size(disk: &mut Disk) -> Result<Option<u64>> {
    if disk.size() < 1024 || !disk.has(0, DESCRIPTOR_MARK)? {
        return Ok(None);
    }
    // A CD may state 2048 and still have its map in blocks of 512.
    let stated = be16(&disk.array::<4>(0)?, 2).into();
    for size in [512, stated] {
        if matches!(size, 512 | 1024 | 2048 | 4096) && disk.has(size, ENTRY_MARK)? {
            return Ok(Some(size));
        }
    }
    Ok(None)
}

/// Adds the partitions to `list`, as far as they can be read. The map is itself one of them.
pub fn list(disk: &mut Disk, block_size: u64, list: &mut Vec<Partition>) -> Result<()> {
    let count = be32(&disk.array::<8>(block_size)?, 4);
    for number in 1..=count {
        if number > MAX_ENTRIES {
            return Err(Error::Limit("256 entries in an Apple partition map"));
        }
        let entry: [u8; 80] = disk.array(u64::from(number) * block_size)?;
        ensure(entry.starts_with(ENTRY_MARK), "an entry of its Apple partition map is missing")?;
        let [start, len] = [8, 12].map(|at| u64::from(be32(&entry, at)) * block_size);
        let kind = AppleType(field(&entry, 48));
        let partition = Partition {
            number,
            region: Region { start, len },
            kind: PartitionType::Apple(kind),
            bootable: kind.is("Apple_Bootstrap"),
            name: mac_roman(text(&entry[16..48])).collect(),
        };
        if len != 0 {
            push(list, partition)?;
        }
    }
    Ok(())
}

/// Machine code that an entry of the map describes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BootCode {
    /// Where the code lies on the disk.
    pub region: Region,
    /// Where it belongs in memory.
    pub address: u32,
    /// Where it starts.
    pub entry: u32,
}

/// The code of the entry of this number, or else of the first that has any. A disk driver's code is
/// for the 68000, and does not count.
pub fn boot_code(disk: &mut Disk, wanted: Option<u32>) -> Result<Option<BootCode>> {
    const HAS_BOOT_CODE: u32 = 8;
    let Some(block_size) = block_size(disk)? else { return Ok(None) };
    let count = be32(&disk.array::<8>(block_size)?, 4).min(MAX_ENTRIES);
    for number in (1..=count).filter(|&number| wanted.is_none_or(|it| it == number)) {
        let bytes: [u8; 136] = disk.array(u64::from(number) * block_size)?;
        let [first, status, offset, len, address, entry] =
            [8, 88, 92, 96, 100, 108].map(|at| be32(&bytes, at));
        if bytes.starts_with(ENTRY_MARK)
            && status & HAS_BOOT_CODE != 0
            && len != 0
            && text(&bytes[120..]).eq_ignore_ascii_case(b"PowerPC")
        {
            let start = (u64::from(first) + u64::from(offset)) * block_size;
            let region = Region { start, len: len.into() };
            ensure(region.end() <= disk.size(), "its boot code goes beyond its end")?;
            ensure(entry.wrapping_sub(address) < len, "its boot code's entry point is outside it")?;
            return Ok(Some(BootCode { region, address, entry }));
        }
    }
    Ok(None)
}

/// Whether there are a map's entries, but no block 0 that leads to them.
pub fn is_damaged(disk: &mut Disk) -> Result<bool> {
    let entry = b"PM\0\0\0\0";
    // What starts with an entry is the map's own partition.
    Ok((disk.has(512, entry)? || disk.has(2048, entry)?)
        && !disk.has(0, ENTRY_MARK)?
        && block_size(disk)?.is_none())
}
