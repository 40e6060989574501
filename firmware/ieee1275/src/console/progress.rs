//! A note of how far a long load has come, for a person at a terminal. It is erased afterwards.

use alloc::{format, string::String};
use core::time::Duration;

use okvm_forth::Result;

use super::Side;
use crate::Firmware;

/// The note appears, and is renewed, when this much time has passed or this much more has come.
const PERIOD: Duration = Duration::from_millis(250);
const STRIDE: u64 = 16 << 20;

/// The note of one load.
pub struct Progress {
    /// The time and the count of bytes at which to renew it; none if nobody is watching.
    due: Option<(Duration, u64)>,
    /// How many characters are on the screen.
    shown: usize,
}

/// Runs a load, which reports to [`Progress::show`] as it goes.
pub fn with_progress<T>(
    f: &mut Firmware,
    load: impl FnOnce(&mut Firmware, &mut Progress) -> Result<T>,
) -> Result<T> {
    let watched = f.host.console.terminal.is_some()
        && super::is_line(f, Side::Output)
        && !f.host.plan.scripted;
    let due = watched.then(|| (f.host.machine.now() + PERIOD, STRIDE));
    let mut progress = Progress { due, shown: 0 };
    let result = load(f, &mut progress);
    if progress.shown > 0 {
        progress.replace(f, "");
    }
    result
}

impl Progress {
    /// Tells that `done` bytes have come, of `total` if that is known. Call it as often as you like.
    pub fn show(&mut self, f: &Firmware, done: u64, total: Option<u64>) {
        let Some((time, count)) = self.due else { return };
        let now = f.host.machine.now();
        if now < time && done < count {
            return;
        }
        self.due = Some((now + PERIOD, done.saturating_add(STRIDE)));
        let mib = |bytes: u64| format!("{}.{}", bytes >> 20, (bytes & 0xf_ffff) * 10 / (1 << 20));
        let of = total.map_or(String::new(), |total| format!(" of {}", mib(total)));
        self.replace(f, &format!("Loading: {}{of} MiB", mib(done)));
    }

    /// Backspaces leave the rest of the line, and the count of its columns, as they were.
    fn replace(&mut self, f: &Firmware, text: &str) {
        let line = &f.host.console.line;
        let back = "\x08".repeat(self.shown);
        line.write(format!("{back}{:1$}{back}{text}", "", self.shown).as_bytes());
        line.flush();
        self.shown = text.len();
    }
}
