//! What the user is told when a client crashes, hangs or breaks a rule.

use alloc::{format, string::String, vec::Vec};

use super::{Processor, source};
use crate::{Firmware, console};

/// How many callers a report names.
const MAX_CALLERS: usize = 16;
/// How many a finding names.
const MAX_TRAIL: usize = 8;

/// ` <symbol+offset>`
pub(super) fn symbolic(name: &[u8], offset: u64) -> String {
    let name = console::printable(name);
    if offset == 0 { format!(" <{name}>") } else { format!(" <{name}+{offset:x}>") }
}

/// An address, with its symbol and its source if the program's file has those. A client that has
/// gone wrong is not asked for them.
pub(super) fn place(f: &Firmware, address: u64) -> String {
    let symbol = f.host.program.symbol_table.as_ref().and_then(|table| table.at(address));
    let label = symbol.map(|(name, offset)| symbolic(&name, offset));
    let source = source::locate(f, address).map(|source| format!(" {source}"));
    format!("{address:#x}{}{}", label.unwrap_or_default(), source.unwrap_or_default())
}

/// An instruction's address, and then those of the calls that led there.
pub fn trail(f: &Firmware, state: &dyn Processor, first: u64) -> Vec<u64> {
    let calls = state.callers(f, MAX_TRAIL).into_iter().map(|caller| caller.call);
    [first].into_iter().chain(calls.skip_while(|&call| call == first)).collect()
}

/// A line for each address of a [`trail`].
pub fn places(f: &Firmware, trail: &[u64]) -> String {
    let words = ["at"].into_iter().chain(core::iter::repeat("from"));
    let lines = words.zip(trail).map(|(word, &address)| format!("{word} {}", place(f, address)));
    lines.collect::<Vec<_>>().join("\n")
}

/// Further lines on the call that is being served, if its source is known.
pub(super) fn source_of_call(f: &Firmware) -> String {
    let state = f.host.program.caller.as_deref();
    let known = state.map(|it| (it, it.last_call())).filter(|it| source::locate(f, it.1).is_some());
    known
        .map(|(state, call)| format!("\n{}", places(f, &trail(f, state, call))))
        .unwrap_or_default()
}

/// A line for each call that has not returned, the innermost first.
fn backtrace(f: &Firmware, state: &dyn Processor) -> String {
    let callers = state.callers(f, MAX_CALLERS).into_iter();
    let lost = f.host.program.symbols_lost.map(|why| format!("\nno symbols: {why}"));
    callers.map(|caller| format!("\nfrom {}", place(f, caller.call))).chain(lost).collect()
}

/// What has happened to the client, where, and the calls that led there.
pub(super) fn stop(f: &Firmware, state: &dyn Processor, verb: &str, cause: &str) -> String {
    format!("the client program {verb} at {}: {cause}{}", place(f, state.pc()), backtrace(f, state))
}

/// Where the client was, if a break has just suspended it.
pub(crate) fn whereabouts(f: &Firmware) -> Option<String> {
    let program = &f.host.program;
    let state = program.state.as_deref().filter(|_| program.was_interrupted)?;
    Some(format!("the client program was at {}{}", place(f, state.pc()), backtrace(f, state)))
}
