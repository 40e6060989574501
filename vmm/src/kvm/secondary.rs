//! The processors after the first, each on a thread of its own.

use std::{
    ops::ControlFlow,
    sync::{
        Mutex,
        mpsc::{self, Receiver},
    },
    thread::{self, Scope, ScopedJoinHandle},
};

use super::{
    cpu::{Cpu, Exit},
    devices::{Devices, lock},
    kick::Kick,
};
use crate::{Error, Handle, Stop, error::Context, memory::Memory};

/// The running processors. Dropping this stops them.
pub(super) struct Secondaries<'scope> {
    endings: Receiver<Result<Stop, Error>>,
    threads: Vec<(Handle, ScopedJoinHandle<'scope, ()>)>,
}

impl<'scope> Secondaries<'scope> {
    /// Starts the threads. KVM holds each processor until the guest sends it INIT and STARTUP.
    pub(super) fn start(
        scope: &'scope Scope<'scope, '_>,
        cpus: Vec<Cpu>,
        devices: &'scope Mutex<Devices>,
        memory: &'scope Memory,
        first: &Kick,
    ) -> Result<Self, Error> {
        let (sender, endings) = mpsc::channel();
        let mut all = Self { endings, threads: Vec::new() };
        for cpu in cpus {
            let (sender, wake_first, stopper) = (sender.clone(), first.waker(), Handle::new());
            let handle = stopper.clone();
            let thread =
                thread::Builder::new().name("processor".into()).spawn_scoped(scope, move || {
                    let _ = sender.send(run(cpu, devices, memory, &handle, &wake_first));
                    wake_first();
                });
            all.threads.push((stopper, thread.to("start a processor's thread")?));
        }
        Ok(all)
    }

    pub(super) fn set_paused(&self, paused: bool) {
        self.threads.iter().for_each(|(handle, _)| handle.set_paused(paused));
    }

    /// How one of them has ended the power cycle.
    pub(super) fn ending(&self) -> Option<Result<Stop, Error>> {
        self.endings.try_recv().ok()
    }
}

impl Drop for Secondaries<'_> {
    fn drop(&mut self) {
        self.threads.iter().for_each(|(stopper, _)| stopper.stop());
        self.threads.drain(..).for_each(|(_, thread)| _ = thread.join());
    }
}

fn run(
    mut cpu: Cpu,
    devices: &Mutex<Devices>,
    memory: &Memory,
    handle: &Handle,
    wake_first: &dyn Fn(),
) -> Result<Stop, Error> {
    let kick = Kick::new(cpu.fd())?;
    let _attached = handle.attach(kick.waker());
    while !handle.take_stop() {
        if handle.doze_if_paused(None) {
            continue;
        }
        match cpu.run()? {
            Exit::Access(access, data) => {
                let mut devices = lock(devices);
                let deadline = devices.board.pit.deadline();
                if let ControlFlow::Break(stop) = devices.access(access, data)? {
                    return Ok(stop);
                }
                devices.settle()?;
                // The first processor's thread keeps the time.
                if devices.board.pit.deadline() != deadline {
                    wake_first();
                }
            }
            Exit::Interrupted | Exit::Breakpoint => kick.clear(),
            Exit::Fault(fault) => return cpu.explain(fault, memory, false),
        }
    }
    Ok(Stop::Stopped)
}
