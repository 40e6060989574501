//! What the threads of a service share: the machine's state, and the ways to change it.

use std::{
    ops::ControlFlow,
    process,
    sync::{Arc, Condvar, Mutex},
    time::{Duration, Instant},
};

use okvm_abi::link::{self, Reply, Request, Terminal};
use okvm_formats::control::{Stage, State, Status};
use okvm_vmm::{Accel, Handle};

use super::{console_log::ConsoleLog, eval::Evaluator, notify::Manager, recent::Recent};
use crate::{
    exit::Failure,
    machine::console::{Console, Ending},
    util::threads::lock,
};

/// The console's size until a terminal attaches.
const DEFAULT_SIZE: Terminal = Terminal { columns: 80, rows: 24 };
/// How long clients have, at the end, to be sent what is theirs.
const FAREWELL: Duration = Duration::from_millis(300);
/// How long the manager is asked to allow for flushing the disks.
const FLUSH: Duration = Duration::from_secs(60);
/// How many changes of status are logged each minute. A guest can make them without end.
const LOGGED_CHANGES: u32 = 60;

pub struct Service {
    pub handle: Handle,
    pub manager: Arc<Manager>,
    pub recent: Recent,
    pub evaluator: Evaluator,
    started: Instant,
    stop_timeout: Duration,
    shared: Mutex<Shared>,
    changed: Condvar,
}

struct Shared {
    status: Status,
    size: Terminal,
    power_cycles: u64,
    /// The machine will not run again.
    is_off: bool,
    /// The present minute of uptime, and how many changes it has seen.
    changes: (u64, u32),
    /// Clients that are owed an answer or output.
    owed: usize,
}

/// Keeps the process from ending, for a moment, while a client is being served.
pub struct Debt<'a>(&'a Service);

impl Drop for Debt<'_> {
    fn drop(&mut self) {
        lock(&self.0.shared).owed -= 1;
        self.0.changed.notify_all();
    }
}

impl Service {
    pub fn new(accel: Accel, stop_timeout: Duration, manager: Arc<Manager>) -> Self {
        let status = Status {
            state: State::Running,
            stage: Stage::Starting,
            accel: format!("{accel:?}").to_lowercase(),
            pid: process::id(),
            uptime: 0,
            resets: 0,
        };
        let handle = Handle::new();
        handle.set_terminal(Some(DEFAULT_SIZE));
        let shared = Shared {
            status,
            size: DEFAULT_SIZE,
            power_cycles: 0,
            is_off: false,
            changes: (0, 0),
            owed: 0,
        };
        Self {
            evaluator: Evaluator::new(handle.clone()),
            handle,
            manager,
            recent: Recent::default(),
            started: Instant::now(),
            stop_timeout,
            shared: Mutex::new(shared),
            changed: Condvar::new(),
        }
    }

    pub fn status(&self) -> Status {
        Status { uptime: self.started.elapsed().as_secs(), ..lock(&self.shared).status.clone() }
    }

    pub fn is_stopping(&self) -> bool {
        self.status().state == State::Stopping
    }

    pub fn owe(&self) -> Debt<'_> {
        lock(&self.shared).owed += 1;
        Debt(self)
    }

    /// Changes the status, and tells the log and the service manager.
    fn update(&self, change: impl FnOnce(&mut Shared)) {
        let mut shared = lock(&self.shared);
        let before = shared.status.summary();
        change(&mut shared);
        self.handle.set_paused(shared.status.state == State::Paused);
        self.changed.notify_all();
        let summary = shared.status.summary();
        if summary == before {
            return;
        }
        self.manager.tell_status(&summary);
        let minute = self.started.elapsed().as_secs() / 60;
        let earlier = if shared.changes.0 == minute { shared.changes.1 } else { 0 };
        shared.changes = (minute, earlier.saturating_add(1));
        let Status { stage, resets, .. } = shared.status;
        drop(shared);
        if earlier < LOGGED_CHANGES {
            tracing::info!(stage = %format!("{stage:?}").to_lowercase(), resets, "{summary}");
        }
    }

    /// A machine that is stopping goes on doing so.
    pub fn set_paused(&self, paused: bool) {
        self.update(|Shared { status, .. }| {
            if status.state != State::Stopping {
                status.state = if paused { State::Paused } else { State::Running };
            }
        });
    }

    pub fn resize(&self, size: Terminal) {
        lock(&self.shared).size = size;
        self.handle.set_terminal(Some(size));
    }

    /// Resets the machine, which ends a pause. False if it has neither started again nor, under
    /// `no-reboot`, ended within `patience`.
    pub fn reset(&self, patience: Duration) -> bool {
        let cycles = lock(&self.shared).power_cycles;
        self.handle.stop_for_reset();
        self.set_paused(false);
        self.wait_while(patience, |shared| shared.power_cycles == cycles && !shared.is_off)
    }

    /// Presses the power button, and starts the time that the guest has.
    pub fn power_off(&self) {
        if !self.is_stopping() {
            self.manager.tell_stopping(self.stop_timeout.saturating_add(FLUSH));
        }
        self.update(|shared| shared.status.state = State::Stopping);
        self.handle.press_power_button();
    }

    pub fn cut_power_when_due(&self) {
        self.wait_while(Duration::MAX, |shared| shared.status.state != State::Stopping);
        std::thread::sleep(self.stop_timeout);
        tracing::warn!("the guest has not shut down in {:?}; cutting its power", self.stop_timeout);
        self.handle.stop();
    }

    /// Says that the machine is off. That ends the watchdog, which could not be fed any more.
    pub fn begin_flush(&self) {
        self.manager.tell_stopping(FLUSH);
        self.update(|shared| shared.is_off = true);
    }

    /// Lets clients have the machine's last words.
    pub fn finish(&self) {
        self.evaluator.conclude(Ok(()));
        self.recent.close();
        self.wait_while(FAREWELL, |shared| shared.owed > 0);
    }

    /// False if time runs out.
    fn wait_while(&self, patience: Duration, waiting: impl FnMut(&mut Shared) -> bool) -> bool {
        let waited = self.changed.wait_timeout_while(lock(&self.shared), patience, waiting);
        waited.is_ok_and(|(_, time)| !time.timed_out())
    }

    fn begin_power_cycle(&self) {
        self.evaluator.conclude(Ok(()));
        self.update(|shared| {
            (shared.status.stage, shared.status.resets) = (Stage::Starting, shared.power_cycles);
            shared.power_cycles += 1;
        });
        match self.status() {
            // The guest has answered the button with a reboot.
            Status { state: State::Stopping, .. } => self.handle.stop(),
            Status { resets: 0, .. } => self.manager.tell("READY=1"),
            _ => {}
        }
    }

    fn reach(&self, stage: link::Stage) {
        let stage = match stage {
            link::Stage::Probing => Stage::Probing,
            link::Stage::Prompt => Stage::Prompt,
            link::Stage::Client | link::Stage::Kernel => Stage::Client,
        };
        self.update(|shared| shared.status.stage = stage);
        if stage == Stage::Client {
            self.evaluator.conclude(Ok(()));
        }
    }
}

/// The service, as the machine's own thread sees it.
pub struct Attendant<'a> {
    pub service: &'a Service,
    pub log: ConsoleLog,
}

impl Console for Attendant<'_> {
    fn show(&mut self, output: &[u8]) -> ControlFlow<Result<Ending, Failure>> {
        self.log.append(output);
        self.service.evaluator.capture(output);
        self.service.recent.append(output);
        ControlFlow::Continue(())
    }

    fn terminal(&self) -> Option<Terminal> {
        Some(lock(&self.service.shared).size)
    }

    fn overhear(&mut self, request: &Request) -> Option<Reply> {
        match request {
            Request::Plan => self.service.begin_power_cycle(),
            Request::Stage(stage) => self.service.reach(*stage),
            Request::TakeCommand => return self.service.evaluator.take().map(Reply::Bytes),
            Request::CommandDone(outcome) => self.service.evaluator.conclude(outcome.clone()),
            _ => {}
        }
        None
    }
}
