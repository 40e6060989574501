//! The thread that waits for a far end's frames. Each power cycle starts its own, so that it is
//! confined as the monitor is by then.

use std::{
    io::{self, PipeWriter},
    os::fd::{AsFd, BorrowedFd},
    sync::Arc,
    thread::{self, JoinHandle},
};

use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, PollTimeout, poll},
};

use super::MAX_FRAME;

/// A far end that sends frames when it likes.
pub(crate) trait Source: Send + Sync + 'static {
    /// What messages call it.
    const NAME: &str;

    /// What to wait on.
    fn files(&self) -> Vec<BorrowedFd<'_>>;

    /// Delivers what has come, without waiting for more. `room` holds the longest frame.
    fn receive(&self, room: &mut [u8], deliver: &dyn Fn(&[u8])) -> io::Result<()>;
}

/// Passes on what a far end sends, until it is dropped.
pub(crate) struct Listener(Option<(PipeWriter, JoinHandle<()>)>);

impl Listener {
    pub(crate) fn start<S: Source>(
        source: Arc<S>,
        deliver: impl Fn(&[u8]) + Send + 'static,
    ) -> io::Result<Self> {
        let (stopped, stop) = io::pipe()?;
        let listen = move || -> io::Result<()> {
            let mut room = vec![0; MAX_FRAME];
            let files = [stopped.as_fd()].into_iter().chain(source.files());
            let mut files = Vec::from_iter(files.map(|fd| PollFd::new(fd, PollFlags::POLLIN)));
            loop {
                match poll(&mut files, PollTimeout::NONE) {
                    Ok(_) if files[0].any() == Some(true) => return Ok(()),
                    Ok(_) | Err(Errno::EINTR) => {}
                    Err(errno) => return Err(errno.into()),
                }
                match source.receive(&mut room, &deliver) {
                    Err(error) if error.kind() != io::ErrorKind::WouldBlock => return Err(error),
                    _ => {}
                }
            }
        };
        let thread = thread::Builder::new().name("network".into()).spawn(move || {
            let complain = |error| tracing::warn!("{} receives no more: {error}", S::NAME);
            listen().unwrap_or_else(complain);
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
