//! `okvm test`: runs scenario files, each machine in a process of its own, and reports.

mod case;
mod faults;
mod file;
mod find;
mod junit;
mod keys;
mod logs;
mod matcher;
mod outcome;
mod pattern;
mod play;
mod process;
mod report;
mod wire;
pub mod worker;

use std::{
    num::NonZero,
    path::PathBuf,
    sync::{
        atomic::{AtomicUsize, Ordering::Relaxed},
        mpsc,
    },
    thread,
    time::Instant,
};

use crate::{
    exit::{self, Failure, Status},
    machine::source::coverage::{Coverage, CoverageFile},
    options::AccelChoice,
    util::{
        files, stdio,
        threads::{Interruption, die_of, unstarted},
    },
};
use case::Case;
use find::Shard;
use outcome::Outcome;
use report::Progress;

/// The arguments of `okvm test`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Scenario files, or directories to search for *.toml
    #[arg(value_name = "SCENARIO", required = true)]
    paths: Vec<PathBuf>,

    /// How many machines run at once [default: the number of processors]
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256))]
    jobs: Option<u16>,

    /// Run only the Ith of N parts, counted from 1
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,

    /// Run only the scenarios whose names have this text, in any letter case
    #[arg(long, value_name = "TEXT")]
    filter: Option<String>,

    /// Print the names of the scenarios, and run none
    #[arg(long)]
    list: bool,

    /// Write the results here as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,

    /// Keep each scenario's console, screen and client calls in this directory
    #[arg(long, value_name = "DIR")]
    logs: Option<PathBuf>,

    /// Write which source lines of PowerPC clients have run in all scenarios, in lcov's format
    #[arg(long, value_name = "FILE")]
    coverage: Option<PathBuf>,

    /// What runs the machines that name no accelerator [default: auto]
    #[arg(long, ignore_case = true)]
    accel: Option<AccelChoice>,
}

/// Runs `okvm test`.
pub fn run(args: Args) -> Result<(), Failure> {
    let cases = find::select(find::load(&args.paths)?, args.filter.as_deref(), args.shard)?;
    if args.list {
        let names: String = cases.iter().map(|case| format!("{}\n", case.name)).collect();
        return stdio::print(names.as_bytes());
    }
    args.logs.as_deref().map(files::create_folder).transpose()?;
    let coverage_file = args.coverage.as_deref().map(CoverageFile::create).transpose()?;
    let interruption = Interruption::watch()?;
    let started = Instant::now();
    let write_junit = |outcomes: &[_]| {
        let write = |path| junit::write(path, &cases, outcomes, started.elapsed());
        args.junit.as_deref().map_or(Ok(()), write)
    };
    // A file that cannot be written is found out now, and no old result outlives a killed run.
    if args.junit.as_ref().is_some_and(|path| path.is_file() || path.is_dir() || !path.exists()) {
        write_junit(&[])?;
    }
    // Neither report waits on the other's disk.
    let mut progress = Progress::new(&cases);
    let (outcomes, coverage) = run_all(&cases, &args, &interruption, &mut progress)?;
    let covered = coverage_file.map_or(Ok(()), |file| {
        let none = "there is no coverage: no scenario has run a PowerPC client with DWARF";
        file.write(&coverage.ok_or(Failure::input(none))?)
    });
    let written = write_junit(&outcomes);
    let printed = progress.finish(&report::summary(&cases, &outcomes, started.elapsed()));
    written.and(printed)?;
    if let Some(signal) = interruption.signal() {
        die_of(signal);
    }
    exit::followed_by(conclude(&outcomes), covered)
}

/// Gives each case's outcome, or none if an interruption kept it from ending; and their coverage.
fn run_all(
    cases: &[Case],
    args: &Args,
    interruption: &Interruption,
    progress: &mut Progress,
) -> Result<(Vec<Option<Outcome>>, Option<Coverage>), Failure> {
    let processors = || thread::available_parallelism().map_or(1, NonZero::get);
    let jobs = args.jobs.map_or_else(processors, usize::from).min(cases.len());
    let mut outcomes: Vec<_> = cases.iter().map(|_| None).collect();
    let (next, (sender, news)) = (AtomicUsize::new(0), mpsc::channel());
    let job = |sender: mpsc::Sender<_>| {
        while interruption.signal().is_none()
            && let index = next.fetch_add(1, Relaxed)
            && let Some(case) = cases.get(index)
            && sender.send((index, None)).is_ok()
            && let Some(outcome) = case.run(args, interruption)
        {
            let _ = sender.send((index, Some(outcome)));
        }
    };
    thread::scope(|scope| {
        for sender in vec![sender; jobs] {
            thread::Builder::new().spawn_scoped(scope, || job(sender)).map_err(unstarted)?;
        }
        let mut coverage: Option<Coverage> = None;
        for (index, mut outcome) in news {
            if let Some(more) = outcome.as_mut().and_then(|outcome| outcome.coverage.take()) {
                coverage.get_or_insert_default().merge(&more);
            }
            progress.tell(index, outcome.as_ref());
            outcomes[index] = outcome;
        }
        Ok((outcomes, coverage))
    })
}

/// A run whose only trouble is with its files, or with the host, has the status that says so.
fn conclude(outcomes: &[Option<Outcome>]) -> Result<(), Failure> {
    let failures = outcomes.iter().flatten().filter_map(|outcome| outcome.failure.as_ref());
    let statuses: Vec<Status> = failures.map(|failure| failure.status).collect();
    let message = format!("{} of {} scenarios failed", statuses.len(), outcomes.len());
    let status = statuses.into_iter().min_by_key(|&status| status as u8);
    status.map_or(Ok(()), |status| Err(Failure::new(status, message)))
}
