//! Picks out a station's frames, and puts the fragments of a packet together (RFC 791, 3.2).

use alloc::{borrow::Cow, vec, vec::Vec};
use core::net::Ipv4Addr;

use smoltcp::wire::{
    ETHERNET_HEADER_LEN, EthernetFrame, EthernetProtocol, IPV4_HEADER_LEN, IpProtocol, Ipv4Packet,
};

use crate::{MAX_FRAME, Mac, frame::sound_packet};

const HEADERS: usize = ETHERNET_HEADER_LEN + IPV4_HEADER_LEN;
const MAX_PAYLOAD: usize = MAX_FRAME - HEADERS;
/// What a fragment's offset counts.
const UNIT: usize = 8;

/// It holds parts of one packet at a time, which is enough where each side waits for the other. That
/// packet must fit in one frame.
#[derive(Clone, Debug, Default)]
pub struct Inbox(Option<Parts>);

#[derive(Clone, Debug)]
struct Parts {
    key: (Ipv4Addr, Ipv4Addr, IpProtocol, u16),
    payload: Vec<u8>,
    has_unit: Vec<bool>,
    /// Known from the last fragment.
    len: Option<usize>,
}

impl Inbox {
    /// Takes a frame off the wire. Gives it back if it is for `mac` and whole, or else gives the
    /// frame that it completes.
    pub fn take<'a>(&mut self, mac: Mac, bytes: &'a [u8]) -> Option<Cow<'a, [u8]>> {
        let frame = EthernetFrame::new_checked(bytes).ok()?;
        if ![mac, Mac::BROADCAST].contains(&Mac(frame.dst_addr().0)) {
            return None;
        }
        let fragment = Ipv4Packet::new_checked(frame.payload()).is_ok_and(|packet| {
            frame.ethertype() == EthernetProtocol::Ipv4
                && (packet.more_frags() || packet.frag_offset() != 0)
        });
        if !fragment {
            return Some(bytes.into());
        }
        let payload = self.add(&sound_packet(frame.payload())?)?;
        let mut whole = [&bytes[..HEADERS], &payload].concat();
        let mut packet = Ipv4Packet::new_unchecked(&mut whole[ETHERNET_HEADER_LEN..]);
        packet.set_header_len(IPV4_HEADER_LEN as u8);
        packet.set_total_len((IPV4_HEADER_LEN + payload.len()) as u16);
        packet.set_more_frags(false);
        packet.set_frag_offset(0);
        packet.fill_checksum();
        Some(whole.into())
    }

    fn add(&mut self, fragment: &Ipv4Packet<&[u8]>) -> Option<Vec<u8>> {
        let (start, data) = (usize::from(fragment.frag_offset()), fragment.payload());
        let end = start + data.len();
        if end > MAX_PAYLOAD || fragment.more_frags() && end % UNIT != 0 {
            return None;
        }
        let key =
            (fragment.src_addr(), fragment.dst_addr(), fragment.next_header(), fragment.ident());
        self.0.take_if(|parts| parts.key != key);
        let parts = self.0.get_or_insert_with(|| Parts {
            key,
            payload: vec![0; MAX_PAYLOAD],
            has_unit: vec![false; MAX_PAYLOAD.div_ceil(UNIT)],
            len: None,
        });
        parts.payload[start..end].copy_from_slice(data);
        parts.has_unit[start / UNIT..end.div_ceil(UNIT)].fill(true);
        parts.len = if fragment.more_frags() { parts.len } else { Some(end) };
        let len = parts.len.filter(|len| !parts.has_unit[..len.div_ceil(UNIT)].contains(&false))?;
        parts.payload.truncate(len);
        self.0.take().map(|parts| parts.payload)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Body, Frame, Station};

    #[test]
    fn fragments_are_joined_in_any_order_but_not_across_packets() {
        let me = Station { mac: Mac([2; 6]), ip: Ipv4Addr::new(10, 0, 0, 1) };
        let data: Vec<_> = (0..1472).map(|at| (at % 251) as u8).collect();
        let frame = Frame { from: me, to: me, body: Body::Udp { from: 1, to: 2, data: &data } };
        let whole = frame.encode();
        let fragment = |ident: u8, start: usize, end: usize| {
            let mut bytes = [&whole[..34], &whole[34..][start..end]].concat();
            let place = (u16::from(end < 1480) << 13) | (start as u16 / 8);
            bytes[16..18].copy_from_slice(&((20 + end - start) as u16).to_be_bytes());
            bytes[18..22].copy_from_slice(&[[0, ident], place.to_be_bytes()].concat());
            Ipv4Packet::new_unchecked(&mut bytes[14..]).fill_checksum();
            bytes
        };
        let mut inbox = Inbox::default();
        for (ident, start, end) in [(1, 552, 1104), (2, 1104, 1480), (2, 0, 552), (2, 0, 560)] {
            assert_eq!(inbox.take(me.mac, &fragment(ident, start, end)), None);
        }
        let last = fragment(2, 552, 1104);
        assert_eq!(inbox.take(Mac([4; 6]), &last), None);
        assert_eq!(inbox.take(me.mac, &last).as_deref().and_then(Frame::parse), Some(frame));
        assert_eq!(inbox.take(me.mac, &last), None);
    }
}
