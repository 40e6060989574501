//! Finds and reads the files that FCode source names.

use std::{
    env,
    path::{Path, PathBuf},
};

use okvm_fcode::{
    rom,
    tokenizer::{Loader, Source},
};

use crate::util::files;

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

    pub fn read(&mut self, path: &Path) -> Result<Source, files::Error> {
        self.read.push(path.into());
        Ok(Source::new(path.to_string_lossy(), &files::read_text(path, MAX_SOURCE)?))
    }

    pub fn files_read(&self) -> &[PathBuf] {
        &self.read
    }

    fn find(&self, name: &str, from: &str) -> Result<PathBuf, String> {
        let name = expand_variables(name)?;
        // The tokenizer knows a file by its name as text, which a name need not be.
        let from = self.read.iter().rfind(|path| path.to_string_lossy() == from);
        let beside = from.and_then(|path| path.parent());
        let folders =
            self.include.iter().map(PathBuf::as_path).chain(beside).chain([Path::new("")]);
        let mut paths: Vec<_> = folders.map(|folder| folder.join(&name)).collect();
        paths.dedup();
        paths.iter().find(|path| path.is_file()).cloned().ok_or_else(|| {
            let tried: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).collect();
            format!("there is no regular file {}; name its directory with -I", tried.join(" or "))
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
        let bytes = files::read_bytes(&path, rom::MAX_SIZE as u64);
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
