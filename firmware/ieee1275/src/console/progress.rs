//! A note of how far a long load has come, for a person at a terminal. It is erased afterwards.
//! A program that shows progress in its own way sets the defer word `spin`.

use alloc::{format, string::String};
use core::time::Duration;

use okvm_forth::{Result, Xt};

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
    /// The word `spin`, or how it failed.
    spin: Result<Option<Xt>>,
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
    let mut progress = Progress { due, shown: 0, spin: Ok(f.dictionary.builtin("spin")) };
    let result = load(f, &mut progress);
    if progress.shown > 0 {
        progress.replace(f, "");
    }
    progress.spin.and(result)
}

/// Runs `spin`. One that fails is unset, or it would spoil every load.
fn turn(f: &mut Firmware, spin: Xt) -> Result {
    let depth = f.stack.depth();
    let outcome = f.catch(|f| f.execute(spin)).and_then(|outcome| outcome);
    f.stack.set_depth(depth);
    outcome.or_else(|error| {
        f.stack.push(f.dictionary.builtin("noop"))?;
        f.store_to(spin).and(Err(error))
    })
}

impl Progress {
    /// Tells that `done` bytes have come, of `total` if that is known. Call it as often as you like.
    pub fn show(&mut self, f: &mut Firmware, done: u64, total: Option<u64>) {
        if let Ok(Some(spin)) = self.spin {
            self.spin = turn(f, spin).map(|()| Some(spin));
        }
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
