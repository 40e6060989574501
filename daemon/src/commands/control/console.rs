//! `okvm console`: joins standard input and output to a served machine's console.

use std::{
    io::{self, ErrorKind, IsTerminal, Read, Write},
    mem,
    ops::ControlFlow,
    os::unix::net::UnixStream,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc::{self, Sender},
    },
    time::Duration,
};

use okvm_abi::link::Terminal;
use okvm_formats::control::Order;
use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGWINCH},
    iterator::Signals,
    low_level::emulate_default_handler,
};

use super::{PATIENCE, Served};
use crate::{
    commands::socket_names::CONSOLE,
    exit::Failure,
    util::{
        stdio::{self, ESCAPE, terminal},
        threads::{self, spawn},
    },
};

const HINT: &str = "press Ctrl-] then q to detach, b to break, or Ctrl-] to type that key";
/// Once piped input has ended, this much silence ends the command.
const QUIET: Duration = Duration::from_secs(1);

/// The arguments of `okvm console`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// An instance of okvm@.service, or a runtime directory
    vm: PathBuf,
}

enum End {
    Done(Result<(), Failure>),
    Signal(i32),
}

/// Runs `okvm console`.
pub fn run(args: Args) -> Result<(), Failure> {
    let served = Served::find(&args.vm);
    let stream = served.connect(CONSOLE)?;
    let keys = stream.try_clone().map_err(Failure::host)?;
    stream.set_read_timeout(Some(QUIET)).map_err(Failure::host)?;
    let (end, ended) = mpsc::channel();
    watch_signals(served.clone(), end.clone())?;
    pass_size(&served);

    let restore = terminal::Guard::new();
    if terminal::make_raw() {
        tracing::info!("{HINT}");
    }
    let input_over = Arc::new(AtomicBool::new(false));
    let (detach, over) = (end.clone(), input_over.clone());
    spawn("input", move || match send_keys(&served, keys) {
        ControlFlow::Break(()) => _ = detach.send(End::Done(Ok(()))),
        ControlFlow::Continue(()) => over.store(true, Ordering::Relaxed),
    })?;
    spawn("output", move || _ = end.send(End::Done(show(stream, &input_over))))?;
    let end = ended.recv().map_err(Failure::host)?;
    drop(restore);
    match end {
        End::Done(result) => result,
        End::Signal(signal) => emulate_default_handler(signal).map_err(Failure::host),
    }
}

fn watch_signals(served: Served, end: Sender<End>) -> Result<(), Failure> {
    let signals = Signals::new([SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGWINCH]);
    let mut signals = signals.map_err(threads::unhandled)?;
    spawn("signals", move || {
        for signal in &mut signals {
            match signal {
                SIGWINCH => pass_size(&served),
                _ => _ = end.send(End::Signal(signal)),
            }
        }
    })
}

fn pass_size(served: &Served) {
    if let Some(Terminal { columns, rows }) = terminal::size() {
        let _ = served.ask(&Order::Resize { columns, rows }, QUIET);
    }
}

/// Sends input until it ends; a break means that the user has detached.
fn send_keys(served: &Served, mut stream: UnixStream) -> ControlFlow<()> {
    let (on_terminal, mut escaped) = (io::stdin().is_terminal(), false);
    for keys in stdio::input() {
        let mut plain = Vec::new();
        for key in keys {
            match (mem::take(&mut escaped), key.to_ascii_lowercase()) {
                (false, ESCAPE) if on_terminal => escaped = true,
                (false, _) | (true, ESCAPE) => plain.push(key),
                (true, b'q') => {
                    let _ = stream.write_all(&plain);
                    return ControlFlow::Break(());
                }
                (true, b'b') => match served.ask(&Order::Break, PATIENCE) {
                    Ok((answer, _)) => answer.error.iter().for_each(|why| tracing::warn!("{why}")),
                    Err(failure) => tracing::warn!("the break was not sent: {failure}"),
                },
                (true, _) => tracing::info!("{HINT}"),
            }
        }
        if stream.write_all(&plain).is_err() {
            break;
        }
    }
    ControlFlow::Continue(())
}

fn show(mut stream: UnixStream, input_over: &AtomicBool) -> Result<(), Failure> {
    let mut buffer = vec![0; 64 << 10];
    loop {
        let was_over = input_over.load(Ordering::Relaxed);
        match stream.read(&mut buffer).map_err(|error| error.kind()) {
            Ok(count @ 1..) => {
                if !stdio::show(&buffer[..count])? {
                    return Ok(());
                }
            }
            Err(ErrorKind::WouldBlock) if was_over => return Ok(()),
            Err(ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            _ => {
                tracing::info!("the machine has closed its console");
                return Ok(());
            }
        }
    }
}
