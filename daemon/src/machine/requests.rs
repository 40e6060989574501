//! The host's end of the link: answers the firmware's requests, which it does not trust.

use std::{collections::VecDeque, fmt::Debug, mem, ops::ControlFlow};

use okvm_abi::{
    check::{Check, Fact},
    link::{self, FileId, HostFile, MAX_CHUNK, Milestone, Plan, Reply, Request, Stage, Terminal},
    observe::{Interest, Note},
    settings::{self, Settings},
};

use crate::{
    exit::Failure,
    machine::{
        card_trace::CardTrace,
        nvram::NvramFile,
        source::{
            DebugFile,
            coverage::{Coverage, Executed},
        },
        variables,
        verdict::{Verdict, shorten},
    },
};

/// The most bytes of a report on cards.
const MAX_FACTS: usize = 64 << 20;

/// The files that the firmware may read.
#[derive(Debug, Default)]
pub struct Files {
    contents: Vec<Vec<u8>>,
    /// The scripts that have not been handed over.
    scripts: VecDeque<HostFile>,
}

impl Files {
    /// Offers a file.
    pub fn add(&mut self, name: String, bytes: Vec<u8>) -> HostFile {
        let file =
            HostFile { id: FileId(self.contents.len() as u32), name, size: bytes.len() as u64 };
        self.contents.push(bytes);
        file
    }

    /// Offers a script, to run after those added before.
    pub fn add_script(&mut self, name: String, source: String) {
        let script = self.add(name, source.into_bytes());
        self.scripts.push_back(script);
    }

    /// What an offered file holds.
    pub fn contents(&self, file: &HostFile) -> &[u8] {
        &self.contents[file.id.0 as usize]
    }

    /// The text of each script that has not been handed over.
    pub fn scripts(&self) -> impl Iterator<Item = &[u8]> {
        self.scripts.iter().map(|script| self.contents(script))
    }

    fn read(&self, FileId(id): FileId, offset: u64) -> Reply {
        let Some(bytes) = self.contents.get(id as usize) else {
            return Reply::Failed(format!("the host offers no file {id}"));
        };
        let rest = bytes.get(offset as usize..).unwrap_or_default();
        Reply::Bytes(rest[..rest.len().min(MAX_CHUNK)].to_vec())
    }
}

/// Takes what the firmware tells of the things that the monitor is interested in.
pub trait Observer: Debug + Send {
    /// Takes the next notes. A failure ends the run.
    fn take(&mut self, notes: Vec<Note>) -> Result<(), Failure>;
}

/// Why the firmware wants the machine stopped.
#[derive(Debug, PartialEq, Eq)]
pub enum Halt {
    /// To start it again.
    Reset,
    /// For good: it powered off, or failed.
    Finish(Result<(), Failure>),
}

/// What the host keeps for the firmware. It outlives resets.
#[derive(Debug)]
pub struct Link {
    plan: Plan,
    /// Takes the place of the plan's `boot` for one start.
    boot_once: Option<String>,
    files: Files,
    nvram: Option<NvramFile>,
    verdict: Verdict,
    /// The user has been told that the host interprets clients.
    warned: bool,
    /// What the firmware has told of the cards that it checks, and how many bytes that took.
    facts: (Vec<Fact>, usize),
    observer: Option<Box<dyn Observer>>,
    debug_file: Option<DebugFile>,
    executed: Executed,
    /// Where accesses to stand-ins are recorded.
    pub(super) card_trace: Option<CardTrace>,
}

impl Link {
    /// A link that hands out `plan`, and stores settings in `nvram` as well as in memory.
    pub fn new(
        plan: Plan,
        files: Files,
        nvram: Option<NvramFile>,
        verdict: Verdict,
    ) -> Result<Self, Failure> {
        if link::encode(&Reply::Plan(plan.clone())).is_none() {
            return Err(Failure::input(format!(
                "the devices, their models, the settings and --boot take more than the limit of {} KiB together",
                link::MAX_MESSAGE >> 10
            )));
        }
        Ok(Self {
            plan,
            boot_once: None,
            files,
            nvram,
            verdict,
            warned: false,
            facts: (Vec::new(), 0),
            observer: None,
            debug_file: None,
            executed: Executed::default(),
            card_trace: None,
        })
    }

    /// Has the firmware report on its cards' FCode and power off.
    pub fn check(&mut self, check: Check) {
        (self.plan.check, self.plan.scripted) = (Some(check), true);
    }

    /// That report.
    pub fn take_facts(&mut self) -> Vec<Fact> {
        mem::take(&mut self.facts).0
    }

    /// Has the firmware tell `observer` of what it is interested in.
    pub fn observe(
        &mut self,
        interest: Interest,
        observer: Box<dyn Observer>,
    ) -> Result<(), Failure> {
        // The tree is sent after the scripts, even if there are none.
        self.plan.scripted |= interest.tree;
        (self.plan.interest, self.observer) = (interest, Some(observer));
        let fits = link::encode(&Reply::Plan(self.plan.clone())).map(drop);
        let limit = link::MAX_MESSAGE >> 10;
        fits.ok_or(Failure::input(format!("the faults take more than the limit of {limit} KiB")))
    }

    /// Has the firmware ask for the source of the program that this file describes.
    pub fn describe(&mut self, file: DebugFile) {
        (self.plan.described_entry, self.debug_file) = (Some(file.entry), Some(file));
    }

    /// Has it tell which of that program's instructions run.
    pub fn measure_coverage(&mut self) -> Result<(), Failure> {
        let lack = match &self.debug_file {
            _ if self.plan.platform.is_native() => "is for PowerPC clients",
            None => "needs DWARF: build the --client with -g, or give --debug-file",
            Some(_) => {
                self.plan.measures_coverage = true;
                return Ok(());
            }
        };
        Err(Failure::input(format!("--coverage {lack}")))
    }

    /// The lines that have run, if that is measured.
    pub fn coverage(&self) -> Option<Result<Coverage, Failure>> {
        let file = self.debug_file.as_ref().filter(|_| self.plan.measures_coverage)?;
        Some(Coverage::of(file, &self.executed))
    }

    /// Whether the last reset was the firmware's own, to give a kernel the machine that it asks for.
    pub fn is_negotiating(&self) -> bool {
        self.plan.negotiated.as_ref().is_some_and(|negotiated| negotiated.reboots > 0)
    }

    /// Whether a run that a reset ends has done its job.
    pub fn judge_reset(&self) -> Result<(), Failure> {
        self.verdict.judge(link::Outcome::PoweredOff)
    }

    /// Hands each note to what it is for.
    fn tell(&mut self, all: Vec<Note>) -> ControlFlow<Halt> {
        let (mut accesses, mut notes) = (Vec::new(), Vec::new());
        for note in all {
            match note {
                Note::Executed(ranges) if self.plan.measures_coverage => self.executed.add(ranges),
                Note::Executed(_) => {}
                Note::Card(entry) => accesses.push(entry),
                other => notes.push(other),
            }
        }
        if let Some(trace) = &mut self.card_trace {
            trace.take(accesses.into_iter());
        }
        match self.observer.as_mut().map(|observer| observer.take(notes)) {
            Some(Err(failure)) => ControlFlow::Break(Halt::Finish(Err(failure))),
            _ => ControlFlow::Continue(()),
        }
    }

    /// Answers one request, for a console that is on `terminal`.
    pub fn serve(
        &mut self,
        request: Request,
        terminal: Option<Terminal>,
    ) -> ControlFlow<Halt, Reply> {
        ControlFlow::Continue(match request {
            Request::Plan => match variables::random() {
                Ok(seed) => {
                    self.tell(vec![Note::PowerOn])?;
                    self.card_trace.iter_mut().for_each(CardTrace::power_on);
                    let rebooting = self.boot_once.is_some();
                    let boot = self.boot_once.take().or_else(|| self.plan.boot.clone());
                    let plan = Plan { terminal, boot, rebooting, seed, ..self.plan.clone() };
                    // Any other reset ends the row.
                    self.plan.negotiated.iter_mut().for_each(|it| it.reboots = 0);
                    Reply::Plan(plan)
                }
                Err(failure) => return ControlFlow::Break(Halt::Finish(Err(failure))),
            },
            Request::NextScript => Reply::Script(self.files.scripts.pop_front()),
            Request::ReadFile { file, offset } => {
                if self.plan.client.as_ref().is_some_and(|client| client.id == file) {
                    self.verdict.reach(Milestone::Loading);
                }
                self.files.read(file, offset)
            }
            Request::Milestone(milestone) => {
                self.verdict.reach(milestone);
                Reply::Done
            }
            Request::Store(settings) => {
                self.store(settings).map_or_else(Reply::Failed, |()| Reply::Done)
            }
            Request::Stage(Stage::Kernel) if self.plan.interprets_clients => {
                let failure = okvm_vmm::Error::CannotRunKernel.into();
                return ControlFlow::Break(Halt::Finish(Err(failure)));
            }
            Request::Stage(stage) => {
                self.reach(stage);
                Reply::Done
            }
            Request::Fact(fact) => {
                self.facts.1 +=
                    size_of::<Fact>() + link::encode(&fact).map_or(0, |sent| sent.len());
                if self.plan.check.is_some() {
                    if self.facts.1 > MAX_FACTS {
                        let most = MAX_FACTS >> 20;
                        let cause = format!("the FCode makes more than {most} MiB to report on");
                        return ControlFlow::Break(Halt::Finish(Err(Failure::guest(cause))));
                    }
                    self.facts.0.push(fact);
                }
                Reply::Done
            }
            Request::Reset { .. } if self.plan.check.is_some() => {
                let failure = Failure::guest("the FCode reset the machine");
                return ControlFlow::Break(Halt::Finish(Err(failure)));
            }
            Request::Notes(notes) => {
                self.tell(notes)?;
                Reply::Done
            }
            Request::Negotiated(negotiated) => {
                let count = negotiated.reboots;
                tracing::info!("ibm,client-architecture-support makes reboot number {count}");
                self.plan.negotiated = Some(negotiated);
                Reply::Done
            }
            Request::Reset { boot } => {
                self.boot_once = boot.as_deref().map(shorten);
                return ControlFlow::Break(Halt::Reset);
            }
            Request::Finish(outcome) => {
                return ControlFlow::Break(Halt::Finish(self.verdict.judge(outcome)));
            }
            Request::Locate(address) => {
                let place = self.debug_file.as_ref().and_then(|file| file.locate(address));
                place.map_or(Reply::Done, Reply::Text)
            }
            Request::TakeCommand | Request::CommandDone(_) => Reply::Done,
            Request::Scsi { .. } => Reply::Failed("there is no such drive".into()),
            Request::HandOver(_)
            | Request::Linux(_)
            | Request::Debug(_)
            | Request::Print(_)
            | Request::Poll
            | Request::TimedOut
            | Request::HoldInput
            | Request::ReturnInput(_) => {
                Reply::Failed("another part of the monitor serves that".into())
            }
        })
    }

    fn store(&mut self, settings: Settings) -> Result<(), String> {
        if !settings::fits(&settings) {
            return Err(variables::Error::Full.to_string());
        }
        if let Some(nvram) = &mut self.nvram {
            nvram.store(&settings).map_err(|error| error.to_string())?;
        }
        self.plan.stored = settings;
        Ok(())
    }

    fn reach(&mut self, stage: Stage) {
        tracing::debug!("firmware stage: {stage:?}");
        if stage == Stage::Client
            && self.plan.interprets_clients
            && !mem::replace(&mut self.warned, true)
        {
            tracing::info!(
                "this host's KVM interprets 32-bit code, so the client will be slow; \
                 `--accel qemu` runs it faster"
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn link(files: Files) -> Link {
        let plan = Plan { boot: Some("disk".into()), ..Plan::default() };
        Link::new(plan, files, None, Verdict::default()).unwrap()
    }

    fn ask(link: &mut Link, request: Request) -> Reply {
        link.serve(request, None).continue_value().unwrap()
    }

    fn plan(link: &mut Link) -> Plan {
        let Reply::Plan(plan) = ask(link, Request::Plan) else { panic!("not a plan") };
        plan
    }

    #[test]
    fn a_resets_boot_specifier_holds_for_one_start() {
        let mut link = link(Files::default());
        let halt = link.serve(Request::Reset { boot: Some("net".into()) }, None);
        assert_eq!(halt, ControlFlow::Break(Halt::Reset));
        assert_eq!(plan(&mut link).boot.as_deref(), Some("net"));
        assert_eq!(plan(&mut link).boot.as_deref(), Some("disk"));
    }

    #[test]
    fn reads_stay_within_the_offered_files() {
        let mut files = Files::default();
        let file = files.add("big".into(), vec![7; MAX_CHUNK + 1]).id;
        let mut link = link(files);
        for (offset, length) in [(0, MAX_CHUNK), (MAX_CHUNK as u64, 1), (u64::MAX, 0)] {
            let reply = ask(&mut link, Request::ReadFile { file, offset });
            assert!(reply == Reply::Bytes(vec![7; length]), "at {offset}");
        }
        let reply = ask(&mut link, Request::ReadFile { file: FileId(1), offset: 0 });
        assert!(matches!(reply, Reply::Failed(_)));
    }

    #[test]
    fn settings_that_do_not_fit_leave_the_stored_ones_alone() {
        let mut link = link(Files::default());
        let of_size = |size| Settings::from([("mine".into(), vec![1; size])]);
        assert_eq!(ask(&mut link, Request::Store(of_size(1))), Reply::Done);
        let reply = ask(&mut link, Request::Store(of_size(settings::CAPACITY)));
        assert!(matches!(reply, Reply::Failed(_)));
        assert_eq!(plan(&mut link).stored, of_size(1));
    }

    #[test]
    fn facts_are_kept_only_when_asked_for_and_up_to_their_limit() {
        let mut link = link(Files::default());
        let fact = |size| Request::Fact(Fact::Method { name: "x".repeat(size), external: true });
        ask(&mut link, fact(1));
        assert_eq!(link.take_facts().len(), 0);
        link.check(Check::default());
        let kept = (0..1100).take_while(|_| link.serve(fact(MAX_FACTS / 1000), None).is_continue());
        assert!((990..=1000).contains(&kept.count()));
    }
}
