//! Asking for an address and a boot file, by DHCP (RFC 2131) or BOOTP (RFC 951).

use alloc::vec::Vec;
use core::{net::Ipv4Addr, time::Duration};

use okvm_ieee1275::forth::{Result, throw};
use okvm_packet::{
    Body, Station,
    bootp::{CLIENT_PORT, Message, SERVER_PORT, kind, option},
};

use super::{
    arguments::{Arguments, Protocol},
    link::{Link, Wire, waits},
};

/// How often a server may take back its offer.
const ROUNDS: usize = 3;
const WANTED: [u8; 4] =
    [option::SUBNET_MASK, option::ROUTER, option::TFTP_SERVER, option::BOOT_FILE];

/// A server's reply.
pub(super) struct Reply {
    pub(super) message: Message,
    /// The message as it came.
    pub(super) bytes: Vec<u8>,
    sender: Ipv4Addr,
}

impl Reply {
    /// Where the boot file is: the first that the reply names, or else its sender.
    pub(super) fn tftp_server(&self) -> Ipv4Addr {
        let message = &self.message;
        let named = message.text(option::TFTP_SERVER).and_then(|name| name.parse().ok());
        let choices = [Some(message.server), named, message.address(option::SERVER_IDENTIFIER)];
        choices.into_iter().flatten().find(|ip| !ip.is_unspecified()).unwrap_or(self.sender)
    }
}

/// Gives the link its addresses: those of the arguments, and a server's for the rest. The server is
/// asked only if the arguments say so, or lack what is needed to go on.
pub(super) fn configure(
    link: &mut Link<impl Wire>,
    arguments: &Arguments,
    to_load: bool,
) -> Result<Option<Reply>> {
    let needs_file = to_load && arguments.file.is_none();
    let must_ask = arguments.protocol.is_some()
        || arguments.client.is_none()
        || needs_file
        || to_load && arguments.server.is_none();
    let start = link.wire.now();
    let mut client = Client { link, retries: arguments.bootp_retries, needs_file, start };
    let reply = must_ask.then(|| client.discover(arguments.protocol)).transpose()?;
    let message = reply.as_ref().map(|reply| &reply.message);
    let offered = |code| message.and_then(|message| message.address(code));
    let relay = message.map(|message| message.relay).filter(|ip| !ip.is_unspecified());
    link.me.ip = arguments.client.or(message.map(|message| message.yours)).unwrap_or(link.me.ip);
    link.gateway = arguments.gateway.or(offered(option::ROUTER)).or(relay);
    link.mask = arguments.mask.or(offered(option::SUBNET_MASK));
    Ok(reply)
}

struct Client<'a, W> {
    link: &'a mut Link<W>,
    retries: u32,
    needs_file: bool,
    start: Duration,
}

impl<W: Wire> Client<'_, W> {
    fn discover(&mut self, protocol: Option<Protocol>) -> Result<Reply> {
        for _ in 0..ROUNDS {
            let mut request = Message::new(self.link.nonce(), self.link.me.mac);
            request.broadcast = true;
            if protocol != Some(Protocol::Bootp) {
                request.set(option::MESSAGE_TYPE, [kind::DISCOVER]);
                request.set(option::PARAMETER_LIST, WANTED);
            }
            let is_offer = |reply: &Message| {
                matches!(reply.kind(), None | Some(kind::OFFER)) && !reply.yours.is_unspecified()
            };
            let Some(offer) = self.ask(&mut request, is_offer)? else {
                let name = if request.kind().is_some() { "DHCP or BOOTP" } else { "BOOTP" };
                throw!(
                    IO,
                    "no {name} server answers {}; start one, or give addresses",
                    request.mac
                );
            };
            // A BOOTP server's reply is final, whichever way it was asked (RFC 1534).
            if offer.message.kind().is_none() || request.kind().is_none() {
                return Ok(offer);
            }
            if let Some(lease) = self.take(request, &offer)? {
                return Ok(lease);
            }
        }
        throw!(IO, "the DHCP server keeps refusing the address that it offers")
    }

    /// Asks for what was offered. Gives nothing if the server refuses.
    fn take(&mut self, mut request: Message, offer: &Reply) -> Result<Option<Reply>> {
        let server = offer.message.address(option::SERVER_IDENTIFIER).unwrap_or(offer.sender);
        request.set(option::MESSAGE_TYPE, [kind::REQUEST]);
        request.set(option::REQUESTED_ADDRESS, offer.message.yours.octets());
        request.set(option::SERVER_IDENTIFIER, server.octets());
        let is_verdict = |reply: &Message| {
            reply.address(option::SERVER_IDENTIFIER).is_none_or(|sender| sender == server)
                && match reply.kind() {
                    Some(kind::ACK) => !reply.yours.is_unspecified(),
                    other => other == Some(kind::NAK),
                }
        };
        match self.ask(&mut request, is_verdict)? {
            Some(reply) => Ok(Some(reply).filter(|reply| reply.message.kind() == Some(kind::ACK))),
            None => throw!(IO, "the DHCP server {server} made an offer, but does not confirm it"),
        }
    }

    /// Broadcasts a request until a reply fits. If a file is needed, a reply that names none is
    /// taken only when no better one comes in the same wait.
    fn ask(
        &mut self,
        request: &mut Message,
        fits: impl Fn(&Message) -> bool,
    ) -> Result<Option<Reply>> {
        for patience in waits(self.retries) {
            let seconds = self.link.wire.now().saturating_sub(self.start).as_secs();
            request.seconds = seconds.try_into().unwrap_or(u16::MAX);
            let body = Body::Udp { from: CLIENT_PORT, to: SERVER_PORT, data: &request.encode() };
            self.link.send(Station::BROADCAST, body)?;
            let mut best = None;
            self.link.wait(patience, |_, frame| {
                let Body::Udp { to: CLIENT_PORT, data, .. } = frame.body else { return Ok(None) };
                let is_ours = |reply: &Message| {
                    reply.is_reply
                        && (reply.transaction, reply.mac) == (request.transaction, request.mac)
                };
                let Some(message) = Message::parse(data).filter(is_ours).filter(&fits) else {
                    return Ok(None);
                };
                let is_choosing = self.needs_file && request.kind() != Some(kind::REQUEST);
                let is_enough = !is_choosing || !message.file.is_empty();
                best = Some(Reply { message, bytes: data.into(), sender: frame.from.ip });
                Ok(is_enough.then_some(()))
            })?;
            if best.is_some() {
                return Ok(best);
            }
        }
        Ok(None)
    }
}
