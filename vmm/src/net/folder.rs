//! The folder that TFTP serves. The kernel resolves each name beneath it, so no `..`, link or
//! rename leads outside.

use std::{
    fs::File,
    os::{fd::OwnedFd, unix::fs::OpenOptionsExt},
    path::Path,
    sync::Arc,
};

use nix::{
    errno::Errno,
    fcntl::{OFlag, OpenHow, ResolveFlag, openat2},
};
use okvm_packet::tftp::error;

use super::NetworkError;

/// The kernel gives up on a `..` if anything on the host is renamed meanwhile.
const TRIES: usize = 16;

/// What the client is told.
pub(super) struct Refusal {
    pub(super) code: u16,
    pub(super) text: &'static str,
}

#[derive(Clone, Debug)]
pub(super) struct Folder(Arc<File>);

impl Folder {
    pub(super) fn open(path: &Path) -> Result<Self, NetworkError> {
        let folder = File::options().read(true).custom_flags(libc::O_DIRECTORY).open(path);
        let folder = Self(Arc::new(folder.map_err(NetworkError::Folder)?));
        match folder.beneath(b".", OFlag::O_PATH) {
            Ok(_) => Ok(folder),
            Err(errno @ Errno::EACCES) => Err(NetworkError::Folder(errno.into())),
            Err(errno) => Err(NetworkError::NoConfinement(errno.into())),
        }
    }

    /// Opens a regular file, and tells its size. Either kind of slash parts the name.
    pub(super) fn file(&self, name: &[u8]) -> Result<(File, u64), Refusal> {
        let parts = name.split(|byte| b"/\\".contains(byte)).filter(|part| !part.is_empty());
        let name = parts.collect::<Vec<_>>().join(&b'/');
        // To open a device or a FIFO can have effects, so it is first only looked at. It may be
        // replaced meanwhile, and then must neither block nor become our terminal.
        self.regular(&name, OFlag::O_PATH)?;
        self.regular(&name, OFlag::O_RDONLY | OFlag::O_NONBLOCK | OFlag::O_NOCTTY)
    }

    fn regular(&self, name: &[u8], flags: OFlag) -> Result<(File, u64), Refusal> {
        let forbidden = |text| Refusal { code: error::ACCESS_VIOLATION, text };
        let file = File::from(self.beneath(name, flags).map_err(|errno| match errno {
            Errno::ENOENT | Errno::ENOTDIR => {
                Refusal { code: error::NOT_FOUND, text: "file not found" }
            }
            Errno::EXDEV => forbidden("it is outside the directory, or behind an absolute link"),
            _ => forbidden(errno.desc()),
        })?);
        match file.metadata() {
            Ok(about) if about.is_file() => Ok((file, about.len())),
            _ => Err(forbidden("it is not a regular file")),
        }
    }

    fn beneath(&self, name: &[u8], flags: OFlag) -> nix::Result<OwnedFd> {
        let how = OpenHow::new()
            .flags(flags | OFlag::O_CLOEXEC)
            .resolve(ResolveFlag::RESOLVE_BENEATH | ResolveFlag::RESOLVE_NO_MAGICLINKS);
        let mut tries = (0..TRIES).map(|_| openat2(&*self.0, name, how));
        tries.find(|result| !matches!(result, Err(Errno::EAGAIN))).unwrap_or(Err(Errno::EAGAIN))
    }
}
