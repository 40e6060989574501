//! Why a folder cannot become a disk, and the limits among those reasons.

use std::{
    io,
    path::{Path, PathBuf},
};

use crate::exit::{Failure, Status};

/// The most files and folders in all.
pub const MAX_ITEMS: usize = 250_000;
/// The deepest nesting of folders.
pub const MAX_DEPTH: usize = 64;
/// The most bytes in all files together.
pub const MAX_BYTES: u64 = 16 << 30;

/// Why a folder cannot become a disk.
#[derive(Debug, thiserror::Error)]
#[error("--dir: {}: {cause}", path.display())]
pub struct Error {
    path: PathBuf,
    cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("FAT cannot hold this name, because {0}; rename it")]
    Name(String),
    #[error("FAT ignores letter case, so it cannot hold `{0}` as well; rename one of them")]
    CaseClash(String),
    #[error("FAT cannot hold a file of 4 GiB or more; put it on a disk image")]
    FileTooLarge,
    #[error("its names take more than the 65,533 entries that a FAT directory can hold; divide it")]
    FolderTooLarge,
    #[error("the limit of {MAX_ITEMS} files and directories is passed here; name a smaller one")]
    TooManyItems,
    #[error("the limit of {MAX_DEPTH} nested directories is passed here")]
    TooDeep,
    #[error("the limit of {} GiB is passed here; name a smaller directory", MAX_BYTES >> 30)]
    TooManyBytes,
    #[error("it changed while it was being read; try again")]
    Changed,
    #[error("cannot write the disk: {0}; set TMPDIR to a directory that has room")]
    Scratch(io::Error),
}

impl Cause {
    pub fn at(self, path: &Path) -> Error {
        Error { path: path.into(), cause: self }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let ours = matches!(error.cause, Cause::Scratch(_));
        Self::new(if ours { Status::Host } else { Status::Input }, error)
    }
}
