//! A storage device that takes requests on one queue, and the starting and stopping of it.
//!
//! Boot loaders open and close a disk for nearly every file, and starting the device takes some
//! fifty exits. So it stays started from its first use until its `reset` method is called.

use core::cell::RefCell;

use okvm_ieee1275::{
    Firmware, device,
    forth::{Addr, Cell, IntoCell, Result},
};

use super::{
    queue::{self, Queue},
    transport::Transport,
};
use crate::pci::config::Function;

/// The queue, then the scratch area.
const DMA_BYTES: u32 = queue::MEMORY + 256;

/// Learns what a driver needs of its device, given the agreed features.
type Inspect<T> = fn(&Firmware, &Transport, u64) -> Result<T>;

pub(super) struct Started<T> {
    pub(super) queue: Queue,
    /// 256 bytes for a request's header and its response.
    pub(super) scratch: Addr,
    pub(super) features: u64,
    pub(super) facts: T,
}

/// The current instance must be one of the device itself whenever this is used.
pub(super) struct Session<T> {
    function: Function,
    features: u64,
    queue: u16,
    inspect: Inspect<T>,
    started: RefCell<Option<(Transport, Addr, Started<T>)>>,
}

fn release(f: &mut Firmware, transport: Transport, memory: Addr) -> Result {
    let stopped = transport.unmap(f);
    device::call_parent::<0>(f, "dma-free", &[memory.into_cell(), DMA_BYTES.into()]).and(stopped)
}

impl<T> Session<T> {
    pub(super) fn new(function: Function, features: u64, queue: u16, inspect: Inspect<T>) -> Self {
        Self { function, features, queue, inspect, started: RefCell::new(None) }
    }

    fn set_up(&self, f: &Firmware, transport: &Transport, memory: Addr) -> Result<Started<T>> {
        let features = transport.negotiate(f, self.features)?;
        let queue = transport.add_queue(f, self.queue, memory)?;
        transport.start(f)?;
        let facts = (self.inspect)(f, transport, features)?;
        Ok(Started { queue, scratch: memory.offset(queue::MEMORY), features, facts })
    }

    fn start(&self, f: &mut Firmware) -> Result<(Transport, Addr, Started<T>)> {
        let transport = Transport::map(f, self.function)?;
        let memory = match device::call_parent(f, "dma-alloc", &[Cell::from(DMA_BYTES)]) {
            Ok([addr]) => Addr(addr as u32),
            Err(error) => return transport.unmap(f).and(Err(error)),
        };
        match self.set_up(f, &transport, memory) {
            Ok(started) => Ok((transport, memory, started)),
            Err(error) => release(f, transport, memory).and(Err(error)),
        }
    }

    /// Lends `work` the started device. If that fails, the next use starts it anew.
    pub(super) fn with<R>(
        &self,
        f: &mut Firmware,
        work: impl FnOnce(&Firmware, &mut Started<T>) -> Result<R>,
    ) -> Result<R> {
        let (transport, memory, mut started) =
            self.started.take().map_or_else(|| self.start(f), Ok)?;
        let result = work(f, &mut started);
        match result {
            Ok(_) => drop(self.started.replace(Some((transport, memory, started)))),
            Err(_) => drop(release(f, transport, memory)),
        }
        result
    }

    /// Stops the device until its next use.
    pub(super) fn stop(&self, f: &mut Firmware) -> Result {
        self.started.take().map_or(Ok(()), |(transport, memory, _)| release(f, transport, memory))
    }
}
