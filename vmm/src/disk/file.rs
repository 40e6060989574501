//! Opens and locks the files that media are in, and moves bytes between them and guest RAM.

use std::{
    fs::{self, File, OpenOptions},
    io::{self, Seek, SeekFrom},
    os::unix::fs::{FileTypeExt, OpenOptionsExt},
    path::Path,
};

use nix::{
    errno::Errno,
    fcntl::{Flock, FlockArg},
};
use vm_memory::{ReadVolatile, VolatileSlice, WriteVolatile};

use super::error::DiskError;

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

pub(super) fn read_at(mut file: &File, offset: u64, mut buffer: VolatileSlice) -> io::Result<()> {
    file.seek(SeekFrom::Start(offset))?;
    file.read_exact_volatile(&mut buffer).map_err(io::Error::other)
}

pub(super) fn write_at(mut file: &File, offset: u64, buffers: &[VolatileSlice]) -> io::Result<()> {
    file.seek(SeekFrom::Start(offset))?;
    buffers.iter().try_for_each(|buffer| file.write_all_volatile(buffer)).map_err(io::Error::other)
}
