//! Requests to the monitor, with their replies unwrapped.

use alloc::string::String;

use okvm_abi::link::{Events, HostFile, Outcome, Reply, Request};
use okvm_forth::{Result, Span, throw};

use crate::{Firmware, System, console, machine::Machine};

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

fn leave(system: &System, request: &Request) -> ! {
    system.console.line.flush();
    loop {
        system.machine.ask(request);
    }
}

/// Ends the run.
pub(crate) fn finish(system: &System, outcome: Outcome) -> ! {
    leave(system, &Request::Finish(outcome))
}

/// Powers off. The run has failed if what the user asked to boot did not run well.
pub(crate) fn power_off(system: &System) -> ! {
    finish(system, system.program.failure.clone().map_or(Outcome::PoweredOff, Outcome::Failed))
}

/// Resets the machine, and has it boot `boot` if that is given. What was typed ahead survives.
pub(crate) fn reset(f: &mut Firmware, boot: Option<String>) -> ! {
    console::hand_back_input(&mut f.host, false);
    leave(&f.host, &Request::Reset { boot })
}
