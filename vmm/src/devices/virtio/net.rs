//! The network device (virtio 1.2, 5.1), with no offloads.

use std::{
    io::{self, Write},
    sync::mpsc::{self, Receiver, SyncSender},
    time::Instant,
};

use okvm_abi::virtio::net::{F_MAC, F_STATUS, HEADER_SIZE, LINK_UP, RECEIVE};

use super::{Broken, Buffers, VirtioDevice};
use crate::{
    Handle, Network,
    net::{FarEnd, Listener, MAX_FRAME},
};

/// Nothing is left to do to the frame, and it lies in one buffer.
const HEADER: [u8; HEADER_SIZE] = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0];
/// How many frames may wait for the driver's buffers. Later ones are lost, as on a wire.
const BACKLOG: usize = 256;

pub(in crate::devices) struct Net {
    network: Network,
    sender: SyncSender<Vec<u8>>,
    backlog: Receiver<Vec<u8>>,
    next: Option<Vec<u8>>,
    /// It drops after `backlog`, which ends its wait for room there.
    _listener: Option<Listener>,
}

impl Net {
    pub(in crate::devices) fn new(network: &Network, handle: &Handle) -> io::Result<Self> {
        let (sender, backlog) = mpsc::sync_channel(BACKLOG);
        let listener = match &network.far_end {
            FarEnd::Private(_) => None,
            FarEnd::Tap(tap) => {
                let (sender, handle) = (sender.clone(), handle.clone());
                Some(Listener::start(tap.clone(), move |frame| {
                    if sender.try_send(frame.into()).is_ok() {
                        handle.wake();
                    }
                })?)
            }
            // Frames wait in passt's socket for room, since its TCP is slow to get over a loss.
            FarEnd::User(passt) => {
                let (sender, handle) = (sender.clone(), handle.clone());
                Some(Listener::start(passt.clone(), move |frame| {
                    if sender.send(frame.into()).is_ok() {
                        handle.wake();
                    }
                })?)
            }
        };
        Ok(Self { network: network.clone(), sender, backlog, next: None, _listener: listener })
    }

    /// A frame that the far end does not take is lost.
    fn transmit(&mut self, frame: &[u8]) {
        match &mut self.network.far_end {
            FarEnd::Tap(tap) => _ = tap.write(frame),
            FarEnd::User(passt) => passt.send(frame),
            FarEnd::Private(network) => {
                if let Some(reply) = network.answer(frame, Instant::now()) {
                    let _ = self.sender.try_send(reply);
                }
            }
        }
    }
}

impl VirtioDevice for Net {
    const TYPE: u16 = 1;
    const PCI_CLASS: u32 = 0x02_0000;
    const QUEUES: u16 = 2;
    const INPUT_QUEUE: Option<u16> = Some(RECEIVE);

    fn features(&self) -> u64 {
        F_MAC | F_STATUS
    }

    fn configuration(&self) -> Vec<u8> {
        [&self.network.mac.0[..], &LINK_UP.to_le_bytes()].concat()
    }

    fn has_input(&mut self) -> bool {
        self.next = self.next.take().or_else(|| self.backlog.try_recv().ok());
        self.next.is_some()
    }

    fn discard_input(&mut self) {
        self.next = None;
        self.backlog.try_iter().take(BACKLOG).for_each(drop);
    }

    fn serve(
        &mut self,
        queue: u16,
        _: u64,
        readable: Buffers,
        writable: Buffers,
    ) -> Result<u32, Broken> {
        if queue == RECEIVE {
            let packet = [&HEADER[..], &self.next.take().unwrap_or_default()].concat();
            let fits = packet.len() <= writable.len();
            return Ok(if fits { writable.copy_from(&packet) as u32 } else { 0 });
        }
        let (_, frame) = readable.split_at(HEADER.len())?;
        if frame.len() <= MAX_FRAME {
            let mut bytes = vec![0; frame.len()];
            frame.copy_to(&mut bytes);
            self.transmit(&bytes);
        }
        Ok(0)
    }
}

#[cfg(test)]
mod tests {
    use std::{
        fs::File,
        os::{fd::OwnedFd, unix::net::UnixDatagram},
        sync::Arc,
    };

    use okvm_abi::layout::Ram;
    use vm_memory::{Bytes, GuestAddress};

    use super::*;
    use crate::{Mac, devices::virtio::Transport, memory, pci::PciDevice};

    const TABLE: u64 = 0x1000;
    const AVAILABLE: u64 = 0x2000;
    const USED: u64 = 0x3000;
    const BUFFER: u64 = 0x4000;

    /// The interrupt bit of PCI's status register.
    fn interrupts(card: &mut Transport<Net>) -> bool {
        let mut status = [0];
        card.read_config(6, &mut status);
        status[0] & 8 != 0
    }

    #[test]
    fn a_frame_from_a_tap_wakes_the_machine_waits_for_a_buffer_and_interrupts() {
        let (host, tap) = UnixDatagram::pair().unwrap();
        let far_end = FarEnd::Tap(Arc::new(File::from(OwnedFd::from(tap))));
        let (handle, (waker, woken)) = (Handle::new(), mpsc::channel());
        let _attached = handle.attach(move || waker.send(()).unwrap());
        let memory = memory::allocate(Ram::new(32 << 20).unwrap(), None).unwrap();
        let net = Net::new(&Network { mac: Mac([2; 6]), far_end }, &handle).unwrap();
        let mut card = Transport::new(net, &memory, &handle);
        let arrive = |card: &mut Transport<Net>, frame: &[u8]| {
            host.send(frame).unwrap();
            woken.recv().unwrap();
            card.deliver_input();
        };

        arrive(&mut card, b"before the driver");
        card.write_config(4, &[6]);
        #[rustfmt::skip]
        let start = [
            (8, 1), (12, 1), (20, 11), (32, TABLE), (40, AVAILABLE), (48, USED), (28, 1), (20, 15),
        ];
        for (offset, value) in start {
            card.write_bar(4, offset, &value.to_le_bytes()[..4]);
        }
        arrive(&mut card, b"first");
        assert!(!interrupts(&mut card));

        let descriptor = u128::from(BUFFER) | 1526 << 64 | 2 << 96;
        memory.write_obj(descriptor, GuestAddress(TABLE)).unwrap();
        memory.write_obj(2_u16, GuestAddress(AVAILABLE + 2)).unwrap();
        card.write_bar(4, 0x3000, &[0, 0]);
        let packet = || memory.read_obj::<[u8; 17]>(GuestAddress(BUFFER)).unwrap();
        assert_eq!(&packet(), b"\0\0\0\0\0\0\0\0\0\0\x01\0first");
        card.read_bar(4, 0x1000, &mut [0]);
        assert!(!interrupts(&mut card));

        arrive(&mut card, b"later");
        assert!(packet().ends_with(b"later") && interrupts(&mut card));
    }
}
