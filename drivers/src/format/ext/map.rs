//! Finds a file's block in an extent tree or through indirect blocks.
//!
//! Each search starts from the inode. The way down is short and stays in the cache, so no
//! per-file state is needed, however fragmented the file is.

use super::Ext;
use crate::format::bytes::{field, join, le16, le32};
use crate::format::disk::Disk;
use crate::format::error::{Error, Result, ensure};

/// The inode's `i_block` field.
pub type Root = [u8; 60];

const MAGIC: u16 = 0xf30a;
/// The size of a tree node's header, and of each of its entries.
const ENTRY: usize = 12;
const MAX_DEPTH: u16 = 5;
/// A greater length marks an extent that is allocated but not yet written.
const MAX_WRITTEN: u64 = 32768;
const DIRECT: u64 = 12;
/// How many bytes of block pointers are compared at a time.
const POINTERS: usize = 1024;

/// One block or more that lie in a row.
pub struct Run {
    /// `None` for a hole.
    pub start: Option<u64>,
    pub count: u64,
}

pub fn in_extent_tree(disk: &mut Disk, fs: &Ext, root: &Root, block: u64) -> Result<Run> {
    // The node's offset, or `None` for the root.
    let mut node = None;
    let mut depth = le16(root, 6);
    // The first block that is known to belong to a later entry.
    let mut end = 1 << 32;
    ensure(depth <= MAX_DEPTH && block < end, "an ext4 extent tree is too deep or too long")?;
    loop {
        let mut entry = |slot: usize| -> Result<[u8; ENTRY]> {
            let at = slot * ENTRY;
            node.map_or(Ok(field(root, at)), |offset: u64| fs.array(disk, offset + at as u64))
        };
        let header = entry(0)?;
        let room = node.map_or(root.len(), |_| fs.superblock.block_size as usize) / ENTRY;
        let count = usize::from(le16(&header, 2));
        ensure(
            le16(&header, 0) == MAGIC && le16(&header, 6) == depth && count < room,
            "a node of an ext4 extent tree has a wrong header",
        )?;

        let (mut low, mut high, mut found) = (1, count + 1, None);
        while low < high {
            let middle = low.midpoint(high);
            let candidate = entry(middle)?;
            let first = u64::from(le32(&candidate, 0));
            if first <= block {
                (low, found) = (middle + 1, Some(candidate));
            } else {
                (high, end) = (middle, end.min(first));
            }
        }
        let hole = Run { start: None, count: end - block };
        let Some(found) = found else { return Ok(hole) };
        if depth == 0 {
            let (skip, len) = (block - u64::from(le32(&found, 0)), u64::from(le16(&found, 4)));
            ensure(len != 0, "an ext4 extent is empty")?;
            let written = len <= MAX_WRITTEN;
            let len = if written { len } else { len - MAX_WRITTEN };
            if skip >= len {
                return Ok(hole);
            }
            let start = join(le16(&found, 6).into(), le32(&found, 8)) + skip;
            return Ok(Run { start: written.then_some(start), count: hole.count.min(len - skip) });
        }
        node = Some(fs.offset(join(le16(&found, 8).into(), le32(&found, 4)), 1)?);
        depth -= 1;
    }
}

pub fn in_pointers(disk: &mut Disk, fs: &Ext, root: &Root, block: u64) -> Result<Run> {
    let Some(mut index) = block.checked_sub(DIRECT) else {
        return Ok(leading_run(&root[block as usize * 4..DIRECT as usize * 4]));
    };
    let per_block = fs.superblock.block_size / 4;
    for level in 1..=3 {
        // How many of the file's blocks lie below `pointer`.
        let mut span = per_block.pow(level);
        if index >= span {
            index -= span;
            continue;
        }
        let mut pointer = le32(root, (DIRECT as usize + level as usize - 1) * 4);
        while pointer != 0 {
            span /= per_block;
            let at = fs.offset(pointer.into(), 1)? + index / span * 4;
            if span == 1 {
                let mut pointers = [0; POINTERS];
                let pointers = &mut pointers[..POINTERS.min((per_block - index) as usize * 4)];
                fs.read(disk, at, pointers)?;
                return Ok(leading_run(pointers));
            }
            pointer = u32::from_le_bytes(fs.array(disk, at)?);
            index %= span;
        }
        return Ok(Run { start: None, count: span - index });
    }
    Err(Error::Damaged("an ext file is longer than its indirect blocks can reach"))
}

/// The run that a list of block pointers starts with.
fn leading_run(pointers: &[u8]) -> Run {
    let first = u64::from(le32(pointers, 0));
    let step = u64::from(first != 0);
    let in_row = |&(n, pointer): &(u64, &[u8])| u64::from(le32(pointer, 0)) == first + n * step;
    let count = (0..).zip(pointers.chunks_exact(4)).take_while(in_row).count() as u64;
    Run { start: (first != 0).then_some(first), count }
}
