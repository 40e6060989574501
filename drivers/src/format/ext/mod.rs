//! ext2, ext3 and ext4 (Linux's `Documentation/filesystems/ext4`): the volume and its blocks.
//!
//! Only the superblock's checksum is verified. Other structures are checked for their sense.

mod directory;
mod inode;
mod journal;
mod map;
mod superblock;

use alloc::{boxed::Box, rc::Rc};

use self::inode::Inode;
use self::journal::Journal;
use self::superblock::Superblock;
use super::disk::Disk;
use super::error::{Result, ensure};
use super::node::{Extent, Kind, Mounted, Node};

const ROOT_INODE: u32 = 2;

pub fn mount(disk: &mut Disk) -> Result<Option<Mounted>> {
    if !superblock::is_present(disk)? {
        return Ok(None);
    }
    let superblock = Superblock::read(disk)?;
    let mut fs = Rc::new(Ext { superblock, journal: Journal::default() });
    disk.locate(0, superblock.size())?;
    if let Some(number) = superblock.journal_to_replay {
        let inode = Inode::read(disk, &fs, number)?;
        let journal = Journal::replay(disk, inode)?;
        let mut replayed = Ext { superblock, journal };
        let mut bytes = [0; superblock::SIZE];
        replayed.read(disk, superblock::OFFSET, &mut bytes)?;
        replayed.superblock = Superblock::parse(&bytes)?;
        let same = replayed.superblock.block_size == superblock.block_size;
        ensure(same, "the ext journal changes the block size")?;
        fs = Rc::new(replayed);
    }
    let root = Inode::read(disk, &fs, ROOT_INODE)?;
    ensure(root.metadata().kind == Kind::Directory, "the ext root inode is not a directory")?;
    Ok(Some((superblock.name(), Box::new(root))))
}

/// The volume as it would be once its journal had been replayed.
struct Ext {
    superblock: Superblock,
    journal: Journal,
}

impl Ext {
    /// The offset of the first of `count` blocks, which must all be in the volume.
    fn offset(&self, block: u64, count: u64) -> Result<u64> {
        let inside = block != 0 && block.saturating_add(count) <= self.superblock.blocks;
        ensure(inside, "an ext block number points outside the file system")?;
        Ok(block * self.superblock.block_size)
    }

    /// Where the first of the `len` bytes that belong at `offset` now are.
    fn current(&self, offset: u64, len: u64) -> Extent {
        self.journal.redirect(self.superblock.block_size, offset, len)
    }

    fn read(&self, disk: &mut Disk, offset: u64, buffer: &mut [u8]) -> Result<()> {
        super::node::gather(disk, buffer, |_, done, left| Ok(self.current(offset + done, left)))
    }

    fn array<const N: usize>(&self, disk: &mut Disk, offset: u64) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.read(disk, offset, &mut bytes)?;
        Ok(bytes)
    }
}
