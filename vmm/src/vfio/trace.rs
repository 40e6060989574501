//! A record of the guest's accesses to passed-through cards, as JSON Lines.

use std::{
    fs::File,
    io::Write,
    sync::{Arc, Mutex, PoisonError},
};

use super::HostAddress;
use crate::bytes;

/// Where accesses are recorded. Clones share the file.
#[derive(Clone, Debug)]
pub struct VfioTrace(Arc<Mutex<Option<File>>>);

impl VfioTrace {
    /// How every line starts.
    pub const LINE_START: &str = r#"{"card":"#;

    /// A trace that goes to `file`.
    pub fn new(file: File) -> Self {
        Self(Arc::new(Mutex::new(Some(file))))
    }

    pub(super) fn power_on(&self, card: HostAddress) {
        self.line(card, r#""op":"power-on""#);
    }

    /// An access to a BAR, or with none to configuration space.
    pub(super) fn access(
        &self,
        card: HostAddress,
        op: &str,
        bar: Option<usize>,
        offset: u64,
        data: &[u8],
    ) {
        let space = bar.map_or("config".into(), |bar| format!("bar{bar}"));
        let (size, value) = (data.len(), bytes::get(data));
        let place = format!(r#""op":"{op}","space":"{space}","offset":"{offset:#x}""#);
        self.line(card, &format!(r#"{place},"size":{size},"value":"{value:#x}""#));
    }

    /// Unbuffered, so that the access that hangs a card is in the file.
    fn line(&self, card: HostAddress, fields: &str) {
        let mut file = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let line = format!("{}\"{card}\",{fields}}}\n", Self::LINE_START);
        if let Some(Err(cause)) = file.as_mut().map(|file| file.write_all(line.as_bytes())) {
            tracing::warn!("the trace of the cards ends here, since it cannot be written: {cause}");
            *file = None;
        }
    }
}
