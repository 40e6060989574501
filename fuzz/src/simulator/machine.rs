//! The simulated processor, as the firmware's `Machine`.

use std::{
    cell::{Cell, RefCell},
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use okvm_abi::{
    layout::{Ram, SERIAL_PORT},
    link::{self, Reply, Request, mailbox},
    observe::Note,
};
use okvm_guest_stub::plan::Plan;
use okvm_ieee1275::{
    forth::{Addr, Fault, Memory, Width},
    machine::{Areas, Machine, Region},
};
use okvm_platform::{
    pc::{ClientEvent, ClientMode, ClientState, CodeFault, X86},
    powerpc::Emulator,
};
use okvm_powerpc::Permit;

use super::{Client, Simulation, Window, monitor::Monitor};
use crate::{heap, permit::permit};

/// How far the clock moves at each poll.
const STEP: Duration = Duration::from_micros(100);
const LINE_STATUS: u16 = SERIAL_PORT + 5;
const TRANSMITTER_EMPTY: u32 = 0x60;
const INVALID_OPCODE: u8 = 6;
const SP: usize = 4;

thread_local! {
    static ATTENTION: &'static AtomicBool = Box::leak(Box::default());
}

pub(super) struct Simulator {
    layout: Plan,
    window: Window,
    monitor: RefCell<Monitor>,
    client: RefCell<Client>,
    /// How far the clock moves whenever a PowerPC client runs. It grows, so that a client gets to
    /// make many calls, and an endless loop still costs little.
    slice: Cell<Duration>,
    growth: f32,
    clock: Cell<Duration>,
    /// When the timer was last set for.
    timer: Cell<Duration>,
}

impl Simulator {
    pub(super) fn new(layout: Plan, simulation: Simulation) -> Self {
        let Simulation { plan, input, file, client, orders, patience, breaks } = simulation;
        let is_interpreted = plan.overrides.get("client-jit?").is_some_and(|it| it == b"false");
        let (input, orders, last_break) = (input.into(), orders.into(), Duration::ZERO);
        let monitor =
            Monitor { plan, file, input, orders, patience, breaks_left: breaks, last_break };
        ATTENTION.with(|flag| flag.store(false, Ordering::Relaxed));
        Self {
            window: Window::new(&layout),
            layout,
            monitor: RefCell::new(monitor),
            client: RefCell::new(client),
            slice: Cell::new(STEP),
            growth: if is_interpreted { 1.25 } else { 1.02 },
            clock: Cell::default(),
            timer: Cell::default(),
        }
    }

    fn advance(&self, time: Duration) -> Duration {
        self.clock.update(|now| now + time);
        self.clock.get()
    }
}

impl Memory for Simulator {
    fn load(&self, addr: Addr, width: Width) -> Result<u64, Fault> {
        self.window.load(addr, width)
    }

    fn store(&self, addr: Addr, width: Width, value: u64) -> Result<(), Fault> {
        self.window.store(addr, width, value)
    }

    fn read(&self, addr: Addr, buffer: &mut [u8]) -> Result<(), Fault> {
        self.window.read(addr, buffer)
    }

    fn write(&self, addr: Addr, bytes: &[u8]) -> Result<(), Fault> {
        self.window.write(addr, bytes)
    }

    // Bulk work takes time too, or a loop of it would have thousands of turns before a break.
    fn copy(&self, from: Addr, to: Addr, len: u32) -> Result<(), Fault> {
        self.advance(Duration::from_nanos(50) * len.min(1 << 20));
        self.window.copy(from, to, len)
    }

    fn fill(&self, addr: Addr, len: u32, byte: u8) -> Result<(), Fault> {
        self.advance(Duration::from_nanos(50) * len.min(1 << 20));
        self.window.fill(addr, len, byte)
    }
}

impl Machine for Simulator {
    fn ram(&self) -> Ram {
        self.layout.ram
    }

    fn areas(&self) -> Areas {
        self.layout.areas.clone()
    }

    fn heap_free(&self) -> usize {
        heap::left()
    }

    fn physical_limit(&self) -> u64 {
        1 << 36
    }

    /// Only the 16550's data and status exist.
    fn port_read(&self, port: u16, _: Width) -> u32 {
        let input = &mut self.monitor.borrow_mut().input;
        match port {
            SERIAL_PORT => input.pop_front().unwrap_or(0).into(),
            LINE_STATUS => TRANSMITTER_EMPTY | u32::from(!input.is_empty()),
            _ => u32::MAX,
        }
    }

    fn port_write(&self, port: u16, _: Width, value: u32) {
        if port == SERIAL_PORT {
            self.monitor.borrow().print(&[value as u8]);
        }
    }

    fn port_read_bytes(&self, port: u16, buffer: &mut [u8]) {
        buffer.fill_with(|| self.port_read(port, Width::Byte) as u8);
    }

    fn map(&self, region: Region) -> Option<Addr> {
        let Region::Memory { start, len } = region else { return None };
        self.window.holds(start, len).then_some(Addr(start as u32))
    }

    fn unmap(&self, addr: Addr, len: u32) -> bool {
        self.window.holds(addr.0.into(), len)
    }

    fn now(&self) -> Duration {
        self.advance(Duration::from_micros(1))
    }

    fn clock_rate(&self) -> u64 {
        1_000_000_000
    }

    fn attention(&self) -> &'static AtomicBool {
        ATTENTION.with(|&flag| flag)
    }

    /// The flag rises at once, so that each poll comes here again.
    fn set_timer(&self, delay: Duration) {
        self.timer.set(self.advance(STEP) + delay);
        self.attention().store(true, Ordering::Relaxed);
    }

    fn idle(&self) {
        self.clock.update(|now| now.max(self.timer.get()));
    }

    fn ask(&self, request: &Request) -> Reply {
        let answer = || self.monitor.borrow_mut().answer(request, self.now());
        // The firmware frees the reply, so it must be in the firmware's heap.
        let outside = heap::with_budget(None, answer);
        let reply = outside.clone();
        heap::with_budget(None, || drop(outside));
        reply
    }

    fn post(&self, note: &Note) {
        assert!(link::encode(note).unwrap().len() < mailbox::JOURNAL_SIZE as usize);
    }

    /// An x86 client always ends, and a PowerPC one need not.
    fn break_waits(&self) -> bool {
        self.layout.ram.is_flat()
    }
}

impl Emulator for Simulator {
    fn permit(&self) -> Option<Permit> {
        Some(permit())
    }

    fn lend_flat_ram(&self, work: &mut dyn FnMut(&mut [u8])) {
        self.advance(self.slice.get());
        self.slice.update(|it| it.mul_f32(self.growth).min(1000 * STEP));
        self.window.lend_flat_ram(work);
    }
}

impl X86 for Simulator {
    fn cpuid(&self, _: u32) -> [u32; 4] {
        [0; 4]
    }

    fn run_code(&self, entry: Addr, _: Addr) -> Result<u64, CodeFault> {
        Err(CodeFault { vector: INVALID_OPCODE, pc: entry.0.into(), address: 0 })
    }

    fn new_client(&self, mode: ClientMode, entry: u64, stack_top: Addr) -> ClientState {
        let mut state = ClientState { mode, pc: entry, ..ClientState::default() };
        state.general[SP] = stack_top.0.into();
        (state.gdt.base, state.idt.base) = (self.layout.image.start, self.layout.image.start);
        state
    }

    fn call_client(&self, state: &mut ClientState, function: u64, _: u64) {
        state.pc = function;
    }

    fn run_client(&self, state: &mut ClientState) -> ClientEvent {
        self.advance(STEP);
        heap::with_budget(None, || self.client.borrow_mut()(&self.window, state))
    }
}
