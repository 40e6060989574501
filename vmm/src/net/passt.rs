//! The host's network with no privilege: a passt process, which turns the guest's frames into
//! sockets of the host.
//!
//! It starts before the monitor confines itself, and serves every power cycle. It ends when its
//! socket closes, and so with okvm, however that ends.

use std::{
    cell::Cell,
    io::{self, ErrorKind, Read, Write},
    net::{Shutdown, TcpListener},
    os::{
        fd::{AsFd, BorrowedFd, OwnedFd},
        unix::{net::UnixStream, process::CommandExt},
    },
    process::{Child, Command, Stdio},
    sync::{Mutex, MutexGuard, PoisonError},
    thread,
    time::{Duration, Instant},
};

use nix::{
    poll::{PollFd, PollFlags, poll},
    sys::socket::{setsockopt, sockopt::SndBuf},
};
use okvm_packet::{Body, Frame, MAX_FRAME, Mac, Station};

use super::{
    Forward, NetworkError,
    dhcp::{GUEST, SERVER},
    listener::Source,
    stream::{self, Unpacker},
};
use crate::probe;

/// How long passt may take to start.
const PATIENCE: Duration = Duration::from_secs(30);
/// How long it may take to end, once its socket has closed.
const FAREWELL: Duration = Duration::from_secs(1);
/// How much of its standard error is kept.
const TAIL: usize = 2048;
/// How much may wait for it to read, if the host allows that much.
const SEND_BUFFER: usize = 4 << 20;

#[derive(Debug)]
pub(crate) struct Passt {
    frames: UnixStream,
    errors: UnixStream,
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    child: Child,
    unpacker: Unpacker,
    said: Vec<u8>,
}

impl Passt {
    /// Returns once it answers the card with the address `mac`, and so listens on its ports.
    pub(super) fn start(mac: Mac, forwards: &[Forward]) -> Result<Self, NetworkError> {
        let mut command = Command::new(probe::find_passt().ok_or(NetworkError::NoPasst)?);
        check_ports(forwards)?;
        // With every address given, the interface is only a formality. So the guest's network is
        // the same on each host, and needs no route of the host to start.
        let options = format!(
            "--foreground --quiet --fd 0 --ipv4-only --interface lo --mtu 1500 --netmask 24 \
             --address {GUEST} --gateway {} --mac-addr {}",
            SERVER.ip, SERVER.mac
        );
        command.args(options.split(' '));
        for Forward { host, guest_port } in forwards {
            command.arg("--tcp-ports").arg(format!("{}/{}:{guest_port}", host.ip(), host.port()));
        }
        let passt = Self::spawn(command).map_err(|error| NetworkError::Passt(error.to_string()))?;
        passt.await_answer(mac).map_err(|error| NetworkError::Passt(error.to_string()))?;
        Ok(passt)
    }

    fn spawn(mut command: Command) -> io::Result<Self> {
        let ((frames, their_frames), (errors, their_errors)) =
            (UnixStream::pair()?, UnixStream::pair()?);
        for socket in [&frames, &their_frames] {
            setsockopt(socket, SndBuf, &SEND_BUFFER)?;
        }
        frames.set_nonblocking(true)?;
        errors.set_nonblocking(true)?;
        command.stdin(OwnedFd::from(their_frames)).stdout(Stdio::null());
        // A group of its own keeps the terminal's signals away.
        command.stderr(OwnedFd::from(their_errors)).process_group(0);
        tracing::debug!("starting {command:?}");
        let state =
            State { child: command.spawn()?, unpacker: Unpacker::default(), said: Vec::new() };
        Ok(Self { frames, errors, state: Mutex::new(state) })
    }

    fn await_answer(&self, mac: Mac) -> io::Result<()> {
        let (from, to) = (Station { mac, ip: GUEST }, Station { mac: Mac::BROADCAST, ..SERVER });
        self.send(&Frame { from, to, body: Body::ArpRequest }.encode());
        let (start, has_answered) = (Instant::now(), Cell::new(false));
        while !has_answered.get() {
            if start.elapsed() > PATIENCE {
                let _ = self.lock().child.kill();
                return Err(io::Error::other(format!("passt does not answer in {PATIENCE:?}")));
            }
            let files = self.files().into_iter().map(|fd| PollFd::new(fd, PollFlags::POLLIN));
            let _ = poll(&mut Vec::from_iter(files), 1000_u16);
            self.receive(&mut [0; MAX_FRAME], &|_| has_answered.set(true))?;
        }
        Ok(())
    }

    /// A frame that passt has no room for is lost, and so is one beyond its MTU. Linux takes so
    /// short a write whole or not at all, which keeps the stream in step.
    pub(crate) fn send(&self, frame: &[u8]) {
        if (1..=MAX_FRAME).contains(&frame.len()) {
            let _ = (&self.frames).write(&stream::pack(frame));
        }
    }

    /// Keeps the end of what it has said, which also keeps it from blocking on that.
    fn overhear(&self, state: &mut State) -> bool {
        let mut words = [0; TAIL];
        let count = (&self.errors).read(&mut words).unwrap_or(0);
        state.said.extend(&words[..count]);
        state.said.drain(..state.said.len().saturating_sub(TAIL));
        count > 0
    }

    /// Waits for it to end, and tells how it did.
    fn obituary(&self, state: &mut State) -> String {
        let start = Instant::now();
        let ending = loop {
            match state.child.try_wait() {
                Ok(Some(status)) => break format!("passt has ended with {status}"),
                Ok(None) if start.elapsed() < FAREWELL => thread::sleep(Duration::from_millis(1)),
                _ => break "passt has closed its socket".into(),
            }
        };
        while start.elapsed() < 2 * FAREWELL && self.overhear(state) {}
        let said = String::from_utf8_lossy(&state.said);
        // Where no system logger runs, it says so after each line.
        let lines = said.lines().filter(|line| !line.is_empty() && !line.ends_with("to syslog"));
        Vec::from_iter([&*ending].into_iter().chain(lines)).join("; ")
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Source for Passt {
    const NAME: &str = "the guest's network (--net user)";

    fn files(&self) -> Vec<BorrowedFd<'_>> {
        vec![self.frames.as_fd(), self.errors.as_fd()]
    }

    fn receive(&self, room: &mut [u8], deliver: &dyn Fn(&[u8])) -> io::Result<()> {
        let mut state = self.lock();
        self.overhear(&mut state);
        match (&self.frames).read(room) {
            Ok(count @ 1..) => state.unpacker.feed(&room[..count], deliver),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(()),
            _ => Err(io::Error::other(self.obituary(&mut state))),
        }
    }
}

impl Drop for Passt {
    /// Waits for it to end, so that the next machine finds its ports free.
    fn drop(&mut self) {
        let _ = self.frames.shutdown(Shutdown::Both);
        let obituary = self.obituary(&mut self.lock());
        tracing::debug!("{obituary}");
    }
}

/// passt does not tell why it cannot have a port, and knows a forward by its port alone.
fn check_ports(forwards: &[Forward]) -> Result<(), NetworkError> {
    for (index, Forward { host, .. }) in forwards.iter().enumerate() {
        if forwards[..index].iter().any(|earlier| earlier.host.port() == host.port()) {
            return Err(NetworkError::ForwardedTwice(host.port()));
        }
        TcpListener::bind(host).map_err(|error| NetworkError::Port(*host, error))?;
    }
    Ok(())
}
