//! Gets the processor's thread out of `KVM_RUN`, from another thread or at a deadline.
//!
//! The signal is blocked except inside `KVM_RUN`. So it needs no handler, disturbs no other system
//! call, and cannot slip in between a check and the entry.

#![allow(unsafe_code)]

use std::{
    io,
    os::fd::AsRawFd,
    time::{Duration, Instant},
};

use kvm_ioctls::VcpuFd;
use nix::{
    sys::{
        pthread::{pthread_kill, pthread_self},
        signal::{SigEvent, SigSet, SigevNotify, SigmaskHow, Signal},
        timer::{Expiration, Timer, TimerSetTimeFlags},
    },
    time::ClockId,
    unistd::gettid,
};

use crate::{Error, error::Context};

/// Ignored by default, so one that is still pending when the run ends does no harm.
const SIGNAL: Signal = Signal::SIGURG;
/// `_IOW(KVMIO, 0x8b, struct kvm_signal_mask)`
const KVM_SET_SIGNAL_MASK: u32 = 0x4004_AE8B;

#[repr(C)]
struct KernelSignalMask {
    length: u32,
    bits: [u8; 8],
}

/// All of `mask` but [`SIGNAL`]. Any other that the thread blocks and KVM does not would stay
/// pending, and end each `KVM_RUN` at once. `SigSet::iter` leaves the real-time signals out.
fn blocked_in_guest(mask: &SigSet) -> u64 {
    // SAFETY: this only reads the set.
    let is_blocked = |number| unsafe { libc::sigismember(mask.as_ref(), number) } == 1;
    let blocked = (1..=64).filter(|&number| number != SIGNAL as i32 && is_blocked(number));
    blocked.fold(0, |bits, number| bits | 1 << (number - 1))
}

pub(super) struct Kick {
    old_mask: SigSet,
    timer: Timer,
    deadline: Option<Instant>,
}

impl Kick {
    /// Prepares the calling thread, which must be the one that runs `vcpu`.
    pub(super) fn new(vcpu: &VcpuFd) -> Result<Self, Error> {
        let thread_id = gettid().as_raw();
        let event =
            SigEvent::new(SigevNotify::SigevThreadId { signal: SIGNAL, thread_id, si_value: 0 });
        let timer = Timer::new(ClockId::CLOCK_MONOTONIC, event).to("create a timer")?;
        let old_mask =
            SigSet::from(SIGNAL).thread_swap_mask(SigmaskHow::SIG_BLOCK).to("block a signal")?;
        let kick = Self { old_mask, timer, deadline: None };
        let mask = KernelSignalMask { length: 8, bits: blocked_in_guest(&old_mask).to_le_bytes() };
        // SAFETY: the kernel only reads `mask`, which holds as many bytes as its length says.
        if unsafe { libc::ioctl(vcpu.as_raw_fd(), KVM_SET_SIGNAL_MASK as _, &mask) } < 0 {
            return Err(io::Error::last_os_error()).to("set the processor's signal mask");
        }
        Ok(kick)
    }

    /// Interrupts the calling thread's `KVM_RUN`. It must be dropped before that thread ends.
    pub(super) fn waker(&self) -> impl Fn() + Send + 'static {
        let thread = pthread_self();
        move || _ = pthread_kill(thread, SIGNAL)
    }

    pub(super) fn wake_at(&mut self, deadline: Option<Instant>) -> Result<(), Error> {
        if std::mem::replace(&mut self.deadline, deadline) == deadline {
            return Ok(());
        }
        // Zero disarms the timer.
        let wait = deadline.map_or(Duration::ZERO, |at| {
            at.saturating_duration_since(Instant::now()).max(Duration::from_nanos(1))
        });
        self.timer
            .set(Expiration::OneShot(wait.into()), TimerSetTimeFlags::empty())
            .to("set a timer")
    }

    /// Takes the pending signal, so that the next `KVM_RUN` enters the guest.
    pub(super) fn clear(&self) {
        let at_once = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: both pointers are to live values, and the kernel accepts a null `info`.
        unsafe {
            libc::sigtimedwait(SigSet::from(SIGNAL).as_ref(), std::ptr::null_mut(), &at_once)
        };
    }
}

impl Drop for Kick {
    fn drop(&mut self) {
        // Restoring a mask that the kernel gave us cannot fail.
        let _ = self.old_mask.thread_set_mask();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn real_time_signals_that_the_thread_blocks_stay_blocked_in_the_guest() {
        let bits = blocked_in_guest(&SigSet::all());
        let is_blocked = |number: i32| bits >> (number - 1) & 1 == 1;
        let signals = [libc::SIGTERM, libc::SIGURG, libc::SIGRTMIN(), libc::SIGRTMAX()];
        assert_eq!(signals.map(is_blocked), [true, false, true, true]);
    }
}
