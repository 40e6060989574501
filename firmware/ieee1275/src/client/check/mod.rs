//! Tells a monitor that has asked for it what clients and the prompt do. Unless it has, each hook
//! here costs the test of one flag.

mod checker;
mod decode;
mod faults;
mod tree;

use alloc::{string::String, vec};

use okvm_abi::{
    link::Request,
    observe::{Cells, MAX_COMMAND, Note, Signature},
};
use okvm_forth::{Error, Result};

use super::{
    call::Call,
    program::Stop,
    services::{self, Answer},
};
use crate::{
    Firmware, System,
    monitor::{self, shorten},
    timer,
};
pub use checker::find;
pub(crate) use tree::send_tree;

#[derive(Default)]
pub(super) struct Observer {
    paths: decode::Paths,
    checker: checker::Checker,
    faults: faults::Faults,
    /// Why the call that is being served gives the result for failure.
    cause: Option<String>,
}

/// Tells the monitor at once, in order with the console's output.
fn tell(system: &System, note: Note) {
    system.console.line.flush();
    system.machine.ask(&Request::Notes(vec![note]));
}

fn progress(system: &System, note: impl FnOnce() -> Note) {
    if system.plan.interest.progress {
        tell(system, note());
    }
}

/// The prompt has been shown.
pub(crate) fn prompt(system: &System) {
    progress(system, || Note::Prompt { idle: !timer::has_alarms(system) });
}

/// A command has been read.
pub(crate) fn command(system: &System, line: &[u8]) {
    progress(system, || Note::Command(line[line.len().saturating_sub(MAX_COMMAND)..].into()));
}

/// An error has been reported on the console.
pub(crate) fn error(system: &System, error: &Error) {
    progress(system, || Note::Error(shorten(error)));
}

/// `go` is about to start or resume the client.
pub(super) fn starts(f: &mut Firmware) {
    faults::fragment(f);
    progress(&f.host, || Note::ClientStarts);
}

/// The client has stopped.
pub(super) fn stopped(f: &mut Firmware, result: &Result<Stop>) {
    if f.host.plan.interest.calls && matches!(result, Ok(Stop::Exited | Stop::Returned)) {
        checker::leaves(f);
    }
    progress(&f.host, || match result {
        Ok(Stop::Exited | Stop::Returned) => Note::ClientExited,
        Err(error) if !error.escapes() => Note::ClientCrashed(shorten(error.message())),
        Ok(_) | Err(_) => Note::ClientSuspended,
    });
}

/// The program has been forgotten, and with it the memory that it had.
pub(super) fn unloaded(system: &mut System) {
    system.program.observer.faults.fragmented = false;
}

/// The value of a service's work, or none once the trace has been told why that failed.
pub(super) fn explained<T>(system: &mut System, outcome: Result<T>) -> Option<T> {
    if let (Err(error), true) = (&outcome, system.plan.interest.calls) {
        system.program.observer.cause = Some(shorten(error.message()));
    }
    outcome.ok()
}

/// A client has made a call whose array cannot be read.
pub(super) fn unreadable(system: &System, error: &Error) {
    if system.plan.interest.calls {
        let (at, results) = (system.machine.now(), Err(shorten(error.message())));
        system.machine.post(&Note::Call { at, service: String::new(), args: Cells::default() });
        system.machine.post(&Note::Return { at, results, cause: None, injected: false });
    }
}

/// Performs a call, and if the monitor has asked for that, traces it, checks it and spoils it.
pub(super) fn perform(f: &mut Firmware, call: &Call) -> Result<Answer> {
    if !f.host.plan.interest.calls {
        return services::perform(f, call);
    }
    let signature = Signature::of(&call.service);
    // It is told before it is served, since it may never return.
    let (service, args) = (shorten(&call.service), decode::arguments(f, call, signature)?);
    f.host.machine.post(&Note::Call { at: f.host.machine.now(), service, args });
    checker::before(f, call, signature);
    let mut injected = false;
    let answer = faults::perform(f, call, &mut injected);
    let (at, cause) = (f.host.machine.now(), f.host.program.observer.cause.take());
    if answer.as_ref().is_err_and(|error| monitor::is_time_out(&*f.host.machine, error)) {
        return answer;
    }
    checker::after(f, call, &answer);
    let results = match &answer {
        Ok(Answer::Results(results)) => decode::results(f, call, signature, results),
        Ok(_) => Ok(Cells::default()),
        Err(error) => Err(error.clone()),
    };
    let told = results.clone().map_err(|error| shorten(error.message()));
    f.host.machine.post(&Note::Return { at, results: told, cause, injected });
    results.and(answer)
}
