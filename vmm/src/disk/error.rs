//! Why a disk, a CD or a tape cannot be used, and the step that mends it.

use std::{io, path::PathBuf};

use crate::Blame;

/// What is wrong with a disk.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum DiskError {
    #[error("no such file")]
    Missing,
    #[error("it is a directory; use --dir to offer that to the guest")]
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
        "it is a qcow2 image that okvm cannot use: {}; fix it with `qemu-img check -r all`, or \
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
        "cannot keep its snapshot in {}: {cause}; set TMPDIR to a directory that can", folder.display()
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
