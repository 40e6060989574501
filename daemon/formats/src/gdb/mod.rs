//! gdb's remote protocol: one connection's packets, as orders to the firmware.

mod description;
mod target;

use std::{error::Error, io};

pub use gdbstub::conn::Connection;
use gdbstub::stub::{DisconnectReason, GdbStub, state_machine::GdbStubStateMachine};
use okvm_abi::debug::{Cause, Motion, Order, Report};

use target::{Client, StopReason};

/// What ends gdb's wait for the client.
pub enum News {
    /// It has stopped.
    Stopped(Cause),
    /// The run has ended with this status.
    Exited(u8),
}

/// The machine whose client is debugged.
pub trait Debuggee {
    /// Has the firmware carry out an order, and gives its report with what the console showed.
    fn ask(&self, order: Order) -> Option<(Report, Vec<u8>)>;
    /// Lets the client run.
    fn resume(&self, motion: Motion);
    /// Lets a crash take its course.
    fn pass(&self);
    /// Stops a client that is running.
    fn interrupt(&self);
    /// Waits a little for a client that has been resumed.
    fn news(&self) -> Option<News>;
}

/// The other end of a connection, which need not be gdb.
pub trait Peer: Connection<Error = io::Error> {
    /// Its next byte, if that has come.
    fn poll(&mut self) -> io::Result<Option<u8>>;
    /// Waits for its next byte. One that has not yet acted as gdb does may not take for ever.
    fn wait(&mut self, is_gdb: bool) -> io::Result<u8>;
}

/// How gdb has ended a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parting {
    /// The run is to end.
    Kill,
    /// The client is to run on, if it is still there.
    Leave,
}

/// Serves a connection to its end.
pub fn serve(peer: impl Peer, debuggee: &dyn Debuggee) -> Result<Parting, Box<dyn Error>> {
    let client = &mut Client::new(debuggee);
    let mut stub = GdbStub::new(peer).run_state_machine(client)?;
    loop {
        stub = match stub {
            GdbStubStateMachine::Idle(mut idle) => {
                let byte = idle.borrow_conn().wait(client.has_been_described())?;
                idle.incoming_data(client, byte)?
            }
            GdbStubStateMachine::Running(mut running) => match running.borrow_conn().poll()? {
                Some(byte) => running.incoming_data(client, byte)?,
                None => match client.stop_reason() {
                    Some(reason) => running.report_stop(client, reason)?,
                    None => running.into(),
                },
            },
            GdbStubStateMachine::CtrlCInterrupt(interrupted) => {
                debuggee.interrupt();
                interrupted.interrupt_handled(client, None::<StopReason>)?
            }
            GdbStubStateMachine::Disconnected(mut gone) => {
                if gone.get_reason() != DisconnectReason::Kill {
                    return Ok(Parting::Leave);
                }
                // gdb waits for this, and `gdbstub` sends it only in extended mode.
                let peer = gone.borrow_conn();
                let _ = peer.write_all(b"$OK#9a").and_then(|()| peer.flush());
                return Ok(Parting::Kill);
            }
        };
    }
}
