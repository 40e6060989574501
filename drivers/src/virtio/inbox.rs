//! A split virtqueue (virtio 1.2, section 2.7) whose buffers wait for the device to fill them.

use core::sync::atomic::{Ordering, fence};

use okvm_abi::virtio::ring;
use okvm_ieee1275::{
    Firmware,
    forth::{
        Addr, Result, Span,
        Width::{Doublet, Quadlet},
        throw,
    },
};

use super::transport::Transport;

const SIZE: u16 = 16;
/// A frame with a VLAN tag, and its header.
pub(super) const BUFFER: u32 = 1536;
const AVAILABLE: u32 = 256;
const USED: u32 = 320;
const BUFFERS: u32 = 512;
/// The memory that the queue and its buffers take.
pub(super) const MEMORY: u32 = BUFFERS + SIZE as u32 * BUFFER;

pub(super) struct Inbox {
    index: u16,
    memory: Addr,
    doorbell: Addr,
    /// How many buffers have been given to the device, and how many have come back.
    given: u16,
    taken: u16,
}

impl Inbox {
    pub(super) fn new(
        f: &Firmware,
        transport: &Transport,
        index: u16,
        memory: Addr,
    ) -> Result<Self> {
        f.memory.fill(memory, BUFFERS, 0)?;
        f.memory.store(memory.offset(AVAILABLE), Doublet, ring::NO_INTERRUPT.into())?;
        let areas = [0, AVAILABLE, USED].map(|offset| memory.offset(offset));
        let doorbell = transport.enable_queue(f, index, SIZE, areas)?;
        Ok(Self { index, memory, doorbell, given: 0, taken: 0 })
    }

    /// Gives all the buffers to a device that has been started.
    pub(super) fn fill(&mut self, f: &Firmware) -> Result {
        (0..SIZE).try_for_each(|id| self.give(f, id))?;
        self.notify(f)
    }

    /// Shows `read` the next buffer that has been filled, and gives that back to the device.
    pub(super) fn take<T>(
        &mut self,
        f: &Firmware,
        read: impl FnOnce(Span) -> Result<T>,
    ) -> Result<Option<T>> {
        if f.memory.load(self.memory.offset(USED + 2), Doublet)? == self.taken.into() {
            return Ok(None);
        }
        fence(Ordering::SeqCst);
        let entry = self.memory.offset(USED + 4 + 8 * u32::from(self.taken % SIZE));
        let (id, len) = (f.memory.load(entry, Quadlet)?, f.memory.load(entry.offset(4), Quadlet)?);
        if id >= SIZE.into() || len > BUFFER.into() {
            throw!(IO, "the device reports a buffer that it was not given");
        }
        let value = read(Span { addr: self.buffer(id as u16), len: len as u32 })?;
        self.taken = self.taken.wrapping_add(1);
        self.give(f, id as u16)?;
        self.notify(f).map(|()| Some(value))
    }

    fn buffer(&self, id: u16) -> Addr {
        self.memory.offset(BUFFERS + u32::from(id) * BUFFER)
    }

    /// The table lies in the window, so the descriptor is written afresh.
    fn give(&mut self, f: &Firmware, id: u16) -> Result {
        let descriptor = ring::descriptor(self.buffer(id).0.into(), BUFFER, ring::WRITE, 0);
        f.memory.write(self.memory.offset(16 * u32::from(id)), &descriptor)?;
        let slot = self.memory.offset(AVAILABLE + 4 + 2 * u32::from(self.given % SIZE));
        f.memory.store(slot, Doublet, id.into())?;
        self.given = self.given.wrapping_add(1);
        fence(Ordering::SeqCst);
        Ok(f.memory.store(self.memory.offset(AVAILABLE + 2), Doublet, self.given.into())?)
    }

    fn notify(&self, f: &Firmware) -> Result {
        fence(Ordering::SeqCst);
        if f.memory.load(self.memory.offset(USED), Doublet)? as u16 & ring::NO_NOTIFY == 0 {
            f.memory.store(self.doorbell, Doublet, self.index.into())?;
        }
        Ok(())
    }
}
