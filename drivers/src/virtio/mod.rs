//! Virtio 1.x devices on PCI. The firmware makes one request at a time and waits for it, so no
//! device is ever left writing to memory.

mod block;
mod queue;
mod transport;

pub(crate) use block::add_disk;
