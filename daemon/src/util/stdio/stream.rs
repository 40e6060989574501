//! Waits for a stream, and writes to one, whatever mode another program has left it in.

use std::{io, os::fd::AsFd};

use nix::{
    errno::Errno,
    libc::PIPE_BUF,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    unistd,
};

/// How many milliseconds the log waits for a stalled reader before it drops a line.
const LOG_PATIENCE: u16 = 1000;

/// Waits until `stream` is ready for `events`, is closed or has failed; false if time runs out.
pub(super) fn ready(
    stream: impl AsFd,
    events: PollFlags,
    timeout: PollTimeout,
) -> io::Result<bool> {
    loop {
        match poll(&mut [PollFd::new(stream.as_fd(), events)], timeout) {
            Err(Errno::EINTR) => {}
            result => return Ok(result? > 0),
        }
    }
}

/// Standard error may be the very pipe that has stalled the console, so this gives up in time.
pub(super) fn write_stderr(bytes: &[u8]) {
    for piece in bytes.chunks(PIPE_BUF) {
        let has_room = ready(io::stderr(), PollFlags::POLLOUT, LOG_PATIENCE.into());
        if !has_room.unwrap_or(false) || write_all(io::stderr(), piece).is_err() {
            return;
        }
    }
}

/// Unlike the standard library's, this bears a stream that another program left non-blocking.
pub(super) fn write_all(stream: impl AsFd, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match unistd::write(&stream, bytes) {
            Ok(count) => bytes = &bytes[count..],
            Err(Errno::EINTR) => {}
            Err(Errno::EAGAIN) => _ = ready(&stream, PollFlags::POLLOUT, PollTimeout::NONE)?,
            Err(errno) => return Err(errno.into()),
        }
    }
    Ok(())
}
