//! The packets of TFTP (RFC 1350), with the options for block size and file size (RFC 2347 to 2349).

use alloc::{format, vec::Vec};
use core::ops::RangeInclusive;

use crate::{MAX_FRAME, doublet, until_nul};

/// Where servers listen.
pub const PORT: u16 = 69;
/// The block size unless another is agreed.
pub const DEFAULT_BLOCK: u16 = 512;
/// The block sizes that may be asked for.
pub const BLOCK_SIZES: RangeInclusive<u64> = 8..=65464;
/// The largest block that one frame holds, after the headers of Ethernet, IP, UDP and TFTP.
pub const MAX_BLOCK: u16 = (MAX_FRAME - 14 - 20 - 8 - 4) as u16;

/// Error codes.
#[allow(missing_docs, reason = "each is the error of its name in RFC 1350 or RFC 2347")]
pub mod error {
    pub const UNDEFINED: u16 = 0;
    pub const NOT_FOUND: u16 = 1;
    pub const ACCESS_VIOLATION: u16 = 2;
    pub const ALLOCATION_EXCEEDED: u16 = 3;
    pub const ILLEGAL_OPERATION: u16 = 4;
    pub const UNKNOWN_TRANSFER: u16 = 5;
    pub const BAD_OPTIONS: u16 = 8;
}

/// The options of a request, or of its acknowledgement.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    /// `blksize`
    pub block: Option<u64>,
    /// `tsize`
    pub size: Option<u64>,
    /// There is some other option, or one of these has no number. This is never sent.
    pub has_others: bool,
}

/// A datagram's payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packet<'a> {
    /// A request for a transfer.
    Request {
        /// The client would send the file.
        write: bool,
        /// The file's name.
        file: &'a [u8],
        /// `octet` or `netascii`, in either case.
        mode: &'a [u8],
        /// What the client proposes.
        options: Options,
    },
    /// A block's number and its bytes.
    Data(u16, &'a [u8]),
    /// The block of this number has arrived.
    Ack(u16),
    /// An [`error`] code and its text, which end the transfer.
    Error(u16, &'a [u8]),
    /// The options that the server accepts.
    OptionAck(Options),
}

impl<'a> Packet<'a> {
    /// Reads a packet.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (operation, rest) = (doublet(bytes, 0)?, &bytes[2..]);
        let mut strings =
            rest.split_inclusive(|&byte| byte == 0).map_while(|s| s.strip_suffix(&[0]));
        Some(match operation {
            1 | 2 => Self::Request {
                write: operation == 2,
                file: strings.next()?,
                mode: strings.next()?,
                options: Options::parse(strings),
            },
            3 => Self::Data(doublet(rest, 0)?, &rest[2..]),
            4 => Self::Ack(doublet(rest, 0)?),
            5 => Self::Error(doublet(rest, 0)?, until_nul(&rest[2..])),
            6 => Self::OptionAck(Options::parse(strings)),
            _ => return None,
        })
    }

    /// The bytes of the packet.
    pub fn encode(&self) -> Vec<u8> {
        match *self {
            Self::Request { write, file, mode, options } => {
                [&[0, 1 + u8::from(write)], file, &[0], mode, &[0], &options.encode()].concat()
            }
            Self::Data(block, data) => [&[0, 3], &block.to_be_bytes(), data].concat(),
            Self::Ack(block) => [[0, 4], block.to_be_bytes()].concat(),
            Self::Error(code, text) => [&[0, 5], &code.to_be_bytes(), text, &[0]].concat(),
            Self::OptionAck(options) => [&[0, 6], &options.encode()[..]].concat(),
        }
    }
}

impl Options {
    fn parse<'a>(mut strings: impl Iterator<Item = &'a [u8]>) -> Self {
        let mut options = Self::default();
        // Some servers pad the packet with zeros.
        while let Some(name) = strings.next().filter(|name| !name.is_empty()) {
            let value = strings.next().and_then(|text| str::from_utf8(text).ok()?.parse().ok());
            match value {
                Some(_) if name.eq_ignore_ascii_case(b"blksize") => options.block = value,
                Some(_) if name.eq_ignore_ascii_case(b"tsize") => options.size = value,
                _ => options.has_others = true,
            }
        }
        options
    }

    fn encode(self) -> Vec<u8> {
        let pair = |(name, value): (_, Option<_>)| value.map(|value| format!("{name}\0{value}\0"));
        let pairs = [("blksize", self.block), ("tsize", self.size)].into_iter().filter_map(pair);
        pairs.flat_map(|text| text.into_bytes()).collect()
    }
}
