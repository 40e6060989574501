//! The 16550 console, as the firmware's line and as a "serial" package (clause 3.7.5).
//!
//! Each port access leaves the guest, which can cost 50 µs. So input is taken a FIFO at a time,
//! and output of more than a few bytes is gathered and handed to the monitor whole.

use alloc::{rc::Rc, vec::Vec};
use core::{
    cell::{Cell, RefCell},
    time::Duration,
};

use okvm_abi::{
    layout::{SERIAL_IRQ, SERIAL_PORT},
    link::{Reply, Request},
};
use okvm_ieee1275::{
    Firmware,
    console::{self, Line},
    device::{self, Phandle, property},
    forth::{Result, Width},
    machine::Machine,
};

use crate::isa;

const DATA: u16 = 0;
const INTERRUPT_ENABLE: u16 = 1;
/// Reads as the interrupt's cause; a write controls the FIFOs.
const FIFO: u16 = 2;
const LINE_CONTROL: u16 = 3;
const MODEM_CONTROL: u16 = 4;
const LINE_STATUS: u16 = 5;

const DATA_READY: u8 = 0x01;
const TRANSMITTER_EMPTY: u8 = 0x40;
/// FIFOs on, with the receive interrupt at [`TRIGGER`] bytes.
const FIFO_ON: u8 = 0xc1;
const TRIGGER: usize = 14;
/// The interrupt cause which promises that many bytes.
const TRIGGER_REACHED: u8 = 0x04;
const FIFO_SIZE: usize = 16;
const EIGHT_BITS: u8 = 0x03;
/// DTR, RTS, and OUT2, which connects the interrupt.
const MODEM_READY: u8 = 0x0b;
const LOOPBACK: u8 = 0x10;

/// Output of at most this many bytes goes through the port.
const FEW: usize = 2;
/// How much output is gathered at most.
const GATHERED: usize = 32 << 10;

pub(crate) struct Uart {
    machine: Rc<dyn Machine>,
    pending: RefCell<Vec<u8>>,
    /// How many bytes have gone to the port since its transmitter was last seen empty.
    in_fifo: Cell<usize>,
}

impl Uart {
    pub(crate) fn new(machine: Rc<dyn Machine>) -> Self {
        let uart = Self { machine, pending: RefCell::default(), in_fifo: Cell::new(0) };
        uart.undisturbed(Self::set_up);
        uart
    }

    fn get(&self, register: u16) -> u8 {
        self.machine.port_read(SERIAL_PORT + register, Width::Byte) as u8
    }

    fn put(&self, register: u16, value: u8) {
        self.machine.port_write(SERIAL_PORT + register, Width::Byte, value.into());
    }

    fn set_up(&self) {
        self.put(LINE_CONTROL, EIGHT_BITS);
        self.put(FIFO, FIFO_ON);
        self.put(MODEM_CONTROL, MODEM_READY);
    }

    fn next_byte(&self) -> Option<u8> {
        (self.get(LINE_STATUS) & DATA_READY != 0).then(|| self.get(DATA))
    }

    /// Fills `buffer` for as long as bytes are waiting, and tells how many those were.
    fn read_singly(&self, buffer: &mut [u8]) -> usize {
        let waiting = core::iter::from_fn(|| self.next_byte());
        buffer.iter_mut().zip(waiting).map(|(room, byte)| *room = byte).count()
    }

    /// Runs `work` while no input arrives, and with what had arrived put back for later.
    fn undisturbed<T>(&self, work: impl FnOnce(&Self) -> T) -> T {
        let mut early = Vec::new();
        loop {
            let reply = self.machine.ask(&Request::HoldInput);
            early.extend(core::iter::from_fn(|| self.next_byte()).take(GATHERED));
            if !matches!(reply, Reply::Events(events) if !events.input_delivered) {
                break;
            }
        }
        let result = work(self);
        self.machine.ask(&Request::ReturnInput(early));
        result
    }

    fn drain_transmitter(&self) {
        while self.in_fifo.get() > 0 && self.get(LINE_STATUS) & TRANSMITTER_EMPTY == 0 {}
        self.in_fifo.set(0);
    }

    /// Sends patterns to itself, and tells whether each came back.
    fn loops_back(&self) -> bool {
        self.drain_transmitter();
        self.put(MODEM_CONTROL, MODEM_READY | LOOPBACK);
        let sound = [0x00, 0x55, 0xaa, 0xff].into_iter().all(|pattern| {
            self.put(DATA, pattern);
            let end = self.machine.now() + Duration::from_secs(1);
            let mut tries = core::iter::repeat_with(|| self.next_byte())
                .take_while(|byte| byte.is_some() || self.machine.now() < end);
            tries.find_map(|byte| byte) == Some(pattern)
        });
        self.put(MODEM_CONTROL, MODEM_READY);
        sound
    }
}

impl Line for Uart {
    fn read(&self, buffer: &mut [u8]) -> usize {
        // A key or two is the usual case, and not worth setting up for more.
        let first = if buffer.len() <= TRIGGER + 3 { buffer.len() } else { 3 };
        let mut count = self.read_singly(&mut buffer[..first]);
        if count < first || count == buffer.len() {
            return count;
        }
        self.put(FIFO, FIFO_ON);
        self.interrupt_on_input(true);
        loop {
            let room = &mut buffer[count..];
            if room.len() >= TRIGGER && self.get(FIFO) & 0x0f == TRIGGER_REACHED {
                self.machine.port_read_bytes(SERIAL_PORT + DATA, &mut room[..TRIGGER]);
                count += TRIGGER;
            } else if !room.is_empty() && self.read_singly(&mut room[..1]) == 1 {
                count += 1;
            } else {
                break;
            }
        }
        self.interrupt_on_input(false);
        count
    }

    fn write(&self, bytes: &[u8]) {
        self.pending.borrow_mut().extend_from_slice(bytes);
        if self.pending.borrow().len() >= GATHERED {
            self.flush();
        }
    }

    fn flush(&self) {
        let bytes = self.pending.take();
        if bytes.len() > FEW || self.in_fifo.get() + bytes.len() > FIFO_SIZE {
            self.drain_transmitter();
        }
        if bytes.len() > FEW {
            self.machine.ask(&Request::Print(bytes));
        } else {
            bytes.iter().for_each(|&byte| self.put(DATA, byte));
            self.in_fifo.set(self.in_fifo.get() + bytes.len());
        }
    }

    fn interrupt_on_input(&self, enable: bool) {
        self.put(INTERRUPT_ENABLE, enable.into());
    }
}

/// Takes all that has arrived and fits, or gives -2.
fn read(f: &mut Firmware, uart: &Uart) -> Result {
    let (span, mut total) = (f.stack.pop_span()?, 0);
    for chunk in span.chunks(4096) {
        // Reading the buffer first shows that it is there, before any input is taken for it.
        let mut bytes = f.bytes(chunk)?;
        let count = uart.read(&mut bytes);
        f.memory.write(chunk.addr, &bytes[..count])?;
        total += count;
        if count < bytes.len() {
            break;
        }
    }
    if total == 0 && span.len > 0 { f.stack.push(-2) } else { f.stack.push(total) }
}

fn write(f: &mut Firmware, uart: &Uart) -> Result {
    let span = f.stack.pop_span()?;
    for (index, chunk) in span.chunks(4096).enumerate() {
        if index > 0 {
            f.poll()?;
        }
        uart.write(&f.bytes(chunk)?);
    }
    f.stack.push(span.len)
}

pub(crate) fn add_node(f: &mut Firmware, bus: Phandle, uart: Rc<Uart>) -> Result {
    let node = device::add_node(f, bus, "serial")?;
    f.host.tree[node]
        .set_string("device_type", "serial")
        .set("compatible", property::strings(["pnpPNP,501", "ns16550"]))
        .set("reg", property::ints([isa::IO_SPACE, SERIAL_PORT.into(), 8]))
        .set("interrupts", property::ints([SERIAL_IRQ.into(), isa::RISING_EDGE]))
        .set_string("character-set", "ISO8859-1");
    device::add_trivial_open(f, node);
    device::add_methods(
        f,
        node,
        uart,
        &[
            ("read", read),
            ("write", write),
            ("install-abort", |f, _| {
                console::watch_for_abort(f, true);
                Ok(())
            }),
            ("remove-abort", |f, _| {
                console::watch_for_abort(f, false);
                Ok(())
            }),
            ("restore", |_, uart| {
                uart.undisturbed(Uart::set_up);
                Ok(())
            }),
            ("ring-bell", |_, uart| {
                uart.write(b"\x07");
                Ok(())
            }),
            ("selftest", |f, uart| f.stack.push(!uart.undisturbed(Uart::loops_back))),
        ],
    );
    console::set_line_node(f, node);
    let path = device::package_path(f, node)?;
    device::set_alias(f, "ttya", &path)
}
