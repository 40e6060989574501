//! A TCP port of the host that leads to one of the guest.

use std::{
    net::{Ipv4Addr, SocketAddrV4},
    num::NonZeroU16,
    str::FromStr,
};

/// `[ADDRESS:]HOSTPORT:GUESTPORT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Forward {
    pub(super) host: SocketAddrV4,
    pub(super) guest_port: u16,
}

impl FromStr for Forward {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (address, host_port, guest_port) =
            match text.split(':').map(str::trim).collect::<Vec<_>>()[..] {
                [host, guest] => (Ok(Ipv4Addr::LOCALHOST), host, guest),
                [address, host, guest] => (address.parse(), host, guest),
                _ => {
                    return Err("it must be HOSTPORT:GUESTPORT or IPV4-ADDRESS:HOSTPORT:GUESTPORT");
                }
            };
        let address = address.map_err(|_| "the address must be one of IPv4, such as 0.0.0.0")?;
        let port = |text: &str| {
            text.parse().map(NonZeroU16::get).map_err(|_| "a port is a number from 1 to 65535")
        };
        Ok(Self {
            host: SocketAddrV4::new(address, port(host_port)?),
            guest_port: port(guest_port)?,
        })
    }
}
