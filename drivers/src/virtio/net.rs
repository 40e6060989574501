//! The virtio network device (virtio 1.2, section 5.1), with no offloads.
//!
//! Frames are copied to and from memory that is the firmware's own, so a client that starts its
//! kernel with the card still running loses nothing to it.

use alloc::vec::Vec;

use okvm_abi::virtio::net::{F_MAC, F_STATUS, HEADER_SIZE, LINK_UP, RECEIVE, STATUS, TRANSMIT};
use okvm_ieee1275::{
    Firmware,
    device::Phandle,
    forth::{
        Addr, Result, Span,
        Width::{Byte, Doublet},
    },
};
use okvm_packet::Mac;

use super::{
    driver::Driver,
    inbox::{self, Inbox},
    queue::{self, Queue},
    transport::Transport,
};
use crate::{
    net::{self, Adapter},
    pci::config::Function,
};

/// What comes before each frame. All zero, it asks nothing of the device.
const HEADER: u32 = HEADER_SIZE as u32;

/// The receive queue with its buffers, the transmit queue, and one frame to transmit.
const DMA_BYTES: u32 = inbox::MEMORY + queue::MEMORY + inbox::BUFFER;

struct Started {
    inbox: Inbox,
    outbox: Queue,
    /// Where a frame to transmit is put.
    packet: Addr,
    /// The link's status, if the device tells it.
    status: Option<Addr>,
}

struct Card(Driver<Started>);

fn set_up(f: &Firmware, transport: &Transport, memory: Addr) -> Result<Started> {
    let features = transport.negotiate(f, F_MAC | F_STATUS)?;
    let mut inbox = Inbox::new(f, transport, RECEIVE, memory)?;
    let outbox = transport.add_queue(f, TRANSMIT, memory.offset(inbox::MEMORY))?;
    transport.start(f)?;
    inbox.fill(f)?;
    let status = (features & F_STATUS != 0).then_some(transport.config.addr.offset(STATUS));
    Ok(Started { inbox, outbox, packet: memory.offset(inbox::MEMORY + queue::MEMORY), status })
}

fn read_address(f: &Firmware, transport: &Transport) -> Result<Option<Mac>> {
    if transport.greet(f)? & F_MAC == 0 {
        return Ok(None);
    }
    transport.read_config(f, |config| {
        let mut mac = Mac::default();
        for (byte, offset) in mac.0.iter_mut().zip(0..) {
            *byte = f.memory.load(config.offset(offset), Byte)? as u8;
        }
        Ok(Some(mac).filter(|mac| mac.is_individual()))
    })
}

impl Adapter for Card {
    fn address(&self, f: &mut Firmware) -> Result<Option<Mac>> {
        let transport = Transport::map(f, self.0.function)?;
        let mac = read_address(f, &transport);
        transport.unmap(f).and(mac)
    }

    fn has_link(&self, f: &mut Firmware) -> Result<bool> {
        self.0.with(f, set_up, |f, card| {
            card.status.map_or(Ok(true), |status| {
                Ok(f.memory.load(status, Doublet)? as u16 & LINK_UP != 0)
            })
        })
    }

    fn send(&self, f: &mut Firmware, frame: &[u8]) -> Result {
        self.0.with(f, set_up, |f, card| {
            let addr = card.packet;
            f.memory.fill(addr, HEADER, 0)?;
            f.memory.write(addr.offset(HEADER), frame)?;
            card.outbox.exchange(f, &[Span { addr, len: HEADER + frame.len() as u32 }], &[])
        })
    }

    fn receive(&self, f: &mut Firmware) -> Result<Option<Vec<u8>>> {
        self.0
            .with(f, set_up, |f, card| card.inbox.take(f, |packet| f.bytes(packet.split(HEADER).1)))
    }

    fn stop(&self, f: &mut Firmware) -> Result {
        self.0.stop(f)
    }
}

pub(crate) fn add_network(f: &mut Firmware, node: Phandle, function: Function) -> Result {
    net::add_adapter(f, node, Card(Driver::new(function, DMA_BYTES)));
    Ok(())
}
