//! The `okvm` command: parses the command line and turns each command's result into an exit status.

mod commands;
mod exit;
mod machine;
mod options;
mod util;

use std::{env, process::ExitCode};

use clap::{CommandFactory, Parser};

use commands::{
    control, doctor, dump_tree, fcode, manual, nvram, quirks, run, scenario, serve, trace, vfio,
};
use exit::Failure;
use util::{log, stdio, threads};

/// IEEE 1275 Open Firmware in a small KVM monitor
#[derive(Debug, Parser)]
#[command(name = "okvm", version, max_term_width = 100)]
enum Command {
    /// Start a machine, with its console on standard input and output
    Run(Box<options::CommandLine>),
    /// Run scenarios: boot, type, expect, and report
    Test(scenario::Args),
    #[command(hide = true)]
    TestMachine(scenario::worker::Args),
    /// Show a trace of client calls in readable form
    Trace(trace::Args),
    /// List the habits of real firmware that --quirk imitates
    Quirks,
    /// Write a machine's device tree as a blob that dtc reads
    DumpTree(Box<dump_tree::Args>),
    /// Run a machine as a service, with its console and controls on sockets
    Serve(Box<serve::Args>),
    /// Attach to the console of a served machine
    Console(control::console::Args),
    /// Ask about or control a served machine
    Ctl(control::ctl::Args),
    /// List the served machines
    List(control::list::Args),
    #[command(hide = true)]
    Manual(manual::Args),
    /// Make and read FCode and PCI ROMs
    #[command(subcommand)]
    Fcode(fcode::Command),
    /// Show or edit stored settings while the machine is off
    Nvram(nvram::Args),
    /// List the host's PCI cards, and prepare them to be passed through
    #[command(subcommand)]
    Vfio(vfio::Command),
    /// Tell what this host can do, and how to fix what it cannot
    Doctor,
}

fn main() -> ExitCode {
    threads::survive_file_size_limit();
    let command = Command::try_parse().map_err(|mistake| {
        let args: Vec<_> = env::args_os().skip(1).collect();
        options::flags::explain(mistake, Command::command(), &args)
    });
    log::start(matches!(command, Ok(Command::Serve(_))));
    let result = match command {
        Ok(command) => dispatch(command),
        Err(mistake) if mistake.use_stderr() => mistake.exit(),
        Err(help) => stdio::print(help.to_string().as_bytes()),
    };
    result.map_or_else(
        |failure| {
            tracing::error!("{failure}");
            failure.status.into()
        },
        |()| ExitCode::SUCCESS,
    )
}

fn dispatch(command: Command) -> Result<(), Failure> {
    match command {
        Command::Run(command_line) => run::run(*command_line),
        Command::Test(args) => scenario::run(args),
        Command::TestMachine(args) => scenario::worker::run(args),
        Command::Trace(args) => trace::run(args),
        Command::Quirks => quirks::run(),
        Command::DumpTree(args) => dump_tree::run(*args),
        Command::Serve(args) => serve::run(*args),
        Command::Console(args) => control::console::run(args),
        Command::Ctl(args) => control::ctl::run(args),
        Command::List(args) => control::list::run(args),
        Command::Manual(args) => manual::run(args, Command::command()),
        Command::Fcode(command) => fcode::run(command),
        Command::Nvram(args) => nvram::run(args),
        Command::Vfio(command) => vfio::run(command),
        Command::Doctor => doctor::run(),
    }
}
