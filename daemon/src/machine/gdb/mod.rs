//! `--gdb`: serves gdb's remote protocol on a thread of its own, to one gdb at a time.
//!
//! That thread turns packets into orders, which the firmware fetches while it holds the client.

mod exchange;
mod socket;

use std::sync::Arc;

use okvm_abi::debug::{Cause, Motion, Order, Report};
use okvm_formats::{
    gdb::{self, Debuggee, News, Parting},
    text,
};
use okvm_vmm::Handle;

use crate::{exit::Failure, options::GdbAddress, util::threads};
use exchange::Exchange;
use socket::{Listener, Stream};

/// The machine's end of the debugger.
pub struct Debugger {
    /// Until the thread has it.
    listener: Option<Listener>,
    exchange: Arc<Exchange>,
}

impl Debugger {
    /// Listens, which a confined monitor no longer could.
    pub fn new(address: &GdbAddress) -> Result<Self, Failure> {
        let listener = Listener::bind(address)?;
        tracing::info!("the client will wait for gdb: target remote {listener}");
        Ok(Self { listener: Some(listener), exchange: Arc::default() })
    }

    /// Starts to take connections, unless it has.
    pub fn start(&mut self, handle: &Handle) -> Result<(), Failure> {
        let Some(listener) = self.listener.take() else { return Ok(()) };
        let (exchange, handle) = (self.exchange.clone(), handle.clone());
        threads::spawn("gdb", move || {
            loop {
                Session { exchange: &exchange, handle: &handle }.serve(listener.accept());
            }
        })
    }

    /// Takes the firmware's report, and gives its next order.
    pub fn serve(&self, report: Report) -> Order {
        self.exchange.serve(report)
    }

    /// Takes console output.
    pub fn overhear(&self, output: &[u8]) {
        self.exchange.overhear(output);
    }

    /// Tells a gdb that waits for the client that the run has ended with this status.
    pub fn finish(&self, status: u8) {
        self.exchange.finish(status);
    }
}

/// One connection's way to the machine.
struct Session<'a> {
    exchange: &'a Exchange,
    handle: &'a Handle,
}

impl Session<'_> {
    fn serve(&self, stream: Stream) {
        let parting = gdb::serve(stream, self);
        match &parting {
            Ok(Parting::Kill) => self.handle.stop(),
            Ok(Parting::Leave) => {}
            Err(error) => tracing::info!("a connection to --gdb has ended: {error}"),
        }
        self.exchange.detach(parting.is_ok_and(|parting| parting == Parting::Leave));
    }
}

impl Debuggee for Session<'_> {
    fn ask(&self, order: Order) -> Option<(Report, Vec<u8>)> {
        self.exchange.ask(self.handle, order)
    }

    fn resume(&self, motion: Motion) {
        self.exchange.resume(motion);
    }

    fn pass(&self) {
        self.exchange.pass();
    }

    fn interrupt(&self) {
        self.exchange.interrupt(self.handle);
    }

    fn news(&self) -> Option<News> {
        self.exchange.news().inspect(|news| {
            if let News::Stopped(Cause::Crash(report)) = news {
                tracing::info!("{}", text::printable(report.lines().next().unwrap_or_default()));
            }
        })
    }
}
