//! Where the machine's thread and gdb's meet.

use std::{
    mem,
    sync::{Condvar, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use okvm_abi::debug::{Cause, Motion, Order, Report};
use okvm_formats::gdb::News;
use okvm_vmm::Handle;

use crate::util::threads::lock;

/// How long the machine's thread is kept from its devices and from being stopped.
const GLANCE: Duration = Duration::from_millis(50);
/// How soon gdb's Ctrl-C is seen.
const NEWS_WAIT: Duration = Duration::from_millis(10);
/// How long an order may take, before a break and again after it.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long the end of the run waits for gdb to be told.
const FAREWELL: Duration = Duration::from_millis(500);
/// The most that gdb is shown of one command's output.
const MAX_OUTPUT: usize = 1 << 20;

#[derive(Default)]
struct State {
    is_attached: bool,
    /// While no gdb is attached, the client runs.
    is_released: bool,
    is_running: bool,
    /// The next break is of gdb's making.
    has_sent_break: bool,
    order: Option<Order>,
    answer: Option<Report>,
    /// How gdb has resumed the client, while it waits for that to stop.
    motion: Option<Motion>,
    /// What the console has shown while gdb's Forth runs.
    output: Option<Vec<u8>>,
    status: Option<u8>,
}

impl State {
    fn is_free(&self) -> bool {
        self.is_released && !self.is_attached
    }
}

#[derive(Default)]
pub(super) struct Exchange {
    state: Mutex<State>,
    changed: Condvar,
}

type Locked<'a> = MutexGuard<'a, State>;

impl Exchange {
    fn wait<'a>(
        &self,
        state: Locked<'a>,
        limit: Duration,
        until: fn(&State) -> bool,
    ) -> Locked<'a> {
        self.changed.notify_all();
        let waited = self.changed.wait_timeout_while(state, limit, |state| !until(state));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    pub(super) fn serve(&self, report: Report) -> Order {
        let mut state = lock(&self.state);
        let is_own_break =
            matches!(report, Report::Stopped(_)) && mem::take(&mut state.has_sent_break);
        match report {
            // The machine has been reset under a gdb that waits.
            Report::Started if state.motion.is_some() => {
                return state.motion.clone().map_or(Order::Release, Order::Resume);
            }
            Report::Stopped(Cause::Break) if !state.is_attached && !is_own_break => {
                return Order::Pass;
            }
            Report::Stopped(Cause::Crash(_)) if !state.is_attached => return Order::Pass,
            Report::Exited => {
                state.is_released = true;
                state.status = state.motion.take().map(|_| 0);
                self.changed.notify_all();
                return Order::Wait;
            }
            Report::Stopped(_) if state.motion.take().is_none() => {}
            Report::Started | Report::Waiting => {}
            answer => state.answer = Some(answer),
        }
        state.is_running = false;
        let mut state = self.wait(state, GLANCE, |it| it.order.is_some() || it.is_free());
        let idle = if state.is_free() { Order::Release } else { Order::Wait };
        let order = state.order.take().unwrap_or(idle);
        state.is_running = matches!(order, Order::Resume(_) | Order::Release);
        order
    }

    pub(super) fn overhear(&self, bytes: &[u8]) {
        if let Some(output) = &mut lock(&self.state).output {
            output.extend(bytes.iter().take(MAX_OUTPUT - output.len()));
        }
    }

    pub(super) fn finish(&self, status: u8) {
        let mut state = lock(&self.state);
        state.status.get_or_insert(status);
        self.wait(state, FAREWELL, |state| !state.is_attached).status = None;
    }

    /// Stops a client that is running.
    pub(super) fn interrupt(&self, handle: &Handle) {
        let mut state = lock(&self.state);
        if state.is_running || state.motion.is_some() {
            state.has_sent_break = true;
            handle.send_break();
        }
    }

    /// Has the firmware carry out an order, and gives its report with what the console showed.
    /// The first order attaches gdb.
    pub(super) fn ask(&self, handle: &Handle, order: Order) -> Option<(Report, Vec<u8>)> {
        let is_forth = matches!(order, Order::Forth(_));
        let mut state = lock(&self.state);
        (state.order, state.answer, state.output) = (Some(order), None, is_forth.then(Vec::new));
        state.is_attached = true;
        drop(state);
        self.interrupt(handle);
        let mut state = self.wait(lock(&self.state), PATIENCE, |state| state.answer.is_some());
        if is_forth && state.answer.is_none() {
            handle.send_break();
            state = self.wait(state, PATIENCE, |state| state.answer.is_some());
        }
        state.order = None;
        let output = state.output.take().unwrap_or_default();
        state.answer.take().map(|answer| (answer, output))
    }

    pub(super) fn resume(&self, motion: Motion) {
        let mut state = lock(&self.state);
        (state.order, state.answer) = (Some(Order::Resume(motion.clone())), None);
        (state.motion, state.is_attached) = (Some(motion), true);
        self.changed.notify_all();
    }

    /// Lets a crash take its course.
    pub(super) fn pass(&self) {
        lock(&self.state).order = Some(Order::Pass);
        self.changed.notify_all();
    }

    /// Waits a little for a client that has been resumed.
    pub(super) fn news(&self) -> Option<News> {
        let is_there = |state: &State| state.answer.is_some() || state.status.is_some();
        let mut state = self.wait(lock(&self.state), NEWS_WAIT, is_there);
        match state.answer.take() {
            Some(Report::Stopped(cause)) => Some(News::Stopped(cause)),
            _ => state.status.take().map(News::Exited),
        }
    }

    /// gdb has gone. Unless it has let the client go, one that it found or left running runs on,
    /// and another waits for the next gdb.
    pub(super) fn detach(&self, lets_go: bool) {
        let mut state = lock(&self.state);
        state.is_released |= lets_go | state.motion.take().is_some();
        state.is_attached = false;
        self.changed.notify_all();
    }
}
