//! A disk's bytes on the host: an image file or a block device, opened and locked once.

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
use overlay::Overlay;

pub(crate) const SECTOR: u64 = 512;

/// How a disk image is laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DiskFormat {
    /// The file's bytes are the disk's bytes.
    Raw,
    /// QEMU's copy-on-write format, which is recognised and refused.
    Qcow2,
}

/// How to open a disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DiskOptions {
    /// The guest cannot write.
    pub read_only: bool,
    /// The guest's writes last until the [`Disk`] is dropped, and never reach the file.
    pub snapshot: bool,
    /// With none, the contents are checked for other formats and for truncation.
    /// [`DiskFormat::Raw`] takes the bytes as they are.
    pub format: Option<DiskFormat>,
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
    #[error("it is truncated: its {0} bytes are less than one 512-byte sector")]
    ShorterThanSector(u64),
    #[error(
        "it is truncated, or not a disk image: its {0} bytes are not whole 512-byte sectors; pad \
         it with `truncate -s %512`"
    )]
    PartialSector(u64),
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
    read_only: bool,
    store: Mutex<Store>,
}

struct Store {
    file: Flock<File>,
    overlay: Option<Overlay>,
    /// The file has writes that are not yet durable.
    dirty: bool,
    /// A failure has been logged. A guest that retries must not flood the log.
    warned: bool,
}

impl Disk {
    /// Opens, locks and checks a disk: exclusively if the file will be written, else shared.
    pub fn open(path: &Path, options: DiskOptions) -> Result<Self, Error> {
        Self::try_open(path, options).map_err(|problem| Error::Disk { path: path.into(), problem })
    }

    fn try_open(path: &Path, options: DiskOptions) -> Result<Self, DiskError> {
        let file = open_locked(path, !options.read_only && !options.snapshot)?;
        // A block device's metadata gives no length.
        let size = (&*file).seek(SeekFrom::End(0))?;
        inspect::check(&file, size, options.format)?;
        let overlay = (options.snapshot && !options.read_only).then(|| Overlay::new(size));
        let store = Store { file, overlay: overlay.transpose()?, dirty: false, warned: false };
        let (path, read_only) = (path.into(), options.read_only);
        Ok(Self(Arc::new(Shared { path, size, read_only, store: Mutex::new(store) })))
    }

    /// The length in bytes: whole sectors.
    pub(crate) fn size(&self) -> u64 {
        self.0.size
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
                    Some(overlay) => overlay.read(&store.file, offset, *buffer)?,
                    None => read_at(&store.file, offset, *buffer)?,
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
            None => {
                store.dirty = true;
                write_at(&store.file, offset, buffers)
            }
        })
    }

    /// Makes earlier writes durable.
    pub(crate) fn flush(&self) -> io::Result<()> {
        self.with_store("flush", |store| {
            if store.dirty {
                store.file.sync_data()?;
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

fn open_locked(path: &Path, write: bool) -> Result<Flock<File>, DiskError> {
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
