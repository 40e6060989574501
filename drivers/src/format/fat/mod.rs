//! FAT12, FAT16 and FAT32 (Microsoft's FAT specification): files and directories as nodes.

mod chain;
mod directory;
mod layout;

use alloc::boxed::Box;

use self::chain::Chain;
use self::directory::{ENTRY_SIZE, LongName, Short};
use self::layout::{Layout, Root};
use super::disk::Disk;
use super::error::{Result, ensure};
use super::node::{self, Child, Extent, Kind, Metadata, Mounted, Node, same_letters};

/// The format allows a directory 65,536 entries.
const MAX_DIRECTORY: u64 = ENTRY_SIZE << 16;

pub fn is_boot_sector(sector: &[u8; 512]) -> bool {
    Layout::parse(sector).is_some()
}

pub fn mount(disk: &mut Disk) -> Result<Option<Mounted>> {
    if disk.size() < 512 {
        return Ok(None);
    }
    let sector = disk.array(0)?;
    let Some(layout) = Layout::parse(&sector) else {
        let is_labelled = sector[54..].starts_with(b"FAT1") || sector[82..].starts_with(b"FAT32");
        let is_bitlocker = super::foreign::is_boot_sector(&sector);
        ensure(!is_labelled || is_bitlocker, "the sizes in the FAT boot sector make no sense")?;
        return Ok(None);
    };
    disk.locate(0, layout.end())?;
    let metadata = Metadata { kind: Kind::Directory, size: 0, modified: None };
    let first = if let Root::Cluster(first) = layout.root { first } else { 0 };
    let root = FatNode { layout, metadata, first, is_root: true, chain: None };
    Ok(Some((layout.name(), Box::new(root))))
}

#[derive(Clone)]
struct FatNode {
    layout: Layout,
    metadata: Metadata,
    first: u32,
    is_root: bool,
    /// Present once the node is open, unless it is empty or the root's fixed area.
    chain: Option<Chain>,
}

impl FatNode {
    /// The offset and length of the area that FAT12 and FAT16 set aside, if this is their root.
    fn area(&self) -> Option<(u64, u64)> {
        match self.layout.root {
            Root::Area { offset, len } if self.is_root => Some((offset, len)),
            _ => None,
        }
    }

    /// The bytes that are allocated to the open node.
    fn allocated(&self) -> u64 {
        let clusters = self.chain.as_ref().map_or(0, Chain::len);
        self.area().map_or(u64::from(clusters) * self.layout.cluster_size, |(_, len)| len)
    }

    fn child(&self, entry: &Short) -> Box<dyn Node> {
        let first = entry.first_cluster(self.layout.bits);
        Box::new(Self {
            layout: self.layout,
            metadata: entry.metadata(),
            first,
            is_root: false,
            chain: None,
        })
    }

    /// The next file or directory, with its long name if it has one.
    fn next_entry(
        &mut self,
        disk: &mut Disk,
        position: &mut u64,
    ) -> Result<Option<(Short, LongName)>> {
        let mut long = LongName::default();
        while *position < self.allocated() {
            let mut entry = [0; ENTRY_SIZE as usize];
            node::read(self, disk, *position, &mut entry)?;
            if entry[0] == 0 {
                break;
            }
            *position += ENTRY_SIZE;
            if let Some(short) = long.feed(entry) {
                return Ok(Some((short, long)));
            }
        }
        Ok(None)
    }
}

impl Node for FatNode {
    fn metadata(&self) -> Metadata {
        self.metadata
    }

    fn duplicate(&self) -> Box<dyn Node> {
        Box::new(self.clone())
    }

    fn open(&mut self, disk: &mut Disk) -> Result<()> {
        let is_directory = self.metadata.kind == Kind::Directory;
        let most = if is_directory { MAX_DIRECTORY } else { self.metadata.size };
        if most != 0 && self.area().is_none() {
            let clusters = most.div_ceil(self.layout.cluster_size) as u32;
            self.chain = Some(Chain::follow(disk, &self.layout, self.first, clusters)?);
        }
        if is_directory {
            ensure(self.allocated() <= most, "a FAT directory has more than 65,536 entries")
        } else {
            ensure(self.allocated() >= most, "a file's FAT chain ends before the file does")
        }
    }

    fn extent(&mut self, disk: &mut Disk, offset: u64) -> Result<Extent> {
        let size = self.layout.cluster_size;
        let (start, len, skip) = match (self.area(), &mut self.chain) {
            (_, Some(chain)) => {
                let (cluster, count) = chain.run(disk, &self.layout, (offset / size) as u32)?;
                (self.layout.offset(cluster), u64::from(count) * size, offset % size)
            }
            (area, None) => {
                let (start, len) = area.unwrap_or_default();
                (start, len, offset)
            }
        };
        ensure(skip < len, "a read passes the end of a FAT directory")?;
        Ok(Extent::Data { offset: start + skip, len: len - skip })
    }

    fn next_child(&mut self, disk: &mut Disk, position: &mut u64) -> Result<Option<Child>> {
        Ok(self.next_entry(disk, position)?.map(|(short, long)| {
            (long.text(&short).unwrap_or_else(|| short.name()).into_bytes(), self.child(&short))
        }))
    }

    fn find(&self, disk: &mut Disk, name: &[u8]) -> Result<Option<Box<dyn Node>>> {
        let (mut directory, mut position) = (self.clone(), 0);
        directory.open(disk)?;
        while let Some((short, long)) = directory.next_entry(disk, &mut position)? {
            let mut names = long.text(&short).into_iter().chain([short.name()]);
            if names.any(|known| same_letters(known.as_bytes(), name)) {
                return Ok(Some(self.child(&short)));
            }
        }
        Ok(None)
    }
}
