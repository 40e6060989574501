//! A disk's contents in their format: raw, or qcow2 with its backing files.

use std::{fs::File, io, os::unix::fs::FileExt, path::Path};

use imago::{
    FormatAccess,
    io_buffers::{IoVector, IoVectorMut},
    qcow2::Qcow2,
    raw::Raw,
};
use nix::fcntl::Flock;
use vm_memory::VolatileSlice;

use super::{
    error::DiskError,
    file::{length, open_locked, read_at, total_length, write_at},
};
use crate::bytes::get_big_endian;

pub(super) const QCOW2_MAGIC: &[u8; 4] = b"QFI\xfb";
const MAX_BACKING_FILES: usize = 32;
/// The part of a table's entry that is an offset in the file.
const OFFSET_BITS: u64 = 0x00ff_ffff_ffff_fe00;

type Access = FormatAccess<imago::file::File>;

pub(super) struct Image {
    /// None for a raw image. It comes first so that it is closed while the locks still hold.
    qcow2: Option<Access>,
    /// The image's file, then its backing files.
    files: Vec<Flock<File>>,
    /// How long each file of a qcow2 image is known to be.
    lengths: Vec<u64>,
    pub(super) size: u64,
}

impl Image {
    pub(super) fn raw(file: Flock<File>) -> io::Result<Self> {
        Ok(Self { qcow2: None, size: length(&file)?, files: vec![file], lengths: Vec::new() })
    }

    /// An image names its backing file by any path, so that takes the user's word: `is_trusted`.
    pub(super) fn qcow2(
        file: Flock<File>,
        path: &Path,
        write: bool,
        is_trusted: bool,
    ) -> Result<Self, DiskError> {
        let mut files = Vec::new();
        let access = open_qcow2(file, path, write, is_trusted, &mut files)?;
        let lengths = files.iter().map(|file| length(file)).collect::<io::Result<_>>()?;
        Ok(Self { size: access.size(), qcow2: Some(access), files, lengths })
    }

    /// Fails if a file of a qcow2 image has shrunk: what it has lost would read as zeros.
    pub(super) fn check_uncut(&self) -> io::Result<()> {
        self.files.iter().zip(&self.lengths).try_for_each(|(file, &known)| reaches(file, known))
    }

    pub(super) fn read(&self, offset: u64, buffer: VolatileSlice) -> io::Result<()> {
        let Some(qcow2) = &self.qcow2 else { return read_at(&self.files[0], offset, buffer) };
        let (vector, _mapped) = IoVectorMut::from_volatile_slice([&buffer]);
        qcow2.readv(vector, offset)
    }

    /// The `N` bytes at `offset`, or zeros if the disk ends before they do.
    pub(super) fn bytes<const N: usize>(&self, offset: u64) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        if offset + N as u64 <= self.size {
            self.read(offset, bytes.as_mut_slice().into())?;
        }
        Ok(bytes)
    }

    pub(super) fn write(&mut self, offset: u64, buffers: &[VolatileSlice]) -> io::Result<()> {
        let Some(qcow2) = &self.qcow2 else {
            // A write beyond the end of a file that has shrunk would fill the gap with zeros.
            reaches(&self.files[0], offset + total_length(buffers))?;
            return write_at(&self.files[0], offset, buffers);
        };
        self.check_uncut()?;
        let (vector, _mapped) = IoVector::from_volatile_slice(buffers);
        // With its tables written out, the image survives the death of okvm as a raw one does.
        let written = qcow2.writev(vector, offset).and(qcow2.flush());
        self.lengths[0] = length(&self.files[0])?;
        written
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        // Tables that a full disk had no room for are still waiting.
        self.qcow2.as_ref().map_or(Ok(()), Access::flush)?;
        self.files[0].sync_data()
    }
}

fn reaches(file: &File, end: u64) -> io::Result<()> {
    if length(file)? < end { Err(io::Error::other("its file has been cut short")) } else { Ok(()) }
}

/// The format's first version has the same magic bytes, and little else in common.
pub(super) fn is_qcow2(file: &File) -> bool {
    let mut head = [0; 8];
    file.read_exact_at(&mut head, 0).is_ok() && head.starts_with(QCOW2_MAGIC) && head[7] != 1
}

fn open_qcow2(
    file: Flock<File>,
    path: &Path,
    write: bool,
    is_trusted: bool,
    files: &mut Vec<Flock<File>>,
) -> Result<Access, DiskError> {
    if !is_qcow2(&file) {
        return Err(DiskError::NotQcow2);
    }
    check_header(&file, write)?;
    let storage = imago::file::File::try_from(file.try_clone()?)?;
    files.push(file);
    let mut image: Qcow2<_> = Qcow2::open_image(storage, write).map_err(DiskError::Qcow2)?;
    if image.requires_external_data_file() {
        return Err(DiskError::Qcow2(io::Error::other("its data is in another file")));
    }
    let backing = match image.implicit_backing_file() {
        None => None,
        Some(name) if !is_trusted => return Err(DiskError::UntrustedBacking(name.clone())),
        Some(_) if files.len() > MAX_BACKING_FILES => return Err(DiskError::LongChain),
        Some(name) => {
            let path = path.parent().unwrap_or(path).join(name);
            let format = image.implicit_backing_format().map(String::as_str);
            let opened = open_backing(&path, format, files).map_err(|problem| match problem {
                DiskError::Backing { .. } | DiskError::LongChain => problem,
                _ => DiskError::Backing { path, problem: problem.into() },
            });
            Some(opened?)
        }
    };
    image.set_data_file(None);
    image.set_backing(backing);
    Ok(FormatAccess::new(image))
}

/// A guest may have written to a raw backing file in the past, so its format is never guessed.
fn open_backing(
    path: &Path,
    format: Option<&str>,
    files: &mut Vec<Flock<File>>,
) -> Result<Access, DiskError> {
    match format {
        Some("qcow2") => open_qcow2(open_locked(path, false)?, path, false, true, files),
        Some("raw") => {
            let file = open_locked(path, false)?;
            let storage = imago::file::File::try_from(file.try_clone()?)?;
            files.push(file);
            Ok(FormatAccess::new(Raw::open_image(storage, false)?))
        }
        _ => Err(DiskError::BackingFormat),
    }
}

/// Refuses what the library would misread: encrypted clusters, a file that has been cut, and
/// reference counts by which the header itself is free to be written over.
///
/// What lies beyond the end of the file would read as zeros. An image grows at its end, so a cut
/// shows in the first-level table, or else in the second-level table that was added last.
fn check_header(file: &File, write: bool) -> Result<(), DiskError> {
    let size = length(file)?;
    let need = |needed: u64| match needed > size {
        true => Err(DiskError::Cut { what: "qcow2 structure", needed, size }),
        false => Ok(()),
    };
    let read = |offset: u64, len: u64| -> Result<Vec<u8>, DiskError> {
        need(offset.saturating_add(len))?;
        let mut bytes = vec![0; len as usize];
        Ok(file.read_exact_at(&mut bytes, offset).map(|()| bytes)?)
    };
    let highest = |table: Vec<u8>| {
        let entries = table.as_chunks().0.iter().copied().map(u64::from_be_bytes);
        // A compressed cluster's entry has another layout.
        entries.filter(|entry| entry >> 62 & 1 == 0).map(|entry| entry & OFFSET_BITS).max()
    };
    let header = read(0, 80)?;
    let field = |range: std::ops::Range<usize>| get_big_endian(&header[range]);
    if field(32..36) != 0 {
        return Err(DiskError::Qcow2(io::Error::other("it is encrypted")));
    }
    let (cluster_bits, entries) = (field(20..24), field(36..40));
    // A header that is beyond reason, or has a feature that is not read, is refused by name later.
    let is_usual = field(4..8) == 2 || field(72..80) == 0;
    if !is_usual || !(9..=21).contains(&cluster_bits) || entries > 4 << 20 {
        return Ok(());
    }
    if let Some(table @ 1..) = highest(read(field(40..48), 8 * entries)?) {
        need(highest(read(table, 1 << cluster_bits)?).unwrap_or(0) + 1)?;
    }
    if write {
        let order = if field(4..8) == 2 { 4 } else { get_big_endian(&read(96, 4)?).min(6) };
        let counts = get_big_endian(&read(field(48..56), 8)?) & OFFSET_BITS;
        if counts == 0 || get_big_endian(&read(counts, (1_u64 << order).div_ceil(8))?) == 0 {
            return Err(DiskError::Qcow2(io::Error::other("its reference counts are damaged")));
        }
    }
    Ok(())
}
