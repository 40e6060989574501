//! What comes over the socket of `--gdb`, and the orders that the firmware gets of it.

use std::{cell::RefCell, io};

use okvm_abi::debug::{Cause, MAX_BREAKPOINTS, MAX_WATCHPOINTS, Motion, Order, Report, Target};
use okvm_formats::gdb::{self, Connection, Debuggee, News, Peer};
use okvm_platform::pc::{ClientEvent, ClientMode};

use crate::simulator::{Simulation, elf};

/// The peer stops reading after so many bytes.
const MAX_REPLIES: usize = 64 << 10;

/// A line is a packet, which gets its frame and its checksum. One that starts with `!` is sent bare.
fn frame(data: &[u8]) -> Vec<u8> {
    let packet = |line: &[u8]| match line {
        [b'!', bare @ ..] => bare.to_vec(),
        _ => {
            let sum = line.iter().fold(0u8, |sum, &byte| sum.wrapping_add(byte));
            [b"$", line, format!("#{sum:02x}").as_bytes()].concat()
        }
    };
    data.split(|&byte| byte == b'\n').flat_map(packet).collect()
}

struct Script {
    bytes: std::vec::IntoIter<u8>,
    replied: usize,
}

impl Connection for Script {
    type Error = io::Error;

    fn write(&mut self, _: u8) -> io::Result<()> {
        self.replied += 1;
        if self.replied > MAX_REPLIES { Err(io::ErrorKind::TimedOut.into()) } else { Ok(()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Peer for Script {
    /// While the client runs, it sends only Ctrl-C, and what follows a zero.
    fn poll(&mut self) -> io::Result<Option<u8>> {
        Ok(match self.bytes.as_slice() {
            [3, ..] => self.bytes.next(),
            [0, ..] => self.bytes.nth(1),
            _ => None,
        })
    }

    fn wait(&mut self, _: bool) -> io::Result<u8> {
        self.bytes.next().ok_or(io::ErrorKind::UnexpectedEof.into())
    }
}

/// Keeps the orders, and answers each in a likely way.
#[derive(Default)]
struct Recorder(RefCell<Vec<Order>>);

impl Debuggee for Recorder {
    fn ask(&self, order: Order) -> Option<(Report, Vec<u8>)> {
        self.0.borrow_mut().push(order.clone());
        let report = match order {
            Order::Describe => {
                Report::Target(Target { has_watchpoints: true, ..Target::default() })
            }
            Order::Read { address, len } => {
                Report::Bytes(vec![0; (len as usize).min(!address as u16 as usize)])
            }
            Order::ReadRegisters => Report::Bytes(vec![0; 64]),
            Order::Forth(text) if text.is_empty() => return None,
            Order::Forth(text) => return Some((Report::Failed(text.clone()), text.into())),
            _ => Report::Done,
        };
        Some((report, Vec::new()))
    }

    fn resume(&self, motion: Motion) {
        assert!(motion.breakpoints.len() <= MAX_BREAKPOINTS);
        assert!(motion.watchpoints.len() <= MAX_WATCHPOINTS);
        self.0.borrow_mut().push(Order::Resume(motion));
    }

    fn pass(&self) {
        self.0.borrow_mut().push(Order::Pass);
    }

    fn interrupt(&self) {}

    fn news(&self) -> Option<News> {
        let orders = self.0.borrow();
        let watched = match orders.last() {
            Some(Order::Resume(motion)) => motion.watchpoints.first().copied(),
            _ => None,
        };
        Some(News::Stopped(match orders.len() % 6 {
            0 => Cause::Step,
            1 => Cause::Breakpoint,
            2 => Cause::Break,
            3 => Cause::Crash("crashed".into()),
            4 if orders.len() > 20 => return Some(News::Exited(1)),
            _ => watched.map_or(Cause::Step, Cause::Watchpoint),
        }))
    }
}

/// No packets make the stub panic. Each order fits the mailbox, and leaves the firmware sound.
pub fn run(data: &[u8]) {
    let recorder = Recorder::default();
    drop(gdb::serve(Script { bytes: frame(data).into_iter(), replied: 0 }, &recorder));
    let orders = recorder.0.into_inner();
    if orders.is_empty() {
        return;
    }
    let mode = if data.len().is_multiple_of(2) { ClientMode::Bits32 } else { ClientMode::Bits64 };
    let mut simulation = Simulation::typing("");
    simulation.breaks += orders.len();
    simulation.plan.client = Some(simulation.offer(&elf::program(mode)));
    simulation.plan.has_debugger = true;
    simulation.orders = orders;
    simulation.client = Box::new(|_, state| {
        let vector = [1, 3, 13][state.pc as usize % 3];
        state.pc = state.pc.wrapping_add(1);
        ClientEvent::Trap { vector, code: 0, address: 0 }
    });
    simulation.run();
}

/// Sessions as gdb has them.
pub fn seeds() -> Vec<Vec<u8>> {
    const START: &str = "!+\nqSupported:multiprocess+;swbreak+;hwbreak+;xmlRegisters=i386\n\
        vMustReplyEmpty\nQStartNoAckMode\nHg0\nqXfer:features:read:target.xml:0,ffb\n?\n\
        qfThreadInfo\nqsThreadInfo\nqAttached\nqOffsets\ng\n";
    // The firmware takes only all of the registers at once, and their size depends on the mode.
    let registers = [308, 536].map(|size| format!("G{}\ng\ns", "01".repeat(size)));
    let sessions = [
        "m200000,40\nM200000,2:90cc\nX200000,2:}\x03a\nmfffffffffffffff0,2e74\nD".into(),
        "Z0,200001,1\nZ2,200010,4\nZ3,0,8\nZ4,0,1\nvCont?\nvCont;c\n!\x03\nz0,200001,1\nz2,200010,4\nc\nk".into(),
        "vCont;s:1\ns\nC0b\nS0b\nC0b\nC0b\nvKill;1".into(),
        "qRcmd,25706320322b202e\nqRcmd,676f\nqRcmd,6c6f616420636c69656e74\nqRcmd,\nc\np0\nP0=00".into(),
    ];
    let in_each_mode =
        |session: String| ["", "\n"].map(|end| [START, &session, end].concat().into());
    sessions.into_iter().chain(registers).flat_map(in_each_mode).collect()
}
