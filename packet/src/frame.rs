//! Ethernet frames that carry ARP (RFC 826), or ICMP (RFC 792) or UDP (RFC 768) in one unfragmented
//! IPv4 packet (RFC 791).

use alloc::vec::Vec;
use core::net::Ipv4Addr;

use crate::{Mac, doublet, field};

/// The longest frame, with its header and without its check sequence.
pub const MAX_FRAME: usize = 1514;
const MIN_FRAME: usize = 60;

const IPV4: u16 = 0x0800;
const ARP: u16 = 0x0806;
/// Ethernet and IPv4, and the lengths of their addresses.
const ARP_KINDS: [u8; 6] = [0, 1, 8, 0, 6, 4];
const ICMP: u8 = 1;
const UDP: u8 = 17;
const IP_HEADER: usize = 20;
const DONT_FRAGMENT: u8 = 0x40;
/// The "more fragments" flag and the fragment offset.
const FRAGMENT: u16 = 0x3fff;
const TIME_TO_LIVE: u8 = 64;

const ECHO_REPLY: u8 = 0;
const UNREACHABLE: u8 = 3;
const ECHO_REQUEST: u8 = 8;

/// One end of a frame. Beyond a gateway, the hardware address is the gateway's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Station {
    /// Its hardware address.
    pub mac: Mac,
    /// Its protocol address.
    pub ip: Ipv4Addr,
}

impl Station {
    /// Every station of the local network.
    pub const BROADCAST: Self = Self { mac: Mac::BROADCAST, ip: Ipv4Addr::BROADCAST };
}

/// A frame that is understood.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    /// The sender.
    pub from: Station,
    /// The receiver; for an ARP request, with the address that is sought.
    pub to: Station,
    /// What it says.
    pub body: Body<'a>,
}

/// What a frame says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Body<'a> {
    /// Who has the receiver's protocol address?
    ArpRequest,
    /// The sender has it.
    ArpReply,
    /// The identifier, sequence number and data of an echo request.
    EchoRequest(&'a [u8]),
    /// The same, sent back.
    EchoReply(&'a [u8]),
    /// A datagram could not be delivered.
    Unreachable {
        /// Why; 3 says that nothing listens on its port.
        code: u8,
        /// The start of its IP packet.
        packet: &'a [u8],
    },
    /// A datagram.
    Udp {
        /// The sender's port.
        from: u16,
        /// The receiver's port.
        to: u16,
        /// The payload.
        data: &'a [u8],
    },
}

impl Body<'_> {
    /// The source port of the datagram that this reports as undeliverable.
    pub fn refused_port(&self) -> Option<u16> {
        let Self::Unreachable { packet, .. } = self else { return None };
        doublet(packet, header_length(packet)?).filter(|_| packet.get(9) == Some(&UDP))
    }
}

impl<'a> Frame<'a> {
    /// Reads a frame, and checks its lengths and checksums.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (to, from, packet) = (Mac(field(bytes, 0)?), Mac(field(bytes, 6)?), bytes.get(14..)?);
        let station = |mac, at| Some(Station { mac, ip: field::<4>(packet, at)?.into() });
        match doublet(bytes, 12)? {
            ARP if packet.starts_with(&ARP_KINDS) => Some(Self {
                from: station(Mac(field(packet, 8)?), 14)?,
                to: station(to, 24)?,
                body: match doublet(packet, 6)? {
                    1 => Body::ArpRequest,
                    2 => Body::ArpReply,
                    _ => return None,
                },
            }),
            IPV4 => Some(Self {
                from: station(from, 12)?,
                to: station(to, 16)?,
                body: ip_body(packet)?,
            }),
            _ => None,
        }
    }

    /// What every station owes in return for an ARP request or an echo request.
    pub fn automatic_reply(&self, me: Station) -> Option<Self> {
        let body = match self.body {
            Body::ArpRequest => Body::ArpReply,
            Body::EchoRequest(data) => Body::EchoReply(data),
            _ => return None,
        };
        let is_ours = self.to.ip == me.ip && !me.ip.is_unspecified();
        is_ours.then_some(Self { from: me, to: self.from, body })
    }

    /// The bytes to transmit.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(MAX_FRAME);
        append(&mut bytes, &[&self.to.mac.0, &self.from.mac.0]);
        match self.body {
            Body::ArpRequest => self.add_arp(&mut bytes, 1, Mac::default()),
            Body::ArpReply => self.add_arp(&mut bytes, 2, self.to.mac),
            Body::EchoRequest(data) => {
                self.add_ip(&mut bytes, ICMP, &[ECHO_REQUEST, 0, 0, 0], data)
            }
            Body::EchoReply(data) => self.add_ip(&mut bytes, ICMP, &[ECHO_REPLY, 0, 0, 0], data),
            Body::Unreachable { code, packet } => {
                self.add_ip(&mut bytes, ICMP, &[UNREACHABLE, code, 0, 0, 0, 0, 0, 0], packet);
            }
            Body::Udp { from, to, data } => {
                let header = [from, to, (8 + data.len()) as u16, 0].map(u16::to_be_bytes);
                self.add_ip(&mut bytes, UDP, header.as_flattened(), data);
            }
        }
        bytes.resize(bytes.len().max(MIN_FRAME), 0);
        bytes
    }

    fn add_arp(&self, bytes: &mut Vec<u8>, operation: u8, target: Mac) {
        append(bytes, &[&ARP.to_be_bytes(), &ARP_KINDS, &[0, operation]]);
        append(bytes, &[&self.from.mac.0, &self.from.ip.octets(), &target.0, &self.to.ip.octets()]);
    }

    fn add_ip(&self, bytes: &mut Vec<u8>, protocol: u8, head: &[u8], data: &[u8]) {
        bytes.extend(IPV4.to_be_bytes());
        let (start, length) = (bytes.len(), (IP_HEADER + head.len() + data.len()) as u16);
        let rest = [0, 0, DONT_FRAGMENT, 0, TIME_TO_LIVE, protocol, 0, 0];
        append(bytes, &[&[0x45, 0], &length.to_be_bytes(), &rest]);
        append(bytes, &[&self.from.ip.octets(), &self.to.ip.octets(), head, data]);
        let (header, payload) = bytes[start..].split_at_mut(IP_HEADER);
        let sum = checksum(0, header);
        header[10..12].copy_from_slice(&sum.to_be_bytes());
        let (at, sum) = match protocol {
            // Zero would say that there is no checksum.
            UDP => (6, Some(udp_checksum(header, payload)).filter(|&sum| sum != 0).unwrap_or(!0)),
            _ => (2, checksum(0, payload)),
        };
        payload[at..at + 2].copy_from_slice(&sum.to_be_bytes());
    }
}

fn append(bytes: &mut Vec<u8>, parts: &[&[u8]]) {
    parts.iter().for_each(|part| bytes.extend_from_slice(part));
}

fn header_length(packet: &[u8]) -> Option<usize> {
    packet
        .first()
        .filter(|byte| (0x45..=0x4f).contains(*byte))
        .map(|byte| usize::from(byte & 15) * 4)
}

fn ip_body(packet: &[u8]) -> Option<Body<'_>> {
    let packet = packet.get(..doublet(packet, 2)?.into())?;
    let (header, payload) = packet.split_at_checked(header_length(packet)?)?;
    if checksum(0, header) != 0 || doublet(header, 6)? & FRAGMENT != 0 || payload.len() < 8 {
        return None;
    }
    match header[9] {
        ICMP if checksum(0, payload) == 0 => match payload[0] {
            ECHO_REQUEST => Some(Body::EchoRequest(&payload[4..])),
            ECHO_REPLY => Some(Body::EchoReply(&payload[4..])),
            UNREACHABLE => Some(Body::Unreachable { code: payload[1], packet: &payload[8..] }),
            _ => None,
        },
        UDP => {
            let datagram = payload.get(..doublet(payload, 4)?.into())?;
            let is_whole = doublet(datagram, 6)? == 0 || udp_checksum(header, datagram) == 0;
            let (from, to) = (doublet(datagram, 0)?, doublet(datagram, 2)?);
            is_whole.then_some(Body::Udp { from, to, data: &datagram[8..] })
        }
        _ => None,
    }
}

fn udp_checksum(ip_header: &[u8], datagram: &[u8]) -> u16 {
    let addresses = u64::from(!checksum(0, &ip_header[12..20]));
    checksum(addresses + u64::from(UDP) + datagram.len() as u64, datagram)
}

/// The Internet checksum (RFC 1071), summed four bytes at a time.
fn checksum(mut sum: u64, bytes: &[u8]) -> u16 {
    let (quadlets, rest) = bytes.as_chunks();
    let mut last = [0; 4];
    last[..rest.len()].copy_from_slice(rest);
    for quadlet in quadlets.iter().chain([&last]) {
        sum += u64::from(u32::from_be_bytes(*quadlet));
    }
    while sum > 0xffff {
        sum = (sum >> 16) + (sum & 0xffff);
    }
    !(sum as u16)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checksum_is_that_of_rfc_1071s_example() {
        assert_eq!(checksum(0, &[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7]), !0xddf2);
    }

    #[test]
    fn a_datagram_that_is_cut_short_or_has_one_wrong_bit_is_dropped() {
        let from = Station { mac: Mac([2; 6]), ip: Ipv4Addr::new(10, 0, 0, 1) };
        let body = Body::Udp { from: 68, to: 67, data: &[7; 33] };
        let frame = Frame { from, to: Station::BROADCAST, body };
        let bytes = frame.encode();
        assert_eq!(Frame::parse(&bytes), Some(frame));
        for at in 12..bytes.len() {
            let mut damaged = bytes.clone();
            damaged[at] ^= 4;
            assert_eq!((Frame::parse(&damaged), Frame::parse(&bytes[..at])), (None, None), "{at}");
        }
    }
}
