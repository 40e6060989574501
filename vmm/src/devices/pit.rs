//! The 8254 interval timer, and port 0x61, which gates and shows its channel 2.
//!
//! KVM has one too, but making and destroying it takes longer than all the rest of a short run.
//! Nothing here ticks: counts are worked out from the time. Counting is always binary.

use std::time::{Duration, Instant};

const HZ: u128 = 1_193_182;
const NANOS: u128 = 1_000_000_000;
/// Interrupts come at most every 100 µs, so that the guest runs between them.
const LEAST_INTERVAL: u64 = 120;
/// Half the period of the memory refresh bit in port 0x61.
const REFRESH_TICKS: u64 = 18;

const LOW_BYTE: u8 = 1;
const HIGH_BYTE: u8 = 2;

#[derive(Default)]
struct Channel {
    /// The low six bits of the control word: access, mode and BCD.
    control: u8,
    /// From 1 to 65536; none until a count follows the control word.
    reload: Option<u64>,
    /// Ticks counted before `since`.
    counted: u64,
    /// When counting last began; none while it is held up.
    since: Option<u64>,
    gate: bool,
    low_written: Option<u8>,
    high_is_next: bool,
    latched_count: Option<u16>,
    latched_status: Option<u8>,
}

impl Channel {
    fn access(&self) -> u8 {
        self.control >> 4
    }

    fn mode(&self) -> u8 {
        match self.control >> 1 & 7 {
            alias @ 6.. => alias - 4,
            mode => mode,
        }
    }

    /// Whether the gate's rising edge, and not the count, starts this mode.
    fn is_triggered(&self) -> bool {
        matches!(self.mode(), 1 | 5)
    }

    fn elapsed(&self, now: u64) -> u64 {
        self.counted + self.since.map_or(0, |since| now.saturating_sub(since))
    }

    fn count(&self, now: u64) -> u16 {
        let (reload, elapsed) = (self.reload.unwrap_or(1 << 16), self.elapsed(now));
        (match self.mode() {
            2 => reload - elapsed % reload,
            3 => reload - 2 * elapsed % reload,
            _ => reload.wrapping_sub(elapsed),
        }) as u16
    }

    fn output(&self, now: u64) -> bool {
        let Some(reload) = self.reload else { return self.mode() != 0 };
        let elapsed = self.elapsed(now);
        match self.mode() {
            0 => elapsed >= reload,
            _ if self.since.is_none() => true,
            1 => elapsed >= reload,
            2 => elapsed % reload != reload - 1,
            3 => elapsed % reload < reload.div_ceil(2),
            _ => elapsed != reload,
        }
    }

    /// When the output next rises.
    fn next_edge(&self, now: u64) -> Option<u64> {
        let (reload, elapsed) = (self.reload?, self.elapsed(now));
        self.since?;
        match self.mode() {
            2 | 3 => Some(now + reload - elapsed % reload),
            _ => (elapsed < reload).then(|| now + reload - elapsed),
        }
    }

    fn set_gate(&mut self, gate: bool, now: u64) {
        if gate && !self.gate {
            if !matches!(self.mode(), 0 | 4) {
                self.counted = 0;
            }
            self.since = self.reload.map(|_| now);
        } else if !gate && !self.is_triggered() {
            (self.counted, self.since) = (self.elapsed(now), None);
        }
        self.gate = gate;
    }

    fn latch_count(&mut self, now: u64) {
        self.latched_count = self.latched_count.or(Some(self.count(now)));
    }

    fn latch_status(&mut self, now: u64) {
        let flags = u8::from(self.output(now)) << 7 | u8::from(self.reload.is_none()) << 6;
        self.latched_status.get_or_insert(flags | self.control);
    }

    fn read(&mut self, now: u64) -> u8 {
        if let Some(status) = self.latched_status.take() {
            return status;
        }
        let [low, high] = self.latched_count.unwrap_or_else(|| self.count(now)).to_le_bytes();
        let wants_high = self.access() == HIGH_BYTE || self.high_is_next;
        self.high_is_next = !wants_high && self.access() != LOW_BYTE;
        if !self.high_is_next {
            self.latched_count = None;
        }
        if wants_high { high } else { low }
    }

    fn write(&mut self, value: u8, now: u64) {
        let bytes = match (self.access(), self.low_written.take()) {
            (LOW_BYTE, _) => [value, 0],
            (HIGH_BYTE, _) => [0, value],
            (_, Some(low)) => [low, value],
            (_, None) => return self.low_written = Some(value),
        };
        self.reload = Some(u64::from(u16::from_le_bytes(bytes).wrapping_sub(1)) + 1);
        self.counted = 0;
        self.since = (self.gate && !self.is_triggered()).then_some(now);
    }
}

pub(crate) struct Pit {
    epoch: Instant,
    channels: [Channel; 3],
    /// The writable bits of port 0x61.
    system_control: u8,
    next_interrupt: Option<u64>,
}

impl Pit {
    pub(super) fn new(epoch: Instant) -> Self {
        let channels = [true, true, false].map(|gate| Channel { gate, ..Channel::default() });
        Self { epoch, channels, system_control: 0, next_interrupt: None }
    }

    /// When channel 0 next interrupts.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        let nanos = (u128::from(self.next_interrupt?) * NANOS).div_ceil(HZ);
        Some(self.epoch + Duration::from_nanos(nanos as u64))
    }

    /// Whether an interrupt has come due. Several that were missed count as one.
    pub(crate) fn take_interrupt(&mut self, now: Instant) -> bool {
        let now = self.ticks(now);
        let due = self.next_interrupt.is_some_and(|at| at <= now);
        if due {
            self.next_interrupt = self.channels[0].next_edge(now + LEAST_INTERVAL);
        }
        due
    }

    pub(super) fn read(&mut self, port: u16, now: Instant) -> u8 {
        let now = self.ticks(now);
        match port {
            0x40..=0x42 => self.channels[usize::from(port & 3)].read(now),
            0x61 => {
                let refresh = (now / REFRESH_TICKS % 2) as u8;
                self.system_control | refresh << 4 | u8::from(self.channels[2].output(now)) << 5
            }
            _ => 0xFF,
        }
    }

    pub(super) fn write(&mut self, port: u16, value: u8, now: Instant) {
        let now = self.ticks(now);
        match port {
            0x40..=0x42 => self.channels[usize::from(port & 3)].write(value, now),
            0x43 => self.command(value, now),
            _ => {
                self.system_control = value & 0x0F;
                self.channels[2].set_gate(value & 1 != 0, now);
            }
        }
        if port == 0x40 || port == 0x43 && matches!(value >> 4, 1..=3) {
            self.next_interrupt = self.channels[0].next_edge(now);
        }
    }

    fn command(&mut self, value: u8, now: u64) {
        match self.channels.get_mut(usize::from(value >> 6)) {
            Some(channel) if value & 0x30 == 0 => channel.latch_count(now),
            Some(channel) => {
                *channel =
                    Channel { control: value & 0x3F, gate: channel.gate, ..Channel::default() }
            }
            None => self.read_back(value, now),
        }
    }

    fn read_back(&mut self, command: u8, now: u64) {
        for (index, channel) in self.channels.iter_mut().enumerate() {
            let chosen = command & 2 << index != 0;
            if chosen && command & 0x20 == 0 {
                channel.latch_count(now);
            }
            if chosen && command & 0x10 == 0 {
                channel.latch_status(now);
            }
        }
    }

    fn ticks(&self, now: Instant) -> u64 {
        (now.duration_since(self.epoch).as_nanos() * HZ / NANOS) as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A timer after the given writes, and a way to name later instants in microseconds.
    fn programmed(writes: &[(u16, u8)]) -> (Pit, impl Fn(u64) -> Instant + use<>) {
        let start = Instant::now();
        let mut pit = Pit::new(start);
        writes.iter().for_each(|&(port, value)| pit.write(port, value, start));
        (pit, move |micros| start + Duration::from_micros(micros))
    }

    #[test]
    fn channel_2_rises_55_ms_after_its_gate_as_grub_calibrates() {
        let (mut pit, at) = programmed(&[(0x61, 0), (0x43, 0xB0), (0x42, 0xFF), (0x42, 0xFF)]);
        assert_eq!(pit.read(0x61, at(100_000)) & 0x20, 0, "the gate holds the count");
        pit.write(0x61, 1, at(100_000));
        assert_eq!(pit.read(0x61, at(154_900)) & 0x21, 0x01);
        assert_eq!(pit.read(0x61, at(154_950)) & 0x21, 0x21);
        assert_eq!(pit.deadline(), None);
    }

    #[test]
    fn a_rate_generator_interrupts_once_a_period_without_drift() {
        let (mut pit, at) = programmed(&[(0x43, 0x34), (0x40, 0x9C), (0x40, 0x2E)]);
        assert_eq!((0..=1005).filter(|ms| pit.take_interrupt(at(ms * 1000))).count(), 100);
    }

    #[test]
    fn a_one_shot_interrupts_once_at_its_deadline() {
        let (mut pit, at) = programmed(&[(0x43, 0x38), (0x40, 0xA9), (0x40, 0x04)]);
        assert!(!pit.take_interrupt(at(990)));
        assert!(pit.take_interrupt(pit.deadline().unwrap()));
        assert_eq!(pit.deadline(), None);
    }

    #[test]
    fn a_latched_count_and_status_hold_until_read() {
        let (mut pit, at) = programmed(&[(0x43, 0x34), (0x40, 0), (0x40, 0)]);
        pit.write(0x43, 0xC2, at(1000));
        let bytes = [(); 3].map(|()| pit.read(0x40, at(9000)));
        assert_eq!(bytes[0], 0xB4);
        assert_eq!(u16::from_le_bytes([bytes[1], bytes[2]]), 0u16.wrapping_sub(1193));
    }

    #[test]
    fn the_shortest_period_leaves_the_guest_time_to_run() {
        let (mut pit, at) = programmed(&[(0x43, 0x14), (0x40, 1)]);
        assert!(pit.take_interrupt(at(10)));
        assert!(pit.deadline().unwrap() >= at(110));
    }
}
