//! The entries of an ext directory.
//!
//! A hashed directory hides its index in entries that look unused, so one scan reads both kinds.

use alloc::vec::Vec;

use super::inode::Inode;
use crate::format::bytes::{le16, le32};
use crate::format::disk::Disk;
use crate::format::error::{Result, ensure};
use crate::format::node::{self, Extent, Node};

const HEADER: usize = 8;
const MAX_ENTRY: u64 = HEADER as u64 + 255;
/// How much is read at a time.
const PIECE: usize = 1024;
/// An inline directory starts with its parent's number, in place of `.` and `..`.
const INLINE_START: u64 = 4;

/// The name and inode number of the next entry from `position` whose name is `wanted`.
pub fn scan(
    disk: &mut Disk,
    directory: &mut Inode,
    position: &mut u64,
    wanted: impl Fn(&[u8]) -> bool,
) -> Result<Option<(Vec<u8>, u32)>> {
    let size = directory.metadata().size;
    let mut block_size = directory.fs.superblock.block_size;
    if directory.is_inline() {
        (block_size, *position) = (size, INLINE_START.max(*position));
    }
    let mut piece = [0; PIECE];
    let mut held = 0..0;
    while *position < size {
        let room = block_size - *position % block_size;
        if *position + room.min(MAX_ENTRY) > held.end {
            if let Extent::Hole { len } = directory.extent(disk, *position)? {
                *position = position.saturating_add(len);
                continue;
            }
            let len = room.min(PIECE as u64);
            node::read(directory, disk, *position, &mut piece[..len as usize])?;
            held = *position..*position + len;
        }
        let entry = &piece[(*position - held.start) as usize..(held.end - held.start) as usize];
        let len = match le16(entry, 4) {
            // The field is too narrow for an entry that fills a 64 KiB block.
            0 | 0xffff if block_size == 1 << 16 => block_size,
            len => len.into(),
        };
        let end = HEADER + usize::from(le16(entry, 6) & 0xff);
        ensure((end as u64..=room).contains(&len), "an ext directory entry has a wrong length")?;
        *position += len;
        let (number, name) = (le32(entry, 0), &entry[HEADER..end]);
        if number != 0 && !matches!(name, b"" | b"." | b"..") && wanted(name) {
            return Ok(Some((name.to_vec(), number)));
        }
    }
    Ok(None)
}
