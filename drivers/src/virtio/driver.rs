//! Starting a device at its first use (virtio 1.2, section 3.1), with memory for its queues,
//! resting it between uses, and stopping it again.

use core::cell::RefCell;

use okvm_ieee1275::{
    Firmware, device,
    forth::{Addr, IntoCell, Result},
};

use super::transport::Transport;
use crate::pci::config::Function;

/// A device, and the `T` that its driver keeps while it runs. The current instance must be one of
/// the device itself whenever this is used.
pub(super) struct Driver<T> {
    pub(super) function: Function,
    dma_bytes: u32,
    running: RefCell<Option<Running<T>>>,
}

struct Running<T> {
    transport: Transport,
    memory: Addr,
    state: T,
    /// It is off the bus.
    resting: bool,
}

impl<T> Driver<T> {
    pub(super) fn new(function: Function, dma_bytes: u32) -> Self {
        Self { function, dma_bytes, running: RefCell::new(None) }
    }

    /// Lends `work` the running device, which `set_up` starts if it must. If either fails, the
    /// device is stopped, and the next use starts it anew.
    pub(super) fn with<R>(
        &self,
        f: &mut Firmware,
        set_up: impl FnOnce(&Firmware, &Transport, Addr) -> Result<T>,
        work: impl FnOnce(&Firmware, &mut T) -> Result<R>,
    ) -> Result<R> {
        self.wake(f)?;
        let mut running = self.running.take().map_or_else(|| self.start(f, set_up), Ok)?;
        let result = work(f, &mut running.state);
        self.running.replace(Some(running));
        result.inspect_err(|_| drop(self.stop(f)))
    }

    /// Takes the device off the bus, as the PCI binding asks of one that is closed, but keeps its
    /// queues. Starting it again would take ten times the exits.
    pub(super) fn rest(&self, f: &mut Firmware) -> Result {
        let Some(running) = self.running.take() else { return Ok(()) };
        let result = if running.resting { Ok(()) } else { running.transport.connect(f, false) };
        self.running.replace(Some(Running { resting: true, ..running }));
        result
    }

    /// A device may not have outlasted its rest: QEMU's stops, and a client may have reset it.
    fn wake(&self, f: &mut Firmware) -> Result {
        let Some(running) = self.running.borrow_mut().take_if(|it| it.resting) else {
            return Ok(());
        };
        running.transport.connect(f, true)?;
        if !running.transport.is_started(f)? {
            return self.release(f, running.transport, running.memory);
        }
        self.running.replace(Some(Running { resting: false, ..running }));
        Ok(())
    }

    /// Stops the device until its next use.
    pub(super) fn stop(&self, f: &mut Firmware) -> Result {
        self.wake(f)?;
        self.running.take().map_or(Ok(()), |it| self.release(f, it.transport, it.memory))
    }

    fn start(
        &self,
        f: &mut Firmware,
        set_up: impl FnOnce(&Firmware, &Transport, Addr) -> Result<T>,
    ) -> Result<Running<T>> {
        let transport = Transport::map(f, self.function)?;
        let memory = match device::call_parent(f, "dma-alloc", &[self.dma_bytes.into()]) {
            Ok([addr]) => Addr(addr as u32),
            Err(error) => return transport.unmap(f).and(Err(error)),
        };
        match set_up(f, &transport, memory) {
            Ok(state) => Ok(Running { transport, memory, state, resting: false }),
            Err(error) => {
                transport.give_up(f).and(self.release(f, transport, memory)).and(Err(error))
            }
        }
    }

    fn release(&self, f: &mut Firmware, transport: Transport, memory: Addr) -> Result {
        // Memory that a device may still write to is never given back.
        transport.unmap(f)?;
        device::call_parent::<0>(f, "dma-free", &[memory.into_cell(), self.dma_bytes.into()])
            .map(drop)
    }
}
