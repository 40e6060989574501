//! Writes the console to standard output and the log to standard error, unbuffered.

use std::{
    io::{self, ErrorKind, IsTerminal},
    sync::LazyLock,
};

use nix::poll::{PollFlags, PollTimeout};

use super::{
    stream::{ready, write_all, write_stderr},
    terminal,
};
use crate::exit::Failure;

/// Shows a machine's output. Gives false if standard output has lost its reader.
pub fn show(output: &[u8]) -> Result<bool, Failure> {
    static ON_TERMINAL: LazyLock<bool> = LazyLock::new(|| io::stdout().is_terminal());
    if *ON_TERMINAL {
        terminal::note_output(output);
    }
    write_stdout(output)
}

/// Prints a command's result. A reader that has gone away is no failure.
pub fn print(bytes: &[u8]) -> Result<(), Failure> {
    write_stdout(bytes).map(drop)
}

/// Waits until standard output has lost its reader; false if that cannot be known.
pub fn await_output_closed() -> bool {
    ready(io::stdout(), PollFlags::empty(), PollTimeout::NONE).unwrap_or(false)
}

/// Writes whole lines to standard error, on a fresh line of a terminal that the console shares.
pub fn write_log(lines: &[u8]) {
    if io::stderr().is_terminal() {
        write_stderr(&terminal::fit_log(lines));
    } else {
        write_stderr(lines);
    }
}

fn write_stdout(bytes: &[u8]) -> Result<bool, Failure> {
    let Err(error) = write_all(io::stdout(), bytes) else { return Ok(true) };
    match error.kind() {
        ErrorKind::BrokenPipe | ErrorKind::ConnectionReset => Ok(false),
        _ => Err(Failure::host(format!("cannot write to standard output: {error}"))),
    }
}
