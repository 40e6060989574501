//! Joins QEMU's `socket` back end to the private network or to passt.

use std::{
    io::{self, BufReader, Read, Write},
    os::{fd::AsFd, unix::net::UnixStream},
    sync::Arc,
    time::Instant,
};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::net::{Listener, MAX_FRAME, Passt, PrivateNetwork, stream::pack};

/// Returns when QEMU goes away.
pub(super) fn serve(mut network: PrivateNetwork, socket: &UnixStream) -> io::Result<()> {
    each_frame(socket, |frame| {
        // A guest that does not receive loses frames. To wait for it would stop its sending too.
        let reply = network.answer(frame, Instant::now()).filter(|_| has_room(socket));
        reply.map_or(Ok(()), |reply| (&*socket).write_all(&pack(&reply)))
    })
}

/// Returns when QEMU goes away. QEMU cannot have passt's socket itself, since a reset ends it at
/// any moment, and so in the middle of a frame.
pub(super) fn relay(passt: &Arc<Passt>, socket: UnixStream) -> io::Result<()> {
    let to_qemu = socket.try_clone()?;
    let _listener =
        Listener::start(passt.clone(), move |frame| _ = (&to_qemu).write_all(&pack(frame)))?;
    each_frame(&socket, |frame| {
        passt.send(frame);
        Ok(())
    })
}

fn each_frame(
    socket: &UnixStream,
    mut take: impl FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<()> {
    let (mut input, mut frame) = (BufReader::new(socket), Vec::new());
    loop {
        let mut length = [0; 4];
        input.read_exact(&mut length)?;
        let mut rest = (&mut input).take(u32::from_be_bytes(length).into());
        frame.clear();
        (&mut rest).take(MAX_FRAME as u64).read_to_end(&mut frame)?;
        io::copy(&mut rest, &mut io::sink())?;
        take(&frame)?;
    }
}

fn has_room(socket: &UnixStream) -> bool {
    poll(&mut [PollFd::new(socket.as_fd(), PollFlags::POLLOUT)], PollTimeout::ZERO) == Ok(1)
}
