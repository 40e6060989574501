//! A split virtqueue (virtio 1.2, section 2.7) with one request in flight.

use core::{
    sync::atomic::{Ordering, fence},
    time::Duration,
};

use okvm_abi::virtio::ring;
use okvm_ieee1275::{
    Firmware,
    forth::{Addr, Result, Span, Width::Doublet, throw},
};

/// How many descriptors a queue has.
pub(super) const SIZE: u16 = 4;
/// The memory that a queue takes.
pub(super) const MEMORY: u32 = 256;
const AVAILABLE: u32 = 64;
const USED: u32 = 128;

/// How long a device may take. It allows for a host whose own disk is very busy.
pub(super) const PATIENCE: Duration = Duration::from_secs(30);

/// Waits until the device has done `what`.
pub(super) fn wait(
    f: &Firmware,
    what: &str,
    limit: Duration,
    mut done: impl FnMut() -> Result<bool>,
) -> Result {
    let end = f.host.machine.now() + limit;
    loop {
        let late = f.host.machine.now() > end;
        if done()? {
            return Ok(());
        }
        if late {
            throw!(IO, "the device did not finish a {what} in {} seconds", limit.as_secs());
        }
        core::hint::spin_loop();
    }
}

pub(super) struct Queue {
    index: u16,
    memory: Addr,
    doorbell: Addr,
    /// How many requests have been made.
    made: u16,
}

/// The descriptor table, the available ring and the used ring of a queue in `memory`.
pub(super) fn areas(memory: Addr) -> [Addr; 3] {
    [0, AVAILABLE, USED].map(|offset| memory.offset(offset))
}

impl Queue {
    pub(super) fn new(index: u16, memory: Addr, doorbell: Addr) -> Self {
        Self { index, memory, doorbell, made: 0 }
    }

    /// Makes a request of buffers that the device reads, then buffers that it writes, and waits
    /// for it. The rings lie in the window, so all of the request is written afresh.
    pub(super) fn exchange(&mut self, f: &Firmware, reads: &[Span], writes: &[Span]) -> Result {
        self.exchange_within(f, reads, writes, None)
    }

    /// The same, with a time limit in place of the usual one.
    pub(super) fn exchange_within(
        &mut self,
        f: &Firmware,
        reads: &[Span],
        writes: &[Span],
        limit: Option<Duration>,
    ) -> Result {
        let [table, available, used] = areas(self.memory);
        let buffers =
            reads.iter().map(|span| (span, 0)).chain(writes.iter().map(|span| (span, ring::WRITE)));
        for ((span, flags), index) in buffers.zip(0u16..) {
            let flags = if usize::from(index) + 1 < reads.len() + writes.len() {
                flags | ring::NEXT
            } else {
                flags
            };
            let descriptor = ring::descriptor(span.addr.0.into(), span.len, flags, index + 1);
            f.memory.write(table.offset(16 * u32::from(index)), &descriptor)?;
        }
        f.memory.store(available, Doublet, ring::NO_INTERRUPT.into())?;
        f.memory.store(available.offset(4 + 2 * u32::from(self.made % SIZE)), Doublet, 0)?;
        f.memory.store(used.offset(2), Doublet, self.made.into())?;
        self.made = self.made.wrapping_add(1);
        fence(Ordering::SeqCst);
        f.memory.store(available.offset(2), Doublet, self.made.into())?;
        f.memory.store(self.doorbell, Doublet, self.index.into())?;
        wait(f, "request", limit.unwrap_or(PATIENCE), || {
            Ok(f.memory.load(used.offset(2), Doublet)? == self.made.into())
        })?;
        fence(Ordering::SeqCst);
        Ok(())
    }
}
