//! `okvm dump-tree`: probes a machine, and writes its device tree as a blob that `dtc` reads.

mod blob;

use std::{
    io::{self, IsTerminal},
    ops::ControlFlow,
    path::PathBuf,
    sync::mpsc::{self, SyncSender},
    time::Duration,
};

use okvm_abi::observe::{Interest, Note};

use crate::{
    exit::{Failure, Status},
    machine::{
        Machine,
        accel::Driver,
        confine::Confinement,
        console::{Console, Ending},
        requests::Observer,
        session,
    },
    options::CommandLine,
    util::{files, stdio},
};
use blob::Tree;

/// The largest blob.
const MAX_SIZE: usize = 256 << 20;

/// The arguments of `okvm dump-tree`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Write the blob here, in place of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    #[command(flatten)]
    machine: CommandLine,
}

/// Runs `okvm dump-tree`.
pub fn run(Args { output, machine }: Args) -> Result<(), Failure> {
    let mut options = machine.options()?;
    if output.is_none() && io::stdout().is_terminal() {
        return Err(Failure::input(
            "the blob is binary: use -o FILE, or pipe it into `dtc -I dtb`",
        ));
    }
    // These are no errors, so that one configuration serves `okvm run` too.
    for (option, is_given) in [
        ("expect", options.expect.is_some()),
        ("fail-on", !options.fail_on.is_empty()),
        ("screenshot", options.screenshot.is_some()),
        ("trace-client", options.trace_client.is_some()),
        ("check-client", options.check_client),
        ("gdb", options.gdb.take().is_some()),
        ("coverage", options.coverage.take().is_some()),
        ("handover", options.handover.take().is_some()),
    ] {
        if is_given {
            tracing::warn!("dump-tree ignores `{option}`");
        }
    }
    (options.trace_client, options.check_client) = (None, false);
    options.disk.iter_mut().for_each(|disk| disk.discard_writes());
    let mut machine = Machine::new(&options, Driver::Inspection)?;
    // A guest may send trees without end. The first counts.
    let (done, blob) = mpsc::sync_channel(1);
    let interest = Interest { tree: true, ..Interest::default() };
    machine.link.observe(interest, Box::new(Collector { tree: Tree::default(), done }))?;

    let limit = options.timeout.map_or(Duration::MAX, |time| time.0);
    let confinement = Confinement::of(&machine, &options)?;
    let mut probe = || session::run_unattended(&mut machine, limit, &mut Aside);
    let ending = match confinement {
        Some(confinement) => confinement.enter_for(probe, output.as_deref()),
        None => probe(),
    };
    if ending? == Ending::Stopped {
        return Err(Failure::new(Status::TimedOut, format!("timed out after {limit:?}")));
    }
    let blob = blob.try_recv();
    let blob = blob.map_err(|_| Failure::guest("a script powered off before the tree was read"))?;
    match output {
        Some(path) => files::replace(&path, &blob),
        None => stdio::print(&blob),
    }
}

/// The console goes to standard error, since the blob may go to standard output.
struct Aside;

impl Console for Aside {
    fn show(&mut self, output: &[u8]) -> ControlFlow<Result<Ending, Failure>> {
        stdio::write_log(output);
        ControlFlow::Continue(())
    }
}

#[derive(Debug)]
struct Collector {
    tree: Tree,
    done: SyncSender<Vec<u8>>,
}

impl Observer for Collector {
    fn take(&mut self, notes: Vec<Note>) -> Result<(), Failure> {
        for note in notes {
            match note {
                Note::Node { depth, name, phandle } => self.tree.add_node(depth, &name, phandle),
                // The blob has these in another form, and `dtc` refuses one that disagrees.
                Note::Property(name) if matches!(&*name, "name" | "phandle" | "linux,phandle") => {
                    self.tree.end_property();
                }
                Note::Property(name) => self.tree.add_property(&name),
                Note::Value(bytes) => self.tree.add_value(&bytes),
                Note::TreeEnds => _ = self.done.try_send(std::mem::take(&mut self.tree).finish()),
                _ => {}
            }
        }
        if self.tree.size() > MAX_SIZE {
            return Err(Failure::guest(format!("the tree is over {} MiB", MAX_SIZE >> 20)));
        }
        Ok(())
    }
}
