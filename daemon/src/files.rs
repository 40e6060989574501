//! Reads the files that users give, and writes results whole or not at all.

use std::{
    fs::{self, File, Permissions},
    io::{self, Read, Write},
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
};

use okvm_formats::text::{self, Decoded, NotText};

use crate::exit::Failure;

/// The largest text file, in bytes.
const MAX_TEXT: u64 = 16 << 20;

/// Why a file cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read {}: {}", .0.display(), .1)]
    Io(PathBuf, io::Error),
    #[error("{} is larger than the limit of {} MiB", .0.display(), .1 >> 20)]
    TooLarge(PathBuf, u64),
    #[error("{} is not text: {}; save it as UTF-8", .0.display(), .1)]
    NotText(PathBuf, NotText),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::input(error)
    }
}

/// Reads a file, or a pipe, of at most `limit` bytes.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>, Error> {
    let failed = |error| Error::Io(path.into(), error);
    let file = File::open(path).map_err(failed)?;
    let too_large = || Error::TooLarge(path.into(), limit);
    if file.metadata().map_err(failed)?.len() > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    file.take(limit + 1).read_to_end(&mut bytes).map_err(failed)?;
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

/// Reads a text file as UTF-8 whose lines end in a line feed alone.
pub fn read_text(path: &Path) -> Result<String, Error> {
    read_text_up_to(path, MAX_TEXT)
}

/// As [`read_text`], for a kind of text with a limit of its own.
pub fn read_text_up_to(path: &Path, limit: u64) -> Result<String, Error> {
    let decoded = text::decode(&read_bytes(path, limit)?);
    let Decoded { text, guessed } = decoded.map_err(|why| Error::NotText(path.into(), why))?;
    if let Some(line) = guessed {
        tracing::warn!("{}:{line}: this is not UTF-8, so it is read as Latin-1", path.display());
    }
    Ok(text)
}

/// Replaces the file at `path` in one step, unless it is one of the `inputs`.
pub fn write_result(path: &Path, bytes: &[u8], inputs: &[PathBuf]) -> Result<(), Failure> {
    let identity = |path: &Path| {
        fs::metadata(path).ok().filter(fs::Metadata::is_file).map(|file| (file.dev(), file.ino()))
    };
    let shown = path.display();
    if identity(path).is_some_and(|file| inputs.iter().any(|input| identity(input) == Some(file))) {
        return Err(Failure::input(format!(
            "{shown} is an input too; choose another name with -o"
        )));
    }
    replace(path, bytes).map_err(|error| Failure::input(format!("cannot write {shown}: {error}")))
}

/// Writes a file whole or not at all.
pub fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let old = fs::metadata(path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        // A pipe or a device must stay what it is.
        return fs::write(path, bytes);
    }
    // The file behind a symbolic link is the one to replace.
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().unwrap_or(&path);
    fs::metadata(folder)?;
    let mut new =
        tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(folder)?;
    if let Some(old) = old {
        new.as_file().set_permissions(old.permissions())?;
    }
    new.write_all(bytes)?;
    new.as_file().sync_all()?;
    new.persist(&path)?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_endless_file_is_refused_at_the_limit() {
        assert!(matches!(read_bytes(Path::new("/dev/zero"), 4096), Err(Error::TooLarge(..))));
    }
}
