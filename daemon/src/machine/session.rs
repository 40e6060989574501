//! Runs one machine, through its resets, to its end. Knows no terminal and no process-wide state.

use std::{
    ops::ControlFlow,
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::Duration,
};

use okvm_abi::{
    handover::HandOver,
    layout::Ram,
    link::{Reply, Request},
};
use okvm_vmm::{GuestRam, Handle, Host, Stop};

use crate::{
    exit::{self, Failure, Status},
    machine::{
        Machine,
        console::{Console, Ending},
        gdb::Debugger,
        handover::{self, Folder},
        linux,
        requests::{Halt, Link},
        source::coverage::CoverageFile,
    },
    util::{
        expect::{Sighting, Watch},
        threads,
    },
};

/// How long a machine whose time has run out may take to tell where it is. It does so by ending
/// with [`Status::TimedOut`].
pub const LAST_WORDS: Duration = Duration::from_secs(2);

/// Runs the machine on this thread. Other threads feed and stop it through `handle`.
pub fn run(
    machine: &mut Machine,
    handle: &Handle,
    watch: Watch,
    console: &mut dyn Console,
) -> Result<Ending, Failure> {
    machine.debugger.as_mut().map_or(Ok(()), |debugger| debugger.start(handle))?;
    let ending = run_through_resets(machine, handle, watch, console);
    let status = ending.as_ref().map_or_else(|failure| failure.status as u8, |_| 0);
    machine.debugger.iter().for_each(|debugger| debugger.finish(status));
    let write = |file: &CoverageFile| Some(machine.link.coverage()?.and_then(|it| file.write(&it)));
    exit::followed_by(ending, machine.coverage.as_ref().and_then(write).unwrap_or(Ok(())))
}

fn run_through_resets(
    machine: &mut Machine,
    handle: &Handle,
    watch: Watch,
    console: &mut dyn Console,
) -> Result<Ending, Failure> {
    let (link, folder, debugger) =
        (&mut machine.link, machine.handover.as_ref(), machine.debugger.as_ref());
    let layout = machine.spec.ram();
    let mut session = Session {
        link,
        layout,
        folder,
        debugger,
        handle,
        watch,
        has_seen: false,
        console,
        next: None,
    };
    loop {
        let stop = okvm_vmm::run(machine.accel, &machine.spec, handle, &mut session)?;
        match (session.next.take(), stop) {
            (Some(Next::End(result)), _) => return result,
            (Some(Next::Reset), _) | (None, Stop::Reset) => {
                if machine.no_reboot && !session.link.is_negotiating() {
                    tracing::info!("the machine has reset, which ends the run (--no-reboot)");
                    return session.link.judge_reset().map(|()| Ending::Reset);
                }
                tracing::debug!("the machine resets");
            }
            (None, Stop::PoweredOff) => return Ok(Ending::PoweredOff),
            (None, Stop::Stopped) => {
                let Some(pc) = handle.last_pc() else { return Ok(Ending::Stopped) };
                let place = format!("the processor was at {pc:#x}, in code with tables of its own");
                return Err(Failure::new(Status::TimedOut, place));
            }
            (None, Stop::Crashed(crash)) => {
                return Err(Failure::guest(format!("the guest crashed: {crash}")));
            }
        }
    }
}

/// Runs a machine that gets no input, and stops it after `limit`.
pub fn run_unattended(
    machine: &mut Machine,
    limit: Duration,
    console: &mut dyn Console,
) -> Result<Ending, Failure> {
    let (handle, (running, ended)) = (&Handle::new(), mpsc::channel::<()>());
    handle.end_input();
    thread::scope(|scope| {
        let timer = move || {
            if ended.recv_timeout(limit) == Err(RecvTimeoutError::Timeout) {
                handle.stop();
            }
        };
        thread::Builder::new().spawn_scoped(scope, timer).map_err(threads::unstarted)?;
        let _running = running;
        run(machine, handle, Watch::default(), console)
    })
}

/// What follows a stop that the session itself asked for.
enum Next {
    Reset,
    End(Result<Ending, Failure>),
}

struct Session<'a> {
    link: &'a mut Link,
    layout: Ram,
    handle: &'a Handle,
    /// Where a hand-over is saved. With one, the expected text does not end the session.
    folder: Option<&'a Folder>,
    debugger: Option<&'a Debugger>,
    watch: Watch,
    /// The console has shown that text.
    has_seen: bool,
    console: &'a mut dyn Console,
    next: Option<Next>,
}

impl Session<'_> {
    fn stop<T>(&mut self, next: Next) -> ControlFlow<(), T> {
        self.next.get_or_insert(next);
        ControlFlow::Break(())
    }

    fn hand_over(&mut self, state: &HandOver, ram: GuestRam) -> Result<Ending, Failure> {
        handover::report(state, ram)?;
        self.folder.map_or(Ok(()), |folder| folder.save(state, ram))?;
        self.console.hand_over(state, ram);
        Ok(if self.has_seen { Ending::Expected } else { Ending::HandedOver })
    }
}

impl Host for Session<'_> {
    fn output(&mut self, bytes: &[u8]) -> ControlFlow<()> {
        if self.handle.has_timed_out() {
            return ControlFlow::Continue(());
        }
        self.debugger.inspect(|debugger| debugger.overhear(bytes));
        let shown = self.console.show(bytes);
        let mut sighting = None;
        // A byte at a time, so that what follows the expected text is watched too.
        for piece in bytes.chunks(if self.folder.is_some() { 1 } else { bytes.len().max(1) }) {
            sighting = sighting.or_else(|| self.watch.feed(piece));
            let is_early = |it: &mut Sighting| *it == Sighting::Expected && self.folder.is_some();
            self.has_seen |= sighting.take_if(is_early).is_some();
        }
        let result = match (sighting, shown) {
            (Some(Sighting::Expected), _) => Ok(Ending::Expected),
            (Some(Sighting::Forbidden(text)), _) => {
                Err(Failure::guest(format!("the console showed {text:?} (--fail-on)")))
            }
            (None, ControlFlow::Break(result)) => result,
            (None, ControlFlow::Continue(())) => return ControlFlow::Continue(()),
        };
        self.stop(Next::End(result))
    }

    fn request(&mut self, request: Request, ram: GuestRam) -> ControlFlow<(), Reply> {
        if let Request::HandOver(state) = &request {
            let ending = self.hand_over(state, ram);
            return self.stop(Next::End(ending));
        }
        if let Request::Linux(load) = &request {
            linux::judge(load, self.layout, ram);
            return ControlFlow::Continue(Reply::Done);
        }
        if request == Request::Plan {
            super::image::release_pages();
        }
        if let (Request::Debug(report), Some(debugger)) = (&request, self.debugger) {
            return ControlFlow::Continue(Reply::Order(debugger.serve(report.clone())));
        }
        if let Some(reply) = self.console.overhear(&request) {
            return ControlFlow::Continue(reply);
        }
        match self.link.serve(request, self.console.terminal()) {
            ControlFlow::Continue(reply) => ControlFlow::Continue(reply),
            ControlFlow::Break(Halt::Reset) => self.stop(Next::Reset),
            ControlFlow::Break(Halt::Finish(result)) => {
                self.stop(Next::End(result.map(|()| Ending::PoweredOff)))
            }
        }
    }
}
