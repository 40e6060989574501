//! One interface to every file system: probe, open, list, and find a file's bytes.

use alloc::{boxed::Box, string::String};

use super::disk::{Cache, Disk, Medium, Region};
use super::error::{Error, Result};
use super::node::{Entry, Extent, Kind, Metadata, Node};
use super::{ext, fat, foreign, hfs, iso, partition, path};

/// A file system. Each call must be given the medium that it was probed on.
///
/// It caches up to 256 KiB of metadata, so probe again after writing to the medium. Paths start
/// at the root, take `\` or `/` between names, and follow symbolic links.
pub struct Volume {
    name: &'static str,
    root: Box<dyn Node>,
    cache: Cache,
}

/// A regular file, for [`Volume::extent`].
pub struct File(Box<dyn Node>);

impl File {
    /// Its size and its time.
    pub fn metadata(&self) -> Metadata {
        self.0.metadata()
    }
}

/// A place in a directory, for [`Volume::next_entry`].
pub struct Listing {
    directory: Box<dyn Node>,
    position: u64,
}

impl Volume {
    /// Finds the file system in `region`: a partition's, or [`Region::WHOLE`].
    pub fn probe(medium: &mut dyn Medium, region: Region) -> Result<Self> {
        let mut cache = Cache::new(medium, region);
        let disk = &mut cache.on(medium);
        // Formatting often leaves an older signature further in, so the nearest one wins.
        for mount in [fat::mount, ext::mount] {
            if let Some((name, root)) = mount(disk)? {
                return Ok(Self { name, root, cache });
            }
        }
        // But a hybrid CD is ISO 9660. Its HFS partition may start a few sectors in, and so have
        // one of the CD's later descriptors where a first would be.
        let (name, root) = match iso::mount(disk) {
            Ok(Some(mounted)) => mounted,
            Err(cause) => hfs::mount(disk).ok().flatten().ok_or(cause)?,
            Ok(None) => match hfs::mount(disk) {
                Ok(Some(mounted)) => mounted,
                // HFS's signature is so short that another format may have it by chance.
                outcome => match (why_unreadable(disk)?, outcome) {
                    (Error::NoFileSystem, Err(cause)) | (cause, _) => return Err(cause),
                },
            },
        };
        Ok(Self { name, root, cache })
    }

    /// The same, but takes the HFS side of a hybrid CD if `path` is [Apple's](path::is_apple_path)
    /// and is found there.
    pub fn probe_for(medium: &mut dyn Medium, region: Region, path: &[u8]) -> Result<Self> {
        if path::is_apple_path(path) {
            let mut cache = Cache::new(medium, region);
            let disk = &mut cache.on(medium);
            if let Ok(Some((name, root))) = hfs::mount(disk)
                && path::resolve(disk, &*root, path).is_ok()
            {
                return Ok(Self { name, root, cache });
            }
        }
        Self::probe(medium, region)
    }

    /// Whether it is HFS, HFS+ or HFSX.
    pub fn is_hfs(&self) -> bool {
        self.name.starts_with("HFS")
    }

    /// `FAT12`, `FAT16`, `FAT32`, `ext2`, `ext3`, `ext4`, `HFS`, `HFS+`, `HFSX` or `ISO 9660`.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Tells what `path` names.
    pub fn metadata(&mut self, medium: &mut dyn Medium, path: &[u8]) -> Result<Metadata> {
        Ok(path::resolve(&mut self.cache.on(medium), &*self.root, path)?.metadata())
    }

    /// Opens the regular file at `path`.
    pub fn open(&mut self, medium: &mut dyn Medium, path: &[u8]) -> Result<File> {
        let disk = &mut self.cache.on(medium);
        let mut node = path::resolve(disk, &*self.root, path)?;
        match node.metadata().kind {
            Kind::File => node.open(disk).map(|()| File(node)),
            Kind::Directory => Err(Error::IsADirectory),
            Kind::Link | Kind::Special => Err(Error::NotAFile),
        }
    }

    /// The longest extent of `file` that starts at `position`, cut to `limit` bytes and to the
    /// file's end. It is never empty: when no bytes are left or wanted, the answer is `None`.
    pub fn extent(
        &mut self,
        medium: &mut dyn Medium,
        file: &mut File,
        position: u64,
        limit: u64,
    ) -> Result<Option<Extent>> {
        let limit = limit.min(file.metadata().size.saturating_sub(position));
        if limit == 0 {
            return Ok(None);
        }
        let disk = &mut self.cache.on(medium);
        let mut extent = longest_extent(disk, &mut *file.0, position, limit)?;
        if let Extent::Data { offset, len } = &mut extent {
            *offset = disk.locate(*offset, *len)?;
        }
        Ok(Some(extent))
    }

    /// Starts to list the directory at `path`.
    pub fn list(&mut self, medium: &mut dyn Medium, path: &[u8]) -> Result<Listing> {
        let disk = &mut self.cache.on(medium);
        let mut directory = path::resolve(disk, &*self.root, path)?;
        if directory.metadata().kind != Kind::Directory {
            return Err(Error::NotADirectory);
        }
        directory.open(disk)?;
        Ok(Listing { directory, position: 0 })
    }

    /// The next entry in the disk's own order, other than `.` and `..`.
    pub fn next_entry(
        &mut self,
        medium: &mut dyn Medium,
        listing: &mut Listing,
    ) -> Result<Option<Entry>> {
        let disk = &mut self.cache.on(medium);
        let Some((name, mut node)) = listing.directory.next_child(disk, &mut listing.position)?
        else {
            return Ok(None);
        };
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let metadata = node.metadata();
        let target = (metadata.kind == Kind::Link).then(|| node.target(disk)).transpose()?;
        Ok(Some(Entry { name: text(&name), metadata, target: target.as_deref().map(text) }))
    }
}

fn why_unreadable(disk: &mut Disk) -> Result<Error> {
    match foreign::identify(disk)? {
        Error::NoFileSystem => Ok(partition::damaged_label(disk)?.unwrap_or(Error::NoFileSystem)),
        cause => Ok(cause),
    }
}

/// Joins the extents that a format records apart, though they follow one another.
fn longest_extent(
    disk: &mut Disk,
    node: &mut dyn Node,
    position: u64,
    limit: u64,
) -> Result<Extent> {
    let mut extent = node.extent(disk, position)?.at_most(limit);
    while extent.size() < limit {
        let next = node.extent(disk, position + extent.size())?.at_most(limit - extent.size());
        match (&mut extent, next) {
            (Extent::Hole { len }, Extent::Hole { len: more }) => *len += more,
            (Extent::Data { offset, len }, Extent::Data { offset: next, len: more })
                if offset.checked_add(*len) == Some(next) =>
            {
                *len += more;
            }
            _ => break,
        }
    }
    Ok(extent)
}
