//! The socket that gdb connects to.

use std::{
    fmt::{self, Display},
    fs,
    io::{self, ErrorKind, Read, Write},
    net::{Ipv4Addr, TcpListener},
    os::{
        fd::{AsFd, OwnedFd},
        unix::{
            fs::FileTypeExt,
            net::{UnixListener, UnixStream},
        },
    },
    path::Path,
    thread,
    time::{Duration, Instant},
};

use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::stat::{Mode, umask},
};
use okvm_formats::gdb::{Connection, Peer};

use crate::{exit::Failure, options::GdbAddress};

/// How long a peer may leave what it is sent unread.
const WRITE_LIMIT: Duration = Duration::from_secs(10);
/// A peer that has asked for nothing by then is not gdb, and would keep that out.
const GREETING: Duration = Duration::from_secs(3);
/// How much of a long reply is gathered before it is sent.
const MAX_UNSENT: usize = 64 << 10;
/// How long to wait for the host to have descriptors again.
const RETRY: Duration = Duration::from_millis(100);

enum Socket {
    Unix(UnixListener),
    Tcp(TcpListener),
}

pub(super) struct Listener {
    socket: Socket,
    /// As gdb's `target remote` takes it.
    name: String,
}

/// Only the user may connect. A socket that nobody listens on is left from an earlier run.
fn bind_path(path: &Path) -> io::Result<UnixListener> {
    match fs::symlink_metadata(path) {
        Ok(file) if !file.file_type().is_socket() => {
            return Err(io::Error::other("that file exists, and is no socket"));
        }
        Ok(_)
            if UnixStream::connect(path)
                .is_err_and(|it| it.kind() == ErrorKind::ConnectionRefused) =>
        {
            fs::remove_file(path)?;
        }
        _ => {}
    }
    let usual = umask(Mode::from_bits_truncate(0o177));
    let listener = UnixListener::bind(path);
    umask(usual);
    listener
}

impl Listener {
    pub(super) fn bind(address: &GdbAddress) -> Result<Self, Failure> {
        let bound = match address {
            GdbAddress::Socket(path) => bind_path(path)
                .map(|it| Self { socket: Socket::Unix(it), name: path.display().to_string() }),
            GdbAddress::Port(port) => {
                TcpListener::bind((Ipv4Addr::LOCALHOST, *port)).and_then(|it| {
                    Ok(Self { name: it.local_addr()?.to_string(), socket: Socket::Tcp(it) })
                })
            }
        };
        bound.map_err(|error| Failure::input(format!("--gdb cannot listen on {address}: {error}")))
    }

    fn try_accept(&self) -> io::Result<OwnedFd> {
        match &self.socket {
            Socket::Unix(listener) => {
                let stream = listener.accept()?.0;
                stream.set_write_timeout(Some(WRITE_LIMIT)).map(|()| stream.into())
            }
            Socket::Tcp(listener) => {
                let stream = listener.accept()?.0;
                stream.set_nodelay(true)?;
                stream.set_write_timeout(Some(WRITE_LIMIT)).map(|()| stream.into())
            }
        }
    }

    /// Waits for the next connection.
    pub(super) fn accept(&self) -> Stream {
        loop {
            match self.try_accept() {
                Ok(stream) => {
                    let reader = io::BufReader::new(stream.into());
                    return Stream { reader, unsent: Vec::new(), accepted: Instant::now() };
                }
                Err(_) => thread::sleep(RETRY),
            }
        }
    }
}

impl Display for Listener {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.name)
    }
}

/// A connection.
pub(super) struct Stream {
    reader: io::BufReader<fs::File>,
    unsent: Vec<u8>,
    accepted: Instant,
}

impl Stream {
    /// Its next byte, unless that takes longer than `limit`.
    fn next(&mut self, limit: PollTimeout) -> io::Result<Option<u8>> {
        self.flush()?;
        let ready = &mut [PollFd::new(self.reader.get_ref().as_fd(), PollFlags::POLLIN)];
        if self.reader.buffer().is_empty() && poll(ready, limit).unwrap_or(0) == 0 {
            return Ok(None);
        }
        let mut byte = [0];
        self.reader.read_exact(&mut byte).map(|()| Some(byte[0]))
    }
}

impl Peer for Stream {
    fn poll(&mut self) -> io::Result<Option<u8>> {
        self.next(PollTimeout::ZERO)
    }

    fn wait(&mut self, is_gdb: bool) -> io::Result<u8> {
        while is_gdb || self.accepted.elapsed() <= GREETING {
            if let Some(byte) = self.next(1000u16.into())? {
                return Ok(byte);
            }
        }
        Err(io::Error::other("the peer has not asked for the target's description"))
    }
}

impl Connection for Stream {
    type Error = io::Error;

    fn write(&mut self, byte: u8) -> io::Result<()> {
        self.unsent.push(byte);
        if self.unsent.len() < MAX_UNSENT { Ok(()) } else { self.flush() }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.reader.get_mut().write_all(&std::mem::take(&mut self.unsent))
    }
}
