//! Feeds standard input to the console: a pipe as it comes, a terminal through the escape key.

use std::{
    io::{self, IsTerminal},
    iter, mem,
    ops::ControlFlow,
    sync::mpsc,
    thread,
};

use nix::{
    errno::Errno,
    poll::{PollFlags, PollTimeout},
    unistd,
};
use okvm_formats::text;
use okvm_vmm::Handle;

use super::{stream::ready, terminal};

/// Ctrl-].
pub const ESCAPE: u8 = 0x1D;
/// The line that tells of the escape key at the start.
pub const ESCAPE_HINT: &str = "press Ctrl-] then q to quit, b to break, or ? for help";
const HELP: &str = "after Ctrl-], press
q       to quit
b       to break: stop what the firmware is doing and return to the ok prompt
? or h  for this help
Ctrl-]  to type Ctrl-] itself";

const READ_SIZE: usize = 4096;
/// How many reads from a terminal may wait for a guest that is not reading.
const TYPE_AHEAD: usize = 4096;

/// Feeds the machine until input ends; a break means that the user has quit.
pub fn feed_input(handle: &Handle) -> ControlFlow<()> {
    if io::stdin().is_terminal() {
        return feed_keys(handle);
    }
    forward(handle, pieces());
    ControlFlow::Continue(())
}

fn forward(handle: &Handle, mut input: impl Iterator<Item = Vec<u8>>) {
    input.all(|bytes| handle.send_input(&bytes));
    handle.end_input();
}

fn feed_keys(handle: &Handle) -> ControlFlow<()> {
    // A second thread waits for the guest, so that the escape key is seen behind a long paste.
    let (typed, waiting) = mpsc::sync_channel(TYPE_AHEAD);
    let feeder = handle.clone();
    thread::spawn(move || forward(&feeder, waiting.into_iter()));

    let mut escaped = false;
    terminal::await_foreground();
    for keys in pieces() {
        let mut plain = Vec::new();
        for key in keys {
            match (mem::take(&mut escaped), key.to_ascii_lowercase()) {
                (false, ESCAPE) => escaped = true,
                (false, _) | (true, ESCAPE) => plain.push(key),
                (true, b'q') => return ControlFlow::Break(()),
                (true, b'b') => handle.send_break(),
                (true, b'?' | b'h') => tracing::info!("{HELP}"),
                (true, _) => tracing::info!("{ESCAPE_HINT}"),
            }
        }
        if !plain.is_empty() && typed.send(plain).is_err() {
            break;
        }
    }
    ControlFlow::Continue(())
}

/// The input, as it comes. A file that was saved as UTF-16 or with a byte-order mark is made plain.
pub fn pieces() -> impl Iterator<Item = Vec<u8>> {
    let mut stream = text::Stream::default();
    iter::from_fn(read).map(move |piece| stream.feed(&piece))
}

/// The next input; none at its end, or if it cannot be read.
fn read() -> Option<Vec<u8>> {
    let mut buffer = [0; READ_SIZE];
    loop {
        match unistd::read(io::stdin(), &mut buffer) {
            Ok(0) => return None,
            Ok(count) => return Some(buffer[..count].to_vec()),
            Err(Errno::EINTR) => {}
            Err(Errno::EAGAIN) => {
                _ = ready(io::stdin(), PollFlags::POLLIN, PollTimeout::NONE).ok()?
            }
            // `nohup` leaves an input that is not for reading, and a terminal may go away.
            Err(errno @ (Errno::EBADF | Errno::EIO)) if !is_file() => {
                tracing::debug!("standard input ends: {errno}");
                return None;
            }
            Err(errno) => {
                tracing::warn!("cannot read standard input, so it ends here: {}", errno.desc());
                return None;
            }
        }
    }
}

fn is_file() -> bool {
    use nix::libc::{S_IFMT, S_IFREG};
    nix::sys::stat::fstat(io::stdin()).is_ok_and(|input| input.st_mode & S_IFMT == S_IFREG)
}
