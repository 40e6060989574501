//! Keeps a snapshot's writes in a nameless sparse file.
//!
//! A written sector lies at its own offset. After the disk's length comes a map with one bit for
//! each sector, so memory use does not grow with the disk or with what is written.

use std::{env, fs::File, io, ops::Range, os::unix::fs::FileExt, path::PathBuf};

use okvm_abi::virtio::block::SECTOR;
use vm_memory::VolatileSlice;

use super::{
    error::DiskError,
    file::{read_at, total_length, write_at},
    image::Image,
};

pub(super) struct Overlay {
    file: File,
    map_offset: u64,
}

impl Overlay {
    pub(super) fn new(disk_size: u64) -> Result<Self, DiskError> {
        let create = |folder: PathBuf| {
            let file = tempfile::tempfile_in(&folder).and_then(|file| {
                file.set_len(disk_size + (disk_size / SECTOR).div_ceil(8))?;
                Ok(Self { file, map_offset: disk_size })
            });
            file.map_err(|cause| DiskError::Snapshot { folder, cause })
        };
        match env::var_os("TMPDIR").filter(|folder| !folder.is_empty()) {
            Some(folder) => create(folder.into()),
            // /tmp is the second choice because it is often held in memory.
            None => create("/var/tmp".into()).or_else(|_| create("/tmp".into())),
        }
    }

    /// Fills `buffer` from the overlay where it was written, and from `base` elsewhere.
    pub(super) fn read(&self, base: &Image, offset: u64, buffer: VolatileSlice) -> io::Result<()> {
        let end = offset + buffer.len() as u64;
        let sectors = offset / SECTOR..end.div_ceil(SECTOR);
        let map = self.load_map(&sectors)?;
        let written = |at: u64| {
            let (byte, bit) = place(&sectors, at / SECTOR);
            map[byte] & bit != 0
        };
        let mut start = offset;
        while start < end {
            let source = written(start);
            let mut stop = start;
            while stop < end && written(stop) == source {
                stop = end.min((stop / SECTOR + 1) * SECTOR);
            }
            let part = buffer.subslice((start - offset) as usize, (stop - start) as usize);
            let part = part.map_err(io::Error::other)?;
            if source { read_at(&self.file, start, part) } else { base.read(start, part) }?;
            start = stop;
        }
        Ok(())
    }

    /// Writes whole sectors.
    pub(super) fn write(&mut self, offset: u64, buffers: &[VolatileSlice]) -> io::Result<()> {
        write_at(&self.file, offset, buffers)?;
        let sectors = offset / SECTOR..(offset + total_length(buffers)) / SECTOR;
        let mut map = self.load_map(&sectors)?;
        for sector in sectors.clone() {
            let (byte, bit) = place(&sectors, sector);
            map[byte] |= bit;
        }
        self.file.write_all_at(&map, self.map_offset + sectors.start / 8)
    }

    fn load_map(&self, sectors: &Range<u64>) -> io::Result<Vec<u8>> {
        let mut map = vec![0; (sectors.end.div_ceil(8) - sectors.start / 8) as usize];
        self.file.read_exact_at(&mut map, self.map_offset + sectors.start / 8)?;
        Ok(map)
    }
}

/// A sector's byte and bit within the part of the map that covers `sectors`.
fn place(sectors: &Range<u64>, sector: u64) -> (usize, u8) {
    ((sector / 8 - sectors.start / 8) as usize, 1 << (sector % 8))
}
