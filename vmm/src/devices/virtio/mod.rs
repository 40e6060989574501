//! Virtio 1.x devices. Requests are served on the processor's thread, during the notification,
//! but for those that may wait for a disk.

mod block;
mod chain;
mod entropy;
mod net;
mod scsi;
#[cfg(test)]
mod tests;
mod transport;
mod worker;

pub(super) use block::Block;
use chain::Buffers;
pub(super) use entropy::Entropy;
pub(super) use net::Net;
pub(super) use scsi::Scsi;
pub(super) use transport::Transport;
pub(crate) use worker::Offload;

/// The driver has broken the protocol in a way that no reply can report.
#[derive(Debug)]
pub(super) struct Broken;

/// What one type of device adds to the transport.
pub(super) trait VirtioDevice: Sized + Send + 'static {
    /// The device ID of the specification's chapter 5.
    const TYPE: u16;
    const PCI_CLASS: u32;
    const QUEUES: u16;
    /// The queue whose buffers wait until the device has input for them.
    const INPUT_QUEUE: Option<u16> = None;

    /// The device-specific feature bits on offer.
    fn features(&self) -> u64;

    /// The device-specific configuration structure.
    fn configuration(&self) -> Vec<u8>;

    /// Takes the driver's write to a field of that structure.
    fn configure(&mut self, _offset: u32, _value: u32) {}

    /// Undoes all such writes.
    fn reset(&mut self) {}

    /// Whether it can fill a buffer of its input queue.
    fn has_input(&mut self) -> bool {
        false
    }

    /// Drops input that no driver is there to take.
    fn discard_input(&mut self) {}

    /// If its requests may wait for a disk, a copy of it that can serve one on another thread.
    fn for_worker(&self) -> Option<Self> {
        None
    }

    /// Serves one request under the negotiated `features`. Returns how many bytes it wrote, with
    /// no gap, from the start of `writable` (2.7.8.2).
    fn serve(
        &mut self,
        queue: u16,
        features: u64,
        readable: Buffers,
        writable: Buffers,
    ) -> Result<u32, Broken>;
}

/// The most descriptors in a queue, and in one request.
const QUEUE_SIZE: u16 = 256;
