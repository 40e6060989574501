//! The Client Program Debugging command group (clause 7.6).

mod breakpoints;
mod disassembler;
mod motion;
mod remote;
mod suspend;

use alloc::vec::Vec;
use core::any::Any;

use okvm_abi::debug::Watchpoint;
use okvm_forth::{Addr, Behavior, Doc, Error, IntoCell, Place, Result, error};

use super::{Processor, program};
use crate::Firmware;
pub(super) use breakpoints::{forget, lifted};
pub(crate) use suspend::abandons_work;
pub use suspend::{check_break, tick};

/// The category of `help` for the words that look at a stopped client.
pub const REGISTERS_CATEGORY: &str = "inspecting";

#[derive(Default)]
pub(crate) struct Debugger {
    /// Oldest first.
    breakpoints: Vec<u64>,
    /// Where the client's processor has been told to stop. Nowhere, at the prompt.
    armed: Vec<u64>,
    /// The same, for what it has been told to watch.
    watchpoints: Vec<Watchpoint>,
    /// The monitor holds the client.
    is_remote: bool,
    /// Where the defer words `.breakpoint` and `.step` keep their actions.
    actions: [Addr; 2],
    /// One of those is running.
    in_action: bool,
    /// How it has asked the client to go on.
    next: Option<(motion::Motion, u64)>,
    /// Where `+dis` goes on.
    listing: Option<u64>,
    pub(super) grace: suspend::Grace,
}

fn debugger(f: &mut Firmware) -> &mut Debugger {
    &mut f.host.program.debugger
}

/// `go`, for machine code.
pub(super) fn go(f: &mut Firmware) -> Result {
    if remote::takes_over(f) { remote::go(f) } else { motion::go(f) }
}

/// The saved program state; during a client's call, the state in which it made that.
pub fn saved(f: &Firmware) -> Result<&dyn Processor> {
    let program = &f.host.program;
    let stopped = || program.state.as_deref().filter(|_| program::is_valid(f));
    program.caller.as_deref().or_else(stopped).ok_or_else(no_state)
}

fn no_state() -> Error {
    Error::new(error::UNSUPPORTED, "there is no saved program state; load a program first")
}

/// The saved program state, for the platform that made it.
pub fn saved_as<P: Processor>(f: &Firmware) -> Result<&P> {
    (saved(f)? as &dyn Any).downcast_ref().ok_or_else(no_state)
}

/// The same, to be changed. That is refused while the client is running.
pub fn saved_mut<P: Processor>(f: &mut Firmware) -> Result<&mut P> {
    program::check_not_running(&f.host)?;
    saved(f)?;
    let state = f.host.program.state.as_deref_mut().ok_or_else(no_state)?;
    (state as &mut dyn Any).downcast_mut().ok_or_else(no_state)
}

fn is_firmware(f: &Firmware, address: u64) -> bool {
    f.host.machine.ram().firmware().contains(&address)
}

pub(super) fn install(f: &mut Firmware) -> Result {
    f.host.platform.register_words().into_iter().for_each(|group| f.add_group(group));
    f.add_group(disassembler::words());
    f.add_group(breakpoints::words());
    f.add_group(motion::words());
    let defers = [
        (".breakpoint", "Defer: runs when a client meets a breakpoint"),
        (".step", "Defer: runs after each step of a client"),
    ];
    for (index, (name, help)) in defers.into_iter().enumerate() {
        let action = f.new_system_variable();
        f.store(action, f.dictionary.builtin(".instruction").into_cell())?;
        debugger(f).actions[index] = action;
        let behavior = Behavior::Defer(Place::Fixed(action));
        f.category(breakpoints::CATEGORY, "", |f| {
            f.add_builtin(name, Doc { effect: "--", help }, behavior, false)
        });
    }
    Ok(())
}
