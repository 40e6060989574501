//! A read-only TFTP server (RFC 1350): takes requests, and gives each packet to its transfer.

use std::{collections::VecDeque, net::Ipv4Addr, time::Instant};

use okvm_packet::tftp::{Options, PORT, Packet, error};

use super::{
    folder::{Folder, Refusal},
    transfer::{Step, Transfer},
};

/// Each holds one open file. A further request ends the one that has been idle longest.
pub(super) const MAX_TRANSFERS: usize = 32;
const FIRST_PORT: u16 = 0xc000;

/// A client's address and port.
type Client = (Ipv4Addr, u16);

#[derive(Clone, Debug)]
pub(super) struct Server {
    folder: Folder,
    /// Each with its client and our own port. The most recently used comes last.
    transfers: VecDeque<(Client, u16, Transfer)>,
    last_port: u16,
}

fn complaint(code: u16, text: &str) -> Vec<u8> {
    Packet::Error(code, text.as_bytes()).encode()
}

impl Server {
    pub(super) fn new(folder: Folder) -> Self {
        Self { folder, transfers: VecDeque::new(), last_port: 0 }
    }

    /// Takes a datagram for `port`, and gives the answer with the port that it comes from.
    pub(super) fn answer(
        &mut self,
        client: Client,
        port: u16,
        datagram: &[u8],
        now: Instant,
    ) -> Option<(u16, Vec<u8>)> {
        let packet = Packet::parse(datagram);
        let mut own = self.transfers.iter().map(|&(client, port, _)| (client, port));
        if let Some(index) = own.rposition(|ends| ends == (client, port)) {
            return self.resume(index, packet, now).map(|reply| (port, reply));
        }
        let is_taken = self.transfers.iter().any(|&(_, taken, _)| taken == port);
        Some(match (port, packet) {
            (_, Some(Packet::Error(..))) => return None,
            (PORT, Some(Packet::Request { write, file, mode, options })) => {
                match self.open(write, file, mode, options, now) {
                    Ok(transfer) => self.start(client, transfer),
                    Err(Refusal { code, text }) => {
                        tracing::debug!("TFTP refuses {}: {text}", file.escape_ascii());
                        (PORT, complaint(code, text))
                    }
                }
            }
            (PORT, _) => (PORT, complaint(error::ILLEGAL_OPERATION, "it is not a request")),
            _ if is_taken => (port, complaint(error::UNKNOWN_TRANSFER, "unknown transfer")),
            _ => return None,
        })
    }

    fn open(
        &self,
        write: bool,
        name: &[u8],
        mode: &[u8],
        options: Options,
        now: Instant,
    ) -> Result<Transfer, Refusal> {
        let is_text = mode.eq_ignore_ascii_case(b"netascii");
        if write {
            return Err(Refusal { code: error::ACCESS_VIOLATION, text: "the server is read-only" });
        }
        if !is_text && !mode.eq_ignore_ascii_case(b"octet") {
            let text = "the mode must be octet or netascii";
            return Err(Refusal { code: error::ILLEGAL_OPERATION, text });
        }
        let (file, size) = self.folder.file(name)?;
        Transfer::start(file, size, is_text, options, now)
    }

    fn start(&mut self, client: Client, transfer: Transfer) -> (u16, Vec<u8>) {
        if self.transfers.len() == MAX_TRANSFERS {
            self.transfers.pop_front();
        }
        self.last_port = self.last_port.wrapping_add(1) | FIRST_PORT;
        let first = transfer.packet();
        self.transfers.push_back((client, self.last_port, transfer));
        (self.last_port, first)
    }

    fn resume(&mut self, index: usize, packet: Option<Packet>, now: Instant) -> Option<Vec<u8>> {
        let (client, port, mut transfer) = self.transfers.remove(index)?;
        let reply = match packet {
            Some(Packet::Ack(block)) => match transfer.acknowledge(block, now) {
                Ok(Step::Send) => Some(transfer.packet()),
                Ok(Step::Wait) => None,
                Ok(Step::End) => return None,
                Err(Refusal { code, text }) => return Some(complaint(code, text)),
            },
            Some(Packet::Error(..)) => return None,
            _ => return Some(complaint(error::ILLEGAL_OPERATION, "it is not an acknowledgement")),
        };
        self.transfers.push_back((client, port, transfer));
        reply
    }
}
