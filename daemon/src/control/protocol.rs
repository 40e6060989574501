//! The control socket's protocol: one line of JSON each way. `docs/systemd.md` describes it.

use std::{
    fs::File,
    os::fd::AsRawFd,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

/// Raised by a change that an older peer would misread.
pub const VERSION: u64 = 1;
/// The longest request, in bytes.
pub const MAX_REQUEST: u64 = 64 << 10;
/// The sockets in a runtime folder.
pub const CONTROL: &str = "control.sock";
pub const CONSOLE: &str = "console.sock";

/// A request or a reply, with the version beside its own fields.
#[derive(Debug, Serialize, Deserialize)]
pub struct Versioned<T> {
    pub version: u64,
    #[serde(flatten)]
    pub body: T,
}

/// One line of the protocol.
pub fn line(body: impl Serialize) -> Vec<u8> {
    let mut line = serde_json::to_vec(&Versioned { version: VERSION, body }).unwrap_or_default();
    line.push(b'\n');
    line
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "verb", rename_all = "lowercase")]
pub enum Order {
    Status,
    Pause,
    Resume,
    Reset,
    Break,
    Poweroff,
    Screenshot,
    Eval { text: String },
    Resize { columns: u16, rows: u16 },
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Answer {
    /// Why the order failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<Status>,
    /// What the Forth printed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output: Option<String>,
    /// The length of the PNG file that follows the line.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub length: Option<usize>,
}

impl Answer {
    pub fn error(message: impl ToString) -> Self {
        Self { error: Some(message.to_string()), ..Self::default() }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    pub state: State,
    pub stage: Stage,
    pub accel: String,
    pub pid: u32,
    /// Seconds since the service started.
    pub uptime: u64,
    pub resets: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Running,
    Paused,
    Stopping,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    Starting,
    Probing,
    Prompt,
    Client,
}

impl Status {
    /// The status in a few words.
    pub fn summary(&self) -> String {
        let stage = match self.stage {
            Stage::Starting => "starting",
            Stage::Probing => "probing",
            Stage::Prompt => "at the prompt",
            Stage::Client => "client running",
        };
        match self.state {
            State::Running => stage.into(),
            State::Paused => format!("paused ({stage})"),
            State::Stopping => format!("stopping ({stage})"),
        }
    }
}

/// A name for a socket that fits the 107 bytes of an address, while `open` stays open on `folder`.
pub fn address(folder: &Path, open: &File, socket: &str) -> PathBuf {
    Some(folder.join(socket))
        .filter(|path| path.as_os_str().len() < 108)
        .unwrap_or_else(|| format!("/proc/self/fd/{}/{socket}", open.as_raw_fd()).into())
}
