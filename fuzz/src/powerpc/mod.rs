//! The PowerPC platforms: their load formats, and a client's run under the checks and the debuggers.

mod files;
mod moves;
mod seeds;

use okvm_abi::{
    debug::{Motion, Order, WatchKind, Watchpoint},
    platform::Platform,
    quirk::Quirk,
};

use crate::{input::Input, simulator::Simulation};
use files::{BASE, Format};
use moves::{NUMBERS, Program};
pub use seeds::seeds;

/// What is typed once the client has stopped.
const COMMANDS: [&str; 16] = [
    "go",
    ".registers ctrace",
    "step hop",
    "%pc 10 + +bp go",
    "sym a .adr %pc dis",
    ".fregisters",
    "return",
    "%pc 4 + to %pc go",
    "init-program go",
    "-1 to %msr go",
    "%msr 30 xor to %msr ctrace go",
    "-4 to %pc -1 to %r1 ctrace .instruction step",
    "callback a b",
    "dev /mmu .properties device-end",
    "40 steps",
    "%lr to %pc go",
];

/// What gdb does, from three bytes.
fn orders([place, len, kind]: [u8; 3]) -> Vec<Order> {
    let address = u64::from(NUMBERS[usize::from(place) % NUMBERS.len()]);
    let kind = [WatchKind::Read, WatchKind::Write, WatchKind::Access][usize::from(kind % 3)];
    let resume = |is_step| {
        let watchpoints = vec![Watchpoint { address, len: u64::from(len).pow(2), kind }];
        let breakpoints = vec![u64::from(BASE) + 4 * u64::from(len)];
        Order::Resume(Motion { is_step, breakpoints, watchpoints })
    };
    let read = Order::Read { address, len: len.into() };
    let write = Order::Write { address, bytes: vec![place; len.into()] };
    let mut orders = vec![Order::Describe, resume(false), read, resume(true), Order::ReadRegisters];
    orders.extend([write, resume(false), Order::WriteRegisters(vec![len; 38 * 4]), resume(true)]);
    orders
}

/// Seven bytes choose the platform and its checks, the quirks, a format, and four commands. With a
/// format the rest are a client's moves, and otherwise they are the file.
pub fn run(data: &[u8]) {
    let mut input = Input(data);
    let [choice, quirks, format, commands @ ..] = [(); 7].map(|()| input.byte());
    let is_chosen = |bit: u8| choice >> bit & 1 != 0;
    let format = Format::ALL.get(usize::from(format % 16)).copied();
    let (file, entry) = match format {
        Some(format) => {
            let Program { data, code, .. } =
                Program::assemble(&mut input, format.is_little_endian());
            (format.wrap(&data, &code), u64::from(BASE) + data.len() as u64)
        }
        None => (input.0.into(), BASE.into()),
    };
    let typed = commands.map(|index| COMMANDS[usize::from(index) % COMMANDS.len()]);
    let typed: String = typed.iter().map(|line| format!("{line}\n")).collect();

    let is_translated = if is_chosen(4) { "false" } else { "true" };
    let mut simulation = Simulation::typing(typed).with("client-jit?", is_translated);
    simulation.breaks += data.len();
    let client = simulation.offer(&file);
    let plan = &mut simulation.plan;
    plan.platform = if is_chosen(0) { Platform::Powermac } else { Platform::Pseries };
    (plan.interest.memory, plan.interest.calls) = (is_chosen(1), is_chosen(2));
    (plan.measures_coverage, plan.described_entry) = (is_chosen(3), Some(entry));
    (plan.initrd, plan.client) = (is_chosen(6).then(|| client.clone()), Some(client));
    // Dirty memory takes long to make.
    let quirks = Quirk::ALL.iter().take(7).zip(0..).filter(|(_, bit)| quirks >> bit & 1 != 0);
    plan.quirks = quirks.map(|(it, _)| it.0).collect();
    plan.has_debugger = is_chosen(5);
    simulation.orders = orders([commands[0], commands[1], commands[2]]);
    simulation.run();
}
