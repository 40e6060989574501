//! The value of `--credential`. It may be a secret, so nothing here shows it.

use std::{
    ffi::{OsStr, OsString},
    fmt,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use serde::Deserialize;

/// `NAME=VALUE` or `NAME=@FILE`. Any text is taken at first, since the parsers of flags and of
/// TOML quote what they refuse.
#[derive(Clone, Deserialize)]
#[serde(from = "String")]
pub struct CredentialSpec {
    text: OsString,
    /// What its file's name is relative to.
    folder: PathBuf,
}

/// Where a credential's bytes are.
pub enum CredentialSource<'a> {
    Given(&'a [u8]),
    File(PathBuf),
}

impl CredentialSpec {
    pub(super) fn new(text: OsString) -> Self {
        Self { text, folder: PathBuf::new() }
    }

    pub(super) fn make_relative_to(&mut self, folder: &Path) {
        self.folder = folder.join(&self.folder);
    }

    /// The name and the source; none if there is no `=`.
    pub fn split(&self) -> Option<(&[u8], CredentialSource<'_>)> {
        let mut parts = self.text.as_bytes().splitn(2, |&byte| byte == b'=');
        let (name, value) = parts.next().zip(parts.next())?;
        let file = value.strip_prefix(b"@").map(|file| self.folder.join(OsStr::from_bytes(file)));
        Some((
            name.trim_ascii(),
            file.map_or(CredentialSource::Given(value), CredentialSource::File),
        ))
    }
}

impl From<String> for CredentialSpec {
    fn from(text: String) -> Self {
        Self::new(text.into())
    }
}

impl fmt::Debug for CredentialSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.split().map(|(name, _)| String::from_utf8_lossy(name));
        f.debug_struct("CredentialSpec").field("name", &name).finish_non_exhaustive()
    }
}
