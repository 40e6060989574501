//! Requests to the monitor, with their replies unwrapped.

use okvm_abi::link::{Events, HostFile, Reply, Request};
use okvm_forth::{Result, Span, throw};

use crate::machine::Machine;

/// Makes a request that is answered with [`Events`].
pub(crate) fn events(machine: &dyn Machine, request: &Request) -> Events {
    match machine.ask(request) {
        Reply::Events(events) => events,
        _ => Events::default(),
    }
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
