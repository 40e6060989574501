//! Serves the console socket. The machine only appends to a ring, and each client follows that at
//! its own pace; one that falls behind misses output.

use std::{
    collections::VecDeque,
    io::{self, Read, Write},
    net::Shutdown,
    os::{fd::AsFd, unix::net::UnixStream},
    sync::{
        Condvar, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    thread,
};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::service::{Service, lock};

/// How far a client may fall behind.
const RING: usize = 1 << 20;
/// How much a new client is shown of the past.
const REPLAY: u64 = 64 << 10;
/// How many milliseconds pass between offers of input to a guest that is not reading.
const RETRY: u8 = 20;

/// The console's recent output.
#[derive(Default)]
pub struct Recent {
    ring: Mutex<Ring>,
    grown: Condvar,
}

#[derive(Default)]
struct Ring {
    bytes: VecDeque<u8>,
    /// How many bytes there have ever been.
    end: u64,
    closed: bool,
}

impl Recent {
    pub fn append(&self, output: &[u8]) {
        let mut ring = lock(&self.ring);
        ring.bytes.extend(output);
        ring.end += output.len() as u64;
        let excess = ring.bytes.len().saturating_sub(RING);
        ring.bytes.drain(..excess);
        self.grown.notify_all();
    }

    pub fn close(&self) {
        lock(&self.ring).closed = true;
        self.grown.notify_all();
    }

    /// Waits for output from `place` on, and moves that. None once there will be no more.
    fn follow(&self, place: &mut u64, gone: &AtomicBool) -> Option<Vec<u8>> {
        let idle =
            |ring: &mut Ring| ring.end == *place && !ring.closed && !gone.load(Ordering::Relaxed);
        let ring = self.grown.wait_while(lock(&self.ring), idle).ok()?;
        let behind = ring.bytes.len().min((ring.end - *place) as usize);
        let bytes: Vec<_> =
            ring.bytes.range(ring.bytes.len() - behind..).take(REPLAY as usize).copied().collect();
        *place = ring.end - (behind - bytes.len()) as u64;
        Some(bytes).filter(|bytes| !bytes.is_empty())
    }
}

pub fn serve(mut stream: &UnixStream, service: &Service) -> io::Result<()> {
    let (recent, gone, _debt) = (&service.recent, AtomicBool::new(false), service.owe());
    let mut place = lock(&recent.ring).end.saturating_sub(REPLAY);
    thread::scope(|scope| {
        thread::Builder::new().name("keys".into()).spawn_scoped(scope, || {
            pass_keys(stream, service);
            // A client that has only finished typing still reads.
            while !has_hung_up(stream, PollTimeout::NONE) {}
            let _ring = lock(&recent.ring);
            gone.store(true, Ordering::Relaxed);
            recent.grown.notify_all();
        })?;
        while recent.follow(&mut place, &gone).is_some_and(|new| stream.write_all(&new).is_ok()) {}
        stream.shutdown(Shutdown::Both)
    })
}

fn pass_keys(mut stream: &UnixStream, service: &Service) {
    let mut buffer = [0; 4096];
    while let Ok(count @ 1..) = stream.read(&mut buffer) {
        let mut keys = &buffer[..count];
        loop {
            keys = &keys[service.handle.offer_input(keys)..];
            if keys.is_empty() {
                break;
            }
            if has_hung_up(stream, RETRY.into()) {
                return;
            }
        }
    }
}

fn has_hung_up(stream: &UnixStream, patience: PollTimeout) -> bool {
    poll(&mut [PollFd::new(stream.as_fd(), PollFlags::empty())], patience).is_ok_and(|n| n > 0)
}
