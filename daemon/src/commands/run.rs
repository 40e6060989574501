//! `okvm run`: one session on standard input and output, under a deadline and signals.
//!
//! The machine has a thread of its own, and the main thread only waits. So whatever blocks the
//! machine, such as an output that nobody reads, cannot delay the end of the run.

use std::{
    ops::ControlFlow,
    panic::{self, AssertUnwindSafe},
    path::Path,
    sync::mpsc::{self, Receiver, Sender},
    thread,
    time::{Duration, Instant},
};

use okvm_abi::link::Terminal;
use okvm_vmm::Handle;
use signal_hook::{
    consts::{SIGCONT, SIGTSTP, SIGWINCH},
    iterator::Signals,
    low_level::emulate_default_handler,
};

use crate::{
    exit::{self, Failure, Status},
    machine::{
        Machine,
        accel::Driver,
        confine::{self, Confinement},
        console::{Console, Ending},
        screenshot, session,
    },
    options::{CommandLine, Options, Text},
    util::{
        stdio::{self, terminal},
        threads::{self, spawn},
    },
};

/// How long a machine that was told to stop may take before the process ends without it.
const GRACE: Duration = Duration::from_secs(1);

/// How the machine's thread ends.
type End = thread::Result<Result<Ending, Failure>>;

/// What ends the main thread's wait.
enum Event {
    Ended(End),
    /// With where the guest was, if that is known.
    TimedOut(Duration, Option<String>),
    Signal(i32),
    /// The machine is about to start confined, once the main thread has answered that it is too.
    Confine(Sender<Result<(), Failure>>),
    Quit,
    OutputClosed,
}

/// Runs `okvm run`.
pub fn run(command_line: CommandLine) -> Result<(), Failure> {
    let options = command_line.options()?;
    let (expected, saves_kernel) = (options.expect.clone(), options.handover.is_some());
    let timeout = options.timeout.map(|seconds| seconds.0);
    let picture_file = options.screenshot.clone();
    picture_file.as_ref().map_or(Ok(()), |path| screenshot::check(path, &options))?;
    let handle = Handle::new();
    let (sender, events) = mpsc::channel();

    let restore = terminal::Guard::new();
    let machine_handle = handle.clone();
    spawn("machine", move || {
        let run = AssertUnwindSafe(|| run_machine(&options, &machine_handle, &sender));
        let _ = sender.send(Event::Ended(panic::catch_unwind(run)));
    })?;
    let event = wait(&events, &handle, timeout, picture_file.as_deref());
    drop(restore);
    let saved = picture_file.map_or(Ok(()), |path| screenshot::save(&handle, &path));
    exit::followed_by(conclude(event, expected, saves_kernel), saved)
}

fn conclude(event: Event, expected: Option<Text>, saves_kernel: bool) -> Result<(), Failure> {
    let unseen = |what: &str| match &expected {
        Some(text) => Err(Failure::guest(format!("{what} before the console showed {:?}", text.0))),
        None => Ok(()),
    };
    let unmet = |what: &str| match saves_kernel {
        true => Err(Failure::guest(format!("{what} before a kernel's hand-over (--handover)"))),
        false => unseen(what),
    };
    match event {
        Event::Ended(Err(panic)) => panic::resume_unwind(panic),
        Event::Ended(Ok(result)) => match result? {
            Ending::Expected => Ok(()),
            Ending::HandedOver => unseen("the client handed over"),
            Ending::PoweredOff => unmet("the machine powered off"),
            Ending::Reset => unmet("the machine reset"),
            Ending::ConsoleClosed => unmet("standard output was closed"),
            Ending::Stopped => unmet("the machine was stopped"),
        },
        Event::OutputClosed => unmet("standard output was closed"),
        Event::Confine(_) => unreachable!("the wait answers it"),
        Event::Quit => unmet("you quit"),
        Event::TimedOut(after, place) => {
            let awaited = expected.map(|text| format!(", waiting for {:?}", text.0));
            let mut message = format!("timed out after {after:?}{}", awaited.unwrap_or_default());
            message.extend(place.map(|place| format!("; {place}")));
            Err(Failure::new(Status::TimedOut, message))
        }
        Event::Signal(signal) => threads::die_of(signal),
    }
}

fn run_machine(
    options: &Options,
    handle: &Handle,
    events: &Sender<Event>,
) -> Result<Ending, Failure> {
    let mut machine = Machine::new(options, Driver::Console)?;
    // Until now a signal has had nothing to put in order. Threads that start later are confined.
    let signals = catch_signals()?;
    if let Some(confinement) = Confinement::of(&machine, options)? {
        let (answer, main_thread) = mpsc::channel();
        let _ = events.send(Event::Confine(answer));
        confinement.enter_with(|| {
            main_thread.recv().unwrap_or_else(|_| Err(Failure::host("the run has ended")))
        })?;
    }
    watch_signals(signals, handle.clone(), events.clone())?;

    pass_size(handle);
    // Before the first output, so that the keys that answer it meet a raw terminal.
    if terminal::make_raw() {
        tracing::info!("{}", stdio::ESCAPE_HINT);
    }
    let (input_handle, quit, closed) = (handle.clone(), events.clone(), events.clone());
    spawn("input", move || {
        if stdio::feed_input(&input_handle).is_break() {
            let _ = quit.send(Event::Quit);
        }
    })?;
    spawn("output", move || {
        if stdio::await_output_closed() {
            let _ = closed.send(Event::OutputClosed);
        }
    })?;
    session::run(&mut machine, handle, options.watch(), &mut Stdout)
}

/// The console on standard output.
struct Stdout;

impl Console for Stdout {
    fn show(&mut self, output: &[u8]) -> ControlFlow<Result<Ending, Failure>> {
        match stdio::show(output) {
            Ok(true) => ControlFlow::Continue(()),
            closed => ControlFlow::Break(closed.map(|_| Ending::ConsoleClosed)),
        }
    }

    fn terminal(&self) -> Option<Terminal> {
        terminal::size()
    }
}

/// Gives the event that ends the run, once the machine has stopped or had its time to.
fn wait(
    events: &Receiver<Event>,
    handle: &Handle,
    timeout: Option<Duration>,
    picture: Option<&Path>,
) -> Event {
    let timeout = timeout.unwrap_or(Duration::MAX);
    let start = Instant::now();
    let event = loop {
        match events.recv_timeout(timeout.saturating_sub(start.elapsed())) {
            Ok(Event::Confine(answer)) => _ = answer.send(confine::waiting_thread(picture)),
            event => break event.unwrap_or(Event::TimedOut(timeout, None)),
        }
    };
    match event {
        Event::Ended(_) => event,
        Event::TimedOut(..) => {
            handle.time_out();
            match await_end(events, session::LAST_WORDS) {
                Some(Ok(Err(Failure { status: Status::TimedOut, message }))) => {
                    Event::TimedOut(timeout, Some(message))
                }
                // A failure tells more than that time ran out, but a success has come too late.
                Some(ended @ (Err(_) | Ok(Err(_)))) => Event::Ended(ended),
                Some(Ok(Ok(_))) => event,
                None => {
                    handle.stop();
                    await_end(events, GRACE);
                    event
                }
            }
        }
        _ => {
            handle.stop();
            match (&event, await_end(events, GRACE)) {
                (Event::Signal(_), _)
                | (_, None | Some(Ok(Ok(Ending::Stopped | Ending::ConsoleClosed)))) => event,
                // The machine came to its own end first.
                (_, Some(ended)) => Event::Ended(ended),
            }
        }
    }
}

/// How the machine ends; none if that takes longer than `limit`, or if it has yet to start.
fn await_end(events: &Receiver<Event>, limit: Duration) -> Option<End> {
    let deadline = Instant::now() + limit;
    loop {
        match events.recv_timeout(deadline.saturating_duration_since(Instant::now())).ok()? {
            Event::Ended(end) => return Some(end),
            Event::Confine(_) => return None,
            _ => {}
        }
    }
}

fn catch_signals() -> Result<Signals, Failure> {
    let wanted = threads::ending_signals().chain([SIGTSTP, SIGCONT, SIGWINCH]);
    Signals::new(wanted).map_err(threads::unhandled)
}

fn watch_signals(
    mut signals: Signals,
    handle: Handle,
    events: Sender<Event>,
) -> Result<(), Failure> {
    spawn("signals", move || {
        for signal in &mut signals {
            match signal {
                SIGWINCH => pass_size(&handle),
                SIGTSTP => {
                    terminal::suspend();
                    let _ = emulate_default_handler(signal);
                }
                SIGCONT => terminal::resume(),
                _ => drop(events.send(Event::Signal(signal))),
            }
        }
    })
}

fn pass_size(handle: &Handle) {
    let size = terminal::size();
    handle.set_terminal(size);
    tracing::debug!("the console's terminal is {size:?}");
}
