//! The thread that serves a disk's requests, in order, while the guest runs on.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc::{self, Receiver, Sender},
    },
    thread::{self, JoinHandle},
};

use super::{Broken, QUEUE_SIZE};
use crate::Handle;

/// Which requests go to a thread of the device's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Offload {
    /// None, so that each is done when its notification returns.
    Never,
    /// Those of a driver that takes interrupts. One that polls, on the only processor, has nothing
    /// else to do meanwhile, and would only pay for the changes of thread.
    UnlessPolled,
    Always,
}

/// Serves one request, and tells how many bytes it wrote.
type Serve = Box<dyn FnOnce() -> Result<u32, Broken> + Send>;
type Job = (Ticket, Serve);

/// A request, by its queue and the head of its chain.
pub(super) type Ticket = (u16, u16);

/// Dropping this abandons the requests that have not begun, and waits for the one that has. So
/// none reaches RAM or the disk afterwards.
pub(super) struct Worker {
    running: Option<(Sender<Job>, JoinHandle<()>)>,
    results: Receiver<(Ticket, Result<u32, Broken>)>,
    is_abandoned: Arc<AtomicBool>,
    /// How many requests' results have not been taken.
    pending: u16,
}

impl Worker {
    /// It wakes the machine for each result.
    pub(super) fn start(handle: &Handle) -> io::Result<Self> {
        let ((sender, jobs), (finish, results)) = (mpsc::channel::<Job>(), mpsc::channel());
        let is_abandoned = Arc::new(AtomicBool::new(false));
        let (handle, abandoned) = (handle.clone(), is_abandoned.clone());
        let thread = thread::Builder::new().name("disk".into()).spawn(move || {
            for (ticket, serve) in jobs.iter().take_while(|_| !abandoned.load(Ordering::Relaxed)) {
                let _ = finish.send((ticket, serve()));
                handle.wake();
            }
        })?;
        Ok(Self { running: Some((sender, thread)), results, is_abandoned, pending: 0 })
    }

    pub(super) fn is_busy(&self) -> bool {
        self.pending > 0
    }

    /// A faulty driver may offer the same descriptors without end.
    pub(super) fn is_full(&self) -> bool {
        self.pending >= QUEUE_SIZE
    }

    pub(super) fn submit(&mut self, ticket: Ticket, serve: Serve) {
        self.pending += 1;
        if let Some((sender, _)) = &self.running {
            let _ = sender.send((ticket, serve));
        }
    }

    pub(super) fn take_result(&mut self) -> Option<(Ticket, Result<u32, Broken>)> {
        self.results.try_recv().ok().inspect(|_| self.pending -= 1)
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.is_abandoned.store(true, Ordering::Relaxed);
        if let Some((sender, thread)) = self.running.take() {
            drop(sender);
            let _ = thread.join();
        }
    }
}
