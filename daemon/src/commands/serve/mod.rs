//! `okvm serve`: one machine as a service. The machine runs on the main thread, and nothing that a
//! client of the sockets does or leaves undone can block that.

mod attached;
mod console_log;
mod eval;
mod notify;
mod orders;
mod recent;
mod service;
mod sockets;

use std::{env, path::PathBuf, sync::Arc};

use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGTERM},
    iterator::Signals,
};

use crate::{
    commands::socket_names::{CONSOLE, CONTROL},
    exit::Failure,
    machine::{Machine, accel::Driver, confine::Confinement, console::Ending, session},
    options::{CommandLine, Options, Seconds},
    util::threads::{self, spawn},
};
use console_log::ConsoleLog;
use notify::Manager;
use service::{Attendant, Service};
use sockets::{RuntimeFolder, make_folder};

/// The arguments of `okvm serve`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The directory for the sockets, which is created if missing
    #[arg(long, value_name = "DIR")]
    runtime_dir: PathBuf,

    /// The directory for the console's log, and for NVRAM unless --nvram names a file [default: the
    /// log is in the runtime directory, and settings last until the process ends]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,

    /// How long a guest may take to heed the power button
    #[arg(long, value_name = "SECONDS", default_value = "30")]
    stop_timeout: Seconds,

    #[command(flatten)]
    machine: CommandLine,
}

/// Runs `okvm serve`.
pub fn run(args: Args) -> Result<(), Failure> {
    let manager = Arc::new(Manager::find());
    serve(args, manager.clone())
        .inspect_err(|failure| manager.tell_status(&format!("failed: {failure}")))
}

fn serve(args: Args, manager: Arc<Manager>) -> Result<(), Failure> {
    let mut options = args.machine.options()?;
    if options.timeout.is_some() || options.screenshot.is_some() {
        return Err(Failure::input(
            "a service takes no `timeout` or `screenshot`; use RuntimeMaxSec= in its unit, or \
             `okvm ctl VM screenshot`",
        ));
    }
    let credentials = env::var_os("CREDENTIALS_DIRECTORY").filter(|folder| !folder.is_empty());
    options.inherited_credentials = credentials.map(PathBuf::from);
    let folder = RuntimeFolder::claim(&args.runtime_dir)?;
    if let Some(state) = &args.state_dir {
        make_folder(state)?;
        options.nvram.get_or_insert_with(|| state.join("nvram"));
    }
    let mut machine = Machine::new(&options, Driver::Console)?;
    let log = ConsoleLog::open(args.state_dir.as_ref().unwrap_or(&args.runtime_dir))?;
    let (control, console) = (folder.listen(CONTROL)?, folder.listen(CONSOLE)?);
    let service = Arc::new(Service::new(machine.accel, args.stop_timeout.0, manager));
    let mut signals = Signals::new([SIGTERM, SIGINT, SIGHUP]).map_err(threads::unhandled)?;
    match Confinement::of(&machine, &options)? {
        Some(confinement) => confinement.for_service(&args.runtime_dir).enter()?,
        None => tracing::warn!(
            "under QEMU the monitor does not confine itself with Landlock and seccomp, nor drop \
             capabilities; only the unit's confinement holds. `accel = \"kvm\"` keeps all of it"
        ),
    }

    let start = |name, job: Box<dyn FnOnce(Arc<Service>) + Send>| {
        let service = service.clone();
        spawn(name, move || job(service))
    };
    start("control", Box::new(|service| sockets::accept(control, service, orders::serve)))?;
    start("console", Box::new(|service| sockets::accept(console, service, attached::serve)))?;
    start("power", Box::new(|service| service.cut_power_when_due()))?;
    start(
        "watchdog",
        Box::new(|service| notify::feed_watchdog(&service.manager, &service.handle)),
    )?;
    start(
        "signals",
        // A service has no terminal to lose, and nothing to reload.
        Box::new(move |service| {
            signals.forever().filter(|&signal| signal != SIGHUP).for_each(|_| service.power_off());
        }),
    )?;

    let result = run_machine(&mut machine, &options, &mut Attendant { service: &service, log });
    service.begin_flush();
    let flushed = machine.spec.flush_disks();
    service.finish();
    result.and(flushed.map_err(|error| Failure::host(format!("cannot flush a disk: {error}"))))
}

fn run_machine(
    machine: &mut Machine,
    options: &Options,
    attendant: &mut Attendant,
) -> Result<(), Failure> {
    let service = attendant.service;
    loop {
        let ending = session::run(machine, &service.handle, options.watch(), attendant)?;
        // The machine is stopped only to reset it or to cut its power.
        if ending != Ending::Stopped || service.is_stopping() || machine.no_reboot {
            tracing::info!("the machine is off");
            return Ok(());
        }
    }
}
