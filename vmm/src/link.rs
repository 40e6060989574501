//! The monitor's end of the mailbox that `okvm_abi::link` describes.

use std::{
    cell::{Cell, RefCell},
    ops::ControlFlow,
    sync::atomic::Ordering,
};

use okvm_abi::link::{self, Events, MAX_MESSAGE, Reply, Request, mailbox};
use vm_memory::{Bytes, GuestAddress, GuestMemoryBackend};

use crate::{
    Handle, Host, MachineSpec,
    memory::{GuestRam, Memory},
    scsi::{Bus, Command},
};

/// The way from the input queue to the 16550's receive FIFO.
pub(crate) trait InputLine {
    /// Whether nothing is on its way.
    fn is_idle(&self) -> bool;
    /// Puts what is on its way back at the head of the queue.
    fn recall(&mut self, handle: &Handle);
}

/// The line to our own 16550, which takes its input straight from the queue.
pub(crate) struct Direct;

impl InputLine for Direct {
    fn is_idle(&self) -> bool {
        true
    }

    fn recall(&mut self, _: &Handle) {}
}

pub(crate) struct Link {
    memory: Memory,
    mailbox: u64,
    handle: Handle,
    drives: RefCell<Option<Bus>>,
    /// A break waits for the next poll. It does not outlive a reset.
    holds_break: Cell<bool>,
}

impl Link {
    pub(crate) fn new(memory: &Memory, mailbox: u64, handle: &Handle) -> Self {
        Self {
            memory: memory.clone(),
            mailbox,
            handle: handle.clone(),
            drives: RefCell::new(None),
            holds_break: Cell::new(false),
        }
    }

    /// Serves the SCSI drives too, for a back end whose adapter lacks some of them.
    pub(crate) fn with_drives(self, spec: &MachineSpec) -> Self {
        Self { drives: RefCell::new(spec.scsi_adapter().map(Bus::new)), ..self }
    }

    /// Serves the doorbell. A ring with no new request does nothing.
    pub(crate) fn ring(&self, line: &mut dyn InputLine, host: &mut dyn Host) -> ControlFlow<()> {
        let count = self.load(mailbox::REQUESTS);
        if count == self.load(mailbox::REPLIES) {
            return ControlFlow::Continue(());
        }
        self.empty_journal(host)?;
        let reply = match self.request() {
            Some(request) => self.answer(request, line, host)?,
            None => Reply::Failed("the mailbox holds no valid request".into()),
        };
        let bytes = link::encode(&reply)
            .or_else(|| {
                link::encode(&Reply::Failed("the reply is too long for the mailbox".into()))
            })
            .unwrap_or_default();
        // The mailbox lies in RAM by construction, so these writes cannot fail.
        let _ = self.memory.write_slice(&bytes, self.at(mailbox::MESSAGE));
        for (offset, value) in [(mailbox::LENGTH, bytes.len() as u32), (mailbox::REPLIES, count)] {
            let _ = self.memory.store(value, self.at(offset), Ordering::Release);
        }
        ControlFlow::Continue(())
    }

    /// Hands the host the notes that the firmware has posted. Done as the machine stops, this also
    /// gets those of a guest that has hung.
    pub(crate) fn empty_journal(&self, host: &mut dyn Host) -> ControlFlow<()> {
        let mut bytes = vec![0; mailbox::journal_length(self.load(mailbox::JOURNAL_LENGTH))];
        if !bytes.is_empty() {
            let _ = self.memory.read_slice(&mut bytes, self.at(mailbox::JOURNAL));
            let _ = self.memory.store(0_u32, self.at(mailbox::JOURNAL_LENGTH), Ordering::Release);
            host.request(Request::Notes(link::decode_journal(&bytes)), self.ram())?;
        }
        ControlFlow::Continue(())
    }

    pub(crate) fn handle(&self) -> &Handle {
        &self.handle
    }

    pub(crate) fn hold_break(&self) {
        self.holds_break.set(true);
    }

    /// Forgets the break, and leaves the mailbox alone, since a kernel may have reused that.
    pub(crate) fn drop_break(&self) {
        self.holds_break.set(false);
    }

    pub(crate) fn holds_break(&self) -> bool {
        self.holds_break.get()
    }

    /// Says in the mailbox whether a break waits. The firmware must still own that.
    pub(crate) fn announce_break(&self) {
        let waits = u32::from(self.holds_break());
        let _ = self.memory.store(waits, self.at(mailbox::BREAK), Ordering::Relaxed);
    }

    fn take_break(&self) -> bool {
        let held = self.holds_break.take();
        self.announce_break();
        let is_sent = self.handle.take_break() || held;
        if is_sent {
            self.handle.settle_break(true);
        }
        is_sent
    }

    fn request(&self) -> Option<Request> {
        let length = self.load(mailbox::LENGTH) as usize;
        let mut bytes = (length <= MAX_MESSAGE).then(|| vec![0; length])?;
        self.memory.read_slice(&mut bytes, self.at(mailbox::MESSAGE)).ok()?;
        link::decode(&bytes)
    }

    fn answer(
        &self,
        request: Request,
        line: &mut dyn InputLine,
        host: &mut dyn Host,
    ) -> ControlFlow<(), Reply> {
        let handle = &self.handle;
        ControlFlow::Continue(match request {
            Request::Print(bytes) => {
                host.output(&bytes)?;
                Reply::Done
            }
            Request::Poll => {
                Reply::Events(Events { abort: self.take_break(), ..handle.events(line.is_idle()) })
            }
            Request::TimedOut => Reply::Flag(handle.has_timed_out()),
            Request::HoldInput => {
                handle.hold_input(true);
                line.recall(handle);
                Reply::Events(handle.events(line.is_idle()))
            }
            Request::ReturnInput(bytes) => {
                handle.hold_input(false);
                if !handle.can_unread(bytes.len()) {
                    return ControlFlow::Continue(Reply::Failed("too much input waits".into()));
                }
                line.recall(handle);
                handle.unread(&bytes);
                Reply::Done
            }
            Request::Scsi { target, unit, command, data } => self
                .scsi(target, unit, &command, data)
                .map_or_else(|| Reply::Failed("no drive answers".into()), Reply::Bytes),
            reset @ Request::Reset { .. } => {
                handle.expect_reset();
                host.request(reset, self.ram())?
            }
            other => host.request(other, self.ram())?,
        })
    }

    fn scsi(&self, target: u8, unit: u16, command: &Command, data: (u32, u32)) -> Option<Vec<u8>> {
        let data = [self.memory.get_slice(GuestAddress(data.0.into()), data.1 as usize).ok()?];
        Some(self.drives.borrow_mut().as_mut()?.execute(target, unit, command, &data).ok()?.sense)
    }

    fn ram(&self) -> GuestRam<'_> {
        GuestRam(&self.memory)
    }

    fn at(&self, offset: u64) -> GuestAddress {
        GuestAddress(self.mailbox + offset)
    }

    fn load(&self, offset: u64) -> u32 {
        self.memory.load(self.at(offset), Ordering::Acquire).unwrap_or_default()
    }
}
