//! Requests to the monitor, with their replies unwrapped.

use alloc::string::{String, ToString};

use okvm_abi::link::{Events, HostFile, Milestone, Reply, Request};
use okvm_forth::{Error, Result, Span, error, throw};

use crate::machine::Machine;

/// The most characters of one string or message that the monitor is told.
const MAX_TEXT: usize = 2000;

/// As much of a text as the monitor is told.
pub(crate) fn shorten(text: impl ToString) -> String {
    text.to_string().chars().take(MAX_TEXT).collect()
}

/// Makes a request that is answered with [`Events`].
pub(crate) fn events(machine: &dyn Machine, request: &Request) -> Events {
    match machine.ask(request) {
        Reply::Events(events) => events,
        _ => Events::default(),
    }
}

/// Whether the user has sent a break, which the monitor then forgets.
pub fn take_break(machine: &dyn Machine) -> bool {
    events(machine, &Request::Poll).abort
}

pub(crate) fn reach(machine: &dyn Machine, milestone: Milestone) {
    machine.ask(&Request::Milestone(milestone));
}

/// Whether the monitor's time has run out, which it tells with a break.
pub(crate) fn has_timed_out(machine: &dyn Machine) -> bool {
    machine.ask(&Request::TimedOut) == Reply::Flag(true)
}

/// Whether an error comes of that break.
pub(crate) fn is_time_out(machine: &dyn Machine, error: &Error) -> bool {
    error.code() == error::INTERRUPTED && has_timed_out(machine)
}

/// Copies the start of a host file into the window, until `target` is full.
pub fn read_file(machine: &dyn Machine, file: &HostFile, mut target: Span) -> Result {
    let mut offset = 0;
    while target.len > 0 {
        let bytes = match machine.ask(&Request::ReadFile { file: file.id, offset }) {
            Reply::Bytes(bytes) if !bytes.is_empty() => bytes,
            Reply::Failed(reason) => throw!(IO, "{}: {reason}", file.name),
            _ => throw!(IO, "{}: the file ended after {offset} bytes", file.name),
        };
        let piece;
        (piece, target) = target.split(bytes.len() as u32);
        machine.write(piece.addr, &bytes[..piece.len as usize])?;
        offset += u64::from(piece.len);
    }
    Ok(())
}
