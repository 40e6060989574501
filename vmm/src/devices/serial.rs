//! The console: a 16550A with an infinitely fast line.
//!
//! Input leaves the host's queue one trigger level at a time, only into an empty FIFO, and returns
//! there if the FIFO is cleared. So the guest never sees an overrun and no byte is lost.

use std::collections::VecDeque;

use crate::Handle;

const FIFO_SIZE: usize = 16;

const IER_RECEIVED: u8 = 0x01;
const IER_TRANSMITTER: u8 = 0x02;
const IER_LINE: u8 = 0x04;
const IER_MODEM: u8 = 0x08;

const IIR_MODEM: u8 = 0x00;
const IIR_NONE: u8 = 0x01;
const IIR_TRANSMITTER: u8 = 0x02;
const IIR_RECEIVED: u8 = 0x04;
const IIR_LINE: u8 = 0x06;
const IIR_TIMEOUT: u8 = 0x0C;
const IIR_FIFO: u8 = 0xC0;

const FCR_ENABLE: u8 = 0x01;
const FCR_CLEAR_RECEIVER: u8 = 0x02;
const LCR_DIVISOR: u8 = 0x80;
const MCR_OUT2: u8 = 0x08;
const MCR_LOOPBACK: u8 = 0x10;
const LSR_OVERRUN: u8 = 0x02;
const LSR_TRANSMITTER_IDLE: u8 = 0x60;
const MSR_RING: u8 = 0x40;
/// Carrier, data set ready and clear to send.
const MSR_CONNECTED: u8 = 0xB0;

struct Received {
    byte: u8,
    looped_back: bool,
}

pub(crate) struct Serial {
    handle: Handle,
    fifo: VecDeque<Received>,
    divisor: [u8; 2],
    ier: u8,
    fcr: u8,
    lcr: u8,
    mcr: u8,
    scratch: u8,
    modem_changes: u8,
    overrun: bool,
    transmitter_interrupt: bool,
}

impl Serial {
    pub(super) fn new(handle: &Handle) -> Self {
        Self {
            handle: handle.clone(),
            fifo: VecDeque::new(),
            divisor: [12, 0],
            ier: 0,
            fcr: 0,
            lcr: 0,
            mcr: MCR_OUT2,
            scratch: 0,
            modem_changes: 0,
            overrun: false,
            transmitter_interrupt: false,
        }
    }

    /// Takes waiting input. Call it once the interrupt line has followed the last access, so that
    /// an edge-triggered controller sees each load.
    pub(crate) fn refill(&mut self) {
        if self.fifo.is_empty() && self.mcr & MCR_LOOPBACK == 0 {
            let input = self.handle.take_input(self.trigger_level());
            self.fifo.extend(input.into_iter().map(|byte| Received { byte, looped_back: false }));
        }
    }

    pub(super) fn interrupt(&self) -> bool {
        self.cause() != IIR_NONE
    }

    pub(super) fn read(&mut self, register: u16) -> u8 {
        match register {
            0 | 1 if self.lcr & LCR_DIVISOR != 0 => self.divisor[usize::from(register)],
            0 => self.fifo.pop_front().map_or(0, |received| received.byte),
            1 => self.ier,
            2 => {
                let cause = self.cause();
                self.transmitter_interrupt &= cause != IIR_TRANSMITTER;
                cause | if self.fcr & FCR_ENABLE != 0 { IIR_FIFO } else { 0 }
            }
            3 => self.lcr,
            4 => self.mcr,
            5 => {
                let overrun = if std::mem::take(&mut self.overrun) { LSR_OVERRUN } else { 0 };
                LSR_TRANSMITTER_IDLE | overrun | u8::from(!self.fifo.is_empty())
            }
            6 => self.modem_lines() | std::mem::take(&mut self.modem_changes),
            _ => self.scratch,
        }
    }

    /// Returns the byte that goes out on the line, if one does.
    pub(super) fn write(&mut self, register: u16, value: u8) -> Option<u8> {
        match register {
            0 | 1 if self.lcr & LCR_DIVISOR != 0 => self.divisor[usize::from(register)] = value,
            0 => return self.transmit(value),
            1 => {
                self.transmitter_interrupt |= value & !self.ier & IER_TRANSMITTER != 0;
                self.ier = value & 0x0F;
            }
            2 => {
                if value & FCR_CLEAR_RECEIVER != 0 || (value ^ self.fcr) & FCR_ENABLE != 0 {
                    self.clear_fifo();
                }
                self.fcr = value;
            }
            3 => self.lcr = value,
            4 => self.set_modem_control(value),
            7 => self.scratch = value,
            _ => {}
        }
        None
    }

    fn transmit(&mut self, byte: u8) -> Option<u8> {
        self.transmitter_interrupt = true;
        if self.mcr & MCR_LOOPBACK == 0 {
            return Some(byte);
        }
        if self.fifo.len() < if self.fcr & FCR_ENABLE != 0 { FIFO_SIZE } else { 1 } {
            self.fifo.push_back(Received { byte, looped_back: true });
        } else {
            self.overrun = true;
        }
        None
    }

    fn set_modem_control(&mut self, value: u8) {
        if value & !self.mcr & MCR_LOOPBACK != 0 {
            // A self-test must neither meet nor swallow what the user typed.
            self.clear_fifo();
        }
        let before = self.modem_lines();
        self.mcr = value & 0x1F;
        let after = self.modem_lines();
        // The ring indicator reports only its trailing edge.
        self.modem_changes |= ((before ^ after) & !(after & MSR_RING)) >> 4;
    }

    fn modem_lines(&self) -> u8 {
        if self.mcr & MCR_LOOPBACK == 0 {
            return MSR_CONNECTED;
        }
        (self.mcr & 0x0C) << 4 | (self.mcr & 0x01) << 5 | (self.mcr & 0x02) << 3
    }

    fn clear_fifo(&mut self) {
        let typed = self.fifo.drain(..).filter(|received| !received.looped_back);
        self.handle.unread(&typed.map(|received| received.byte).collect::<Vec<_>>());
    }

    fn trigger_level(&self) -> usize {
        if self.fcr & FCR_ENABLE == 0 { 1 } else { [1, 4, 8, 14][usize::from(self.fcr >> 6)] }
    }

    fn cause(&self) -> u8 {
        let enabled = |bit| self.ier & bit != 0;
        if enabled(IER_LINE) && self.overrun {
            IIR_LINE
        } else if enabled(IER_RECEIVED) && self.fifo.len() >= self.trigger_level() {
            IIR_RECEIVED
        } else if enabled(IER_RECEIVED) && !self.fifo.is_empty() {
            // Four character times take no time on this line.
            IIR_TIMEOUT
        } else if enabled(IER_TRANSMITTER) && self.transmitter_interrupt {
            IIR_TRANSMITTER
        } else if enabled(IER_MODEM) && self.modem_changes != 0 {
            IIR_MODEM
        } else {
            IIR_NONE
        }
    }
}

impl Drop for Serial {
    /// Unread input waits for the next power cycle.
    fn drop(&mut self) {
        self.clear_fifo();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn port_with(input: &[u8]) -> (Serial, Handle) {
        let handle = Handle::new();
        handle.send_input(input);
        let mut serial = Serial::new(&handle);
        serial.write(2, 0xC1);
        serial.write(1, IER_RECEIVED);
        serial.refill();
        (serial, handle)
    }

    fn take(serial: &mut Serial, count: usize) -> Vec<u8> {
        (0..count).map(|_| serial.read(0)).collect()
    }

    #[test]
    fn a_full_trigger_level_is_data_and_less_is_a_timeout() {
        let (mut serial, _) = port_with(b"fourteen bytes+2");
        assert_eq!(serial.read(2), 0xC4);
        assert_eq!(take(&mut serial, 14), b"fourteen bytes");
        assert!(!serial.interrupt(), "the line drops between loads");
        serial.refill();
        assert_eq!((serial.read(2), serial.read(5)), (0xCC, 0x61));
        assert_eq!(take(&mut serial, 2), b"+2");
        assert_eq!((serial.read(2), serial.read(5)), (0xC1, 0x60));
    }

    #[test]
    fn input_survives_a_cleared_fifo_and_a_reset() {
        let (mut serial, handle) = port_with(b"abc");
        serial.write(2, 0xC7);
        assert_eq!(serial.read(5) & 1, 0);
        serial.refill();
        assert_eq!(serial.read(0), b'a');
        drop(serial);
        assert_eq!(handle.take_input(9), b"bc");
    }

    #[test]
    fn loopback_returns_data_and_modem_lines_and_spares_typed_input() {
        let (mut serial, _) = port_with(b"k");
        serial.write(4, 0x1A);
        serial.refill();
        assert_eq!(serial.read(6) & 0xF0, 0x90);
        assert!((0..17).all(|byte| serial.write(0, byte).is_none()));
        assert_eq!((serial.read(5), serial.read(5)), (0x63, 0x61), "one overrun");
        assert_eq!(take(&mut serial, 16), Vec::from_iter(0..16));
        serial.write(4, 0x03);
        serial.refill();
        assert_eq!(serial.read(0), b'k');
    }

    #[test]
    fn the_transmitter_interrupts_when_enabled_and_after_each_byte() {
        let (mut serial, _) = port_with(b"");
        serial.write(1, IER_TRANSMITTER);
        assert_eq!((serial.read(2), serial.read(2)), (0xC2, 0xC1));
        assert_eq!(serial.write(0, b'x'), Some(b'x'));
        assert!(serial.interrupt());
    }

    #[test]
    fn the_divisor_latch_hides_the_data_and_interrupt_registers() {
        let (mut serial, _) = port_with(b"k");
        serial.write(3, 0x83);
        assert_eq!((serial.write(0, 1), serial.write(1, 2)), (None, None));
        assert_eq!((serial.read(0), serial.read(1)), (1, 2));
        serial.write(3, 0x03);
        assert_eq!((serial.read(0), serial.read(1)), (b'k', IER_RECEIVED));
    }
}
