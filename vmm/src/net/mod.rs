//! What a network card is plugged into: a private network of our own, a tap of the host, or
//! the host's network through passt.

mod dhcp;
mod folder;
mod forward;
mod listener;
mod passt;
mod private;
pub(crate) mod stream;
mod tap;
#[cfg(test)]
mod tests;
mod tftp;
mod transfer;

use std::{fs::File, io, net::SocketAddrV4, path::Path, sync::Arc};

use okvm_packet::{Mac, bootp};

use crate::{Blame, Error};
pub use dhcp::BootFile;
pub use forward::Forward;
pub(crate) use listener::Listener;
pub(crate) use passt::Passt;
pub use private::PrivateNetwork;

/// The longest frame that is passed on in either direction. A tap's MTU can be this large.
pub(crate) const MAX_FRAME: usize = (64 << 10) + 18;

/// A network card and its far end. Clones share the folder, the tap or passt.
#[derive(Clone, Debug)]
pub struct Network {
    pub(crate) mac: Mac,
    pub(crate) far_end: FarEnd,
}

#[derive(Clone, Debug)]
pub(crate) enum FarEnd {
    /// The network as it is at power-on.
    Private(PrivateNetwork),
    Tap(Arc<File>),
    User(Arc<Passt>),
}

/// Why a network cannot be used.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum NetworkError {
    #[error("cannot open the directory: {0}")]
    Folder(io::Error),
    #[error("this host cannot keep requests inside a directory: openat2 needs Linux 5.6 ({0})")]
    NoConfinement(io::Error),
    #[error("the boot file {0} cannot be served: {1}; name a file inside the directory")]
    BootFile(String, &'static str),
    #[error("the boot file's name is longer than the {} bytes that DHCP holds", bootp::MAX_FILE)]
    LongBootFile,
    #[error(
        "an interface's name is 1 to 15 characters, with no space, slash, colon or percent sign"
    )]
    BadName,
    #[error(
        "there is no such interface; make it with `sudo ip tuntap add dev {0} mode tap user $USER` \
         and `sudo ip link set {0} up`"
    )]
    NoInterface(String),
    #[error("it is not a tap with one queue; `ip tuntap list` shows the taps")]
    NotTap,
    #[error(
        "cannot open /dev/net/tun: {0}; run `sudo modprobe tun`, or give the container that device"
    )]
    NoTun(io::Error),
    #[error(
        "it belongs to another user; make it anew with `sudo ip tuntap add dev {0} mode tap user \
         $USER`"
    )]
    NotOurs(String),
    #[error("another program is using it; stop that, or make another tap")]
    Busy,
    #[error("it is down; run `sudo ip link set {0} up`")]
    Down(String),
    #[error("cannot attach to it: {0}")]
    Attach(io::Error),
    #[error("passt is not on the PATH; install it (Debian and Ubuntu: apt install passt)")]
    NoPasst,
    #[error(
        "{0}. passt needs to make user namespaces and sockets; okvm@.service allows that with the \
         drop-in user-net.conf"
    )]
    Passt(String),
    #[error("the host's port {0} is forwarded twice")]
    ForwardedTwice(u16),
    #[error("cannot listen on {}: {}; {}", .0, .1, port_advice(.1))]
    Port(SocketAddrV4, io::Error),
}

fn port_advice(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::AddrInUse => "stop what listens there, or forward another port",
        io::ErrorKind::PermissionDenied => "forward a port from 1024 up",
        io::ErrorKind::AddrNotAvailable => "give an address that this host has",
        _ => "okvm@.service needs the drop-in user-net.conf",
    }
}

impl NetworkError {
    pub(crate) fn blame(&self) -> Blame {
        match self {
            Self::Folder(_) | Self::BootFile(..) | Self::LongBootFile => Blame::Input,
            Self::BadName | Self::NoInterface(_) | Self::NotTap => Blame::Input,
            Self::ForwardedTwice(_) => Blame::Input,
            _ => Blame::Host,
        }
    }
}

impl Network {
    /// A card on a [`PrivateNetwork`] of its own.
    pub fn private(mac: Mac, folder: &Path, boot_file: BootFile) -> Result<Self, Error> {
        let failed = |problem| Error::Network { name: folder.display().to_string(), problem };
        let network = PrivateNetwork::open(folder, boot_file).map_err(failed)?;
        Ok(Self { mac, far_end: FarEnd::Private(network) })
    }

    /// A card on the host's network, through a passt of its own that ends with the last clone.
    pub fn user(mac: Mac, forwards: &[Forward]) -> Result<Self, Error> {
        let failed = |problem| Error::Network { name: "user".into(), problem };
        Ok(Self {
            mac,
            far_end: FarEnd::User(Arc::new(Passt::start(mac, forwards).map_err(failed)?)),
        })
    }

    /// A card on a tap that exists and is up.
    pub fn tap(mac: Mac, name: &str) -> Result<Self, Error> {
        let failed = |problem| Error::Network { name: name.escape_debug().to_string(), problem };
        Ok(Self { mac, far_end: FarEnd::Tap(Arc::new(tap::open(name).map_err(failed)?)) })
    }
}
