//! A tap interface of the host.

#![allow(unsafe_code)]

use std::{
    fs::File,
    io::{self, Read},
    os::{
        fd::{AsFd, AsRawFd, BorrowedFd},
        unix::{fs::OpenOptionsExt, net::UnixDatagram},
    },
};

use nix::errno::Errno;

use super::{NetworkError, listener::Source};

/// The kernel's `struct ifreq`, as the requests that deal in flags use it.
#[repr(C, align(8))]
struct Interface {
    name: [u8; libc::IFNAMSIZ],
    flags: u16,
    rest: [u8; 22],
}

impl Interface {
    fn new(name: &str, flags: i32) -> Self {
        let mut interface = Self { name: [0; libc::IFNAMSIZ], flags: flags as u16, rest: [0; 22] };
        interface.name[..name.len()].copy_from_slice(name.as_bytes());
        interface
    }

    fn ask(mut self, file: &impl AsRawFd, request: u32) -> nix::Result<i32> {
        const { assert!(size_of::<Self>() == size_of::<libc::ifreq>()) };
        // SAFETY: both requests that come here touch one `struct ifreq` and no pointer in it.
        Errno::result(unsafe { libc::ioctl(file.as_raw_fd(), request as _, &raw mut self) })?;
        Ok(self.flags.into())
    }
}

pub(super) fn open(name: &str) -> Result<File, NetworkError> {
    let is_wrong = |c: char| c.is_whitespace() || c.is_control() || "/:%".contains(c);
    if !(1..libc::IFNAMSIZ).contains(&name.len()) || name.contains(is_wrong) {
        return Err(NetworkError::BadName);
    }
    // Asked first, since attaching as root would make a mistyped name into a new, useless tap.
    let socket = UnixDatagram::unbound().map_err(NetworkError::Attach)?;
    let explain = |errno| match errno {
        Errno::ENODEV => NetworkError::NoInterface(name.into()),
        Errno::EINVAL => NetworkError::NotTap,
        Errno::EPERM | Errno::EACCES => NetworkError::NotOurs(name.into()),
        Errno::EBUSY => NetworkError::Busy,
        _ => NetworkError::Attach(errno.into()),
    };
    let flags = Interface::new(name, 0).ask(&socket, libc::SIOCGIFFLAGS as u32).map_err(explain)?;
    let mut options = File::options();
    options.read(true).write(true).custom_flags(libc::O_NONBLOCK);
    let tap = options.open("/dev/net/tun").map_err(NetworkError::NoTun)?;
    let wanted = Interface::new(name, libc::IFF_TAP | libc::IFF_NO_PI);
    wanted.ask(&tap, libc::TUNSETIFF as u32).map_err(explain)?;
    // An earlier user may have left the kernel free to pass frames with unfinished checksums.
    // SAFETY: the request takes its argument by value.
    Errno::result(unsafe { libc::ioctl(tap.as_raw_fd(), libc::TUNSETOFFLOAD, 0_usize) })
        .map_err(explain)?;
    if flags & libc::IFF_UP == 0 { Err(NetworkError::Down(name.into())) } else { Ok(tap) }
}

impl Source for File {
    const NAME: &str = "the tap";

    fn files(&self) -> Vec<BorrowedFd<'_>> {
        vec![self.as_fd()]
    }

    fn receive(&self, room: &mut [u8], deliver: &dyn Fn(&[u8])) -> io::Result<()> {
        let length = Read::read(&mut &*self, room)?;
        deliver(&room[..length.min(room.len())]);
        Ok(())
    }
}
