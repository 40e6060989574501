//! A disk's bytes on the host: an image file or a block device, opened and locked once.

mod error;
pub(crate) mod file;
mod image;
mod inspect;
mod overlay;
mod serial;
#[cfg(test)]
mod tests;

use std::{
    fmt, io,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use okvm_abi::virtio::block::SECTOR;
use vm_memory::VolatileSlice;

use crate::Error;
pub use error::DiskError;
use file::{open_locked, total_length};
use image::Image;
use overlay::Overlay;
pub use serial::Serial;

pub(crate) const CD_SECTOR: u64 = 2048;

/// How a disk image is laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DiskFormat {
    /// The file's bytes are the disk's bytes.
    Raw,
    /// QEMU's copy-on-write format.
    Qcow2,
}

/// How to open a disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DiskOptions {
    /// The guest cannot write.
    pub read_only: bool,
    /// The guest's writes last until the [`Disk`] is dropped, and never reach the file.
    pub snapshot: bool,
    /// With none, the contents are checked for other formats and for truncation, and a qcow2 image
    /// may have no backing file. [`DiskFormat::Raw`] takes the bytes as they are.
    pub format: Option<DiskFormat>,
    /// With none, sectors are large if the disk has a GPT that was made for that.
    pub sector: Option<SectorSize>,
    /// What the guest is told to know it by.
    pub serial: Option<Serial>,
}

/// The size of the sectors that the guest sees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SectorSize {
    /// 512 bytes.
    Small = 512,
    /// 4096 bytes.
    Large = 4096,
}

/// An open disk. Clones share the file, its lock and its snapshot.
#[derive(Clone)]
pub struct Disk(Arc<Shared>);

struct Shared {
    path: PathBuf,
    size: u64,
    sector: u64,
    serial: Serial,
    read_only: bool,
    /// It was taken to be raw by its contents, which must then stay so.
    guessed_raw: bool,
    store: Mutex<Store>,
}

struct Store {
    image: Image,
    overlay: Option<Overlay>,
    /// The file has writes that are not yet durable.
    dirty: bool,
    /// A flush has failed. The kernel tells that once and drops the data, so no later one can succeed.
    lost: bool,
    /// A failure has been logged. A guest that retries must not flood the log.
    warned: bool,
}

impl Disk {
    /// Opens, locks and checks a disk: exclusively if the file will be written, else shared.
    pub fn open(path: &Path, options: DiskOptions) -> Result<Self, Error> {
        let opened = Self::try_open(path, options, false);
        opened.map_err(|problem| Error::Disk { role: "disk", path: path.into(), problem })
    }

    /// The same for a CD or DVD, which is never written.
    pub fn open_cdrom(path: &Path, format: Option<DiskFormat>) -> Result<Self, Error> {
        let options = DiskOptions { read_only: true, format, ..DiskOptions::default() };
        let opened = Self::try_open(path, options, true);
        opened.map_err(|problem| Error::Disk { role: "cdrom", path: path.into(), problem })
    }

    fn try_open(path: &Path, options: DiskOptions, is_cd: bool) -> Result<Self, DiskError> {
        let DiskOptions { read_only, snapshot, format, sector, serial } = options;
        let write = !read_only && !snapshot;
        let file = open_locked(path, write)?;
        let is_qcow2 = format != Some(DiskFormat::Raw) && image::is_qcow2(&file);
        let image = match is_qcow2 {
            true => Image::qcow2(file, path, write, format.is_some())?,
            false => Image::raw(file)?,
        };
        let (size, guessed_raw) = (image.size, format.is_none() && !is_qcow2);
        if !is_qcow2 && format != Some(DiskFormat::Raw) {
            inspect::check_format(&image)?;
            if format.is_some() {
                return Err(DiskError::NotQcow2);
            }
        }
        let sector = sector.map_or_else(|| inspect::sector_size(&image), |size| Ok(size as u64))?;
        if guessed_raw {
            inspect::check_extent(&image, sector)?;
        }
        let sector = if is_cd { CD_SECTOR } else { sector };
        // A hybrid image may end in a partition for USB sticks, which counts in small sectors.
        inspect::check_size(size, sector, if is_cd { SECTOR } else { sector })?;
        let overlay = (snapshot && !read_only).then(|| Overlay::new(size)).transpose()?;
        let store = Mutex::new(Store { image, overlay, dirty: false, lost: false, warned: false });
        let (path, serial) = (path.into(), serial.unwrap_or_default());
        Ok(Self(Arc::new(Shared { path, size, sector, serial, read_only, guessed_raw, store })))
    }

    /// The length in bytes: whole sectors.
    pub(crate) fn size(&self) -> u64 {
        self.0.size
    }

    /// The size of a sector, as the guest sees it.
    pub(crate) fn sector(&self) -> u64 {
        self.0.sector
    }

    pub(crate) fn serial(&self) -> Serial {
        self.0.serial
    }

    pub(crate) fn is_read_only(&self) -> bool {
        self.0.read_only
    }

    /// Fills `buffers`, which together are whole sectors, from a sector's start.
    pub(crate) fn read(&self, mut offset: u64, buffers: &[VolatileSlice]) -> io::Result<()> {
        self.check_range(offset, buffers)?;
        self.with_store("read", |store| {
            for buffer in buffers {
                match &store.overlay {
                    Some(overlay) => overlay.read(&store.image, offset, *buffer)?,
                    None => store.image.read(offset, *buffer)?,
                }
                offset += buffer.len() as u64;
            }
            store.image.check_uncut()
        })
    }

    /// Writes `buffers`, which together are whole sectors, from a sector's start.
    pub(crate) fn write(&self, offset: u64, buffers: &[VolatileSlice]) -> io::Result<()> {
        if self.is_read_only() {
            return Err(io::ErrorKind::ReadOnlyFilesystem.into());
        }
        self.check_range(offset, buffers)?;
        self.with_store("write", |store| match &mut store.overlay {
            Some(overlay) => overlay.write(offset, buffers),
            None if self.0.guessed_raw && offset == 0 && starts_as_qcow2(buffers) => {
                Err(io::Error::other("it would pass for qcow2; add `,format=raw` to allow that"))
            }
            None => {
                store.dirty = true;
                store.image.write(offset, buffers)
            }
        })
    }

    /// Makes earlier writes durable.
    pub(crate) fn flush(&self) -> io::Result<()> {
        self.with_store("flush", |store| {
            if store.lost {
                return Err(io::Error::other("an earlier flush failed, so writes may be lost"));
            }
            if std::mem::take(&mut store.dirty) {
                store.image.sync().inspect_err(|_| store.lost = true)?;
            }
            Ok(())
        })
    }

    fn check_range(&self, offset: u64, buffers: &[VolatileSlice]) -> io::Result<()> {
        let length = total_length(buffers);
        let inside = offset.checked_add(length).is_some_and(|end| end <= self.size());
        if inside && (offset | length).is_multiple_of(SECTOR) {
            Ok(())
        } else {
            Err(io::ErrorKind::InvalidInput.into())
        }
    }

    fn with_store(
        &self,
        verb: &str,
        action: impl FnOnce(&mut Store) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut store: MutexGuard<_> = self.0.store.lock().unwrap_or_else(PoisonError::into_inner);
        action(&mut store).inspect_err(|error| {
            if !std::mem::replace(&mut store.warned, true) {
                let path = self.0.path.display();
                tracing::warn!("disk {path}: cannot {verb}: {error}; the guest gets an I/O error");
            }
        })
    }
}

impl fmt::Debug for Disk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Disk").field(&self.0.path).finish()
    }
}

fn starts_as_qcow2(buffers: &[VolatileSlice]) -> bool {
    let mut head = [0; 4];
    buffers.iter().fold(0, |done, buffer| done + buffer.copy_to(&mut head[done..]));
    &head == image::QCOW2_MAGIC
}
