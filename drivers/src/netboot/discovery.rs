//! Asking for an address and a boot file, by DHCP (RFC 2131) or BOOTP (RFC 951).

use alloc::vec::Vec;
use core::{net::Ipv4Addr, time::Duration};

use okvm_ieee1275::forth::{Result, throw};
use okvm_packet::{
    Body,
    bootp::{CLIENT_PORT, Message, SERVER_PORT, kind, option},
};

use super::{
    arguments::{Arguments, Protocol},
    link::{Link, Wire},
};

/// How often a server may take back its offer, or not confirm it.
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
    let mut search = Search { link, retries: arguments.bootp_retries, needs_file, start };
    let reply = must_ask.then(|| search.discover(arguments.protocol)).transpose()?;
    let message = reply.as_ref().map(|reply| &reply.message);
    let offered = |code| message.and_then(|message| message.address(code));
    link.me.ip = arguments.client.or(message.map(|message| message.yours)).unwrap_or(link.me.ip);
    link.gateway = arguments.gateway.or(offered(option::ROUTER));
    link.mask = arguments.mask.or(offered(option::SUBNET_MASK));
    Ok(reply)
}

struct Search<'a, 'wire, W> {
    link: &'a mut Link<'wire, W>,
    retries: u32,
    needs_file: bool,
    start: Duration,
}

impl<W: Wire> Search<'_, '_, W> {
    fn discover(&mut self, protocol: Option<Protocol>) -> Result<Reply> {
        for _ in 0..ROUNDS {
            let mut request = Message::new(self.link.nonce(), self.link.me.mac);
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
        throw!(
            IO,
            "the DHCP server keeps refusing the address that it offers, or does not confirm it"
        )
    }

    /// Asks for what was offered. Gives nothing if the server refuses, or is silent.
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
        let verdict = self.ask(&mut request, is_verdict)?;
        Ok(verdict.filter(|reply| reply.message.kind() == Some(kind::ACK)))
    }

    /// Broadcasts a request until a reply fits. If a file is needed, a reply that names none is
    /// taken only when no better one comes in the same wait.
    fn ask(
        &mut self,
        request: &mut Message,
        fits: impl Fn(&Message) -> bool,
    ) -> Result<Option<Reply>> {
        let is_taking = request.kind() == Some(kind::REQUEST);
        for earlier in 0..=self.retries {
            // Relays choose servers by this, so it stays as it was for the offer (RFC 2131, 3.1).
            if !is_taking {
                let seconds = self.link.wire.now().saturating_sub(self.start).as_secs();
                request.seconds = seconds.try_into().unwrap_or(u16::MAX);
            }
            let body = Body::Udp { from: CLIENT_PORT, to: SERVER_PORT, data: &request.encode() };
            self.link.send(Ipv4Addr::BROADCAST, body)?;
            let mut best = None;
            self.link.wait(self.link.patience(earlier), |_, frame| {
                let Body::Udp { to: CLIENT_PORT, data, .. } = frame.body else { return Ok(None) };
                let is_ours = |reply: &Message| {
                    reply.is_reply
                        && (reply.transaction, reply.mac) == (request.transaction, request.mac)
                };
                let Some(message) = Message::parse(data).filter(is_ours).filter(&fits) else {
                    return Ok(None);
                };
                let is_enough = is_taking || !self.needs_file || !message.file.is_empty();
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
