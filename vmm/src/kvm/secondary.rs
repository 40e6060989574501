//! The processors after the first, each on a thread of its own.
//!
//! The board belongs to the first processor's thread. The others pass their accesses to it and
//! wait, so no device needs a lock, and a machine with one processor pays nothing.

use std::{
    ops::ControlFlow,
    sync::mpsc::{self, Receiver, Sender},
    thread::{self, JoinHandle},
};

use super::{
    cpu::{Cpu, Exit},
    kick::Kick,
};
use crate::{Error, Handle, Stop, devices::Access, error::Context, memory::Memory};

/// What a processor wants of the first one's thread.
enum Message {
    /// An access and its data, and where to send the data back.
    Access(Access, Vec<u8>, Sender<Vec<u8>>),
    Ended(Result<Stop, Error>),
}

/// The running processors. Dropping this stops them.
pub(super) struct Secondaries {
    messages: Option<Receiver<Message>>,
    /// Accesses that are done, and whose processors still wait.
    served: Vec<(Sender<Vec<u8>>, Vec<u8>)>,
    threads: Vec<(Handle, JoinHandle<()>)>,
}

impl Secondaries {
    /// Starts the threads. KVM holds each processor until the guest sends it INIT and STARTUP.
    pub(super) fn start(cpus: Vec<Cpu>, memory: &Memory, first: &Kick) -> Result<Self, Error> {
        let (sender, messages) = mpsc::channel();
        let mut all = Self { messages: Some(messages), served: Vec::new(), threads: Vec::new() };
        for cpu in cpus {
            let (sender, wake, memory) = (sender.clone(), first.waker(), memory.clone());
            let stopper = Handle::new();
            let handle = stopper.clone();
            let thread = thread::Builder::new().name("processor".into()).spawn(move || {
                let send = |message| {
                    if sender.send(message).is_ok() {
                        wake();
                    }
                };
                send(Message::Ended(run(cpu, &memory, &handle, &send)));
            });
            all.threads.push((stopper, thread.to("start a processor's thread")?));
        }
        Ok(all)
    }

    pub(super) fn set_paused(&self, paused: bool) {
        self.threads.iter().for_each(|(handle, _)| handle.set_paused(paused));
    }

    /// Has `board` make the accesses that wait.
    pub(super) fn serve(
        &mut self,
        mut board: impl FnMut(Access, &mut [u8]) -> ControlFlow<Stop>,
    ) -> Result<ControlFlow<Stop>, Error> {
        for message in self.messages.iter().flat_map(Receiver::try_iter) {
            match message {
                Message::Ended(stop) => return stop.map(ControlFlow::Break),
                Message::Access(access, mut data, reply) => match board(access, &mut data) {
                    ControlFlow::Continue(()) => self.served.push((reply, data)),
                    stop => return Ok(stop),
                },
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Lets the served processors go on. The interrupt lines and BARs must be up to date, or a
    /// handler could end its interrupt while the line that it has cleared is still high.
    pub(super) fn resume(&mut self) {
        self.served.drain(..).for_each(|(reply, data)| _ = reply.send(data));
    }
}

impl Drop for Secondaries {
    fn drop(&mut self) {
        // A thread that waits for a reply sees its channel close.
        self.messages = None;
        self.served.clear();
        self.threads.iter().for_each(|(stopper, _)| stopper.stop());
        self.threads.drain(..).for_each(|(_, thread)| _ = thread.join());
    }
}

fn run(
    mut cpu: Cpu,
    memory: &Memory,
    handle: &Handle,
    send: &dyn Fn(Message),
) -> Result<Stop, Error> {
    let kick = Kick::new(cpu.fd())?;
    let _attached = handle.attach(kick.waker());
    while !handle.take_stop() {
        if handle.doze_if_paused() {
            continue;
        }
        match cpu.run()? {
            Exit::Access(access, data) => {
                let (reply, answer) = mpsc::channel();
                send(Message::Access(access, data.to_vec(), reply));
                let Ok(answer) = answer.recv() else { break };
                data.copy_from_slice(&answer);
            }
            Exit::Interrupted | Exit::Breakpoint => kick.clear(),
            Exit::Fault(fault) => return cpu.explain(fault, memory, false),
        }
    }
    Ok(Stop::Stopped)
}
