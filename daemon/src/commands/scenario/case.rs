//! One scenario on one machine: runs it under its deadlines, and gathers what a report needs.

use std::{
    collections::{BTreeSet, VecDeque},
    panic::{self, AssertUnwindSafe},
    path::{Path, PathBuf},
    sync::{Arc, mpsc::RecvTimeoutError},
    time::{Duration, Instant},
};

use okvm_abi::observe::{Note, Rule};
use okvm_formats::text;

use super::{
    Args,
    file::Scenario,
    logs::Logs,
    outcome::{self, Outcome},
    play::Play,
    process::Process,
    wire::{Event, Job, Order},
};
use crate::{
    commands::trace::Row,
    exit::Failure,
    machine::{
        screenshot, session,
        source::coverage::{Coverage, CoverageFile},
        trace::{self, Calls, MAX_FINDINGS, Record, TraceFile},
    },
    options::Options,
    util::{files, threads::Interruption},
};

/// The most that a machine may print.
const MAX_OUTPUT: usize = 64 << 20;
/// How many rows of client calls a report shows.
const LAST_CALLS: usize = 12;
/// The longest message of a guest's that a report shows, in characters.
const MAX_MESSAGE: usize = 2000;
/// How soon a wait notices an interruption.
const GLANCE: Duration = Duration::from_millis(100);

pub struct Case {
    pub name: String,
    pub scenario: Arc<Scenario>,
    machine: usize,
    /// What its folder of logs is called.
    folder: String,
}

impl Case {
    pub fn new(
        scenario: Arc<Scenario>,
        machine: usize,
        folder_for: impl FnOnce(&str) -> String,
    ) -> Self {
        let name = match &scenario.machines[machine].0 {
            Some(machine) => format!("{} [{machine}]", scenario.name),
            None => scenario.name.clone(),
        };
        let name = text::printable(&name).replace('\n', " ");
        Self { folder: folder_for(&name), name, scenario, machine }
    }

    /// Runs it; none if it was interrupted.
    pub fn run(&self, args: &Args, interruption: &Interruption) -> Option<Outcome> {
        let started = Instant::now();
        let folder = args.logs.as_ref().map(|logs| logs.join(&self.folder));
        // The terminal emulator reads whatever the guest prints. A fault in it costs one case.
        let attempt = AssertUnwindSafe(|| Run::new(self, folder)?.play(args, interruption));
        let result = panic::catch_unwind(attempt)
            .unwrap_or_else(|_| Err(Failure::guest("okvm itself failed on this scenario")));
        result.unwrap_or_else(|failure| {
            let (time, failure) = (started.elapsed(), Some(failure));
            Some(Outcome {
                time,
                failure,
                warnings: Vec::new(),
                details: String::new(),
                coverage: None,
            })
        })
    }

    fn options(&self) -> &Options {
        &self.scenario.machines[self.machine].1
    }

    fn own_file(&self, path: &Path) -> PathBuf {
        self.scenario.own_file(self.machine, path)
    }
}

/// A case while it runs.
struct Run<'a> {
    case: &'a Case,
    started: Instant,
    play: Play,
    logs: Option<Logs>,
    trace: Option<TraceFile>,
    coverage_file: Option<CoverageFile>,
    coverage: Option<Coverage>,
    calls: Calls,
    last_rows: VecDeque<Row>,
    row: Option<Row>,
    printed: usize,
    warnings: Vec<String>,
    /// The findings that fail the case.
    denied: Vec<String>,
    struck: BTreeSet<usize>,
    interrupted: bool,
    /// Where the guest was when time ran out.
    whereabouts: String,
}

impl<'a> Run<'a> {
    fn new(case: &'a Case, folder: Option<PathBuf>) -> Result<Self, Failure> {
        let (scenario, options) = (&case.scenario, case.options());
        options.screenshot.iter().try_for_each(|path| screenshot::check(path, options))?;
        let trace = options.trace_client.as_deref().map(|path| case.own_file(path));
        let coverage = options.coverage.as_deref().map(|path| case.own_file(path));
        Ok(Self {
            case,
            started: Instant::now(),
            play: Play::new(scenario.steps(options), &scenario.fail_on(options)),
            logs: folder.map(Logs::create).transpose()?,
            trace: trace.as_deref().map(TraceFile::create).transpose()?,
            coverage_file: coverage.as_deref().map(CoverageFile::create).transpose()?,
            coverage: None,
            calls: Calls::default(),
            last_rows: VecDeque::new(),
            row: None,
            printed: 0,
            warnings: Vec::new(),
            denied: Vec::new(),
            struck: BTreeSet::new(),
            interrupted: false,
            whereabouts: String::new(),
        })
    }

    fn play(
        mut self,
        args: &Args,
        interruption: &Interruption,
    ) -> Result<Option<Outcome>, Failure> {
        let Case { scenario, machine, .. } = self.case;
        let (path, source) = (scenario.path.clone().into(), scenario.source.clone());
        let job = Job { path, source, machine: *machine, wants_coverage: args.coverage.is_some() };
        let process = Process::start(job, args.accel)?;
        let is_alive = self.follow(&process, interruption);
        // The journal's last calls come as the machine stops.
        let mut late = Ok(());
        let (status, log) = process.stop(|event| late = late.clone().and(self.take(event)));
        if !is_alive {
            self.play.fail(Failure::guest(format!("the machine's process ended with {status}")));
        }
        let unreturned = self.calls.end();
        let late = late.and(self.record(unreturned));
        let Some(verdict) = self.play.verdict().cloned() else { return Ok(None) };
        Ok(Some(self.conclude(verdict, late, &log)))
    }

    /// Goes on until there is a verdict or an interruption; false if the process has gone.
    fn follow(&mut self, process: &Process, interruption: &Interruption) -> bool {
        let timeout = self.case.scenario.timeout(self.case.options());
        let (mut present, mut since) = (0, self.started);
        while self.play.verdict().is_none()
            && interruption.signal().is_none()
            && let Some((index, step)) = self.play.step()
        {
            let now = Instant::now();
            if index != present {
                (present, since) = (index, now);
            }
            let whole = (self.started + timeout, timeout);
            let (deadline, limit) = step.timeout.map_or(whole, |own| whole.min((since + own, own)));
            let Some(left) = deadline.checked_duration_since(now) else {
                self.play.fail(Failure::guest(format!("timed out after {limit:?}")));
                self.ask_whereabouts(process);
                break;
            };
            match process.next(left.min(GLANCE)) {
                Ok(event) => self.take(event).unwrap_or_else(|failure| self.play.fail(failure)),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return false,
            }
            self.play.orders.drain(..).for_each(|order| process.order(order));
        }
        // A machine that is stopped from outside has not powered off.
        self.interrupted = self.play.verdict().is_none();
        true
    }

    /// Has a machine whose time has run out tell where its guest is.
    fn ask_whereabouts(&mut self, process: &Process) {
        process.order(Order::TimeOut);
        let deadline = Instant::now() + session::LAST_WORDS;
        while let Some(left) = deadline.checked_duration_since(Instant::now())
            && let Ok(event) = process.next(left)
        {
            if let Event::Ended(result) = event {
                self.whereabouts = result.err().map(|end| end.message).unwrap_or_default();
                return;
            }
            if let Err(unwritten) = self.take(event) {
                return self.warnings.push(unwritten.message);
            }
        }
    }

    fn take(&mut self, event: Event) -> Result<(), Failure> {
        let is_playing = self.play.verdict().is_none() && !self.interrupted;
        match event {
            Event::Output(bytes) if self.printed <= MAX_OUTPUT => {
                self.printed += bytes.len();
                if is_playing {
                    self.play.output(&bytes);
                }
                self.logs.as_mut().map_or(Ok(()), |logs| logs.add_output(&bytes))?;
                if self.printed > MAX_OUTPUT {
                    let message = format!("the machine printed over {} MiB", MAX_OUTPUT >> 20);
                    self.play.fail(Failure::guest(message));
                }
            }
            Event::Notes(notes) => {
                let mut records = Vec::new();
                for note in notes {
                    if is_playing && self.play.verdict().is_none() {
                        self.judge(&note);
                    }
                    records.extend(self.calls.take(note));
                }
                self.record(records)?;
            }
            Event::Screenshot(png) if is_playing => {
                if let Some(path) = self.play.screenshot() {
                    let path = self.case.own_file(path);
                    path.parent().map(files::create_folder).transpose()?;
                    files::replace(&path, &png?)?;
                    self.play.screenshot_saved();
                }
            }
            Event::Coverage(Ok(coverage)) => {
                let coverage = self.coverage.insert(coverage);
                self.coverage_file.as_ref().map_or(Ok(()), |file| file.write(coverage))?;
            }
            Event::Coverage(Err(failure)) if self.coverage_file.is_some() => return Err(failure),
            Event::Coverage(Err(failure)) => self.warnings.push(tame(&failure.message)),
            Event::HandOver(kernel) if is_playing => self.play.handed_over(kernel),
            Event::Reset if is_playing => self.play.reset_for_good(),
            Event::Ended(result) if is_playing => self.play.ended(result),
            _ => {}
        }
        Ok(())
    }

    fn judge(&mut self, note: &Note) {
        match note {
            Note::Finding(rule, message) => self.find(*rule, message),
            Note::Struck(index) if *index < self.case.scenario.faults.len() => {
                self.struck.insert(*index);
            }
            _ => self.play.note(note),
        }
    }

    fn find(&mut self, rule: Rule, message: &str) {
        let list = match self.case.scenario.denies(rule) {
            Some(true) => &mut self.denied,
            Some(false) => &mut self.warnings,
            None => return,
        };
        if list.len() < MAX_FINDINGS {
            list.push(trace::finding(rule, message, self.calls.count()));
        }
    }

    fn record(&mut self, records: Vec<Record>) -> Result<(), Failure> {
        self.trace.as_mut().map_or(Ok(()), |trace| trace.write(&records))?;
        self.logs.as_mut().map_or(Ok(()), |logs| logs.add_calls(&records))?;
        for record in records {
            let done = Row::add(&mut self.row, record);
            // The screen shows what was printed, and the rest of it would crowd other calls out.
            let is_printing = self.row.as_ref().is_some_and(Row::is_text);
            self.last_rows.extend(done.filter(|done| !(is_printing && done.is_text())));
            if self.last_rows.len() == LAST_CALLS {
                self.last_rows.pop_front();
            }
        }
        Ok(())
    }

    /// `late` tells whether what came after the verdict was written.
    fn conclude(
        mut self,
        verdict: Result<(), Failure>,
        late: Result<(), Failure>,
        log: &str,
    ) -> Outcome {
        let (scenario, screen) = (&self.case.scenario, self.play.screen());
        let unstruck =
            scenario.faults.iter().enumerate().filter(|(at, _)| !self.struck.contains(at));
        for (_, (_, line)) in unstruck {
            self.warnings
                .push(format!("the fault at {}:{line} never struck", scenario.path.display()));
        }
        let broken = self
            .denied
            .first()
            .and_then(|first| first.lines().next())
            .map(|first| Failure::guest(format!("the client breaks the contract: {first}")));
        let failure = verdict.err().or(broken);
        let failure = failure.map(|failure| Failure::new(failure.status, tame(&failure.message)));
        let details = failure.as_ref().map(|_| {
            let calls = self.last_rows.iter().chain(&self.row).map(Row::to_string);
            let sections = [
                ("when time ran out", tame(&self.whereabouts)),
                ("denied findings", self.denied.join("\n")),
                ("last screen", screen.clone()),
                ("last client calls", calls.collect::<Vec<_>>().join("\n")),
                ("okvm's log", tame(log)),
            ];
            let step = self.play.step().map(|(_, step)| step);
            outcome::details(&scenario.path, step, &sections, self.logs.as_ref().map(Logs::folder))
        });
        let (time, details) = (self.started.elapsed(), details.unwrap_or_default());
        let (warnings, coverage) = (self.warnings, self.coverage);
        let mut outcome = Outcome { time, failure, warnings, details, coverage };
        let report = outcome::entry(&self.case.name, &outcome);
        let logged = self.logs.map_or(Ok(()), |logs| logs.finish(&screen, &report, log));
        // A full disk must not hide why a scenario failed.
        match (late.and(logged), &outcome.failure) {
            (Err(unwritten), None) => outcome.failure = Some(unwritten),
            (Err(unwritten), Some(failure)) if unwritten != *failure => {
                outcome.warnings.insert(0, unwritten.message);
            }
            _ => {}
        }
        outcome
    }
}

/// A guest's message, made short and harmless.
fn tame(message: &str) -> String {
    text::excerpt(message, MAX_MESSAGE)
}
