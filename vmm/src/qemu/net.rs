//! Serves the private network to QEMU's `socket` back end, where each frame follows its length.

use std::{
    io::{self, BufReader, Read, Write},
    os::{fd::AsFd, unix::net::UnixStream},
    time::Instant,
};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::net::PrivateNetwork;

/// Returns when QEMU goes away.
pub(super) fn serve(mut network: PrivateNetwork, mut socket: &UnixStream) -> io::Result<()> {
    let (mut input, mut frame) = (BufReader::new(socket), Vec::new());
    loop {
        let mut length = [0; 4];
        input.read_exact(&mut length)?;
        let mut rest = (&mut input).take(u32::from_be_bytes(length).into());
        frame.clear();
        (&mut rest).take(crate::net::MAX_FRAME as u64).read_to_end(&mut frame)?;
        io::copy(&mut rest, &mut io::sink())?;
        // A guest that does not receive loses frames. To wait for it would stop its sending too.
        if let Some(reply) = network.answer(&frame, Instant::now()).filter(|_| has_room(socket)) {
            socket.write_all(&[&(reply.len() as u32).to_be_bytes(), &reply[..]].concat())?;
        }
    }
}

fn has_room(socket: &UnixStream) -> bool {
    poll(&mut [PollFd::new(socket.as_fd(), PollFlags::POLLOUT)], PollTimeout::ZERO) == Ok(1)
}
