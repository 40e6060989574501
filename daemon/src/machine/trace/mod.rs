//! `--trace-client` and `--check-client`: the firmware's notes of client calls, as they come.

mod file;
mod record;

use std::path::Path;

use okvm_abi::observe::{Note, Rule};
use okvm_formats::text;

use crate::{exit::Failure, machine::requests::Observer};
pub use file::TraceFile;
pub use record::{Calls, Fields, Record};

/// How many findings of one run are shown.
pub const MAX_FINDINGS: usize = 200;
/// The most characters of one.
const MAX_FINDING: usize = 8192;

/// A finding as it is shown, after so many calls. Its further lines are places in the client.
pub fn finding(rule: Rule, message: &str, calls: u64) -> String {
    let message = text::excerpt(message, MAX_FINDING);
    let (first, places) = message.split_at(message.find('\n').unwrap_or(message.len()));
    format!("{}: {first} (call {calls}){places}", rule.name())
}

/// Writes the calls and logs the findings.
#[derive(Debug)]
pub struct Tracer {
    calls: Calls,
    file: Option<TraceFile>,
    /// How many more findings to log.
    findings: usize,
}

impl Tracer {
    pub fn new(path: Option<&Path>, check: bool) -> Result<Self, Failure> {
        let file = path.map(TraceFile::create).transpose()?;
        Ok(Self { calls: Calls::default(), file, findings: if check { MAX_FINDINGS } else { 0 } })
    }
}

impl Observer for Tracer {
    fn take(&mut self, notes: Vec<Note>) -> Result<(), Failure> {
        let mut records = Vec::new();
        for note in notes {
            if let (Note::Finding(rule, message), 1..) = (&note, self.findings) {
                self.findings -= 1;
                tracing::warn!("{}", finding(*rule, message, self.calls.count()));
            }
            records.extend(self.calls.take(note));
        }
        self.file.as_mut().map_or(Ok(()), |file| file.write(&records))
    }
}

impl Drop for Tracer {
    fn drop(&mut self) {
        if let Some(Err(failure)) = self.file.as_mut().map(|file| file.write(&self.calls.end())) {
            tracing::error!("{failure}");
        }
    }
}
