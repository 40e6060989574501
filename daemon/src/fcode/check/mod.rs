//! `okvm fcode check`: probes a ROM in a real guest, and reports what it makes and what it breaks.

mod binding;
mod dialects;
mod program;
mod report;
mod rules;
mod trial;
mod value;

use std::{ffi::OsString, path::PathBuf};

use okvm_abi::{check::Check, link::CardDialect};

use crate::{
    exit::Failure,
    options::{AccelChoice, Assignment, CardSpec, Options},
    stdio,
};
use report::{Findings, Report};
use trial::Trial;

/// The arguments of `okvm fcode check`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The ROM or FCode, with the options of --card
    #[arg(value_name = "FILE[,order=big|little][,cells=32|64][,barN=SIZE]")]
    file: PathBuf,
    /// Write the report as JSON
    #[arg(long)]
    json: bool,
    /// Also run each node's open, close and selftest
    #[arg(long)]
    open: bool,
    /// What runs the machine; auto takes KVM when it is usable, else QEMU [default: auto]
    #[arg(long, ignore_case = true)]
    accel: Option<AccelChoice>,
    /// Set a configuration variable, such as fcode-timeout or diag-switch?; repeatable
    #[arg(long, value_name = "NAME=VALUE")]
    setenv: Vec<Assignment>,
}

/// Runs `okvm fcode check`.
pub fn run(args: &Args) -> Result<(), Failure> {
    let spec = CardSpec(args.file.clone());
    let (path, card) = spec.resolve()?;
    let (bytes, summary) = super::read_rom(path)?;
    let refuse = || {
        let faults = super::faults(path, &summary);
        Failure::input(faults.unwrap_or_else(|| format!("{} holds no FCode", path.display())))
    };
    let program = program::find(&bytes).ok_or_else(refuse)?;

    let try_as = |dialect: CardDialect| {
        // Of two options of one name, the first holds.
        let mut card = OsString::from(path);
        card.push(format!(",{}", dialects::options(dialect)));
        let given = &args.file.as_os_str().as_encoded_bytes()[path.as_os_str().len()..];
        card.push(&*String::from_utf8_lossy(given));
        let mut options = Options::default();
        (options.accel, options.setenv) = (args.accel, args.setenv.clone());
        options.card.push(CardSpec(card.into()));
        Trial::run(&options, Check { open: args.open })
    };
    let trial = try_as(card.dialect)?;
    let others = dialects::others(card.dialect)
        .map(|other| Ok(dialects::compare(&trial, &try_as(other)?, other)));
    let others = others.into_iter().collect::<Result<_, Failure>>()?;

    let mut findings = Findings::default();
    program::judge(&program, &summary.faults, &mut findings);
    rules::judge(&trial, &mut findings);
    let report = Report::new(path.display().to_string(), card.dialect, &trial, findings, others);
    stdio::print(if args.json { report.json() } else { report.text() }.as_bytes())?;
    trial
        .failures()
        .next()
        .map_or(Ok(()), |cause| Err(Failure::guest(crate::text::printable(&cause))))
}
