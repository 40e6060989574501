//! ISO 9660 (ECMA-119): picks the richest of a volume's directory trees, and gives its nodes.

mod record;
mod rock_ridge;

use alloc::{boxed::Box, vec::Vec};

use self::record::Record;
use self::rock_ridge::Attributes;
use super::bytes::{le16, push};
use super::disk::Disk;
use super::error::{Error, Result, ensure};
use super::node::{self, Child, Extent, Kind, Metadata, Mounted, Node, same_letters};

const SECTOR: u64 = 2048;
const FIRST_DESCRIPTOR: u64 = 16;
const MAX_DESCRIPTORS: u64 = 64;
const SIGNATURE: &[u8] = b"CD001";
const PRIMARY: u8 = 1;
const SUPPLEMENTARY: u8 = 2;
const TERMINATOR: u8 = 255;
const JOLIET_ESCAPES: [&[u8]; 3] = [b"%/@", b"%/C", b"%/E"];
/// Each holds up to 4 GiB.
const MAX_SECTIONS: usize = 1024;

pub fn is_present(disk: &mut Disk) -> Result<bool> {
    disk.has(FIRST_DESCRIPTOR * SECTOR + 1, SIGNATURE)
}

pub fn mount(disk: &mut Disk) -> Result<Option<Mounted>> {
    if !is_present(disk)? {
        return Ok(None);
    }
    let (mut primary, mut joliet) = (None, None);
    for sector in FIRST_DESCRIPTOR..FIRST_DESCRIPTOR + MAX_DESCRIPTORS {
        let descriptor: [u8; 192] = disk.array(sector * SECTOR)?;
        if descriptor[0] == TERMINATOR || !descriptor[1..].starts_with(SIGNATURE) {
            break;
        }
        if descriptor[0] == PRIMARY {
            primary.get_or_insert(descriptor);
        } else if descriptor[0] == SUPPLEMENTARY && JOLIET_ESCAPES.contains(&&descriptor[88..91]) {
            joliet.get_or_insert(descriptor);
        }
    }
    let missing = Error::Damaged("no primary descriptor is among the first 64 of ISO 9660");
    let primary = primary.ok_or(missing)?;
    let mut root = IsoNode::root(&primary, Names::Plain)?;
    if let Some(skip) = rock_ridge::detect(disk, root.tree.block_size, root.sections[0].0)? {
        root.tree.names = Names::RockRidge { skip };
    } else if let Some(joliet) = joliet {
        root = IsoNode::root(&joliet, Names::Joliet)?;
    }
    Ok(Some(("ISO 9660", Box::new(root))))
}

#[derive(Clone, Copy, PartialEq)]
enum Names {
    Plain,
    Joliet,
    /// `skip` bytes at the start of each record's system use area belong to something else.
    RockRidge {
        skip: usize,
    },
}

#[derive(Clone, Copy)]
struct Tree {
    block_size: u64,
    names: Names,
}

#[derive(Clone)]
struct IsoNode {
    tree: Tree,
    metadata: Metadata,
    /// The offset and length of each piece. There is at least one.
    sections: Vec<(u64, u64)>,
    target: Vec<u8>,
    /// Why the contents cannot be read.
    unsupported: Option<&'static str>,
}

impl IsoNode {
    fn root(descriptor: &[u8; 192], names: Names) -> Result<Self> {
        let block_size = le16(descriptor, 128).into();
        ensure(matches!(block_size, 512 | 1024 | 2048), "the ISO 9660 block size is wrong")?;
        let root = Self::new(Tree { block_size, names }, &Record::parse(&descriptor[156..])?);
        ensure(root.metadata.kind == Kind::Directory, "the ISO 9660 root is not a directory")?;
        Ok(root)
    }

    fn new(tree: Tree, record: &Record) -> Self {
        let (offset, size) = record.section(tree.block_size);
        let kind = if record.is_directory() { Kind::Directory } else { Kind::File };
        Self {
            tree,
            metadata: Metadata { kind, size, modified: record.recorded() },
            sections: alloc::vec![(offset, size)],
            target: Vec::new(),
            unsupported: record.is_interleaved().then_some("an interleaved ISO 9660 file"),
        }
    }

    /// The directory's next record. Records do not cross sectors; zeros fill what is left of one.
    fn next_record(&self, disk: &mut Disk, position: &mut u64) -> Result<Option<Record>> {
        let (start, size) = self.sections[0];
        while *position < size {
            let offset = start + *position;
            if disk.array(offset)? == [0] {
                *position += SECTOR - offset % SECTOR;
            } else {
                let record = Record::read(disk, offset)?;
                *position += record.len();
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    fn next_file(&self, disk: &mut Disk, position: &mut u64) -> Result<Option<(Vec<u8>, Self)>> {
        while let Some(record) = self.next_record(disk, position)? {
            let mut child = Self::new(self.tree, &record);
            let mut continues = record.continues();
            while continues {
                let next = self.next_record(disk, position)?;
                let next = next.ok_or(Error::Damaged("an ISO 9660 file lacks its last section"))?;
                if child.sections.len() == MAX_SECTIONS {
                    return Err(Error::Limit("1024 sections in an ISO 9660 file"));
                }
                let section = next.section(self.tree.block_size);
                push(&mut child.sections, section)?;
                child.metadata.size += section.1;
                continues = next.continues();
            }
            if record.is_hidden() {
                continue;
            }
            let name = match self.tree.names {
                Names::Plain => record.plain_name(),
                Names::Joliet => record.joliet_name(),
                Names::RockRidge { skip } => {
                    let mut attributes =
                        Attributes::read(disk, self.tree.block_size, &record, skip)?;
                    if attributes.is_relocated {
                        continue;
                    }
                    let name = attributes.name.take().unwrap_or_else(|| record.plain_name());
                    child.apply(disk, attributes)?;
                    name
                }
            };
            return Ok(Some((name, child)));
        }
        Ok(None)
    }

    fn apply(&mut self, disk: &mut Disk, attributes: Attributes) -> Result<()> {
        if let Some(offset) = attributes.moved_to {
            // The record is a stand-in. The directory's own first record tells its size.
            *self = Self::new(self.tree, &Record::read(disk, offset)?);
        } else if let Some(kind @ (Kind::Link | Kind::Special)) = attributes.kind {
            (self.metadata.kind, self.metadata.size) = (kind, attributes.target.len() as u64);
            self.target = attributes.target;
        } else if let Some(size) = attributes.uncompressed_size {
            self.metadata.size = size;
            self.unsupported = Some("a file that is compressed with zisofs");
        }
        self.metadata.modified = attributes.modified.or(self.metadata.modified);
        Ok(())
    }
}

impl Node for IsoNode {
    fn metadata(&self) -> Metadata {
        self.metadata
    }

    fn duplicate(&self) -> Box<dyn Node> {
        Box::new(self.clone())
    }

    fn open(&mut self, disk: &mut Disk) -> Result<()> {
        if self.metadata.kind == Kind::Directory {
            node::check_directory(self.metadata.size)?;
        }
        // Truncation is found here and not at the probe: a hybrid image's volume may count
        // partitions that follow the one it is read through.
        for &(offset, len) in self.sections.iter().filter(|(_, len)| *len != 0) {
            disk.locate(offset, len)?;
        }
        self.unsupported.map_or(Ok(()), |what| Err(Error::Unsupported(what)))
    }

    fn extent(&mut self, _: &mut Disk, mut offset: u64) -> Result<Extent> {
        for &(start, len) in &self.sections {
            if offset < len {
                return Ok(Extent::Data { offset: start + offset, len: len - offset });
            }
            offset -= len;
        }
        Err(Error::Damaged("an ISO 9660 file is longer than its sections"))
    }

    fn next_child(&mut self, disk: &mut Disk, position: &mut u64) -> Result<Option<Child>> {
        Ok(self.next_file(disk, position)?.map(|(name, node)| (name, Box::new(node) as _)))
    }

    /// Letter case counts only where it tells two names apart. Boot scripts are written for the
    /// plain names, which have none, whichever tree is read.
    fn find(&self, disk: &mut Disk, name: &[u8]) -> Result<Option<Box<dyn Node>>> {
        self.clone().open(disk)?;
        let (mut position, mut best) = (0, None);
        while let Some((found, node)) = self.next_file(disk, &mut position)? {
            if found == name {
                return Ok(Some(Box::new(node)));
            }
            if best.is_none() && same_letters(&found, name) {
                best = Some(Box::new(node) as _);
            }
        }
        Ok(best)
    }

    fn target(&mut self, _: &mut Disk) -> Result<Vec<u8>> {
        Ok(self.target.clone())
    }
}
