//! Calls from the firmware into the client's callback handler (clause 7.4.9).

use alloc::vec::Vec;

use okvm_forth::{Cell, Error, Group, IntoCell, Result, throw, word};

use super::{
    call::{Convention, MAX_CELLS},
    program::{self, Stop},
};
use crate::{Firmware, System};

/// How many results `$callback` leaves room for.
const RETURNS: usize = 16;

/// Calls the handler on a copy of the saved state, so that `go` still resumes the client. Gives
/// its results after the first, which it throws.
fn call_back(f: &mut Firmware, service: &[u8], args: &[Cell], returns: usize) -> Result<Vec<Cell>> {
    let (handler, saved) = (f.host.program.callback, f.host.program.state.clone());
    let Some(mut state) = saved.filter(|_| handler != 0) else {
        throw!(UNSUPPORTED, "no client program has set a callback");
    };
    let convention = Convention(state.mode);
    let cells = (3 + args.len() + returns) as u32;
    f.with_block(8 * cells + service.len() as u32 + 1, |f, block| {
        let name = f.write_terminated(block.addr.offset(8 * cells), service)?.addr;
        let header = [name.into_cell(), args.len() as Cell, returns as Cell];
        for (index, &cell) in
            header.iter().chain(args).chain(core::iter::repeat_n(&0, returns)).enumerate()
        {
            convention.write(f, block.addr, index, cell)?;
        }
        f.host.machine.call_client(&mut state, handler, block.addr.0.into());
        match program::run(f, &mut state)? {
            Stop::Returned => {}
            Stop::Suspended | Stop::Exited => throw!(UNSUPPORTED, "the callback did not return"),
        }
        let count = (convention.read(f, block.addr, 2)? as usize).clamp(1, returns);
        let results =
            (0..count).map(|index| convention.read(f, block.addr, 3 + args.len() + index));
        match results.collect::<Result<Vec<_>>>()?.split_first() {
            Some((&code, _)) if code != 0 => {
                Err(Error::new(code, alloc::format!("the callback failed with code {code}")))
            }
            results => Ok(results.map_or(&[][..], |(_, rest)| rest).into()),
        }
    })
}

fn call_with_text(f: &mut Firmware, service: &str, text: &[u8]) -> Result {
    let argument = f.temporary(text)?.addr.into_cell();
    call_back(f, service.as_bytes(), &[argument], 1).map(drop)
}

fn call_with_stack(f: &mut Firmware) -> Result {
    let (service, count) = (f.pop_text()?, f.stack.pop()? as usize);
    if count > MAX_CELLS {
        throw!(BAD_NUMBER, "a callback has at most {MAX_CELLS} arguments");
    }
    let args = (0..count).map(|_| f.stack.pop()).collect::<Result<Vec<_>>>()?;
    let results = call_back(f, service.as_bytes(), &args, RETURNS)?;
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
