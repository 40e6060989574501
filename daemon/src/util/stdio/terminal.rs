//! Makes the user's terminal raw, and leaves it as it was found.

use std::{
    io::{self, IsTerminal},
    panic,
    sync::{Mutex, MutexGuard},
    thread,
    time::Duration,
};

use nix::{
    sys::termios::{self, SetArg, Termios},
    unistd,
};
use okvm_abi::link::Terminal;

use super::stream::write_stderr;

/// The terminal is the process's own, and a panic hook must reach it.
static STATE: Mutex<State> =
    Mutex::new(State { wanted: false, over: false, saved: None, mid_line: false, styled: false });

struct State {
    /// The console has started.
    wanted: bool,
    /// The run has ended, and the terminal must not become raw again.
    over: bool,
    /// The modes that were found, while the terminal is raw.
    saved: Option<Termios>,
    /// The guest has left the cursor within a line.
    mid_line: bool,
    /// The guest has sent escape sequences, so it may have left colours on or the cursor hidden.
    styled: bool,
}

impl State {
    fn lock() -> MutexGuard<'static, Self> {
        crate::util::threads::lock(&STATE)
    }

    fn make_raw(&mut self) -> Option<()> {
        if !self.wanted || self.over || in_background() {
            return None;
        }
        let found = self.saved.clone().or_else(|| termios::tcgetattr(io::stdin()).ok())?;
        let mut raw = found.clone();
        termios::cfmakeraw(&mut raw);
        if !io::stdout().is_terminal() {
            // Some other program, such as `tee`, is writing to the terminal.
            raw.output_flags = found.output_flags;
        }
        termios::tcsetattr(io::stdin(), SetArg::TCSANOW, &raw).ok()?;
        self.saved = Some(found);
        Some(())
    }

    fn restore(&mut self) {
        if let Some(found) = self.saved.take().filter(|_| !in_background()) {
            // This fails only for a terminal that has gone.
            let _ = termios::tcsetattr(io::stdin(), SetArg::TCSANOW, &found);
        }
    }
}

/// Restores the terminal for good when it is dropped, and before a panic's message is printed.
pub struct Guard(());

impl Guard {
    pub fn new() -> Self {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            suspend();
            report(panic);
        }));
        Self(())
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        let mut state = State::lock();
        state.over = true;
        state.restore();
        let plain = if state.styled { "\x1B[m\x1B[?25h" } else { "" };
        let new_line = if std::mem::take(&mut state.mid_line) { "\r\n" } else { "" };
        drop(state);
        if io::stderr().is_terminal() {
            write_stderr([plain, new_line].concat().as_bytes());
        }
    }
}

/// Makes standard input raw if it is a terminal that we may use, and tells whether it is.
pub fn make_raw() -> bool {
    let mut state = State::lock();
    state.wanted = true;
    state.make_raw().is_some()
}

/// Restores the terminal until [`resume`].
pub fn suspend() {
    State::lock().restore();
}

/// Makes the terminal raw again after the process was stopped.
pub fn resume() {
    State::lock().make_raw();
}

/// Waits until the terminal is ours. Reading it sooner would stop the process, as under
/// `timeout 10 okvm run` or `okvm run &`.
pub(super) fn await_foreground() {
    if in_background() {
        // No signal tells a running job that it has come to the foreground.
        while in_background() {
            thread::sleep(Duration::from_millis(200));
        }
        resume();
    }
}

fn in_background() -> bool {
    unistd::tcgetpgrp(io::stdin()).is_ok_and(|group| group != unistd::getpgrp())
}

/// The terminal's size, when both standard input and standard output are one.
pub fn size() -> Option<Terminal> {
    (io::stdin().is_terminal() && io::stdout().is_terminal()).then(|| {
        // A serial line does not know its size.
        let size = terminal_size::terminal_size_of(io::stdout());
        let (columns, rows) = size.map_or((80, 24), |(width, height)| (width.0, height.0));
        Terminal { columns, rows }
    })
}

/// Keeps track of what the guest writes to the terminal.
pub(super) fn note_output(output: &[u8]) {
    let mut state = State::lock();
    state.styled |= output.contains(&0x1B);
    if let Some(&last) = output.iter().rfind(|&&byte| byte != b'\r') {
        state.mid_line = last != b'\n';
    }
}

/// Lines of the log as this terminal needs them just now.
pub(super) fn fit_log(lines: &[u8]) -> Vec<u8> {
    let mut state = State::lock();
    let start = if std::mem::take(&mut state.mid_line) { "\n" } else { "" };
    let text = format!("{start}{}", String::from_utf8_lossy(lines));
    if state.saved.is_some() { text.replace('\n', "\r\n").into() } else { text.into() }
}
