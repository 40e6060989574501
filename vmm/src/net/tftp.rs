//! A read-only TFTP server (RFC 1350, 2347 to 2349). It has no timer: a block is sent again when
//! the client repeats its acknowledgement.

use std::{
    collections::VecDeque,
    fs::File,
    io,
    net::Ipv4Addr,
    os::unix::fs::FileExt,
    sync::Arc,
    time::{Duration, Instant},
};

use okvm_packet::tftp::{BLOCK_SIZES, DEFAULT_BLOCK, MAX_BLOCK, Options, PORT, Packet, error};

use super::folder::{Folder, Refusal};

/// Each holds one open file. A further request ends the one that has been idle longest.
pub(super) const MAX_TRANSFERS: usize = 32;
const FIRST_PORT: u16 = 0xc000;
/// A repeated acknowledgement that comes sooner answers a repeated block. To answer it in turn
/// would double all the rest of the transfer (RFC 1123, 4.2.3.1).
const QUIET: Duration = Duration::from_millis(100);

/// A client's address and port.
type Client = (Ipv4Addr, u16);

#[derive(Clone, Debug)]
pub(super) struct Server {
    folder: Folder,
    /// The most recently used comes last.
    transfers: VecDeque<Transfer>,
    last_port: u16,
}

#[derive(Clone, Debug)]
struct Transfer {
    client: Client,
    port: u16,
    file: Arc<File>,
    size: u64,
    options: Options,
    /// The block that was last sent, not rolled over; 0 stands for the options.
    block: u64,
    sent: Instant,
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
        let packet = Packet::parse(datagram)?;
        let transfer = if port == PORT {
            let Packet::Request { write, file, mode, options } = packet else { return None };
            match self.open(write, file, mode) {
                Ok(file) => self.start(client, file, options, now),
                Err(Refusal { code, text }) => {
                    tracing::debug!("TFTP refuses {}: {text}", file.escape_ascii());
                    return Some((PORT, Packet::Error(code, text.as_bytes()).encode()));
                }
            }
        } else {
            self.resume(client, port, packet, now)?
        };
        let port = transfer.port;
        Some(match transfer.packet() {
            Ok(packet) => {
                self.transfers.push_back(transfer);
                (port, packet)
            }
            Err(cause) => {
                let text = format!("the file cannot be read to its end: {cause}");
                (port, Packet::Error(error::UNDEFINED, text.as_bytes()).encode())
            }
        })
    }

    fn open(&self, write: bool, name: &[u8], mode: &[u8]) -> Result<(File, u64), Refusal> {
        if write {
            Err(Refusal { code: error::ACCESS_VIOLATION, text: "the server is read-only" })
        } else if !mode.eq_ignore_ascii_case(b"octet") {
            Err(Refusal { code: error::ILLEGAL_OPERATION, text: "only octet mode is served" })
        } else {
            self.folder.file(name)
        }
    }

    fn start(
        &mut self,
        client: Client,
        file: (File, u64),
        asked: Options,
        now: Instant,
    ) -> Transfer {
        if self.transfers.len() == MAX_TRANSFERS {
            self.transfers.pop_front();
        }
        self.last_port = self.last_port.wrapping_add(1) | FIRST_PORT;
        let (file, size) = (Arc::new(file.0), file.1);
        let block = asked.block.filter(|block| BLOCK_SIZES.contains(block));
        let options = Options {
            block: block.map(|block| block.min(MAX_BLOCK.into())),
            size: asked.size.map(|_| size),
        };
        let block = u64::from(options == Options::default());
        Transfer { client, port: self.last_port, file, size, options, block, sent: now }
    }

    /// Takes out the transfer that `packet` is for, if that now has something to send.
    fn resume(
        &mut self,
        client: Client,
        port: u16,
        packet: Packet,
        now: Instant,
    ) -> Option<Transfer> {
        let index = self.transfers.iter().rposition(|t| (t.client, t.port) == (client, port))?;
        let transfer = &mut self.transfers[index];
        let number = transfer.block as u16;
        let goes_on = match packet {
            Packet::Ack(block) if block == number => {
                transfer.block += 1;
                transfer.offset() <= transfer.size
            }
            Packet::Ack(block)
                if block == number.wrapping_sub(1) && now >= transfer.sent + QUIET =>
            {
                true
            }
            Packet::Error(..) => false,
            _ => return None,
        };
        transfer.sent = now;
        self.transfers.remove(index).filter(|_| goes_on)
    }
}

impl Transfer {
    fn block_size(&self) -> u64 {
        self.options.block.unwrap_or(DEFAULT_BLOCK.into())
    }

    fn offset(&self) -> u64 {
        (self.block - 1) * self.block_size()
    }

    fn packet(&self) -> io::Result<Vec<u8>> {
        if self.block == 0 {
            return Ok(Packet::OptionAck(self.options).encode());
        }
        let mut data = vec![0; self.block_size().min(self.size - self.offset()) as usize];
        self.file.read_exact_at(&mut data, self.offset())?;
        Ok(Packet::Data(self.block as u16, &data).encode())
    }
}
