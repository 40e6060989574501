//! The private network: one server, which answers ARP, echo requests, BOOTP, DHCP and TFTP. It
//! speaks only when spoken to, and opens no socket of the host.

use std::{net::Ipv4Addr, time::Instant};

use okvm_packet::{
    Body, Frame, Mac, Station,
    bootp::{self, Message, kind, option},
};

use super::{Folder, tftp};

pub(super) const SERVER: Station =
    Station { mac: Mac([0x52, 0x55, 10, 0, 2, 2]), ip: Ipv4Addr::new(10, 0, 2, 2) };
pub(super) const GUEST: Ipv4Addr = Ipv4Addr::new(10, 0, 2, 15);
const MASK: [u8; 4] = [255, 255, 255, 0];
const LEASE_SECONDS: u32 = 24 * 60 * 60;

#[derive(Clone, Debug)]
pub(crate) struct PrivateNetwork {
    boot_file: String,
    tftp: tftp::Server,
}

impl PrivateNetwork {
    pub(super) fn new(folder: Folder, boot_file: &str) -> Self {
        Self { boot_file: boot_file.into(), tftp: tftp::Server::new(folder) }
    }

    /// Takes a frame from the guest, and gives the frame that answers it.
    pub(crate) fn answer(&mut self, bytes: &[u8], now: Instant) -> Option<Vec<u8>> {
        let frame = Frame::parse(bytes).filter(|_| bytes.len() <= okvm_packet::MAX_FRAME)?;
        if ![SERVER.mac, Mac::BROADCAST].contains(&frame.to.mac) {
            return None;
        }
        let (to, from_port, to_port, data) = match frame.body {
            Body::Udp { to: bootp::SERVER_PORT, data, .. } => {
                let reply = self.configure(&Message::parse(data)?)?;
                (recipient(&reply), bootp::SERVER_PORT, bootp::CLIENT_PORT, reply.encode())
            }
            Body::Udp { from, to, data } if frame.to.ip == SERVER.ip => {
                let (port, reply) = self.tftp.answer((frame.from.ip, from), to, data, now)?;
                (frame.from, port, from, reply)
            }
            _ => return frame.automatic_reply(SERVER).map(|reply| reply.encode()),
        };
        let body = Body::Udp { from: from_port, to: to_port, data: &data };
        Some(Frame { from: SERVER, to, body }.encode())
    }

    /// There is one card on the network, so there is one address to give, and no lease to keep.
    fn configure(&self, request: &Message) -> Option<Message> {
        let chosen = request.address(option::SERVER_IDENTIFIER).unwrap_or(SERVER.ip);
        if request.is_reply || chosen != SERVER.ip {
            return None;
        }
        let wanted = request.address(option::REQUESTED_ADDRESS).unwrap_or(request.client);
        let answer = match request.kind() {
            None => None,
            Some(kind::DISCOVER) => Some(kind::OFFER),
            Some(kind::REQUEST) if wanted != GUEST => Some(kind::NAK),
            Some(kind::REQUEST | kind::INFORM) => Some(kind::ACK),
            Some(_) => return None,
        };
        let mut reply = Message::new(request.transaction, request.mac);
        (reply.is_reply, reply.broadcast) = (true, request.broadcast);
        if let Some(answer) = answer {
            reply.set(option::MESSAGE_TYPE, [answer]);
            reply.set(option::SERVER_IDENTIFIER, SERVER.ip.octets());
        }
        if answer == Some(kind::NAK) {
            return Some(reply);
        }
        (reply.client, reply.server) = (request.client, SERVER.ip);
        reply.file = self.boot_file.clone().into();
        reply.set(option::SUBNET_MASK, MASK);
        if request.kind() != Some(kind::INFORM) {
            reply.yours = GUEST;
            if answer.is_some() {
                reply.set(option::LEASE_TIME, LEASE_SECONDS.to_be_bytes());
            }
        }
        Some(reply)
    }
}

/// Where a reply goes (RFC 2131, 4.1).
fn recipient(reply: &Message) -> Station {
    if !reply.client.is_unspecified() {
        Station { mac: reply.mac, ip: reply.client }
    } else if reply.broadcast || reply.yours.is_unspecified() {
        Station::BROADCAST
    } else {
        Station { mac: reply.mac, ip: reply.yours }
    }
}
