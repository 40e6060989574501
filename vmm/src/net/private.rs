//! The private network: one server, which answers ARP, echo requests, BOOTP, DHCP and TFTP. It
//! speaks only when spoken to, and opens no socket of the host.

use std::{net::Ipv4Addr, path::Path, time::Instant};

use okvm_packet::{Body, Frame, Inbox, bootp::SERVER_PORT};

use super::{
    BootFile, NetworkError,
    dhcp::{self, SERVER},
    folder::Folder,
    tftp,
};

const EVERYONE: [Ipv4Addr; 2] = [Ipv4Addr::BROADCAST, Ipv4Addr::new(10, 0, 2, 255)];

/// All that a guest can reach on a network of its own.
#[derive(Clone, Debug)]
pub struct PrivateNetwork {
    inbox: Inbox,
    dhcp: dhcp::Server,
    tftp: tftp::Server,
}

impl PrivateNetwork {
    /// Serves `folder`, and offers `boot_file`.
    pub fn open(folder: &Path, boot_file: BootFile) -> Result<Self, NetworkError> {
        let folder = Folder::open(folder)?;
        let dhcp = dhcp::Server::new(folder.clone(), boot_file)?;
        Ok(Self { inbox: Inbox::default(), dhcp, tftp: tftp::Server::new(folder) })
    }

    /// Takes a frame from the guest, and gives the frame that answers it.
    pub fn answer(&mut self, bytes: &[u8], now: Instant) -> Option<Vec<u8>> {
        let bytes = self.inbox.take(SERVER.mac, bytes)?;
        let frame = Frame::parse(&bytes)?;
        let is_ours = frame.to.ip == SERVER.ip;
        let (to, from_port, to_port, data) = match frame.body {
            Body::Udp { to: SERVER_PORT, data, .. }
                if is_ours || EVERYONE.contains(&frame.to.ip) =>
            {
                let (to, port, reply) = self.dhcp.answer(frame.from.mac, data)?;
                (to, SERVER_PORT, port, reply)
            }
            // Port 0 is no place for an answer (RFC 768).
            Body::Udp { from: from @ 1.., to, data } if is_ours => {
                let (port, reply) = self.tftp.answer((frame.from.ip, from), to, data, now)?;
                (frame.from, port, from, reply)
            }
            _ => return frame.automatic_reply(SERVER).map(|reply| reply.encode()),
        };
        let body = Body::Udp { from: from_port, to: to_port, data: &data };
        Some(Frame { from: SERVER, to, body }.encode())
    }
}
