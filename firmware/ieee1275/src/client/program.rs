//! The client program: its saved state, and running it (clause 7.6.2).

use alloc::{boxed::Box, collections::BTreeSet, string::String, vec::Vec};
use core::ops::Range;

use okvm_abi::{
    debug::Watchpoint,
    link::{Request, Stage},
};
use okvm_forth::{Addr, Error, Group, IntoCell, Owner, Result, Span, error, register, throw, word};

use super::{
    Event, Processor,
    check::{self, Observer},
    debug::{self, Debugger},
    load::{self, script::Script},
    quiesce, report, services,
    source::Linkage,
    symbol_table::Table,
    symbols::{self, Lookup},
};
use crate::{
    Firmware, System, console,
    device::{self, Ihandle, Phandle},
    monitor, timer,
};

#[derive(Default)]
pub(crate) struct Program {
    pub(super) load_base: Addr,
    pub(super) load_size: u32,
    /// What is claimed of the loaded file's own memory.
    pub(super) load_area: Range<u64>,
    /// Where the file that is being loaded belongs, if it is boot code.
    pub(super) boot_code: Option<load::BootCode>,
    pub(super) stages: load::stages::Stages,
    /// The saved program state.
    pub(super) state: Option<Box<dyn Processor>>,
    /// While one of its calls is served, the state in which it made that.
    pub(super) caller: Option<Box<dyn Processor>>,
    /// While Forth runs for such a call, how deep the stack was without the call's arguments.
    pub(super) stack_floor: Option<usize>,
    /// What `go` interprets, if the loaded file is not machine code.
    script: Option<Script>,
    /// The copy of what `chain` passed on.
    arguments: Option<Span>,
    /// The instances that it has opened and not closed.
    pub(super) opened: BTreeSet<Ihandle>,
    /// The nodes of the files that the user gave the monitor.
    pub(super) host_files: Vec<Phandle>,
    pub(super) symbols: [Lookup; 2],
    pub(super) symbol_table: Option<Table>,
    /// Why the symbol table of its file could not be kept.
    pub(super) symbols_lost: Option<&'static str>,
    pub(super) linkage: Option<Linkage>,
    pub(super) debugger: Debugger,
    pub(super) observer: Observer,
    /// The client is running a function that the firmware called.
    pub(super) in_callback: bool,
    /// The variable `state-valid`.
    valid: Addr,
    /// The client's callback handler, or 0.
    pub(super) callback: u64,
    /// The firmware is serving one of its calls.
    running: bool,
    /// It last stopped because the monitor's time had run out.
    pub(super) was_interrupted: bool,
    /// A client has run since the reset.
    pub(crate) has_run: bool,
    /// The monitor has been told that the machine is at the prompt.
    pub(crate) at_prompt: bool,
    /// Why the run counts as failed when the machine powers off.
    pub(crate) failure: Option<String>,
}

/// Why a client is not resumed after a call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stop {
    /// It asked for the prompt, and `go` resumes it.
    Suspended,
    /// It asked to end.
    Exited,
    /// It returned from the code that it was started at.
    Returned,
    /// It met a breakpoint.
    Breakpoint,
    /// It is about to access what is watched.
    Watchpoint(Watchpoint),
    /// It has made the step that it was to make.
    Stepped,
}

/// Fails while a client's call is being served.
pub(crate) fn check_not_running(system: &System) -> Result {
    if system.program.running {
        throw!(UNSUPPORTED, "a client program is running");
    }
    Ok(())
}

/// How many cells Forth has on its stack for a client's call, if it runs for one.
pub fn cells_passed(f: &Firmware) -> Option<usize> {
    f.stack.depth().checked_sub(f.host.program.stack_floor?)
}

pub(super) fn is_valid(f: &Firmware) -> bool {
    let program = &f.host.program;
    (program.state.is_some() || program.script.is_some())
        && f.fetch(program.valid).is_ok_and(|valid| valid != 0)
}

fn set_valid(f: &Firmware, valid: bool) {
    // The variable is always mapped.
    let _ = f.store(f.host.program.valid, valid.into_cell());
}

/// Forgets the program's state.
pub(super) fn discard(f: &mut Firmware) {
    set_valid(f, false);
    symbols::forget(f);
    debug::forget(f);
    let program = &mut f.host.program;
    (program.state, program.script, program.linkage, program.callback) = (None, None, None, 0);
    if let Some(arguments) = program.arguments.take() {
        f.pool.release(arguments.addr);
    }
}

/// Cleans up after a program that has exited.
pub(super) fn end(f: &mut Firmware) -> Result {
    discard(f);
    quiesce::close_instances(f)
}

/// Sets the saved state so that `go` starts a program.
pub(super) fn start(f: &mut Firmware, state: Box<dyn Processor>) {
    f.host.program.state = Some(state);
    set_valid(f, true);
}

/// Has `go` interpret a script.
pub(super) fn start_script(f: &mut Firmware, script: Script) {
    f.host.program.script = Some(script);
    set_valid(f, true);
}

/// `chain`: gives the state in which the next program starts. `free_caller` is the last thing that
/// can fail, so a call that fails has changed nothing.
pub(super) fn chain(
    f: &mut Firmware,
    entry: u64,
    arguments: &[u8],
    free_caller: impl FnOnce(&mut Firmware) -> Result,
) -> Result<Box<dyn Processor>> {
    if f.host.program.in_callback {
        throw!(UNSUPPORTED, "a callback cannot chain");
    }
    let caller = debug::saved(f)?.duplicate();
    match u32::try_from(entry) {
        Ok(low) => device::check_dma(&*f.host.machine, Span { addr: Addr(low), len: 1 })?,
        Err(_) if f.host.machine.ram().high().contains(&entry) => {}
        Err(_) => throw!(BAD_ADDRESS, "there is no RAM at {entry:#x}"),
    }
    let block = f.allocate(arguments.len() as u32 + 1, 16, Owner::Firmware)?;
    let copy = f.write_terminated(block.addr, arguments);
    let copy = copy.and_then(|copy| free_caller(f).map(|()| copy));
    let copy = copy.inspect_err(|_| f.pool.release(block.addr))?;
    discard(f);
    f.host.program.arguments = Some(block);
    Ok(caller.chained(entry, copy))
}

/// Makes the run a failure, since the client cannot go on.
fn fail(f: &mut Firmware, state: &dyn Processor, verb: &str, cause: &str) -> Error {
    let report = report::stop(f, state, verb, cause);
    f.host.program.failure = Some(report.clone());
    Error::new(error::UNSUPPORTED, report + "\n" + &state.registers(f))
}

fn serve_until_stop(f: &mut Firmware, state: &mut Box<dyn Processor>) -> Result<Stop> {
    loop {
        match state.run(f)? {
            Event::Call { array } => {
                if let Some(stop) = services::serve(f, state, array)? {
                    return Ok(stop);
                }
                debug::check_break(f, state.pc())?;
                if state.is_stepping(f) {
                    return Ok(Stop::Stepped);
                }
            }
            Event::Returned => return Ok(Stop::Returned),
            Event::Breakpoint => return Ok(Stop::Breakpoint),
            Event::Watchpoint(watchpoint) => return Ok(Stop::Watchpoint(watchpoint)),
            Event::Stepped => return Ok(Stop::Stepped),
            Event::Crashed(cause) => return Err(fail(f, &**state, "crashed", &cause)),
            Event::Unmodelled(what) => {
                return Err(fail(f, &**state, "went beyond what okvm models", &what));
            }
        }
    }
}

/// Runs a client from `state`, and serves its calls, until it stops or crashes.
pub(super) fn run(f: &mut Firmware, state: &mut Box<dyn Processor>) -> Result<Stop> {
    console::prepare_for_client(f)?;
    f.host.machine.ask(&Request::Stage(Stage::Client));
    let program = &mut f.host.program;
    (program.has_run, program.at_prompt) = (true, false);
    let nested = core::mem::replace(&mut program.running, true);
    let result = serve_until_stop(f, state);
    f.host.program.running = nested;
    f.host.program.debugger.grace.take_if(|_| !nested);
    timer::arm(&f.host, timer::TICK);
    result
}

/// `go`
pub(crate) fn go(f: &mut Firmware) -> Result {
    check_not_running(&f.host)?;
    if is_valid(f)
        && let Some(script) = f.host.program.script.take()
    {
        set_valid(f, false);
        return load::stages::run(f, script);
    }
    if !is_valid(f) {
        throw!(UNSUPPORTED, "there is no program to run; load one first");
    }
    debug::go(f)
}

/// Runs the client from the saved state, and saves the state in which it stops.
pub(super) fn resume(f: &mut Firmware) -> Result<Stop> {
    let mut state = debug::saved(f)?.duplicate();
    state.prepare(f)?;
    f.host.security.unlocked = false;
    check::starts(f);
    let result = run(f, &mut state);
    check::stopped(f, &result);
    f.host.program.state = Some(state);
    f.host.program.was_interrupted =
        result.as_ref().is_err_and(|error| monitor::is_time_out(&*f.host.machine, error));
    match result {
        Ok(Stop::Exited | Stop::Returned) => end(f)?,
        _ => set_valid(f, true),
    }
    result
}

pub(super) fn install(f: &mut Firmware) -> Result {
    f.host.program.load_base = f.host.platform.load_base();
    f.host.program.valid = f.new_system_variable();
    f.add_group(words());
    Ok(())
}

fn words() -> Group<System> {
    let words = const {
        &[
            word("go", "--", "Start the loaded program, or resume it", go),
            word(
                "init-program",
                "--",
                "Make the file at load-base ready for go",
                load::stages::init_program,
            ),
            word(
                "release-load-area",
                "addr --",
                "Give up the loaded file from addr on",
                load::appended::release_load_area,
            ),
            word("state-valid", "-- addr", "Variable: true if go has a program to run", |f| {
                f.stack.push(f.host.program.valid)
            }),
            register(
                "load-base",
                "-- addr",
                "Value: where load puts a file",
                |f| Ok(f.host.program.load_base.into_cell()),
                |f, addr| {
                    f.host.program.load_base = Addr(addr as u32);
                    Ok(())
                },
            ),
            register(
                "load-size",
                "-- len",
                "Value: the length of the file at load-base",
                |f| Ok(f.host.program.load_size.into()),
                |f, len| {
                    f.host.program.load_size = len as u32;
                    Ok(())
                },
            ),
        ]
    };
    Group { name: "booting", title: "Load and run programs", words }
}
