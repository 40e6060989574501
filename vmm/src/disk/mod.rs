//! A disk's bytes on the host: an image file or a block device, opened and locked once.

mod image;
mod inspect;
mod overlay;
#[cfg(test)]
mod tests;

use std::{
    fmt,
    fs::{self, File, OpenOptions},
    io::{self, Seek, SeekFrom},
    os::unix::fs::{FileTypeExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use nix::{
    errno::Errno,
    fcntl::{Flock, FlockArg},
};
use vm_memory::{ReadVolatile, VolatileSlice, WriteVolatile};

use crate::{Blame, Error};
use image::Image;
use overlay::Overlay;

pub(crate) const SECTOR: u64 = 512;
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
}

/// The size of the sectors that the guest sees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SectorSize {
    /// 512 bytes.
    Small = 512,
    /// 4096 bytes.
    Large = 4096,
}

/// What is wrong with a disk.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum DiskError {
    #[error("no such file")]
    Missing,
    #[error("it is a directory; use --dir to offer a folder to the guest")]
    Directory,
    #[error("it is neither a file nor a block device")]
    NotStorage,
    #[error("it is empty")]
    Empty,
    #[error("it is truncated: its {size} bytes are less than one {sector}-byte sector")]
    ShorterThanSector { size: u64, sector: u64 },
    #[error(
        "it is truncated, or not a disk image: its {size} bytes are not whole {sector}-byte \
         sectors; pad it with `truncate -s %{sector}`"
    )]
    PartialSector { size: u64, sector: u64 },
    #[error("it is truncated: its {what} needs {needed} bytes, but it has {size}; copy it again")]
    Cut { what: &'static str, needed: u64, size: u64 },
    #[error("it is not a qcow2 image")]
    NotQcow2,
    #[error(
        "it is a qcow2 image that okvm cannot use: {}; mend it with `qemu-img check -r all`, or \
         rewrite it with `qemu-img convert -O qcow2`", .0.to_string().escape_debug()
    )]
    Qcow2(io::Error),
    #[error(
        "it is a qcow2 image with the backing file {0:?}; add `,format=qcow2` if you trust it to \
         name a file for the guest to read"
    )]
    UntrustedBacking(String),
    #[error("its backing file {path:?}: {problem}")]
    Backing { path: PathBuf, problem: Box<DiskError> },
    #[error(
        "the image does not record it as raw or qcow2; record that with `qemu-img rebase -u -F`"
    )]
    BackingFormat,
    #[error("its backing files are more than 32, or lead in a circle")]
    LongChain,
    #[error("it is a damaged SIMH tape image: the record at byte {0} has no valid length")]
    TapeFrame(u64),
    #[error("it is over the limit of {0}")]
    TapeLimit(&'static str),
    #[error(
        "it is truncated: its {what} needs {needed} bytes, but it has {size}; copy it again, or \
         add `,format=raw` to use it as it is"
    )]
    Truncated { what: &'static str, needed: u64, size: u64 },
    #[error(
        "it is in use by another okvm or given twice; a disk can be shared only if every user \
         adds `,ro` or `,snapshot`"
    )]
    InUse,
    #[error("it is in use: the host has it mounted, or another okvm or program holds it")]
    Busy,
    #[error("no permission to read it; change its mode or owner, or join its group")]
    Unreadable,
    #[error("no permission to write it; add `,ro` or `,snapshot`, or make it writable")]
    Unwritable,
    #[error("it is {name}, which okvm does not read; make a raw image of it with `{tool}`")]
    Format { name: &'static str, tool: &'static str },
    #[error(
        "cannot keep its snapshot in {}: {cause}; set TMPDIR to a folder that can", folder.display()
    )]
    Snapshot { folder: PathBuf, cause: io::Error },
    #[error("{0}")]
    Io(#[from] io::Error),
}

impl DiskError {
    pub(crate) fn blame(&self) -> Blame {
        match self {
            Self::Unreadable | Self::Unwritable | Self::Snapshot { .. } => Blame::Host,
            Self::Io(error) if error.raw_os_error() == Some(libc::EMFILE) => Blame::Host,
            _ => Blame::Input,
        }
    }
}

/// An open disk. Clones share the file, its lock and its snapshot.
#[derive(Clone)]
pub struct Disk(Arc<Shared>);

struct Shared {
    path: PathBuf,
    size: u64,
    sector: u64,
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
        let DiskOptions { read_only, snapshot, format, sector } = options;
        let write = !read_only && !snapshot;
        let file = open_locked(path, write)?;
        let is_qcow2 = format.map_or_else(|| image::is_qcow2(&file), |it| it == DiskFormat::Qcow2);
        let image = match is_qcow2 {
            true => Image::qcow2(file, path, write, format.is_some())?,
            false => Image::raw(file)?,
        };
        let (size, guessed_raw) = (image.size, format.is_none() && !is_qcow2);
        let sector = sector.map_or_else(|| inspect::sector_size(&image), |size| Ok(size as u64))?;
        if guessed_raw {
            inspect::check_contents(&image, sector)?;
        }
        let sector = if is_cd { CD_SECTOR } else { sector };
        // A hybrid image may end in a partition for USB sticks, which counts in small sectors.
        inspect::check_size(size, sector, if is_cd { SECTOR } else { sector })?;
        let overlay = (snapshot && !read_only).then(|| Overlay::new(size)).transpose()?;
        let store = Mutex::new(Store { image, overlay, dirty: false, warned: false });
        let path = path.into();
        Ok(Self(Arc::new(Shared { path, size, sector, read_only, guessed_raw, store })))
    }

    /// The length in bytes: whole sectors.
    pub(crate) fn size(&self) -> u64 {
        self.0.size
    }

    /// The size of a sector, as the guest sees it.
    pub(crate) fn sector(&self) -> u64 {
        self.0.sector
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
            Ok(())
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
            if store.dirty {
                store.image.sync()?;
                store.dirty = false;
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

/// A block device's metadata gives no length.
pub(crate) fn length(mut file: &File) -> io::Result<u64> {
    file.seek(SeekFrom::End(0))
}

pub(crate) fn open_locked(path: &Path, write: bool) -> Result<Flock<File>, DiskError> {
    let explain = |error: io::Error| match error.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => DiskError::Missing,
        io::ErrorKind::ResourceBusy => DiskError::Busy,
        io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
            if write && File::open(path).is_ok() {
                DiskError::Unwritable
            } else {
                DiskError::Unreadable
            }
        }
        _ => error.into(),
    };
    // Look first: opening a FIFO would block.
    let kind = fs::metadata(path).map_err(explain)?.file_type();
    if kind.is_dir() {
        return Err(DiskError::Directory);
    } else if !kind.is_file() && !kind.is_block_device() {
        return Err(DiskError::NotStorage);
    }
    // With O_EXCL the kernel refuses a block device that is mounted.
    let flags = if write && kind.is_block_device() { libc::O_EXCL } else { 0 };
    let file = OpenOptions::new().read(true).write(write).custom_flags(flags).open(path);
    let lock = if write { FlockArg::LockExclusiveNonblock } else { FlockArg::LockSharedNonblock };
    Flock::lock(file.map_err(explain)?, lock).map_err(|(_, errno)| match errno {
        Errno::EWOULDBLOCK => DiskError::InUse,
        _ => io::Error::other(format!("cannot lock it: {}", errno.desc())).into(),
    })
}

pub(crate) fn total_length(buffers: &[VolatileSlice]) -> u64 {
    buffers.iter().map(|buffer| buffer.len() as u64).sum()
}

fn read_at(mut file: &File, offset: u64, mut buffer: VolatileSlice) -> io::Result<()> {
    file.seek(SeekFrom::Start(offset))?;
    file.read_exact_volatile(&mut buffer).map_err(io::Error::other)
}

fn write_at(mut file: &File, offset: u64, buffers: &[VolatileSlice]) -> io::Result<()> {
    file.seek(SeekFrom::Start(offset))?;
    buffers.iter().try_for_each(|buffer| file.write_all_volatile(buffer)).map_err(io::Error::other)
}
