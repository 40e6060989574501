//! `--dir`: a host folder as a read-only FAT32 disk.
//!
//! The volume is written here and not with a FAT library, because a general one searches the
//! directory for each name that it adds, and a large folder then costs its square.

mod fat;
mod names;
mod scan;

use std::{
    fs::File,
    io,
    path::{Path, PathBuf},
};

use crate::exit::{Failure, Status};

/// The most files and folders in all.
const MAX_ITEMS: usize = 250_000;
/// The deepest nesting of folders.
const MAX_DEPTH: usize = 64;
/// The most bytes in all files together.
const MAX_BYTES: u64 = 16 << 30;

/// Why a folder cannot become a disk.
#[derive(Debug, thiserror::Error)]
#[error("--dir: {}: {cause}", path.display())]
pub struct Error {
    path: PathBuf,
    cause: Cause,
}

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("FAT cannot hold this name, because {0}; rename it")]
    Name(String),
    #[error("FAT ignores letter case, so it cannot hold `{0}` as well; rename one of them")]
    CaseClash(String),
    #[error("FAT cannot hold a file of 4 GiB or more; put it on a disk image")]
    FileTooLarge,
    #[error("it has more names than a FAT folder can hold; divide it")]
    FolderTooLarge,
    #[error("the limit of {MAX_ITEMS} files and folders is passed here; name a smaller folder")]
    TooManyItems,
    #[error("the limit of {MAX_DEPTH} nested folders is passed here")]
    TooDeep,
    #[error("the limit of {} GiB is passed here; name a smaller folder", MAX_BYTES >> 30)]
    TooManyBytes,
    #[error("it changed while it was being read; try again")]
    Changed,
    #[error("cannot write the disk: {0}; set TMPDIR to a folder that has room")]
    Scratch(io::Error),
}

impl Cause {
    fn at(self, path: &Path) -> Error {
        Error { path: path.into(), cause: self }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let ours = matches!(error.cause, Cause::Scratch(_));
        Self::new(if ours { Status::Host } else { Status::Input }, error)
    }
}

/// Copies the folder, as it is now, into a sparse file that has no name.
pub fn image(folder: &Path) -> Result<File, Error> {
    let root = scan::scan(folder)?;
    let image = tempfile::tempfile().map_err(|e| Cause::Scratch(e).at(&std::env::temp_dir()))?;
    fat::write(&root, &image)?;
    Ok(image)
}

#[cfg(test)]
mod tests;
