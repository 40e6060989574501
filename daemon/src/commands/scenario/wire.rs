//! What the runner and a machine's process say to each other, over that process's standard input
//! and output. Each message is its length, and then itself in postcard's encoding.

use std::{
    ffi::OsString,
    io::{self, Read, Write},
};

use okvm_abi::observe::Note;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{exit::Failure, machine::source::coverage::Coverage};

/// The longest message: a screenshot.
const MAX_MESSAGE: u32 = 64 << 20;

/// The runner's first message: which machine to run.
#[derive(Debug, Serialize, Deserialize)]
pub struct Job {
    pub path: OsString,
    pub source: String,
    pub machine: usize,
    /// If its client is one whose coverage can be measured.
    pub wants_coverage: bool,
}

/// The runner's later messages. The end of them stops the machine.
#[derive(Debug, Serialize, Deserialize)]
pub enum Order {
    Type(Vec<u8>),
    Break,
    EndInput,
    Screenshot,
    /// Asks where the guest is. The answer is [`Event::Ended`].
    TimeOut,
}

/// What the machine's process tells, in the order that it happens.
#[derive(Debug, Serialize, Deserialize)]
pub enum Event {
    Output(Vec<u8>),
    Notes(Vec<Note>),
    /// A PNG file.
    Screenshot(Result<Vec<u8>, Failure>),
    /// A kernel has taken the machine over. Its end comes next.
    HandOver(Kernel),
    /// The machine has reset, under `no-reboot`. Its end comes next.
    Reset,
    /// The lines that have run. The end comes next.
    Coverage(Result<Coverage, Failure>),
    /// The machine has stopped or failed.
    Ended(Result<(), Failure>),
}

/// What a kernel has been given.
#[derive(Debug, Serialize, Deserialize)]
pub struct Kernel {
    pub command_line: String,
    /// Each file of an `expect-initrd` that its initrd differs from, and how.
    pub initrd_differences: Vec<(OsString, String)>,
}

/// Writes a message in one piece.
pub fn write(mut to: impl Write, message: &impl Serialize) -> io::Result<()> {
    let mut frame = postcard::to_extend(message, vec![0; 4]).map_err(io::Error::other)?;
    let length = (frame.len() - 4) as u32;
    frame[..4].copy_from_slice(&length.to_le_bytes());
    to.write_all(&frame)?;
    to.flush()
}

/// The next message; none once the other side has gone or speaks nonsense.
pub fn read<T: DeserializeOwned>(mut from: impl Read) -> Option<T> {
    let mut length = [0; 4];
    from.read_exact(&mut length).ok()?;
    let length = Some(u32::from_le_bytes(length)).filter(|&length| length <= MAX_MESSAGE)?;
    let mut bytes = vec![0; length as usize];
    from.read_exact(&mut bytes).ok()?;
    postcard::from_bytes(&bytes).ok()
}
