//! Virtio 1.x devices on PCI. The firmware makes one request at a time and waits for it, so no
//! device is ever left writing to memory, except an open network card to the firmware's own.

mod block;
mod capabilities;
mod driver;
mod inbox;
mod net;
mod queue;
mod scsi;
mod session;
mod transport;

pub(crate) use block::add_disk;
pub(crate) use net::add_network;
pub(crate) use scsi::add_scsi;
