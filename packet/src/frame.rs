//! Ethernet frames that carry ARP (RFC 826), or ICMP (RFC 792) or UDP (RFC 768) in one unfragmented
//! IPv4 packet (RFC 791).

use alloc::{vec, vec::Vec};
use core::net::Ipv4Addr;

use smoltcp::{
    phy::ChecksumCapabilities,
    wire::{
        ArpOperation, ArpPacket, ArpRepr, ETHERNET_HEADER_LEN, EthernetAddress, EthernetFrame,
        EthernetProtocol, EthernetRepr, IPV4_HEADER_LEN, Icmpv4Message, Icmpv4Packet, IpProtocol,
        Ipv4Packet, Ipv4Repr, UDP_HEADER_LEN, UdpPacket, UdpRepr,
    },
};

use crate::{Mac, doublet};

/// The longest frame, with its header and without its check sequence.
pub const MAX_FRAME: usize = 1514;
const MIN_FRAME: usize = 60;
const TIME_TO_LIVE: u8 = 64;
/// The type, the code and the checksum.
const ICMP_HEADER: usize = 4;
const ECHO_REQUEST: (Icmpv4Message, u8) = (Icmpv4Message::EchoRequest, 0);
const ECHO_REPLY: (Icmpv4Message, u8) = (Icmpv4Message::EchoReply, 0);
const PORT_UNREACHABLE: (Icmpv4Message, u8) = (Icmpv4Message::DstUnreachable, 3);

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
    /// Nothing listens for a datagram. It holds four unused bytes, then the start of that packet.
    PortUnreachable(&'a [u8]),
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
        let Self::PortUnreachable([_, _, _, _, packet @ ..]) = self else { return None };
        let is_udp = IpProtocol::from(*packet.get(9)?) == IpProtocol::Udp;
        doublet(packet, Ipv4Packet::new_unchecked(packet).header_len().into()).filter(|_| is_udp)
    }
}

impl<'a> Frame<'a> {
    /// Reads a frame, and checks its lengths and checksums.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let frame = EthernetFrame::new_checked(bytes).ok()?;
        let station = |mac: EthernetAddress, ip| Station { mac: Mac(mac.0), ip };
        match frame.ethertype() {
            EthernetProtocol::Arp => {
                let packet = ArpPacket::new_checked(frame.payload()).ok()?;
                let Ok(ArpRepr::EthernetIpv4 {
                    operation,
                    source_hardware_addr,
                    source_protocol_addr,
                    target_protocol_addr,
                    ..
                }) = ArpRepr::parse(&packet)
                else {
                    return None;
                };
                Some(Self {
                    from: station(source_hardware_addr, source_protocol_addr),
                    to: station(frame.dst_addr(), target_protocol_addr),
                    body: match operation {
                        ArpOperation::Request => Body::ArpRequest,
                        ArpOperation::Reply => Body::ArpReply,
                        ArpOperation::Unknown(_) => return None,
                    },
                })
            }
            EthernetProtocol::Ipv4 => {
                let packet = sound_packet(frame.payload())?;
                let header = Ipv4Repr::parse(&packet, &ChecksumCapabilities::ignored()).ok()?;
                Some(Self {
                    from: station(frame.src_addr(), header.src_addr),
                    to: station(frame.dst_addr(), header.dst_addr),
                    body: ip_body(&header, packet.payload())?,
                })
            }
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
        match self.body {
            Body::ArpRequest => self.arp(ArpOperation::Request, Mac::default()),
            Body::ArpReply => self.arp(ArpOperation::Reply, self.to.mac),
            Body::EchoRequest(data) => self.icmp(ECHO_REQUEST, data),
            Body::EchoReply(data) => self.icmp(ECHO_REPLY, data),
            Body::PortUnreachable(data) => self.icmp(PORT_UNREACHABLE, data),
            Body::Udp { from, to, data } => {
                self.ip(IpProtocol::Udp, UDP_HEADER_LEN + data.len(), |room| {
                    UdpRepr { src_port: from, dst_port: to }.emit(
                        &mut UdpPacket::new_unchecked(room),
                        &self.from.ip.into(),
                        &self.to.ip.into(),
                        data.len(),
                        |room| room.copy_from_slice(data),
                        &ChecksumCapabilities::default(),
                    );
                })
            }
        }
    }

    fn ethernet(
        &self,
        ethertype: EthernetProtocol,
        length: usize,
        fill: impl FnOnce(&mut [u8]),
    ) -> Vec<u8> {
        let mut frame =
            EthernetFrame::new_unchecked(vec![0; MIN_FRAME.max(ETHERNET_HEADER_LEN + length)]);
        let [src_addr, dst_addr] = [self.from, self.to].map(|end| EthernetAddress(end.mac.0));
        EthernetRepr { src_addr, dst_addr, ethertype }.emit(&mut frame);
        fill(&mut frame.payload_mut()[..length]);
        frame.into_inner()
    }

    fn arp(&self, operation: ArpOperation, target: Mac) -> Vec<u8> {
        let arp = ArpRepr::EthernetIpv4 {
            operation,
            source_hardware_addr: EthernetAddress(self.from.mac.0),
            source_protocol_addr: self.from.ip,
            target_hardware_addr: EthernetAddress(target.0),
            target_protocol_addr: self.to.ip,
        };
        self.ethernet(EthernetProtocol::Arp, arp.buffer_len(), |room| {
            arp.emit(&mut ArpPacket::new_unchecked(room))
        })
    }

    fn ip(
        &self,
        next_header: IpProtocol,
        payload_len: usize,
        fill: impl FnOnce(&mut [u8]),
    ) -> Vec<u8> {
        let (src_addr, dst_addr) = (self.from.ip, self.to.ip);
        let header =
            Ipv4Repr { src_addr, dst_addr, next_header, payload_len, hop_limit: TIME_TO_LIVE };
        self.ethernet(EthernetProtocol::Ipv4, IPV4_HEADER_LEN + payload_len, |room| {
            let mut packet = Ipv4Packet::new_unchecked(room);
            header.emit(&mut packet, &ChecksumCapabilities::default());
            fill(packet.payload_mut());
        })
    }

    fn icmp(&self, (kind, code): (Icmpv4Message, u8), data: &[u8]) -> Vec<u8> {
        self.ip(IpProtocol::Icmp, ICMP_HEADER + data.len(), |room| {
            room[ICMP_HEADER..].copy_from_slice(data);
            let mut packet = Icmpv4Packet::new_unchecked(room);
            packet.set_msg_type(kind);
            packet.set_msg_code(code);
            packet.fill_checksum();
        })
    }
}

/// A packet or a fragment whose header makes sense, and which a frame of ours could carry.
pub(crate) fn sound_packet(bytes: &[u8]) -> Option<Ipv4Packet<&[u8]>> {
    Ipv4Packet::new_checked(bytes).ok().filter(|packet| {
        packet.version() == 4
            && usize::from(packet.header_len()) >= IPV4_HEADER_LEN
            && usize::from(packet.total_len()) <= MAX_FRAME - ETHERNET_HEADER_LEN
            && packet.verify_checksum()
    })
}

fn ip_body<'a>(header: &Ipv4Repr, payload: &'a [u8]) -> Option<Body<'a>> {
    match header.next_header {
        IpProtocol::Icmp => {
            let packet =
                Icmpv4Packet::new_checked(payload).ok().filter(Icmpv4Packet::verify_checksum)?;
            let data = &payload[ICMP_HEADER..];
            match (packet.msg_type(), packet.msg_code()) {
                ECHO_REQUEST => Some(Body::EchoRequest(data)),
                ECHO_REPLY => Some(Body::EchoReply(data)),
                PORT_UNREACHABLE => Some(Body::PortUnreachable(data)),
                _ => None,
            }
        }
        IpProtocol::Udp => {
            let packet = UdpPacket::new_checked(payload).ok()?;
            let is_whole = packet.verify_checksum(&header.src_addr.into(), &header.dst_addr.into());
            let (from, to) = (packet.src_port(), packet.dst_port());
            is_whole.then_some(Body::Udp { from, to, data: packet.payload() })
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_whose_header_is_too_short_or_that_no_frame_holds_is_dropped() {
        let from = Station { mac: Mac([2; 6]), ip: Ipv4Addr::new(10, 0, 0, 1) };
        let echo = |len| Frame { from, to: from, body: Body::EchoRequest(&[0; 1477][..len]) };
        assert_eq!(Frame::parse(&echo(1476).encode()), Some(echo(1476)));
        assert_eq!(Frame::parse(&echo(1477).encode()), None);

        // With a header of four words, the receiver's address would be the start of an echo request.
        let to = Station { ip: Ipv4Addr::new(8, 0, 0xf7, 0xff), ..from };
        let mut bytes = Frame { to, ..echo(8) }.encode();
        bytes[14] = 0x44;
        Ipv4Packet::new_unchecked(&mut bytes[14..]).fill_checksum();
        assert_eq!(Frame::parse(&bytes), None);
    }

    #[test]
    fn a_datagram_that_is_cut_short_or_has_one_wrong_bit_is_dropped() {
        let from = Station { mac: Mac([2; 6]), ip: Ipv4Addr::new(10, 0, 0, 1) };
        let body = Body::Udp { from: 68, to: 67, data: &[7; 33] };
        let frame = Frame { from, to: Station::BROADCAST, body };
        let bytes = frame.encode();
        assert_eq!(Frame::parse(&bytes), Some(frame));
        let unchecked = [&bytes[..40], &[0, 0], &bytes[42..]].concat();
        assert_eq!(Frame::parse(&unchecked), Some(frame));
        for at in 12..bytes.len() {
            let mut damaged = bytes.clone();
            damaged[at] ^= 4;
            assert_eq!((Frame::parse(&damaged), Frame::parse(&bytes[..at])), (None, None), "{at}");
        }
    }
}
