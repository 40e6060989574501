//! A DHCP (RFC 2131) and BOOTP (RFC 951, 1542) server for one client. With one address to give, it
//! keeps no leases.

use std::net::Ipv4Addr;

use okvm_abi::platform::Platform;
use okvm_packet::{
    Mac, Station,
    bootp::{CLIENT_PORT, MAX_FILE, Message, SERVER_PORT, kind, option},
};

use super::{NetworkError, folder::Folder};

pub(super) const SERVER: Station =
    Station { mac: Mac([0x52, 0x55, 10, 0, 2, 2]), ip: Ipv4Addr::new(10, 0, 2, 2) };
pub(super) const GUEST: Ipv4Addr = Ipv4Addr::new(10, 0, 2, 15);
const MASK: [u8; 4] = [255, 255, 255, 0];
const LEASE_SECONDS: u32 = 24 * 60 * 60;

/// The file that the server offers.
#[derive(Clone, Copy, Debug)]
pub enum BootFile<'a> {
    /// This one, which must exist.
    Named(&'a str),
    /// This platform's GRUB, if the folder has that.
    Grub(Platform),
}

#[derive(Clone, Debug)]
pub(super) struct Server {
    folder: Folder,
    boot_file: String,
}

impl Server {
    pub(super) fn new(folder: Folder, boot_file: BootFile) -> Result<Self, NetworkError> {
        let boot_file = match boot_file {
            BootFile::Named(name) if name.len() > MAX_FILE => {
                return Err(NetworkError::LongBootFile);
            }
            BootFile::Named(name) => match folder.file(name.as_bytes()) {
                Ok(_) => name,
                Err(refusal) => return Err(NetworkError::BootFile(name.into(), refusal.text)),
            },
            BootFile::Grub(own) => {
                // Another platform's is loaded too, and then refused with advice.
                let all = [own].into_iter().chain(Platform::ALL.map(|it| it.0));
                let mut names = all.map(Platform::network_grub);
                names.find(|name| folder.file(name.as_bytes()).is_ok()).unwrap_or_default()
            }
        };
        Ok(Self { folder, boot_file: boot_file.into() })
    }

    /// Takes a datagram, and gives the answer with the station and the port that it goes to.
    pub(super) fn answer(&self, sender: Mac, datagram: &[u8]) -> Option<(Station, u16, Vec<u8>)> {
        let request = Message::parse(datagram)?;
        let reply = self.reply(&request)?;
        // RFC 2131, 4.1.
        let (to, port) = if !request.relay.is_unspecified() {
            (Station { mac: sender, ip: request.relay }, SERVER_PORT)
        } else if !request.client.is_unspecified() && reply.kind() != Some(kind::NAK) {
            (Station { mac: request.mac, ip: request.client }, CLIENT_PORT)
        } else if request.broadcast || reply.yours.is_unspecified() {
            (Station::BROADCAST, CLIENT_PORT)
        } else {
            (Station { mac: request.mac, ip: reply.yours }, CLIENT_PORT)
        };
        Some((to, port, reply.encode()))
    }

    /// The fields are those of table 3 in RFC 2131.
    fn reply(&self, request: &Message) -> Option<Message> {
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
        (reply.is_reply, reply.broadcast, reply.relay) = (true, request.broadcast, request.relay);
        if let Some(answer) = answer {
            reply.set(option::MESSAGE_TYPE, [answer]);
            reply.set(option::SERVER_IDENTIFIER, SERVER.ip.octets());
        }
        if answer == Some(kind::NAK) {
            reply.broadcast |= !request.relay.is_unspecified();
            return Some(reply);
        }
        reply.client =
            if answer == Some(kind::OFFER) { Ipv4Addr::UNSPECIFIED } else { request.client };
        (reply.server, reply.file) = (SERVER.ip, self.file(request)?.into());
        reply.set(option::SUBNET_MASK, MASK);
        if request.kind() != Some(kind::INFORM) {
            reply.yours = GUEST;
            if answer.is_some() {
                reply.set(option::LEASE_TIME, LEASE_SECONDS.to_be_bytes());
            }
        }
        Some(reply)
    }

    /// A BOOTP client may name its file, and gets no answer if there is none such (RFC 951, 7.3).
    fn file<'a>(&'a self, request: &'a Message) -> Option<&'a [u8]> {
        let named = &request.file[..];
        if named.is_empty() || request.kind().is_some() {
            return Some(self.boot_file.as_bytes());
        }
        (named.len() <= MAX_FILE && self.folder.file(named).is_ok()).then_some(named)
    }
}
