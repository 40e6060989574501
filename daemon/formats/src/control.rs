//! The control socket's protocol: one line of JSON each way. `docs/systemd.md` describes it.

use std::io::{self, BufRead, BufReader, Read};

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// Raised by a change that an older peer would misread.
const VERSION: u64 = 1;
/// The longest request, in bytes.
pub const MAX_REQUEST: u64 = 64 << 10;
/// The most output that an answer carries, in bytes.
pub const MAX_OUTPUT: usize = 4 << 20;
/// The longest line of a reply. JSON takes up to six bytes for one.
const MAX_REPLY: u64 = 8 * MAX_OUTPUT as u64;
/// The largest picture.
const MAX_PICTURE: usize = 256 << 20;

/// One line of the protocol.
pub fn line(body: impl Serialize) -> Vec<u8> {
    #[derive(Serialize)]
    struct Versioned<T> {
        version: u64,
        #[serde(flatten)]
        body: T,
    }
    let mut line = serde_json::to_vec(&Versioned { version: VERSION, body }).unwrap_or_default();
    line.push(b'\n');
    line
}

/// Why a request is refused unread. The client is told.
#[derive(Debug, thiserror::Error)]
pub enum RequestError {
    /// The client was silent, or has gone.
    #[error("no whole request came: {0}")]
    Io(#[from] io::Error),
    /// It is over [`MAX_REQUEST`].
    #[error("the request is over {} KiB", MAX_REQUEST >> 10)]
    TooLong,
    /// It is of another version, or of none.
    #[error("the request must have \"version\":{VERSION}")]
    Version,
    /// It is not JSON, or not an order.
    #[error("bad request: {0}")]
    Malformed(#[from] serde_json::Error),
}

/// Reads a client's request, and never more than a byte past the longest.
pub fn read_request(client: impl Read) -> Result<Order, RequestError> {
    let mut line = Vec::new();
    BufReader::new(client.take(MAX_REQUEST + 1)).read_until(b'\n', &mut line)?;
    if line.len() as u64 > MAX_REQUEST {
        return Err(RequestError::TooLong);
    }
    let json = line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&line);
    let request: Value = serde_json::from_slice(json)?;
    if request["version"] != VERSION {
        return Err(RequestError::Version);
    }
    Ok(serde_json::from_value(request)?)
}

/// Why a reply cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum ReplyError {
    /// The socket failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// It stops short.
    #[error("the monitor ended before it answered")]
    Cut,
    /// It is of another version.
    #[error("another version of okvm serves it")]
    Version,
    /// It is whole, and no reply.
    #[error("what answers there is not okvm")]
    Malformed,
}

/// Reads a monitor's reply: its answer, and the picture that follows that.
pub fn read_reply(monitor: impl Read) -> Result<(Answer, Vec<u8>), ReplyError> {
    #[derive(Deserialize)]
    struct Head {
        version: u64,
    }
    let (mut monitor, mut line, mut picture) = (BufReader::new(monitor), Vec::new(), Vec::new());
    let length = monitor.by_ref().take(MAX_REPLY).read_until(b'\n', &mut line)?;
    if !line.ends_with(b"\n") && (length as u64) < MAX_REPLY {
        return Err(ReplyError::Cut);
    }
    // The version comes first, since another's answer may have any form.
    let head: Head = serde_json::from_slice(&line).map_err(|_| ReplyError::Malformed)?;
    if head.version != VERSION {
        return Err(ReplyError::Version);
    }
    let answer: Answer = serde_json::from_slice(&line).map_err(|_| ReplyError::Malformed)?;
    let length = answer.length.unwrap_or(0);
    if length > MAX_PICTURE {
        return Err(ReplyError::Malformed);
    }
    monitor.take(length as u64).read_to_end(&mut picture)?;
    if picture.len() == length { Ok((answer, picture)) } else { Err(ReplyError::Cut) }
}

/// What a client asks for.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "verb", rename_all = "lowercase")]
pub enum Order {
    /// Tell what the machine is doing.
    Status,
    /// Hold its processors still.
    Pause,
    /// Let them go on.
    Resume,
    /// Start it again, as at power-on.
    Reset,
    /// Return the firmware to its prompt.
    Break,
    /// Press the power button.
    Poweroff,
    /// Send the display's picture.
    Screenshot,
    /// Run Forth at the prompt.
    Eval {
        /// The Forth.
        text: String,
    },
    /// Take the console's terminal to have this size.
    Resize {
        /// Its width.
        columns: u16,
        /// Its height.
        rows: u16,
    },
}

/// What the monitor answers.
#[derive(Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Answer {
    /// Why the order failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// For [`Order::Status`].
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
    /// The answer to an order that failed.
    pub fn error(message: impl ToString) -> Self {
        Self { error: Some(message.to_string()), ..Self::default() }
    }
}

/// What a machine is doing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    /// Whether it runs.
    pub state: State,
    /// How far it has come.
    pub stage: Stage,
    /// `kvm` or `qemu`.
    pub accel: String,
    /// The monitor's process.
    pub pid: u32,
    /// Seconds since the service started.
    pub uptime: u64,
    /// How often it has started again.
    pub resets: u64,
}

/// Whether a machine runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// It does.
    Running,
    /// Its processors are held still.
    Paused,
    /// Its power button has been pressed.
    Stopping,
}

/// How far a machine has come since it was last reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    /// The firmware has not begun to probe.
    Starting,
    /// It is probing.
    Probing,
    /// It is at the `ok` prompt.
    Prompt,
    /// A client program has control.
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_that_cannot_be_used_is_told_by_its_cause() {
        for (reply, cause) in [
            ("", "ended before"),
            ("{\"version\":1,\"length\":4}\nPNG", "ended before"),
            ("{\"version\":2,\"status\":\"of another form\"}\n", "another version"),
            ("220 ready\n", "not okvm"),
        ] {
            let error = read_reply(reply.as_bytes()).unwrap_err().to_string();
            assert!(error.contains(cause), "{reply}: {error}");
        }
    }

    #[test]
    fn an_endless_request_or_reply_is_refused() {
        assert!(matches!(read_request(io::repeat(b' ')), Err(RequestError::TooLong)));
        assert!(matches!(read_reply(io::repeat(b'x')), Err(ReplyError::Malformed)));
    }
}
