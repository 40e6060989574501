//! Calls from the firmware into the client (clauses 6.3.2.6 and 7.4.9).

use alloc::{format, vec::Vec};

use okvm_forth::{Cell, Error, Group, Result, throw, word};

use super::{
    call::{Call, MAX_CELLS},
    debug,
    program::{self, Stop},
};
use crate::{Firmware, System};

/// How many results `$callback` leaves room for.
const RETURNS: usize = 16;

/// Runs a client's function on a copy of its state, so that the client can still be resumed.
/// `texts` are the service's name, and a string that becomes the first argument.
pub(super) fn invoke(
    f: &mut Firmware,
    function: u64,
    texts: (&str, Option<&[u8]>),
    cells: &[Cell],
    returns: usize,
) -> Result<Call> {
    let program = &f.host.program;
    let stopped = program.caller.as_ref().or(program.state.as_ref());
    let Some(mut state) = stopped.filter(|_| function != 0).map(|state| state.duplicate()) else {
        throw!(UNSUPPORTED, "no client program has set a callback");
    };
    let top = state.sp().wrapping_sub(state.red_zone());
    let call = Call::back(f, state.convention(), top, texts, cells, returns)?;
    state.call(function, call.array as u64);
    let outer = core::mem::replace(&mut f.host.program.in_callback, true);
    let stop = debug::lifted(f, |f| program::run(f, &mut state));
    f.host.program.in_callback = outer;
    match stop? {
        Stop::Returned => Ok(call),
        Stop::Exited if program::check_not_running(&f.host).is_ok() => {
            program::end(f)?;
            throw!(UNSUPPORTED, "the client program has exited")
        }
        _ => throw!(UNSUPPORTED, "the callback did not return"),
    }
}

/// Calls the callback handler. Gives its results after the first, which it throws.
fn call_handler(
    f: &mut Firmware,
    texts: (&str, Option<&[u8]>),
    cells: &[Cell],
    returns: usize,
) -> Result<Vec<Cell>> {
    let (count, mut results) =
        invoke(f, f.host.program.callback, texts, cells, returns)?.results(f)?;
    results.truncate(count.max(1));
    match results.remove(0) {
        0 => Ok(results),
        code => Err(Error::new(code, format!("the callback {} failed with code {code}", texts.0))),
    }
}

fn call_with_text(f: &mut Firmware, service: &str, text: &[u8]) -> Result {
    call_handler(f, (service, Some(text)), &[], 1).map(drop)
}

fn call_with_stack(f: &mut Firmware) -> Result {
    let (service, count) = (f.pop_text()?, f.stack.pop()? as usize);
    if count > MAX_CELLS {
        throw!(BAD_NUMBER, "a callback has at most {MAX_CELLS} arguments");
    }
    let args = (0..count).map(|_| f.stack.pop()).collect::<Result<Vec<_>>>()?;
    let results = call_handler(f, (&service, None), &args, RETURNS)?;
    results.iter().rev().try_for_each(|&result| f.stack.push(result))?;
    f.stack.push(results.len())
}

pub(super) fn words() -> Group<System> {
    let words = const {
        &[
            word(
                "callback",
                "\"service arguments\" --",
                "Call the client's callback with text",
                |f: &mut Firmware| {
                    let (service, text) = (f.parse_name()?, f.parse_line()?);
                    call_with_text(f, &service, &f.bytes(text)?)
                },
            ),
            word(
                "$callback",
                "argn ... arg1 n addr len -- retm ... ret1 m",
                "Call the client's callback with numbers",
                call_with_stack,
            ),
            word("sync", "--", "Ask the client to flush its file buffers", |f| {
                call_with_text(f, "sync", b"")
            }),
        ]
    };
    Group { name: "booting", title: "Load and run programs", words }
}
