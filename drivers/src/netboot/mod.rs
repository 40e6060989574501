//! The protocols of network booting, from the client's side, for `obp-tftp` (clause 3.8.2) and
//! `ping`. Knows no device tree: a [`Wire`] stands for the card and the clock.

mod arguments;
mod discovery;
mod link;
#[cfg(test)]
mod tests;
mod tftp;

use alloc::vec::Vec;
use core::{net::Ipv4Addr, time::Duration};

use okvm_ieee1275::{
    console::printable,
    forth::{Result, throw},
};
use okvm_packet::{Mac, tftp::error};

pub(crate) use arguments::{Arguments, address};
use discovery::Reply;
use link::Link;
pub use link::Wire;
use tftp::Transfer;

/// Four seconds or so.
const PING_RETRIES: u32 = 3;

/// A station that loads a file, or pings.
pub struct Client<'a, W> {
    link: Link<'a, W>,
    arguments: Arguments,
    reply: Option<Reply>,
}

/// The next part of a file. It may be empty.
pub struct Block<'a> {
    /// Where in the file it belongs.
    pub offset: u64,
    /// Its bytes.
    pub data: &'a [u8],
    /// The size of the whole file, if the server has told it.
    pub file_size: Option<u64>,
}

impl<'a, W: Wire> Client<'a, W> {
    /// Takes the arguments of a network device. This sends nothing.
    pub fn new(wire: &'a mut W, mac: Mac, arguments: &str) -> Result<Self> {
        Ok(Self {
            link: Link::new(wire, mac),
            arguments: Arguments::parse(arguments)?,
            reply: None,
        })
    }

    /// The reply of the DHCP or BOOTP server as it came, if one has been asked.
    pub fn into_reply(self) -> Option<Vec<u8>> {
        self.reply.map(|reply| reply.bytes)
    }

    /// Hands the file to `store`, which fails if it has no room, and gives its size.
    pub fn load(&mut self, mut store: impl FnMut(&mut W, Block) -> Result) -> Result<u64> {
        let Self { link, arguments, reply } = self;
        *reply = discovery::configure(link, arguments, true)?;
        let offered =
            reply.as_ref().map(|reply| &reply.message.file[..]).filter(|name| !name.is_empty());
        let file = arguments.file.as_ref().map(|name| name.as_bytes()).or(offered);
        let server = arguments.server.or(reply.as_ref().map(Reply::tftp_server));
        let (Some(file), Some(server)) = (file, server) else {
            throw!(NOT_FOUND, "the server offers no boot file; name one, as in net:,core.elf");
        };
        let mut transfer = Transfer::new(link, server, file, arguments)?;
        link.reach(server, arguments.tftp_retries)?;
        let mut receive = || -> Result<u64> {
            while let Some(data) = transfer.next(link)? {
                let offset = transfer.received - data.len() as u64;
                let block = Block { offset, data: &data, file_size: transfer.size };
                if let Err(no_room) = store(link.wire, block) {
                    transfer.cancel(link, error::ALLOCATION_EXCEEDED, "the file does not fit")?;
                    return Err(no_room);
                }
            }
            Ok(transfer.received)
        };
        receive().map_err(|error| match error.escapes() {
            true => error,
            false => error.context(format_args!("{} on {server}", printable(file))),
        })
    }

    /// Gives the client's own address, and how long an echo from `host` took.
    pub fn ping(&mut self, host: Ipv4Addr) -> Result<(Ipv4Addr, Duration)> {
        self.reply = discovery::configure(&mut self.link, &self.arguments, false)?;
        Ok((self.link.me.ip, self.link.ping(host, PING_RETRIES)?))
    }
}
