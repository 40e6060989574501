//! Halts the machine while a client only waits. Clients have no interrupts, so they wait by asking
//! for a key or for the time again and again, which would take a whole core of the host.

use alloc::vec::Vec;
use core::time::Duration;

use okvm_forth::Cell;
use okvm_ieee1275::{
    Firmware,
    client::{Call, saved_as},
    console,
};
use okvm_powerpc::{Access, Registers};

use super::{bus, client::Client, registers::narrow, stack};

/// A halt lasts at most this part of the wait so far, so that no delay is overshot by more.
const SHARE: u32 = 8;
/// A shorter halt would cost more than it saves.
const SHORTEST: Duration = Duration::from_micros(250);
const LONGEST: Duration = Duration::from_millis(40);
/// A client that runs more instructions than this between two polls is at work.
const MAX_ROUND: u64 = 20_000;
/// How much of its stack is compared.
const STACK_TOP: u64 = 2048;

/// What tells a client that waits from one that counts its polls, which a halt would slow down.
#[derive(PartialEq, Eq)]
struct Look {
    general: [u64; 32],
    special: [u64; 2],
    stack: Vec<u8>,
}

impl Look {
    fn at(f: &Firmware, r: &Registers) -> Self {
        let sp = narrow(r, r.gpr[1]);
        let len = stack(f).end.wrapping_sub(sp).min(STACK_TOP);
        let stack = bus::space(r, Access::Load).at(sp, len as u32).read(f).unwrap_or_default();
        Self { general: r.gpr, special: [r.pc, r.ctr], stack }
    }
}

#[derive(Default)]
pub(super) struct Idleness {
    /// Since when the client has done nothing but poll.
    since: Option<Duration>,
    /// How many instructions it had run at its last poll.
    instructions: u64,
    /// How it looked at its last polls for the time, the oldest first.
    at_clock: Vec<Look>,
    /// How it looked at its last poll for a key.
    at_key: Option<Look>,
}

impl Idleness {
    /// How many places a loop may ask for the time at.
    const CLOCK_READS: usize = 4;

    /// Halts if the call is a poll, and the client is just as it was at an earlier one.
    pub(super) fn served(&mut self, f: &mut Firmware, call: &Call, results: &[Cell]) {
        let is_for_key = call.service == "read"
            && matches!(results, [0 | -2])
            && call.handle(0).is_ok_and(|handle| console::is_input(f, handle));
        let poller =
            saved_as::<Client>(f).ok().filter(|_| is_for_key || call.service == "milliseconds");
        let Some(Client { cpu, .. }) = poller else {
            self.since = None;
            return;
        };
        let (now, round) = (f.host.machine.now(), cpu.instructions.wrapping_sub(self.instructions));
        self.instructions = cpu.instructions;
        let since = *self.since.insert(self.since.filter(|_| round <= MAX_ROUND).unwrap_or(now));
        let limit = (now.saturating_sub(since) / SHARE).min(LONGEST);
        if limit < SHORTEST {
            return;
        }
        let look = Look::at(f, &cpu.registers);
        if self.repeats(look, is_for_key) {
            console::doze(f, limit, is_for_key);
        }
    }

    /// A loop that polls for keys as well halts only there, where a key ends the halt.
    fn repeats(&mut self, look: Look, is_for_key: bool) -> bool {
        if is_for_key {
            self.at_clock.clear();
            return self.at_key.replace(look) == self.at_key;
        }
        let repeats = self.at_clock.contains(&look);
        if self.at_clock.len() == Self::CLOCK_READS {
            self.at_clock.remove(0);
        }
        self.at_clock.push(look);
        repeats
    }
}
