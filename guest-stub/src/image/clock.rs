//! Time, from the time-stamp counter.

use core::{cell::OnceCell, time::Duration};

use crate::{interrupts, link};

/// The shortest time over which the counter's rate is measured.
const CALIBRATION: Duration = Duration::from_millis(4);

/// The time-stamp counter.
pub fn ticks() -> u64 {
    // SAFETY: every 64-bit processor has the instruction, and CR4 lets ring 3 use it.
    unsafe { core::arch::x86_64::_rdtsc() }
}

/// The time-stamp counter and the APIC's timer at one moment.
#[derive(Clone, Copy)]
struct Reading {
    ticks: u64,
    left: Duration,
}

impl Reading {
    /// Keeps the quickest of a few tries, since the host may take the processor away in any one.
    fn take() -> Self {
        let attempt = || {
            let (before, left, after) = (ticks(), interrupts::timer_left(), ticks());
            (after.wrapping_sub(before), Self { ticks: before.midpoint(after), left })
        };
        (0..8)
            .map(|_| attempt())
            .fold(attempt(), |best, next| if next.0 < best.0 { next } else { best })
            .1
    }

    /// Starts the APIC's timer on its longest run, and takes a first reading.
    fn first() -> Self {
        interrupts::start_timer(Duration::MAX);
        Self::take()
    }
}

/// The time since the machine started.
pub struct Clock {
    started: u64,
    /// If the monitor does not know the counter's rate, the start of its measurement.
    first: Option<Reading>,
    /// The rate in Hz, and the length of a tick in units of 2⁻³² ns.
    rate: OnceCell<(u64, u64)>,
}

impl Clock {
    /// A clock that counts from the reading `started`. It may use the APIC's timer until
    /// [`Clock::release_timer`], so that the measurement runs while the firmware works.
    pub fn new(started: u64) -> Self {
        let first = link::clock_rate().is_none().then(Reading::first);
        Self { started, first, rate: OnceCell::new() }
    }

    fn scale(&self) -> (u64, u64) {
        *self.rate.get_or_init(|| {
            let rate = self.first.map(measure).or_else(link::clock_rate).unwrap_or(0).max(1);
            (rate, (1_000_000_000 << 32) / rate)
        })
    }

    /// Finishes any measurement, so that the APIC's timer is free.
    pub fn release_timer(&self) {
        self.scale();
    }

    /// The counter's rate in Hz.
    pub fn rate(&self) -> u64 {
        self.scale().0
    }

    /// The time since the machine started.
    pub fn now(&self) -> Duration {
        let tick = u128::from(self.scale().1);
        Duration::from_nanos(((u128::from(ticks().wrapping_sub(self.started)) * tick) >> 32) as u64)
    }
}

fn measure(mut first: Reading) -> u64 {
    loop {
        let last = Reading::take();
        let elapsed = first.left.saturating_sub(last.left);
        if last.left.is_zero() {
            first = Reading::first();
        } else if elapsed >= CALIBRATION {
            interrupts::stop_timer();
            let ticks = u128::from(last.ticks.wrapping_sub(first.ticks));
            return (ticks * 1_000_000_000 / elapsed.as_nanos()) as u64;
        }
    }
}
