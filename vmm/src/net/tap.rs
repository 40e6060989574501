//! A tap interface of the host, and the thread that listens to it.

#![allow(unsafe_code)]

use std::{
    fs::File,
    io::{self, PipeWriter, Read},
    os::{
        fd::{AsFd, AsRawFd},
        unix::{fs::OpenOptionsExt, net::UnixDatagram},
    },
    sync::Arc,
    thread::{self, JoinHandle},
};

use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, PollTimeout, poll},
};

use super::{MAX_FRAME, NetworkError};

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

/// Passes on what a tap receives, until it is dropped.
pub(crate) struct Listener(Option<(PipeWriter, JoinHandle<()>)>);

impl Listener {
    pub(crate) fn start(
        tap: Arc<File>,
        deliver: impl Fn(&[u8]) + Send + 'static,
    ) -> io::Result<Self> {
        let (stopped, stop) = io::pipe()?;
        let listen = move || -> io::Result<()> {
            let mut frame = vec![0; MAX_FRAME];
            loop {
                let mut files =
                    [stopped.as_fd(), tap.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
                match poll(&mut files, PollTimeout::NONE) {
                    Ok(_) if files[0].any() == Some(true) => return Ok(()),
                    Ok(_) | Err(Errno::EINTR) => {}
                    Err(errno) => return Err(errno.into()),
                }
                match (&*tap).read(&mut frame) {
                    Ok(length) => deliver(&frame[..length.min(MAX_FRAME)]),
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                    Err(error) => return Err(error),
                }
            }
        };
        let thread = thread::Builder::new().name("tap".into()).spawn(move || {
            listen().unwrap_or_else(|error| tracing::warn!("the tap receives no more: {error}"));
        })?;
        Ok(Self(Some((stop, thread))))
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
