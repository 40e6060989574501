//! One station on an Ethernet: sending, waiting with back-off, ARP (RFC 826) and echo (RFC 792).

use alloc::vec::Vec;
use core::{net::Ipv4Addr, time::Duration};

use okvm_ieee1275::forth::{Result, throw};
use okvm_packet::{Body, Frame, Mac, Station};

const FIRST_WAIT: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(4);
/// A near server answers sooner than the processor could halt and wake.
const SPIN: Duration = Duration::from_micros(300);
const LONGEST_SLEEP: Duration = Duration::from_millis(10);

/// A network card and a clock. The abort sequence makes `receive` and `sleep` fail.
pub(super) trait Wire {
    fn send(&mut self, frame: &[u8]) -> Result;
    /// Does not wait.
    fn receive(&mut self) -> Result<Option<Vec<u8>>>;
    fn now(&self) -> Duration;
    fn sleep(&mut self, time: Duration) -> Result;
}

/// How long to wait after a first try and after each of `retries` more.
pub(super) fn waits(retries: u32) -> impl Iterator<Item = Duration> {
    (0..=retries).map(|done| (FIRST_WAIT * (1 << done.min(8))).min(LONGEST_WAIT))
}

pub(super) struct Link<W> {
    pub(super) wire: W,
    pub(super) me: Station,
    pub(super) gateway: Option<Ipv4Addr>,
    pub(super) mask: Option<Ipv4Addr>,
}

impl<W: Wire> Link<W> {
    /// A station that has no IP address yet.
    pub(super) fn new(wire: W, mac: Mac) -> Self {
        Self { wire, me: Station { mac, ip: Ipv4Addr::UNSPECIFIED }, gateway: None, mask: None }
    }

    /// A number that differs between machines, and between one use and the next.
    pub(super) fn nonce(&self) -> u32 {
        let card = self.me.mac.0.iter().fold(0, |all, &byte| all << 8 | u64::from(byte));
        ((card ^ self.wire.now().as_nanos() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32)
            as u32
    }

    pub(super) fn send(&mut self, to: Station, body: Body) -> Result {
        self.wire.send(&Frame { from: self.me, to, body }.encode())
    }

    /// Shows `accept` each frame for this card, until it gives a value or `patience` runs out.
    pub(super) fn wait<T>(
        &mut self,
        patience: Duration,
        mut accept: impl FnMut(&mut Self, Frame) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let start = self.wire.now();
        loop {
            let waited = self.wire.now().saturating_sub(start);
            let bytes = self.wire.receive()?;
            let frame = bytes.as_deref().and_then(Frame::parse);
            if let Some(frame) =
                frame.filter(|it| [self.me.mac, Mac::BROADCAST].contains(&it.to.mac))
            {
                if let Some(reply) = frame.automatic_reply(self.me) {
                    self.send(reply.to, reply.body)?;
                } else if let Some(value) = accept(self, frame)? {
                    return Ok(Some(value));
                }
            }
            if waited >= patience {
                return Ok(None);
            }
            if bytes.is_none() && waited > SPIN {
                self.wire.sleep((waited / 8).min(LONGEST_SLEEP))?;
            }
        }
    }

    /// Sends `body` until `accept` gives a value, or the retries are used up.
    pub(super) fn exchange<T>(
        &mut self,
        to: Station,
        body: Body,
        retries: u32,
        mut accept: impl FnMut(&mut Self, Frame) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        for patience in waits(retries) {
            self.send(to, body)?;
            if let Some(value) = self.wait(patience, &mut accept)? {
                return Ok(Some(value));
            }
        }
        Ok(None)
    }

    /// Finds where to send for `ip`. With a gateway and no mask, everything goes to the gateway.
    pub(super) fn reach(&mut self, ip: Ipv4Addr, retries: u32) -> Result<Station> {
        let is_near = self.mask.is_some_and(|mask| ip & mask == self.me.ip & mask);
        let hop = self.gateway.filter(|_| !is_near).unwrap_or(ip);
        let everyone = Station { mac: Mac::BROADCAST, ip: hop };
        let found = self.exchange(everyone, Body::ArpRequest, retries, |_, frame| {
            Ok((frame.body == Body::ArpReply && frame.from.ip == hop).then_some(frame.from.mac))
        })?;
        match found {
            Some(mac) => Ok(Station { mac, ip }),
            None if hop != ip => throw!(IO, "the gateway {hop} does not answer ARP requests"),
            None if is_near => throw!(IO, "{ip} does not answer ARP requests"),
            None => throw!(IO, "{ip} does not answer ARP requests, and no gateway is known"),
        }
    }

    /// How long an echo from `ip` took.
    pub(super) fn ping(&mut self, ip: Ipv4Addr, retries: u32) -> Result<Duration> {
        let (host, identifier) = (self.reach(ip, retries)?, self.nonce() << 16);
        for (patience, sequence) in waits(retries).zip((0..=u16::MAX).cycle()) {
            let data =
                [&(identifier | u32::from(sequence)).to_be_bytes()[..], &[0x5a; 32]].concat();
            let sent = self.wire.now();
            self.send(host, Body::EchoRequest(&data))?;
            let echo = self.wait(patience, |_, frame| {
                Ok((frame.from.ip == ip && frame.body == Body::EchoReply(&data)).then_some(()))
            })?;
            if echo.is_some() {
                return Ok(self.wire.now().saturating_sub(sent));
            }
        }
        throw!(IO, "{ip} does not answer echo requests")
    }
}
