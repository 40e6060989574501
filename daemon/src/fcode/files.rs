//! Finds the files that FCode source names, and writes results whole or not at all.

use std::{
    env,
    fs::{self, Permissions},
    io::{self, Write},
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
};

use okvm_fcode::{
    rom,
    tokenizer::{Loader, Source},
};

use crate::{exit::Failure, text};

/// Room for the largest ROM, detokenized into `emit-byte`s.
const MAX_SOURCE: u64 = 512 << 20;

/// The host's files, as the tokenizer sees them.
pub struct Sources {
    include: Vec<PathBuf>,
    read: Vec<PathBuf>,
}

impl Sources {
    pub fn new(include: Vec<PathBuf>) -> Self {
        Self { include, read: Vec::new() }
    }

    pub fn read(&mut self, path: &Path) -> Result<Source, text::Error> {
        self.read.push(path.into());
        Ok(Source::new(path.to_string_lossy(), &text::read_up_to(path, MAX_SOURCE)?))
    }

    pub fn files_read(&self) -> &[PathBuf] {
        &self.read
    }

    fn find(&self, name: &str, from: &str) -> Result<PathBuf, String> {
        let name = expand_variables(name)?;
        let beside = Path::new(from).parent();
        let folders =
            self.include.iter().map(PathBuf::as_path).chain(beside).chain([Path::new("")]);
        let mut paths: Vec<_> = folders.map(|folder| folder.join(&name)).collect();
        paths.dedup();
        paths.iter().find(|path| path.is_file()).cloned().ok_or_else(|| {
            let tried: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).collect();
            format!("there is no file {}; name its folder with -I", tried.join(" or "))
        })
    }
}

impl Loader for Sources {
    fn source(&mut self, name: &str, from: &str) -> Result<Source, String> {
        let path = self.find(name, from)?;
        self.read(&path).map_err(|error| error.to_string())
    }

    fn binary(&mut self, name: &str, from: &str) -> Result<Vec<u8>, String> {
        let path = self.find(name, from)?;
        let bytes = text::read_bytes(&path, rom::MAX_SIZE as u64);
        self.read.push(path);
        bytes.map_err(|error| error.to_string())
    }
}

/// Replaces `${NAME}` and `$NAME` from the environment. No shell sees the name.
fn expand_variables(name: &str) -> Result<String, String> {
    let mut pieces = name.split('$');
    let mut expanded = String::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let (variable, rest) = match piece.strip_prefix('{') {
            Some(braced) => braced.split_once('}').ok_or("its `${` has no `}`")?,
            None => {
                let end = piece.find(|c: char| !c.is_ascii_alphanumeric() && c != '_');
                piece.split_at(end.unwrap_or(piece.len()))
            }
        };
        let unset = |_| format!("the environment variable `{variable}` is not set");
        expanded += &env::var(variable).map_err(unset)?;
        expanded += rest;
    }
    Ok(expanded)
}

/// Replaces the file at `path` in one step, unless it is one of the `inputs`.
pub fn write(path: &Path, bytes: &[u8], inputs: &[PathBuf]) -> Result<(), Failure> {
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
