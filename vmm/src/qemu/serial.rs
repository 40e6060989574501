//! The line to QEMU's 16550, which is on QEMU's standard input and output.
//!
//! We keep QEMU's ends open too. That lets us see and take back input that it has not read, and
//! make its writes block, without which it drops output or lets a link request overtake it.

use std::{
    io::{self, PipeReader, PipeWriter, Write},
    os::{
        fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd},
        unix::net::UnixStream,
    },
};

use nix::{
    fcntl::{FcntlArg, OFlag, fcntl},
    sys::socket::{MsgFlags, recv},
};

use crate::{Handle, link::InputLine};

/// How much input is on its way at most. The next chunk follows once the socket is writable.
const CHUNK: usize = 4096;

pub(super) struct SerialLine {
    pub(super) output: PipeReader,
    far_output: PipeWriter,
    input: UnixStream,
    far_input: UnixStream,
    /// QEMU's FIFO may hold input.
    pub(super) has_fed: bool,
}

impl SerialLine {
    pub(super) fn new() -> io::Result<Self> {
        let ((output, far_output), (input, far_input)) = (io::pipe()?, UnixStream::pair()?);
        input.set_nonblocking(true)?;
        // With so small a buffer, the socket is writable only once a whole chunk has been read.
        nix::sys::socket::setsockopt(&input, nix::sys::socket::sockopt::SndBuf, &CHUNK)?;
        Ok(Self { output, far_output, input, far_input, has_fed: false })
    }

    /// QEMU's standard input and output.
    pub(super) fn far_ends(&self) -> io::Result<(OwnedFd, OwnedFd)> {
        Ok((self.far_input.try_clone()?.into(), self.far_output.try_clone()?.into()))
    }

    /// Undoes QEMU's choice of non-blocking output. Call it once QEMU has started.
    pub(super) fn make_output_block(&self) -> nix::Result<()> {
        fcntl(&self.far_output, FcntlArg::F_SETFL(OFlag::empty())).map(drop)
    }

    /// Is writable when [`Self::feed`] should be called.
    pub(super) fn input(&self) -> BorrowedFd<'_> {
        self.input.as_fd()
    }

    pub(super) fn feed(&mut self, handle: &Handle) {
        let chunk = handle.take_input(CHUNK);
        let sent = self.input.write(&chunk).unwrap_or(0);
        handle.unread(&chunk[sent..]);
        self.has_fed |= sent > 0;
    }

    fn read_back(&self, buffer: &mut [u8], flags: MsgFlags) -> usize {
        recv(self.far_input.as_raw_fd(), buffer, flags | MsgFlags::MSG_DONTWAIT).unwrap_or(0)
    }
}

impl InputLine for SerialLine {
    fn is_idle(&self) -> bool {
        // QEMU reads and fills the FIFO under the lock that the guest's port accesses also take.
        self.read_back(&mut [0], MsgFlags::MSG_PEEK) == 0
    }

    fn recall(&mut self, handle: &Handle) {
        // One call takes all, so QEMU cannot read from the middle.
        let mut buffer = [0; 4 * CHUNK];
        let count = self.read_back(&mut buffer, MsgFlags::empty());
        handle.unread(&buffer[..count]);
    }
}
