//! The process that runs one scenario's machine. It judges nothing and writes no report, so once
//! its devices are open it needs only its standard streams.

use std::{
    fs::File,
    io::{self, BufReader},
    iter,
    ops::ControlFlow,
    os::fd::AsFd,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, mpsc},
    thread,
};

use nix::sys::{prctl, signal::Signal};
use okvm_abi::{
    handover::HandOver,
    layout::LOW_RAM_LIMIT,
    observe::{Interest, Note},
};
use okvm_vmm::{GuestRam, Handle};

use super::{
    file::Scenario,
    wire::{self, Event, Job, Kernel, Order},
};
use crate::{
    exit::Failure,
    machine::{
        Machine,
        accel::Driver,
        confine::Confinement,
        console::{Console, Ending},
        requests::Observer,
        screenshot, session,
    },
    options::AccelChoice,
    util::{expect::Watch, files, threads::lock},
};

/// The arguments of the hidden command that `okvm test` starts.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[arg(long)]
    accel: Option<AccelChoice>,
}

/// The way to the runner. If that has gone, the end of the orders stops the machine.
#[derive(Clone, Debug)]
struct Runner(Arc<Mutex<File>>);

impl Runner {
    fn tell(&self, event: &Event) {
        let _ = wire::write(&*lock(&self.0), event);
    }
}

/// The machine's console.
struct Witness {
    runner: Runner,
    /// The files of the steps' `expect-initrd`.
    initrds: Vec<(PathBuf, Vec<u8>)>,
}

impl Console for Witness {
    fn show(&mut self, output: &[u8]) -> ControlFlow<Result<Ending, Failure>> {
        self.runner.tell(&Event::Output(output.into()));
        ControlFlow::Continue(())
    }

    fn hand_over(&mut self, state: &HandOver, ram: GuestRam) {
        let range = state.initrd.as_ref().filter(|_| !self.initrds.is_empty());
        let initrd = range.and_then(|range| ram.read(range));
        let differences = self.initrds.iter().filter_map(|(path, wanted)| {
            Some((path.into(), difference(initrd.as_deref(), wanted)?))
        });
        let (command_line, initrd_differences) =
            (state.command_line.clone(), differences.collect());
        self.runner.tell(&Event::HandOver(Kernel { command_line, initrd_differences }));
    }
}

/// How a kernel's initrd differs from a file.
fn difference(initrd: Option<&[u8]>, file: &[u8]) -> Option<String> {
    let Some(initrd) = initrd else { return Some("the kernel has no initrd".into()) };
    if initrd.len() != file.len() {
        return Some(format!("the initrd has {} bytes, and the file {}", initrd.len(), file.len()));
    }
    let offset = iter::zip(initrd, file).position(|(given, wanted)| given != wanted)?;
    Some(format!("the initrd first differs from the file at offset {offset:#x}"))
}

impl Observer for Runner {
    fn take(&mut self, notes: Vec<Note>) -> Result<(), Failure> {
        self.tell(&Event::Notes(notes));
        Ok(())
    }
}

/// Runs the job that comes on standard input.
pub fn run(args: Args) -> Result<(), Failure> {
    // A runner that died before this has closed standard input, which ends this process as well.
    let _ = prctl::set_pdeathsig(Signal::SIGKILL);
    let output = io::stdout().as_fd().try_clone_to_owned().map_err(Failure::host)?;
    let runner = Runner(Arc::new(Mutex::new(output.into())));
    let mut orders = BufReader::new(io::stdin());
    let job = wire::read(&mut orders).ok_or(Failure::input("only `okvm test` starts this"))?;
    // Before any other thread starts, so that all are confined.
    let machine = prepare_machine(job, &args, &runner);
    let handle = Handle::new();
    let obeying = {
        let (handle, runner) = (handle.clone(), runner.clone());
        thread::spawn(move || obey(iter::from_fn(|| wire::read(&mut orders)), &handle, &runner))
    };
    let ending = machine.and_then(|(mut machine, mut witness)| {
        let ending = session::run(&mut machine, &handle, Watch::default(), &mut witness);
        if ending == Ok(Ending::Reset) {
            runner.tell(&Event::Reset);
        }
        machine.link.coverage().into_iter().for_each(|it| runner.tell(&Event::Coverage(it)));
        ending
    });
    runner.tell(&Event::Ended(ending.map(drop)));
    // The runner may yet ask for the last picture.
    obeying.join().map_err(|_| Failure::host("the machine's process failed"))
}

fn prepare_machine(job: Job, args: &Args, runner: &Runner) -> Result<(Machine, Witness), Failure> {
    let scenario = Scenario::parse(job.path.as_ref(), job.source)?;
    let typed = scenario.typed();
    let options = scenario.machines.get(job.machine).cloned();
    let (_, mut options) = options.ok_or(Failure::input("the scenario has no such machine"))?;
    options.handover = options.handover.map(|path| scenario.own_file(job.machine, &path));
    options.trace_card = options.trace_card.map(|path| scenario.own_file(job.machine, &path));
    options.accel = options.accel.or(args.accel);
    (options.trace_client, options.check_client) = (None, false);
    let needs_coverage = options.coverage.take().is_some();
    let mut machine = Machine::new(&options, Driver::Scenario(&typed))?;
    if needs_coverage || job.wants_coverage {
        // A suite may have other clients too.
        machine
            .link
            .measure_coverage()
            .or_else(|it| if needs_coverage { Err(it) } else { Ok(()) })?;
    }
    let read = |path: &Path| Ok((path.into(), files::read_bytes(path, LOW_RAM_LIMIT)?));
    let initrds = scenario.initrds().into_iter().map(read).collect::<Result<_, Failure>>()?;
    let faults = scenario.faults.into_iter().map(|(fault, _)| fault).collect();
    let interest = Interest { calls: true, memory: true, progress: true, tree: false, faults };
    machine.link.observe(interest, Box::new(runner.clone()))?;
    Confinement::of(&machine, &options)?.map_or(Ok(()), Confinement::enter)?;
    Ok((machine, Witness { runner: runner.clone(), initrds }))
}

fn obey(orders: impl Iterator<Item = Order>, handle: &Handle, runner: &Runner) {
    // Typing waits for the guest to read, and the orders behind it must not.
    let (keyboard, typed) = mpsc::channel::<Option<Vec<u8>>>();
    let typist = handle.clone();
    thread::spawn(move || {
        typed.iter().map_while(|keys| keys).all(|keys| typist.send_input(&keys));
        typist.end_input();
    });
    for order in orders {
        match order {
            Order::Type(keys) => _ = keyboard.send(Some(keys)),
            Order::Break => handle.send_break(),
            Order::EndInput => _ = keyboard.send(None),
            Order::TimeOut => handle.time_out(),
            Order::Screenshot => runner.tell(&Event::Screenshot(screenshot::take(handle))),
        }
    }
    handle.stop();
}
