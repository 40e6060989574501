//! The message of BOOTP (RFC 951) and DHCP (RFC 2131), and its options (RFC 2132).

use alloc::{collections::BTreeMap, vec, vec::Vec};
use core::net::Ipv4Addr;

use crate::{Mac, doublet, field, until_nul};

/// Where servers listen.
pub const SERVER_PORT: u16 = 67;
/// Where clients listen.
pub const CLIENT_PORT: u16 = 68;
/// The longest name that the `file` field holds.
pub const MAX_FILE: usize = 127;

/// Option codes.
#[allow(missing_docs, reason = "each is the option of its name in RFC 2132")]
pub mod option {
    pub const SUBNET_MASK: u8 = 1;
    pub const ROUTER: u8 = 3;
    pub const REQUESTED_ADDRESS: u8 = 50;
    pub const LEASE_TIME: u8 = 51;
    pub const MESSAGE_TYPE: u8 = 53;
    pub const SERVER_IDENTIFIER: u8 = 54;
    pub const PARAMETER_LIST: u8 = 55;
    pub const TFTP_SERVER: u8 = 66;
    pub const BOOT_FILE: u8 = 67;
}

/// The values of [`option::MESSAGE_TYPE`].
#[allow(missing_docs, reason = "each is the message of its name in RFC 2131")]
pub mod kind {
    pub const DISCOVER: u8 = 1;
    pub const OFFER: u8 = 2;
    pub const REQUEST: u8 = 3;
    pub const ACK: u8 = 5;
    pub const NAK: u8 = 6;
    pub const INFORM: u8 = 8;
}

const ETHERNET: [u8; 2] = [1, 6];
const SERVER_NAME: usize = 44;
const FILE: usize = 108;
const VENDOR: usize = 236;
/// Relays may drop anything shorter (RFC 1542, 2.1).
const MIN_LENGTH: usize = 300;
const COOKIE: [u8; 4] = [99, 130, 83, 99];
const PAD: u8 = 0;
const OVERLOAD: u8 = 52;
const END: u8 = 255;

/// A request or a reply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// It comes from a server.
    pub is_reply: bool,
    /// `xid`, which pairs a reply with its request.
    pub transaction: u32,
    /// `secs`: how long the client has been trying.
    pub seconds: u16,
    /// The client wants its replies broadcast.
    pub broadcast: bool,
    /// `ciaddr`: the address that the client has.
    pub client: Ipv4Addr,
    /// `yiaddr`: the address that it is given.
    pub yours: Ipv4Addr,
    /// `siaddr`: the server to boot from.
    pub server: Ipv4Addr,
    /// `giaddr`: the relay.
    pub relay: Ipv4Addr,
    /// `chaddr`
    pub mac: Mac,
    /// The boot file, from its field or its option.
    pub file: Vec<u8>,
    /// The options, with the parts of a repeated one joined (RFC 3396).
    pub options: BTreeMap<u8, Vec<u8>>,
}

impl Message {
    /// A request that says nothing else.
    pub fn new(transaction: u32, mac: Mac) -> Self {
        Self {
            is_reply: false,
            transaction,
            seconds: 0,
            broadcast: false,
            client: Ipv4Addr::UNSPECIFIED,
            yours: Ipv4Addr::UNSPECIFIED,
            server: Ipv4Addr::UNSPECIFIED,
            relay: Ipv4Addr::UNSPECIFIED,
            mac,
            file: Vec::new(),
            options: BTreeMap::new(),
        }
    }

    /// Reads a datagram's payload.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (fixed, vendor) = bytes.split_at_checked(VENDOR)?;
        if !matches!(fixed[0], 1 | 2) || fixed[1..3] != ETHERNET {
            return None;
        }
        let (mut options, mut file) = (BTreeMap::new(), &fixed[FILE..]);
        read_options(vendor.strip_prefix(&COOKIE).unwrap_or_default(), &mut options)?;
        let overload = options.remove(&OVERLOAD).and_then(|value| value.first().copied());
        if matches!(overload, Some(1 | 3)) {
            read_options(core::mem::take(&mut file), &mut options)?;
        }
        if matches!(overload, Some(2 | 3)) {
            read_options(&fixed[SERVER_NAME..FILE], &mut options)?;
        }
        let address = |at| field::<4>(fixed, at).map(Ipv4Addr::from);
        Some(Self {
            is_reply: fixed[0] == 2,
            transaction: u32::from_be_bytes(field(fixed, 4)?),
            seconds: doublet(fixed, 8)?,
            broadcast: fixed[10] & 0x80 != 0,
            client: address(12)?,
            yours: address(16)?,
            server: address(20)?,
            relay: address(24)?,
            mac: Mac(field(fixed, 28)?),
            file: until_nul(options.remove(&option::BOOT_FILE).as_deref().unwrap_or(file)).into(),
            options,
        })
    }

    /// The payload of its datagram.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = vec![1 + u8::from(self.is_reply), ETHERNET[0], ETHERNET[1], 0];
        bytes.extend(self.transaction.to_be_bytes());
        bytes.extend(self.seconds.to_be_bytes());
        bytes.extend([u8::from(self.broadcast) << 7, 0]);
        let addresses = [self.client, self.yours, self.server, self.relay];
        bytes.extend(addresses.iter().flat_map(Ipv4Addr::octets));
        bytes.extend(self.mac.0);
        bytes.resize(FILE, 0);
        bytes.extend(self.file.iter().take(MAX_FILE));
        bytes.resize(VENDOR, 0);
        bytes.extend(COOKIE);
        // Simple receivers look for the message type only in the first place.
        let mut options: Vec<_> = self.options.iter().collect();
        options.sort_by_key(|(code, _)| **code != option::MESSAGE_TYPE);
        for (&code, value) in options {
            for part in value.chunks(255) {
                bytes.extend([code, part.len() as u8].iter().chain(part));
            }
        }
        bytes.push(END);
        bytes.resize(bytes.len().max(MIN_LENGTH), PAD);
        bytes
    }

    /// Sets an option.
    pub fn set(&mut self, code: u8, value: impl Into<Vec<u8>>) {
        self.options.insert(code, value.into());
    }

    /// Its DHCP [`kind`]; a BOOTP message has none.
    pub fn kind(&self) -> Option<u8> {
        self.options.get(&option::MESSAGE_TYPE)?.first().copied()
    }

    /// The first address in an option.
    pub fn address(&self, code: u8) -> Option<Ipv4Addr> {
        field::<4>(self.options.get(&code)?, 0).map(Ipv4Addr::from)
    }

    /// The text of an option.
    pub fn text(&self, code: u8) -> Option<&str> {
        str::from_utf8(until_nul(self.options.get(&code)?)).ok()
    }
}

fn read_options(mut bytes: &[u8], options: &mut BTreeMap<u8, Vec<u8>>) -> Option<()> {
    loop {
        bytes = match bytes {
            [] | [END, ..] => return Some(()),
            [PAD, rest @ ..] => rest,
            [code, length, rest @ ..] => {
                let (value, rest) = rest.split_at_checked((*length).into())?;
                options.entry(*code).or_default().extend(value);
                rest
            }
            [_] => return None,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_option_that_overflows_into_the_file_and_name_fields_is_joined_in_that_order() {
        let mut bytes = Message::new(1, Mac([2; 6])).encode();
        bytes[240..248].copy_from_slice(&[52, 1, 3, 67, 2, b'a', b'b', 255]);
        bytes[108..113].copy_from_slice(&[0, 67, 1, b'c', 255]);
        bytes[44..49].copy_from_slice(&[67, 2, b'd', 0, 255]);
        assert_eq!(Message::parse(&bytes).map(|message| message.file), Some(b"abcd".into()));
    }
}
