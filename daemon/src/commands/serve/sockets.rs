//! Owns the runtime folder and its sockets, and gives each client a thread.

use std::{
    collections::VecDeque,
    fs::{self, DirBuilder, File},
    io,
    net::Shutdown,
    os::unix::{
        fs::{DirBuilderExt, FileTypeExt},
        net::{UnixListener, UnixStream},
    },
    path::{Path, PathBuf},
    sync::{Arc, Weak},
    thread,
    time::Duration,
};

use nix::{
    errno::Errno,
    fcntl::{Flock, FlockArg},
    sys::stat::{Mode, umask},
};

use super::service::Service;
use crate::{
    commands::socket_names::{self, CONSOLE, CONTROL},
    exit::Failure,
    util::threads::spawn,
};

/// How many clients a socket has at once. One more displaces the oldest, so idlers shut nobody out.
const MAX_CLIENTS: usize = 128;

/// A folder that this process alone serves. The kernel ends the claim however the process ends.
pub struct RuntimeFolder {
    path: PathBuf,
    open: Flock<File>,
}

impl RuntimeFolder {
    pub fn claim(path: &Path) -> Result<Self, Failure> {
        make_folder(path)?;
        let refuse = |cause: String| Failure::input(format!("{}: {cause}", path.display()));
        let open = File::open(path).map_err(|error| refuse(error.to_string()))?;
        let open = Flock::lock(open, FlockArg::LockExclusiveNonblock).map_err(|(_, errno)| {
            refuse(match errno {
                Errno::EWOULDBLOCK => "another okvm is already serving this directory".into(),
                _ => errno.desc().into(),
            })
        })?;
        let folder = Self { path: path.into(), open };
        folder.remove_sockets();
        Ok(folder)
    }

    /// Makes a socket for the owner and its group. No other thread may be making files.
    pub fn listen(&self, name: &str) -> Result<UnixListener, Failure> {
        let usual = umask(Mode::from_bits_truncate(0o117));
        let listener = UnixListener::bind(socket_names::address(&self.path, &self.open, name));
        umask(usual);
        listener.map_err(|error| {
            Failure::input(format!("cannot make {}: {error}", self.path.join(name).display()))
        })
    }

    fn remove_sockets(&self) {
        for path in [CONTROL, CONSOLE].map(|name| self.path.join(name)) {
            if fs::symlink_metadata(&path).is_ok_and(|file| file.file_type().is_socket()) {
                let _ = fs::remove_file(path);
            }
        }
    }
}

impl Drop for RuntimeFolder {
    fn drop(&mut self) {
        self.remove_sockets();
    }
}

/// Makes a folder for the owner and its group, and those above it.
pub fn make_folder(path: &Path) -> Result<(), Failure> {
    let made = DirBuilder::new().recursive(true).mode(0o750).create(path);
    made.map_err(|error| Failure::input(format!("cannot make {}: {error}", path.display())))
}

/// Serves clients for ever.
pub fn accept(
    listener: UnixListener,
    service: Arc<Service>,
    serve: fn(&UnixStream, &Service) -> io::Result<()>,
) {
    let mut clients = VecDeque::<Weak<UnixStream>>::new();
    for stream in listener.incoming() {
        clients.retain(|client| client.strong_count() > 0);
        let (is_full, service) = (clients.len() >= MAX_CLIENTS, service.clone());
        let started = stream.map(Arc::new).map_err(Failure::host).and_then(|stream| {
            clients.push_back(Arc::downgrade(&stream));
            spawn("client", move || _ = serve(&stream, &service))
        });
        if (is_full || started.is_err())
            && let Some(oldest) = clients.pop_front().and_then(|client| client.upgrade())
        {
            let _ = oldest.shutdown(Shutdown::Both);
        }
        if let Err(failure) = started {
            // Descriptors or threads have run out, and trying again at once would spin.
            tracing::debug!("cannot take a client: {failure}");
            thread::sleep(Duration::from_millis(20));
        }
    }
}
