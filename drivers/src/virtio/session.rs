//! A storage device that takes requests on one queue.
//!
//! Boot loaders open and close a disk for nearly every file, and starting the device takes some
//! fifty exits. So closing only rests it, and it is stopped when its `reset` method is called.

use okvm_ieee1275::{
    Firmware,
    forth::{Addr, Result},
};

use super::{
    driver::Driver,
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
    driver: Driver<Started<T>>,
    features: u64,
    queue: u16,
    inspect: Inspect<T>,
}

impl<T> Session<T> {
    pub(super) fn new(function: Function, features: u64, queue: u16, inspect: Inspect<T>) -> Self {
        Self { driver: Driver::new(function, DMA_BYTES), features, queue, inspect }
    }

    fn set_up(&self, f: &Firmware, transport: &Transport, memory: Addr) -> Result<Started<T>> {
        let features = transport.negotiate(f, self.features)?;
        let queue = transport.add_queue(f, self.queue, memory)?;
        let facts = (self.inspect)(f, transport, features)?;
        transport.start(f)?;
        Ok(Started { queue, scratch: memory.offset(queue::MEMORY), features, facts })
    }

    /// Lends `work` the started device. If that fails, the next use starts it anew.
    pub(super) fn with<R>(
        &self,
        f: &mut Firmware,
        work: impl FnOnce(&Firmware, &mut Started<T>) -> Result<R>,
    ) -> Result<R> {
        self.driver.with(f, |f, transport, memory| self.set_up(f, transport, memory), work)
    }

    /// Takes the device off the bus until its next use.
    pub(super) fn rest(&self, f: &mut Firmware) -> Result {
        self.driver.rest(f)
    }

    /// Stops the device until its next use.
    pub(super) fn stop(&self, f: &mut Firmware) -> Result {
        self.driver.stop(f)
    }
}
