//! An ext inode as a node, with the contents that small files and links keep inside it.

use alloc::{boxed::Box, rc::Rc, vec::Vec};

use super::{Ext, directory, map};
use crate::format::bytes::{field, join, le16, le32, zeros};
use crate::format::disk::Disk;
use crate::format::error::{Error, Result, ensure};
use crate::format::node::{self, Child, Extent, Kind, Metadata, Node, same_letters};
use crate::format::time::Timestamp;

const COMPRESSED: u32 = 0x200;
const ENCRYPTED: u32 = 0x800;
const EXTENTS: u32 = 0x8_0000;
const INLINE_DATA: u32 = 0x1000_0000;
const CASEFOLD: u32 = 0x4000_0000;

/// The size of the fields that every inode has.
const BASE_SIZE: usize = 128;
/// The end of the last field that is used here, the upper bits of the modification time.
const USED_SIZE: usize = 0x8c;
const ATTRIBUTE_MAGIC: u32 = 0xea02_0000;
const SYSTEM_ATTRIBUTE: u8 = 7;

#[derive(Clone)]
pub struct Inode {
    pub fs: Rc<Ext>,
    offset: u64,
    metadata: Metadata,
    flags: u32,
    /// The root of the block map, or the start of the contents.
    root: map::Root,
}

impl Inode {
    pub fn read(disk: &mut Disk, fs: &Rc<Ext>, number: u32) -> Result<Self> {
        let superblock = &fs.superblock;
        ensure((1..=superblock.inodes).contains(&number), "an ext inode number is out of range")?;
        let per_group = superblock.inodes_per_group;
        let (block, within) = superblock.descriptor((number - 1) / per_group);
        let mut descriptor = [0; 64];
        let known = &mut descriptor[..superblock.descriptor_size.min(64) as usize];
        fs.read(disk, fs.offset(block, 1)? + within, known)?;
        let table = join(le32(&descriptor, 0x28), le32(&descriptor, 0x8));
        let within = u64::from((number - 1) % per_group) * superblock.inode_size;
        let offset = fs.offset(table, within / superblock.block_size + 1)? + within;

        let mut raw = [0; USED_SIZE];
        fs.read(disk, offset, &mut raw[..USED_SIZE.min(superblock.inode_size as usize)])?;
        ensure(le16(&raw, 0) != 0, "an ext inode that is in use is blank")?;
        let kind = Kind::from_mode(le16(&raw, 0));
        // In the directories of ext2, the upper half of the size was another field.
        let size = join(if kind == Kind::File { le32(&raw, 0x6c) } else { 0 }, le32(&raw, 0x4));
        let has_epoch = BASE_SIZE + usize::from(le16(&raw, BASE_SIZE)) >= USED_SIZE;
        let epoch = if has_epoch { i64::from(raw[0x88] & 3) } else { 0 };
        let modified = Some(Timestamp(i64::from(le32(&raw, 0x10) as i32) + (epoch << 32)));
        let metadata = Metadata { kind, size, modified };
        Ok(Self {
            fs: fs.clone(),
            offset,
            metadata,
            flags: le32(&raw, 0x20),
            root: field(&raw, 0x28),
        })
    }

    /// Whether the contents are in the inode.
    pub fn is_inline(&self) -> bool {
        let is_fast_link =
            self.metadata.kind == Kind::Link && self.metadata.size < self.root.len() as u64;
        self.flags & INLINE_DATA != 0 || is_fast_link
    }

    /// The contents of an inline inode: what fits in place of the block map, and then the value
    /// of its `system.data` attribute.
    fn inline_data(&self, disk: &mut Disk) -> Result<Vec<u8>> {
        let mut data = self.root.to_vec();
        if self.metadata.size <= data.len() as u64 {
            return Ok(data);
        }
        let mut raw = zeros(self.fs.superblock.inode_size as usize)?;
        self.fs.read(disk, self.offset, &mut raw)?;
        let value = inline_attribute(&raw)
            .ok_or(Error::Damaged("an ext inode's inline data is missing"))?;
        data.try_reserve_exact(value.len())?;
        data.extend_from_slice(value);
        Ok(data)
    }

    fn child(&self, disk: &mut Disk, number: u32) -> Result<Box<dyn Node>> {
        Ok(Box::new(Self::read(disk, &self.fs, number)?))
    }
}

fn inline_attribute(inode: &[u8]) -> Option<&[u8]> {
    let header = BASE_SIZE + usize::from(le16(inode, BASE_SIZE));
    let attributes = inode.get(header + 4..).filter(|_| le32(inode, header) == ATTRIBUTE_MAGIC)?;
    let mut entry = attributes;
    while le32(entry, 0) != 0 {
        let name = entry.get(16..16 + usize::from(entry[0]))?;
        if entry[1] == SYSTEM_ATTRIBUTE && name == b"data" {
            return attributes.get(usize::from(le16(entry, 2))..)?.get(..le32(entry, 8) as usize);
        }
        entry = entry.get(16 + name.len().next_multiple_of(4)..)?;
    }
    None
}

impl Node for Inode {
    fn metadata(&self) -> Metadata {
        self.metadata
    }

    fn duplicate(&self) -> Box<dyn Node> {
        Box::new(self.clone())
    }

    fn open(&mut self, _: &mut Disk) -> Result<()> {
        if self.flags & ENCRYPTED != 0 {
            return Err(Error::Unsupported("an encrypted ext4 file or directory"));
        }
        if self.flags & COMPRESSED != 0 {
            return Err(Error::Unsupported("a compressed ext file"));
        }
        let Metadata { kind, size, .. } = self.metadata;
        if kind == Kind::Directory {
            node::check_directory(size)?;
        }
        ensure(size <= self.fs.superblock.block_size << 32, "an ext inode's size is impossible")
    }

    fn extent(&mut self, disk: &mut Disk, offset: u64) -> Result<Extent> {
        if self.is_inline() {
            let mut data = self.inline_data(disk)?;
            if offset >= data.len() as u64 {
                return Ok(Extent::Hole { len: u64::MAX });
            }
            data.drain(..offset as usize);
            return Ok(Extent::Inline(data));
        }
        let size = self.fs.superblock.block_size;
        let find = if self.flags & EXTENTS != 0 { map::in_extent_tree } else { map::in_pointers };
        let run = find(disk, &self.fs, &self.root, offset / size)?;
        let len = run.count * size - offset % size;
        Ok(match run.start {
            Some(block) => self.fs.current(self.fs.offset(block, run.count)? + offset % size, len),
            None => Extent::Hole { len },
        })
    }

    fn next_child(&mut self, disk: &mut Disk, position: &mut u64) -> Result<Option<Child>> {
        directory::scan(disk, self, position, |_| true)?
            .map(|(name, number)| Ok((name, self.child(disk, number)?)))
            .transpose()
    }

    fn find(&self, disk: &mut Disk, name: &[u8]) -> Result<Option<Box<dyn Node>>> {
        let mut directory = self.clone();
        directory.open(disk)?;
        let folds = self.flags & CASEFOLD != 0;
        let wanted = |found: &[u8]| found == name || (folds && same_letters(found, name));
        let found = directory::scan(disk, &mut directory, &mut 0, wanted)?;
        found.map(|(_, number)| self.child(disk, number)).transpose()
    }
}
