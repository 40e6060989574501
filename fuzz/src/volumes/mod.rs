//! File systems: walks all that a disk holds, as `dir` and `load` would.

pub(crate) mod image;
pub(crate) mod seeds;

use std::collections::VecDeque;

use okvm_drivers::format::{Entry, Error, Extent, Kind, Region, Table, Volume};

use crate::heap::with_budget;
use image::Image;
pub use seeds::seeds;

/// What the readers may take in one call, from the disk and from the heap.
const READ_IN_ONE_CALL: u64 = 2 << 30;
const MEMORY_IN_ONE_CALL: usize = 4 << 20;
/// A damaged folder may hold itself, and a file may have millions of extents. So the walk of one
/// disk ends after this many calls, or bytes read.
const CALLS: u32 = 200;
const READ_IN_ALL: u64 = 16 << 20;

/// Reading may fail, but must stay inside the partition and within the stated limits.
pub fn run(data: &[u8]) {
    Walk::all(data);
}

pub(crate) struct Walk {
    pub(crate) image: Image,
    calls: u32,
    /// How many were mapped to their end.
    files: u32,
    errors: Vec<Error>,
}

impl Walk {
    pub(crate) fn new(data: &[u8]) -> Self {
        Self { image: Image::parse(data), calls: 0, files: 0, errors: Vec::new() }
    }

    /// Walks the whole disk, and the first few partitions.
    fn all(data: &[u8]) -> Self {
        let mut walk = Self::new(data);
        let table = walk.call(|image| Table::read(image)).flatten();
        let partitions = table.map(|table| walk.regions(&table)).unwrap_or_default();
        for region in [Region::WHOLE].into_iter().chain(partitions) {
            walk.image.allowed = region;
            if let Some(mut volume) = walk.call(|image| Volume::probe(image, region)) {
                if volume.is_hfs() {
                    walk.call(|image| Volume::probe_for(image, region, br"\\:tbxi"));
                    walk.call(|image| volume.list(image, br"\\"));
                }
                walk.tree(&mut volume);
            }
        }
        walk
    }

    /// Where the first few partitions lie.
    pub(crate) fn regions(&mut self, table: &Table) -> Vec<Region> {
        assert!(table.partitions().is_sorted_by(|a, b| a.number < b.number));
        let numbers = table.partitions().iter().map(|partition| partition.number).take(8);
        numbers.filter_map(|number| Some(self.call(|_| table.partition(number))?.region)).collect()
    }

    pub(crate) fn call<T>(
        &mut self,
        work: impl FnOnce(&mut Image) -> Result<T, Error>,
    ) -> Option<T> {
        let before = self.image.bytes_read;
        if self.calls == CALLS || before > READ_IN_ALL {
            return None;
        }
        self.calls += 1;
        let outcome = with_budget(Some(MEMORY_IN_ONE_CALL), || work(&mut self.image));
        assert!(!matches!(outcome, Err(Error::OutOfMemory)));
        assert!(self.image.bytes_read - before <= READ_IN_ONE_CALL);
        outcome.map_err(|error| self.errors.push(error)).ok()
    }

    fn tree(&mut self, volume: &mut Volume) {
        let mut folders = VecDeque::from([String::new()]);
        while let Some(folder) = folders.pop_front() {
            let Some(mut listing) = self.call(|image| volume.list(image, folder.as_bytes())) else {
                continue;
            };
            while let Some(entry) =
                self.call(|image| volume.next_entry(image, &mut listing)).flatten()
            {
                check_entry(&entry);
                let path = format!("{folder}/{}", entry.name);
                if volume.is_hfs() {
                    self.call(|image| volume.metadata(image, path.to_uppercase().as_bytes()));
                }
                match entry.metadata.kind {
                    Kind::Directory => folders.push_back(path),
                    _ => _ = self.file(volume, &path),
                }
            }
        }
    }

    /// Maps a file from its middle and then from its start, which must agree.
    fn file(&mut self, volume: &mut Volume, path: &str) -> Option<()> {
        let mut file = self.call(|image| volume.open(image, path.as_bytes()))?;
        let size = file.metadata().size;
        let mut extent = |walk: &mut Self, position, limit| {
            walk.call(|image| volume.extent(image, &mut file, position, limit))
        };
        let (middle, mut position) = (extent(self, size / 2, 1)?, 0);
        while let Some(found) = extent(self, position, u64::MAX)? {
            assert!((1..=size - position).contains(&found.size()));
            if let Extent::Data { offset, len } = found {
                self.image.assert_allowed(offset, len);
            }
            if (position..position + found.size()).contains(&(size / 2)) {
                assert_eq!(extent(self, size / 2, 1)?, middle);
            }
            position += found.size();
        }
        assert_eq!(position, size);
        self.files += 1;
        Some(())
    }
}

fn check_entry(Entry { name, metadata, target }: &Entry) {
    // A byte that is not Unicode grows to three.
    assert!(name.len() <= 3 * 1024 && target.as_ref().is_none_or(|it| it.len() <= 3 * 4096));
    assert_eq!(target.is_some(), metadata.kind == Kind::Link);
    assert!(metadata.modified.is_none_or(|time| (19..=20).contains(&time.to_string().len())));
}
