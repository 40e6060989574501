//! The virtio network device (virtio 1.2, section 5.1), with no offloads.
//!
//! Frames are copied to and from memory that is the firmware's own, so a client that starts its
//! kernel with the card still running loses nothing to it.

use alloc::vec::Vec;
use core::cell::RefCell;

use okvm_ieee1275::{
    Firmware,
    device::{self, Phandle},
    forth::{Addr, IntoCell, Result, Span, Width::Byte},
};
use okvm_packet::Mac;

use super::{
    inbox::{self, Inbox},
    queue::{self, Queue},
    transport::Transport,
};
use crate::{
    net::{self, Adapter},
    pci::config::Function,
};

const HAS_MAC: u64 = 1 << 5;
const HAS_STATUS: u64 = 1 << 16;
const STATUS: u32 = 6;
const LINK_UP: u64 = 1;

const RECEIVE: u16 = 0;
const TRANSMIT: u16 = 1;
/// What comes before each frame. All zero, it asks nothing of the device.
const HEADER: u32 = 12;

/// The receive queue with its buffers, the transmit queue, and one frame to transmit.
const DMA_BYTES: u32 = inbox::MEMORY + queue::MEMORY + inbox::BUFFER;

struct Queues {
    inbox: Inbox,
    outbox: Queue,
    features: u64,
}

struct Started {
    transport: Transport,
    memory: Addr,
    queues: Queues,
}

struct Card {
    function: Function,
    started: RefCell<Option<Started>>,
}

fn set_up(f: &Firmware, transport: &Transport, memory: Addr) -> Result<Queues> {
    let features = transport.negotiate(f, HAS_MAC | HAS_STATUS)?;
    let mut inbox = Inbox::new(f, transport, RECEIVE, memory)?;
    let outbox = transport.add_queue(f, TRANSMIT, memory.offset(inbox::MEMORY))?;
    transport.start(f)?;
    inbox.fill(f)?;
    Ok(Queues { inbox, outbox, features })
}

fn release(f: &mut Firmware, transport: Transport, memory: Addr) -> Result {
    // Memory that a device may still write to is never given back.
    transport.unmap(f)?;
    device::call_parent::<0>(f, "dma-free", &[memory.into_cell(), DMA_BYTES.into()]).map(drop)
}

impl Card {
    fn start(&self, f: &mut Firmware) -> Result<Started> {
        let transport = Transport::map(f, self.function)?;
        let memory = match device::call_parent(f, "dma-alloc", &[DMA_BYTES.into()]) {
            Ok([addr]) => Addr(addr as u32),
            Err(error) => return transport.unmap(f).and(Err(error)),
        };
        match set_up(f, &transport, memory) {
            Ok(queues) => Ok(Started { transport, memory, queues }),
            Err(error) => release(f, transport, memory).and(Err(error)),
        }
    }

    /// Lends `work` the running card. After a failure it is stopped, and the next use starts it.
    fn with<T>(
        &self,
        f: &mut Firmware,
        work: impl FnOnce(&Firmware, &mut Started) -> Result<T>,
    ) -> Result<T> {
        let mut started = self.started.take().map_or_else(|| self.start(f), Ok)?;
        let result = work(f, &mut started);
        self.started.replace(Some(started));
        result.inspect_err(|_| drop(self.stop(f)))
    }
}

impl Adapter for Card {
    fn address(&self, f: &mut Firmware) -> Result<Option<Mac>> {
        let transport = Transport::map(f, self.function)?;
        let read = || {
            let mut mac = Mac::default();
            for (byte, offset) in mac.0.iter_mut().zip(0..) {
                *byte = f.memory.load(transport.config.offset(offset), Byte)? as u8;
            }
            Ok(Some(mac).filter(|mac| mac.is_individual()))
        };
        let mac = read();
        transport.unmap(f).and(mac)
    }

    fn has_link(&self, f: &mut Firmware) -> Result<bool> {
        self.with(f, |f, card| {
            Ok(card.queues.features & HAS_STATUS == 0
                || f.memory.load(card.transport.config.offset(STATUS), Byte)? & LINK_UP != 0)
        })
    }

    fn send(&self, f: &mut Firmware, frame: &[u8]) -> Result {
        self.with(f, |f, card| {
            let addr = card.memory.offset(inbox::MEMORY + queue::MEMORY);
            f.memory.fill(addr, HEADER, 0)?;
            f.memory.write(addr.offset(HEADER), frame)?;
            card.queues.outbox.exchange(f, &[Span { addr, len: HEADER + frame.len() as u32 }], &[])
        })
    }

    fn receive(&self, f: &mut Firmware) -> Result<Option<Vec<u8>>> {
        self.with(f, |f, card| card.queues.inbox.take(f, |packet| f.bytes(packet.split(HEADER).1)))
    }

    fn stop(&self, f: &mut Firmware) -> Result {
        self.started.take().map_or(Ok(()), |card| release(f, card.transport, card.memory))
    }
}

pub(crate) fn add_network(f: &mut Firmware, node: Phandle, function: Function) -> Result {
    net::add_adapter(f, node, Card { function, started: RefCell::new(None) });
    Ok(())
}
