//! Plays a scenario's steps against a machine's events. It has no clock and does no I/O, and it
//! takes output a byte at a time, so the verdict depends only on what the guest did and in what
//! order.

use std::{collections::VecDeque, num::NonZero, path::PathBuf};

use okvm_abi::observe::{MAX_COMMAND, Note};

use super::{
    file::{Action, End, Step},
    matcher::{Found, Search},
    wire::{Kernel, Order},
};
use crate::{
    exit::{Failure, Status},
    util::expect::{Filter, Sighting, Watch},
};

/// How much text waits for a later `expect`. Older text is forgotten.
const MAX_UNREAD: usize = 1 << 20;
const ROWS: NonZero<u16> = NonZero::new(24).expect("not zero");
const COLUMNS: NonZero<u16> = NonZero::new(80).expect("not zero");

/// How far the present step has come.
enum Phase {
    New,
    Searching(Search),
    /// Its Forth has been typed, and what the console shows is the echo.
    Typed,
    /// Its Forth is running, or its screenshot is being taken.
    Working,
}

/// What the firmware is doing, as far as the steps care.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Activity {
    Unpowered,
    Busy,
    /// At the prompt; true if nothing but a key can make it go on.
    Prompt(bool),
    Off,
}

pub struct Play {
    steps: Vec<Step>,
    next: usize,
    phase: Phase,
    verdict: Option<Result<(), Failure>>,
    /// What the machine is to be told.
    pub orders: Vec<Order>,
    terminal: vt100::Parser,
    filter: Filter,
    forbidden: Watch,
    /// The text since the last match, and the byte before it.
    unread: VecDeque<u8>,
    previous: Option<u8>,
    /// The ends that have come since the last one that a step awaited.
    ends: VecDeque<End>,
    /// What the end of the machine is taken for.
    last_end: End,
    activity: Activity,
    /// A step has typed keys, which may still be on their way.
    has_typed: bool,
    /// A client has started, so a failure of the machine may be its crash.
    has_client_run: bool,
    /// Why a client crashed as expected.
    crash: Option<String>,
    /// The last error that the firmware printed, if no command has run since.
    error: Option<String>,
    /// The kernel that has taken the machine over.
    kernel: Option<Kernel>,
}

impl Play {
    pub fn new(steps: Vec<Step>, forbidden: &[String]) -> Self {
        Self {
            steps,
            next: 0,
            phase: Phase::New,
            verdict: None,
            orders: Vec::new(),
            terminal: vt100::Parser::new(ROWS, COLUMNS, 0),
            filter: Filter::default(),
            forbidden: Watch::new(None, forbidden),
            unread: VecDeque::new(),
            previous: None,
            ends: VecDeque::new(),
            last_end: End::PowerOff,
            activity: Activity::Unpowered,
            has_typed: false,
            has_client_run: false,
            crash: None,
            error: None,
            kernel: None,
        }
    }

    /// The present step, with its index.
    pub fn step(&self) -> Option<(usize, &Step)> {
        self.steps.get(self.next).map(|step| (self.next, step))
    }

    /// The result, once there is one. Nothing that happens later changes it.
    pub fn verdict(&self) -> Option<&Result<(), Failure>> {
        self.verdict.as_ref()
    }

    pub fn fail(&mut self, failure: Failure) {
        self.verdict.get_or_insert(Err(failure));
    }

    /// What a terminal would show.
    pub fn screen(&self) -> String {
        self.terminal.screen().contents()
    }

    /// Takes console output.
    pub fn output(&mut self, bytes: &[u8]) {
        // Only a control character, or a full row, can take text off the screen. So looking before
        // each misses nothing that was shown.
        let runs = bytes.chunk_by(|_, &next| next >= b' ');
        for run in runs.flat_map(|run| run.chunks(COLUMNS.get().into())) {
            // The firmware ends lines as it would for a pipe.
            self.terminal.process(if run[0] == b'\n' { b"\r" } else { b"" });
            self.terminal.process(run);
            let mut shown = false;
            for &byte in run {
                if self.filter.shows(byte) && self.verdict.is_none() {
                    shown = true;
                    self.take_text(byte);
                }
            }
            if shown && matches!(self.action(), Some(Action::ExpectScreen(_))) {
                self.advance();
            }
        }
    }

    fn take_text(&mut self, byte: u8) {
        if matches!(self.phase, Phase::Typed) {
            return;
        }
        if let Some(Sighting::Forbidden(text)) = self.forbidden.feed(&[byte]) {
            return self.fail(Failure::guest(format!("the console showed {text:?} (fail-on)")));
        }
        if self.unread.len() == MAX_UNREAD {
            self.previous = self.unread.pop_front();
        }
        self.unread.push_back(byte);
        if matches!(self.phase, Phase::Searching(_)) {
            self.advance();
        }
    }

    /// Takes a note of the firmware's progress.
    pub fn note(&mut self, note: &Note) {
        let is_running =
            matches!((self.action(), &self.phase), (Some(Action::Forth(_)), Phase::Working));
        match note {
            Note::PowerOn if self.activity == Activity::Unpowered => {}
            Note::PowerOn => self.end(End::Reset),
            Note::ClientExited => self.end(End::Exit),
            Note::ClientSuspended => self.end(End::Enter),
            Note::ClientCrashed(cause) => self.crashed(cause),
            Note::Error(error) if is_running => {
                self.fail(Failure::guest(format!("the Forth failed: {error}")));
            }
            Note::Error(error) => self.error = Some(error.clone()),
            Note::Command(line) => self.command_starts(line),
            Note::ClientStarts => self.has_client_run = true,
            Note::Prompt { .. } => {}
            _ => return,
        }
        self.activity = match note {
            Note::Prompt { idle } => Activity::Prompt(*idle),
            _ => Activity::Busy,
        };
        if is_running && matches!(note, Note::Prompt { .. } | Note::ClientStarts | Note::PowerOn) {
            self.finish_step();
        }
        self.advance();
    }

    fn command_starts(&mut self, line: &[u8]) {
        self.error = None;
        // A line that an earlier step typed may come first.
        if let (Some(Action::Forth(ours)), Phase::Typed) = (self.action(), &self.phase)
            && line.ends_with(&ours.as_bytes()[ours.len().saturating_sub(MAX_COMMAND)..])
        {
            self.phase = Phase::Working;
            let place = |index: Option<usize>| Some(self.steps.get(index?)?.place);
            if place(self.next.checked_sub(1)) != place(Some(self.next)) {
                self.unread.clear();
                self.previous = None;
            }
        }
    }

    fn end(&mut self, end: End) {
        // Each step takes at most one.
        if self.ends.len() > self.steps.len() {
            self.ends.pop_front();
        }
        self.ends.push_back(end);
    }

    fn crashed(&mut self, cause: &str) {
        let awaits = |step: &Step| matches!(step.action, Action::ExpectEnd(End::Crash));
        if self.steps[self.next..].iter().any(awaits) {
            self.crash = Some(cause.into());
            self.end(End::Crash);
        } else {
            self.fail(Failure::guest(cause));
        }
    }

    /// Takes a hand-over. The machine's end follows.
    pub fn handed_over(&mut self, kernel: Kernel) {
        self.kernel = Some(kernel);
    }

    /// Takes a reset under `no-reboot`. The machine's end follows.
    pub fn reset_for_good(&mut self) {
        self.last_end = End::Reset;
    }

    /// Takes the machine's end.
    pub fn ended(&mut self, result: Result<(), Failure>) {
        if matches!((self.action(), &self.phase), (Some(Action::Forth(_)), Phase::Working)) {
            self.finish_step();
        }
        // After a crash, the firmware gives that as the reason when it powers off.
        let is_known = |failure: &Failure| {
            self.crash
                .as_ref()
                .is_some_and(|crash| crash.lines().next() == failure.message.lines().next())
        };
        let is_implied_end =
            |it: &Step| it.place.is_none() && matches!(it.action, Action::ExpectEnd(End::PowerOff));
        match result {
            Err(failure) if failure.status != Status::Guest || !self.has_client_run => {
                self.fail(failure)
            }
            Err(failure) if !is_known(&failure) => self.crashed(&failure.message),
            _ if self.kernel.is_some() => {}
            // With nothing to wait for, a machine runs to its end, whichever that is.
            _ if self.steps.iter().any(is_implied_end) => self.end(End::PowerOff),
            _ => self.end(self.last_end),
        }
        self.activity = Activity::Off;
        self.advance();
    }

    /// The file that the present step waits to write.
    pub fn screenshot(&self) -> Option<&PathBuf> {
        match (self.action(), &self.phase) {
            (Some(Action::Screenshot(path)), Phase::Working) => Some(path),
            _ => None,
        }
    }

    /// That file has been written.
    pub fn screenshot_saved(&mut self) {
        self.finish_step();
        self.advance();
    }

    fn action(&self) -> Option<&Action> {
        self.step().filter(|_| self.verdict.is_none()).map(|(_, step)| &step.action)
    }

    fn finish_step(&mut self) {
        if self.verdict.is_none() {
            (self.next, self.phase) = (self.next + 1, Phase::New);
        }
    }

    /// Does the steps that need not wait.
    fn advance(&mut self) {
        while self.action().is_some() && self.try_step() {
            self.finish_step();
        }
        match (self.action(), self.activity) {
            (None, _) => _ = self.verdict.get_or_insert(Ok(())),
            (Some(Action::Screenshot(_)), _) => {}
            (_, Activity::Off) if self.kernel.is_some() => {
                self.fail(Failure::guest("the client has handed over to a kernel"));
            }
            (_, Activity::Off) => self.fail(Failure::guest("the machine has stopped")),
            (Some(Action::Forth(_)), _) => {}
            (_, Activity::Prompt(true)) if !self.has_typed => {
                let why = self.error.as_ref().map(|error| format!(", after: {error}"));
                let message = "the firmware is idle at the ok prompt";
                self.fail(Failure::guest(format!("{message}{}", why.unwrap_or_default())));
            }
            _ => {}
        }
    }

    /// The outcome of the present step, if the hand-over decides that.
    fn judge_kernel(&self) -> Option<Result<(), String>> {
        let (kernel, step) = (self.kernel.as_ref()?, &self.steps[self.next]);
        Some(match &step.action {
            Action::ExpectEnd(End::HandOver) => Ok(()),
            // With nothing to wait for, a machine runs to its end, whichever that is.
            Action::ExpectEnd(End::PowerOff) if step.place.is_none() => Ok(()),
            Action::ExpectCommandLine(wanted) if wanted.is_in(&kernel.command_line) => Ok(()),
            Action::ExpectCommandLine(_) => {
                Err(format!("the kernel's command line is {:?}", kernel.command_line))
            }
            Action::ExpectInitrd(path) => {
                let difference = kernel.initrd_differences.iter().find(|it| it.0 == *path);
                difference.map_or(Ok(()), |it| Err(it.1.clone()))
            }
            _ => return None,
        })
    }

    /// Takes the present step as far as it can go, and tells whether it is done.
    fn try_step(&mut self) -> bool {
        if let Some(outcome) = self.judge_kernel() {
            return outcome.map_err(|why| self.fail(Failure::guest(why))).is_ok();
        }
        match (&self.steps[self.next].action, &mut self.phase) {
            (Action::Expect(wanted), Phase::New) => {
                self.phase = Phase::Searching(wanted.search(self.previous));
                return self.try_step();
            }
            (_, Phase::Searching(search)) => {
                while let Some(&byte) = self.unread.front() {
                    let found = search.feed(byte);
                    if found != Some(Found::BeforeThisByte) {
                        self.previous = self.unread.pop_front();
                    }
                    if found.is_some() {
                        return true;
                    }
                }
            }
            (Action::ExpectScreen(wanted), _) => return wanted.is_in(&self.screen()),
            (Action::ExpectEnd(wanted), _) => {
                return std::iter::from_fn(|| self.ends.pop_front()).any(|end| end == *wanted);
            }
            (Action::Screenshot(_), Phase::New) => {
                self.orders.push(Order::Screenshot);
                self.phase = Phase::Working;
            }
            (Action::Forth(line), Phase::New) if matches!(self.activity, Activity::Prompt(_)) => {
                self.orders.push(Order::Type(format!("{line}\r").into()));
                self.phase = Phase::Typed;
            }
            (Action::Send(keys), _) if self.activity != Activity::Off => {
                self.orders.push(Order::Type(keys.clone()));
                self.has_typed = true;
                return true;
            }
            (Action::Break, _) if self.activity != Activity::Off => {
                self.orders.push(Order::Break);
                self.has_typed = true;
                return true;
            }
            (Action::EndInput, _) => {
                self.orders.push(Order::EndInput);
                self.has_typed = true;
                return true;
            }
            _ => {}
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::commands::scenario::file::Scenario;

    fn play(source: &str) -> Play {
        let scenario = Scenario::parse("test.toml".as_ref(), source.into()).unwrap();
        let machine = &scenario.machines[0].1;
        let mut play = Play::new(scenario.steps(machine), &scenario.fail_on(machine));
        play.note(&Note::PowerOn);
        play
    }

    #[test]
    fn the_verdict_is_the_same_wherever_reads_cut_the_output() {
        let source = r#"
            fail-on = "panic"
            step = [
                { expect-screen = "*Two" },
                { expect = "GNU GRUB" },
                { expect-pattern = '^v\d+$' },
                { expect = "\ndone" },
            ]"#;
        let output = b"GNU\x1B[7m GRUB\x1B[5;1H Two\x1B[5;1H*\x1B[2J\n\rv12\n\rdone panic";
        for size in 1..=output.len() {
            let mut play = play(source);
            output.chunks(size).for_each(|piece| play.output(piece));
            assert_eq!(play.verdict(), Some(&Ok(())), "in reads of {size}");
        }
    }

    #[test]
    fn output_and_ends_that_no_step_takes_do_not_pile_up() {
        let mut play = play("step = [{ forth = 'never-typed' }, { expect = 'a' }]");
        (0..MAX_UNREAD + 100).for_each(|_| play.take_text(b'x'));
        (0..100).for_each(|_| play.note(&Note::PowerOn));
        assert_eq!((play.verdict(), play.unread.len(), play.ends.len()), (None, MAX_UNREAD, 3));
    }

    #[test]
    fn a_text_is_matched_only_once() {
        let mut play = play("step = [{ expect = 'a' }, { expect = 'a' }]");
        play.output(b"a");
        assert_eq!(play.verdict(), None);
        play.output(b"a");
        assert_eq!(play.verdict(), Some(&Ok(())));
    }
}
