//! What other threads may do to a machine: feed its console, press its power button, pause it
//! and stop it.

use std::{
    collections::VecDeque,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    thread::{self, Thread},
    time::{Duration, Instant},
};

use okvm_abi::link::{Events, Terminal};

use crate::{Error, Picture, picture::Camera};

/// How much input may wait before [`Handle::send_input`] blocks.
const INPUT_WINDOW: usize = 64 << 10;
/// How much may wait once the guest has given input back. Only a faulty guest gets near it.
const INPUT_LIMIT: usize = 4 << 20;

/// Reaches a machine from any thread. Clones share one state, which outlives resets.
#[derive(Clone, Default)]
pub struct Handle(Arc<Shared>);

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    room: Condvar,
    break_settled: Condvar,
    camera: Camera,
}

#[derive(Default)]
struct State {
    input: VecDeque<u8>,
    ended: bool,
    held: bool,
    abort: bool,
    /// Somebody waits to hear what comes of the break.
    is_break_awaited: bool,
    /// Whether the last such break reached the firmware.
    was_break_heard: bool,
    timed_out: bool,
    /// Where the processor was when a break last looked at it.
    last_pc: Option<u64>,
    stop: bool,
    /// The machine is to run again after this stop.
    reset: bool,
    power_button: bool,
    command: bool,
    paused: bool,
    /// How often the back end has gone round its loop.
    turns: u64,
    /// The thread that waits for a pause to end.
    sleeper: Option<Thread>,
    terminal: Option<Terminal>,
    waker: Option<Box<dyn Fn() + Send>>,
}

impl State {
    fn wake(&self) {
        if let Some(waker) = &self.waker {
            waker();
        }
        self.sleeper.iter().for_each(Thread::unpark);
    }
}

impl Handle {
    /// A handle with no input queued.
    pub fn new() -> Self {
        Self::default()
    }

    /// Queues console input, and blocks while 64 KiB wait unread. So the machine's own thread must
    /// use [`Self::offer_input`] instead. Returns false if input has ended.
    pub fn send_input(&self, mut bytes: &[u8]) -> bool {
        loop {
            bytes = &bytes[self.offer_input(bytes)..];
            let full =
                |s: &mut State| !bytes.is_empty() && !s.ended && s.input.len() >= INPUT_WINDOW;
            let state = self.0.room.wait_while(self.lock(), full);
            let ended = state.unwrap_or_else(PoisonError::into_inner).ended;
            if ended || bytes.is_empty() {
                return !ended;
            }
        }
    }

    /// Queues as much console input as there is room for, without blocking, and tells how much.
    pub fn offer_input(&self, bytes: &[u8]) -> usize {
        let mut state = self.lock();
        let room = if state.ended { 0 } else { INPUT_WINDOW.saturating_sub(state.input.len()) };
        let count = bytes.len().min(room);
        // While older input waits, the guest's own reads pull the new input along.
        if count > 0 && state.input.is_empty() {
            state.wake();
        }
        state.input.extend(&bytes[..count]);
        count
    }

    /// Says that no more input will come. A blocked [`Self::send_input`] returns.
    pub fn end_input(&self) {
        self.lock().ended = true;
        self.0.room.notify_all();
    }

    /// Asks the firmware to abort what it is doing, or to suspend its client program.
    pub fn send_break(&self) {
        let mut state = self.lock();
        state.abort = true;
        state.wake();
    }

    /// Sends a break, and tells whether it has reached the firmware. One that has not is taken
    /// back. None if the back end has not found out within `patience`.
    pub fn deliver_break(&self, patience: Duration) -> Option<bool> {
        let mut state = self.lock();
        (state.abort, state.is_break_awaited) = (true, true);
        state.wake();
        let waited =
            self.0.break_settled.wait_timeout_while(state, patience, |s| s.is_break_awaited);
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        (!std::mem::take(&mut state.is_break_awaited)).then_some(state.was_break_heard)
    }

    /// Answers [`Self::deliver_break`]. False if nobody waits for that.
    pub(crate) fn settle_break(&self, is_heard: bool) -> bool {
        let mut state = self.lock();
        let is_awaited = std::mem::take(&mut state.is_break_awaited);
        if is_awaited {
            state.was_break_heard = is_heard;
            self.0.break_settled.notify_all();
        }
        is_awaited
    }

    /// Sends a break that asks the firmware to end the run and say where the guest was. A guest
    /// that has left the firmware behind is stopped, and [`Self::last_pc`] tells.
    pub fn time_out(&self) {
        self.lock().timed_out = true;
        self.send_break();
    }

    /// Whether [`Self::time_out`] has been called.
    pub fn has_timed_out(&self) -> bool {
        self.lock().timed_out
    }

    /// The program counter of a guest that [`Self::time_out`] had to stop.
    pub fn last_pc(&self) -> Option<u64> {
        self.lock().last_pc
    }

    pub(crate) fn stop_at(&self, pc: u64) {
        self.lock().last_pc = Some(pc);
        self.stop();
    }

    /// Sets the terminal size that the firmware's polls report.
    pub fn set_terminal(&self, terminal: Option<Terminal>) {
        self.lock().terminal = terminal;
    }

    /// Makes the present [`run`](crate::run), or else the next, return
    /// [`Stop::Stopped`](crate::Stop::Stopped), whatever the guest is doing.
    pub fn stop(&self) {
        let mut state = self.lock();
        state.stop = true;
        state.wake();
    }

    /// As [`Self::stop`], for a caller that will run the machine again.
    pub fn stop_for_reset(&self) {
        self.expect_reset();
        self.stop();
    }

    pub(crate) fn expect_reset(&self) {
        self.lock().reset = true;
    }

    pub(crate) fn take_reset(&self) -> bool {
        std::mem::take(&mut self.lock().reset)
    }

    /// Presses the ACPI power button. A kernel that listens to it is told, and may shut down. Under
    /// any other guest the machine powers off at once, as a PC does.
    pub fn press_power_button(&self) {
        let mut state = self.lock();
        state.power_button = true;
        state.wake();
    }

    /// Sets whether the firmware's polls report that a command waits.
    pub fn offer_command(&self, waiting: bool) {
        self.lock().command = waiting;
    }

    /// Holds every processor still, or lets them go on. A pause outlives resets.
    pub fn set_paused(&self, paused: bool) {
        let mut state = self.lock();
        if std::mem::replace(&mut state.paused, paused) != paused {
            state.wake();
        }
    }

    /// Whether the machine has been told to pause.
    pub(crate) fn is_paused(&self) -> bool {
        self.lock().paused
    }

    /// Whether the machine's thread attends to this handle within `patience`. It does whatever the
    /// guest is doing, unless the monitor itself is stuck.
    pub fn responds(&self, patience: Duration) -> bool {
        let (start, turns) = (Instant::now(), self.lock().turns);
        self.wake();
        while self.lock().turns == turns {
            if start.elapsed() > patience {
                return false;
            }
            thread::sleep((start.elapsed() / 4).max(Duration::from_micros(500)));
        }
        true
    }

    /// If the machine is paused, sleeps until there is something to look at, or until `due`. Tells
    /// whether it was.
    pub(crate) fn doze_if_paused(&self, due: Option<Instant>) -> bool {
        let mut state = self.lock();
        let paused = state.paused;
        if paused && !state.stop && !state.power_button && !state.abort {
            state.sleeper = Some(thread::current());
            // A wake-up that came since the last turn found no sleeper.
            state.turns += 1;
            drop(state);
            match due {
                Some(due) => thread::park_timeout(due.saturating_duration_since(Instant::now())),
                None => thread::park(),
            }
            self.lock().sleeper = None;
        }
        paused
    }

    pub(crate) fn take_power_button(&self) -> bool {
        std::mem::take(&mut self.lock().power_button)
    }

    /// What the display shows now, or showed as the machine last stopped. The guest runs on.
    pub fn screenshot(&self) -> Result<Picture, Error> {
        self.0.camera.shoot()
    }

    pub(crate) fn camera(&self) -> &Camera {
        &self.0.camera
    }

    /// Starts a power cycle. Until the guard is dropped, `waker` is called when there is new input
    /// or a stop.
    pub(crate) fn attach(&self, waker: impl Fn() + Send + 'static) -> Attached<'_> {
        let mut state = self.lock();
        state.held = false;
        // The last machine has reset with a break in hand, which this one's firmware is to get.
        state.abort |= state.is_break_awaited;
        state.waker = Some(Box::new(waker));
        Attached(self)
    }

    /// Has the back end look at its devices.
    pub(crate) fn wake(&self) {
        self.lock().wake();
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.lock().stop
    }

    pub(crate) fn take_stop(&self) -> bool {
        let mut state = self.lock();
        state.turns += 1;
        std::mem::take(&mut state.stop)
    }

    /// Takes at most `limit` bytes for the 16550; none while input is held.
    pub(crate) fn take_input(&self, limit: usize) -> Vec<u8> {
        let mut state = self.lock();
        let before = state.input.len();
        let count = if state.held { 0 } else { before.min(limit) };
        // Waking the sender at half the window spares a context switch for each FIFO load.
        if before > INPUT_WINDOW / 2 && before - count <= INPUT_WINDOW / 2 {
            self.0.room.notify_all();
        }
        state.input.drain(..count).collect()
    }

    pub(crate) fn has_input(&self) -> bool {
        let state = self.lock();
        !state.held && !state.input.is_empty()
    }

    /// Whether the guest may give `count` more bytes back.
    pub(crate) fn can_unread(&self, count: usize) -> bool {
        self.lock().input.len() + count <= INPUT_LIMIT
    }

    /// Puts bytes back at the head of the queue.
    pub(crate) fn unread(&self, bytes: &[u8]) {
        let mut state = self.lock();
        bytes.iter().rev().for_each(|&byte| state.input.push_front(byte));
    }

    pub(crate) fn hold_input(&self, held: bool) {
        self.lock().held = held;
    }

    pub(crate) fn take_break(&self) -> bool {
        std::mem::take(&mut self.lock().abort)
    }

    /// The console's state, given whether all input taken so far has reached the 16550.
    pub(crate) fn events(&self, input_delivered: bool) -> Events {
        let state = self.lock();
        Events {
            abort: false,
            command: state.command,
            input_delivered,
            input_ended: input_delivered && state.ended && state.input.is_empty(),
            terminal: state.terminal,
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Keeps a back end's waker registered.
pub(crate) struct Attached<'a>(&'a Handle);

impl Drop for Attached<'_> {
    fn drop(&mut self) {
        self.0.lock().waker = None;
    }
}
