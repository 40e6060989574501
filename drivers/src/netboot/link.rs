//! One station on an Ethernet: sending, waiting with back-off, ARP (RFC 826) and echo (RFC 792).

use alloc::vec::Vec;
use core::{net::Ipv4Addr, time::Duration};

use okvm_ieee1275::forth::{Result, throw};
use okvm_packet::{Body, Frame, Inbox, Mac, Station};

const FIRST_WAIT: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(4);
/// A near server answers sooner than the processor could halt and wake.
const SPIN: Duration = Duration::from_micros(300);
const LONGEST_SLEEP: Duration = Duration::from_millis(10);

/// A network card and a clock. The abort sequence makes `receive` and `sleep` fail.
pub trait Wire {
    /// Transmits a frame, which may be lost.
    fn send(&mut self, frame: &[u8]) -> Result;
    /// Gives a frame that has arrived. Does not wait.
    fn receive(&mut self) -> Result<Option<Vec<u8>>>;
    /// The time since some fixed moment.
    fn now(&self) -> Duration;
    /// Lets time pass.
    fn sleep(&mut self, time: Duration) -> Result;
}

pub(super) struct Link<'a, W> {
    pub(super) wire: &'a mut W,
    pub(super) me: Station,
    pub(super) gateway: Option<Ipv4Addr>,
    pub(super) mask: Option<Ipv4Addr>,
    /// All of the ARP table: the server, or the gateway to it.
    hop: Station,
    inbox: Inbox,
}

impl<'a, W: Wire> Link<'a, W> {
    /// A station that has no IP address yet.
    pub(super) fn new(wire: &'a mut W, mac: Mac) -> Self {
        let me = Station { mac, ip: Ipv4Addr::UNSPECIFIED };
        let (hop, inbox) = (Station::BROADCAST, Inbox::default());
        Self { wire, me, gateway: None, mask: None, hop, inbox }
    }

    /// A number that differs between machines, and between one use and the next.
    pub(super) fn nonce(&self) -> u32 {
        let card = self.me.mac.0.iter().fold(0, |all, &byte| all << 8 | u64::from(byte));
        ((card ^ self.wire.now().as_nanos() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32)
            as u32
    }

    /// How long to wait after a try that `earlier` ones came before. It varies by a quarter either
    /// way, so that machines which start together do not stay in step (RFC 2131, 4.1).
    pub(super) fn patience(&self, earlier: u32) -> Duration {
        let mean = (FIRST_WAIT * (1 << earlier.min(8))).min(LONGEST_WAIT);
        mean * (768 + self.nonce() % 513) / 1024
    }

    /// Sends to everyone, or to the address that [`Self::reach`] has found the way to.
    pub(super) fn send(&mut self, ip: Ipv4Addr, body: Body) -> Result {
        let to = Station { mac: if ip.is_broadcast() { Mac::BROADCAST } else { self.hop.mac }, ip };
        self.wire.send(&Frame { from: self.me, to, body }.encode())
    }

    /// Does what a station does with any frame, whatever it is waiting for.
    fn heed(&mut self, frame: Frame) -> Result {
        let is_arp = matches!(frame.body, Body::ArpRequest | Body::ArpReply);
        if is_arp && frame.from.ip == self.hop.ip && frame.from.mac.is_individual() {
            self.hop = frame.from;
        }
        frame.automatic_reply(self.me).map_or(Ok(()), |reply| self.wire.send(&reply.encode()))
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
            let whole = bytes.as_deref().and_then(|bytes| self.inbox.take(self.me.mac, bytes));
            if let Some(frame) = whole.as_deref().and_then(Frame::parse) {
                self.heed(frame)?;
                if let Some(value) = accept(self, frame)? {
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
        to: Ipv4Addr,
        body: Body,
        retries: u32,
        mut accept: impl FnMut(&mut Self, Frame) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        for earlier in 0..=retries {
            self.send(to, body)?;
            if let Some(value) = self.wait(self.patience(earlier), &mut accept)? {
                return Ok(Some(value));
            }
        }
        Ok(None)
    }

    /// Finds where to send for `ip`. With a gateway and no mask, everything goes to the gateway.
    pub(super) fn reach(&mut self, ip: Ipv4Addr, retries: u32) -> Result {
        let is_near = self.mask.is_some_and(|mask| ip & mask == self.me.ip & mask);
        let hop = self.gateway.filter(|_| !is_near).unwrap_or(ip);
        self.hop = Station { mac: Mac::BROADCAST, ip: hop };
        let found = self.exchange(hop, Body::ArpRequest, retries, |link, _| {
            Ok(link.hop.mac.is_individual().then_some(()))
        })?;
        match found {
            Some(()) => Ok(()),
            None if hop != ip => throw!(IO, "the gateway {hop} does not answer ARP requests"),
            None if is_near => throw!(IO, "{ip} does not answer ARP requests"),
            None => throw!(IO, "{ip} does not answer ARP requests, and no gateway is known"),
        }
    }

    /// How long an echo from `ip` took.
    pub(super) fn ping(&mut self, ip: Ipv4Addr, retries: u32) -> Result<Duration> {
        self.reach(ip, retries)?;
        let identifier = self.nonce() << 16;
        for sequence in 0..=retries {
            let data = [&(identifier | sequence).to_be_bytes()[..], &[0x5a; 32]].concat();
            let sent = self.wire.now();
            self.send(ip, Body::EchoRequest(&data))?;
            let echo = self.wait(self.patience(sequence), |_, frame| {
                Ok((frame.from.ip == ip && frame.body == Body::EchoReply(&data)).then_some(()))
            })?;
            if echo.is_some() {
                return Ok(self.wire.now().saturating_sub(sent));
            }
        }
        throw!(IO, "{ip} does not answer echo requests")
    }
}
