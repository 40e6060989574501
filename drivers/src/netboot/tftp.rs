//! Reading a file by TFTP (RFC 1350), with the options for block size and file size (RFC 2347 to
//! 2349).

use alloc::{format, string::String, vec::Vec};
use core::net::Ipv4Addr;

use okvm_ieee1275::{
    console::printable,
    forth::{self, Error, Result, throw},
};
use okvm_packet::{
    Body, Frame,
    tftp::{BLOCK_SIZES, DEFAULT_BLOCK, Options, PORT, Packet, error},
};

use super::{
    arguments::Arguments,
    link::{Link, Wire},
};

/// With its options, a request must fit in 512 bytes (RFC 2347).
const MAX_FILE: usize = 480;
/// How much of a server's error text is shown.
const MAX_TEXT: usize = 200;

/// What moves a transfer on.
enum Event {
    Options(Options),
    Block(u16, Vec<u8>),
    Refusal(u16, String),
}

pub(super) struct Transfer<'a> {
    server: Ipv4Addr,
    file: &'a [u8],
    retries: u32,
    asked: Options,
    port: u16,
    /// The port that the server first answered from. Until then, the request is repeated.
    server_port: Option<u16>,
    block_size: usize,
    /// The number to acknowledge.
    block: u16,
    finished: bool,
    /// The file's size, if the server has told it.
    pub(super) size: Option<u64>,
    pub(super) received: u64,
}

impl<'a> Transfer<'a> {
    pub(super) fn new(
        link: &Link<impl Wire>,
        server: Ipv4Addr,
        file: &'a [u8],
        arguments: &Arguments,
    ) -> Result<Self> {
        if file.len() > MAX_FILE {
            throw!(
                NAME_TOO_LONG,
                "the file's name is longer than the {MAX_FILE} bytes that TFTP holds"
            );
        }
        if file.contains(&0) {
            throw!(BAD_NAME, "the file's name has a zero byte, which TFTP cannot send");
        }
        Ok(Self {
            server,
            file,
            retries: arguments.tftp_retries,
            asked: Options {
                block: Some(arguments.block.into()),
                size: Some(0),
                has_others: false,
            },
            port: link.nonce() as u16 | 0xc000,
            server_port: None,
            block_size: DEFAULT_BLOCK.into(),
            block: 0,
            finished: false,
            size: None,
            received: 0,
        })
    }

    /// The file's next bytes, which may be none at all, or `None` after its end.
    pub(super) fn next(&mut self, link: &mut Link<impl Wire>) -> Result<Option<Vec<u8>>> {
        if self.finished {
            self.tell(link, Packet::Ack(self.block))?;
            return match self.size.filter(|&size| size != self.received) {
                Some(size) => {
                    throw!(IO, "{} bytes came, and not the {size} announced", self.received)
                }
                None => Ok(None),
            };
        }
        let (event, port) = self.exchange(link)?;
        let is_first = self.server_port.replace(port).is_none();
        match event {
            Event::Block(number, data) => return self.take_block(link, number, data).map(Some),
            Event::Options(options) => self.agree(link, options)?,
            Event::Refusal(error::BAD_OPTIONS | error::ILLEGAL_OPERATION, _)
                if is_first && self.asked != Options::default() =>
            {
                // Another port keeps a repeat of that refusal away.
                (self.asked, self.server_port, self.port) =
                    (Options::default(), None, self.port ^ 1);
            }
            Event::Refusal(error::NOT_FOUND, _) => throw!(NOT_FOUND, "the server has no such file"),
            Event::Refusal(code, text) => {
                throw!(IO, "the server refuses with error {code}: {text}")
            }
        }
        Ok(Some(Vec::new()))
    }

    /// Lets the server forget a transfer that ends early.
    pub(super) fn cancel(&self, link: &mut Link<impl Wire>, code: u16, text: &str) -> Result {
        self.tell(link, Packet::Error(code, text.as_bytes()))
    }

    fn tell(&self, link: &mut Link<impl Wire>, packet: Packet) -> Result {
        let to = self.server_port.unwrap_or(PORT);
        link.send(self.server, Body::Udp { from: self.port, to, data: &packet.encode() })
    }

    fn agree(&mut self, link: &mut Link<impl Wire>, options: Options) -> Result {
        if options.has_others || options.size.is_some() && self.asked.size.is_none() {
            self.cancel(link, error::BAD_OPTIONS, "wrong option")?;
            throw!(IO, "the server chose an option or a value that was not asked for");
        }
        if let Some(size) = options.block {
            if !(*BLOCK_SIZES.start()..=self.asked.block.unwrap_or(0)).contains(&size) {
                self.cancel(link, error::BAD_OPTIONS, "wrong block size")?;
                throw!(IO, "the server chose blocks of {size} bytes, which were not asked for");
            }
            self.block_size = size as usize;
        }
        // Some servers send our 0 back when they do not know.
        self.size = options.size.filter(|&size| size != 0);
        Ok(())
    }

    fn take_block(
        &mut self,
        link: &mut Link<impl Wire>,
        number: u16,
        data: Vec<u8>,
    ) -> Result<Vec<u8>> {
        if data.len() > self.block_size {
            self.cancel(link, error::ILLEGAL_OPERATION, "the block is too long")?;
            throw!(IO, "the server sent {} bytes in a block of {}", data.len(), self.block_size);
        }
        (self.block, self.finished) = (number, data.len() < self.block_size);
        self.received += data.len() as u64;
        Ok(data)
    }

    /// Repeats the request or the last acknowledgement until something new comes.
    fn exchange(&self, link: &mut Link<impl Wire>) -> Result<(Event, u16)> {
        let (to, packet) = match self.server_port {
            Some(port) => (port, Packet::Ack(self.block)),
            None => {
                let (file, options) = (self.file, self.asked);
                (PORT, Packet::Request { write: false, file, mode: b"octet", options })
            }
        };
        let body = Body::Udp { from: self.port, to, data: &packet.encode() };
        let event =
            link.exchange(self.server, body, self.retries, |link, frame| self.sift(link, frame))?;
        event.ok_or_else(|| {
            let message = match self.server_port {
                None => "no TFTP server answers".into(),
                Some(_) => format!("the server fell silent after {} bytes", self.received),
            };
            Error::new(forth::error::IO, message)
        })
    }

    /// Repeated and stale blocks get no answer, or each would double the rest of the transfer
    /// (RFC 1123, 4.2.3.1). If an acknowledgement was lost, the timer sends it again.
    fn sift(&self, link: &mut Link<impl Wire>, frame: Frame) -> Result<Option<(Event, u16)>> {
        if (frame.from.ip, frame.to.ip) != (self.server, link.me.ip) {
            return Ok(None);
        }
        let (port, packet) = match frame.body {
            Body::Udp { from, to, data } if to == self.port => (from, Packet::parse(data)),
            Body::PortUnreachable(_)
                if self.server_port.is_none() && frame.body.refused_port() == Some(self.port) =>
            {
                throw!(IO, "no TFTP server runs there")
            }
            _ => return Ok(None),
        };
        if self.server_port.is_some_and(|ours| ours != port) {
            // A repeated request has started a second transfer.
            if !matches!(packet, Some(Packet::Error(..))) {
                let data = &Packet::Error(error::UNKNOWN_TRANSFER, b"unknown transfer").encode();
                link.send(self.server, Body::Udp { from: self.port, to: port, data })?;
            }
            return Ok(None);
        }
        // After 65535, most servers count on from 0, and some from 1.
        let is_next =
            |number| number == self.block.wrapping_add(1) || (self.block, number) == (u16::MAX, 1);
        let event = match packet {
            Some(Packet::OptionAck(options)) if self.server_port.is_none() => {
                Event::Options(options)
            }
            Some(Packet::Data(number, data)) if is_next(number) => {
                Event::Block(number, data.into())
            }
            Some(Packet::Error(code, text)) => {
                Event::Refusal(code, printable(&text[..text.len().min(MAX_TEXT)]))
            }
            _ => return Ok(None),
        };
        Ok(Some((event, port)))
    }
}
