//! Configuration space, through the PCI Local Bus Specification's mechanism 1.

use okvm_abi::layout::{PCI_ADDRESS_PORT, PCI_DATA_PORT, PciFunction};
use okvm_ieee1275::{forth::Width, machine::Machine};

use super::address::Address;

pub(crate) const COMMAND: u8 = 0x04;
pub(super) const CACHE_LINE: u8 = 0x0c;
pub(crate) const FIRST_BAR: u8 = 0x10;
pub(crate) const CAPABILITIES: u8 = 0x34;
pub(super) const INTERRUPT_LINE: u8 = 0x3c;

/// The command register's bits for memory decoding and bus mastering.
pub(crate) const MEMORY_AND_MASTER: u32 = 0x06;
/// The same for memory decoding alone, and for both with I/O decoding.
pub(super) const MEMORY: u32 = 0x02;
pub(super) const ENABLES: u32 = 0x07;

/// A function, as the bus, device and function fields of phys.hi.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Function(pub(crate) u32);

impl Function {
    pub(crate) fn of(high: u32) -> Self {
        Self(high & 0x00ff_ff00)
    }

    pub(super) fn new(bus: u8, slot: u8, number: u8) -> Self {
        Self(u32::from_be_bytes([0, bus, slot << 3 | number, 0]))
    }

    pub(super) fn bus(self) -> u8 {
        (self.0 >> 16) as u8
    }

    pub(super) fn slot(self) -> u8 {
        (self.0 >> 11 & 31) as u8
    }

    /// Its unit address.
    pub(super) fn address(self) -> Address {
        Address { high: self.0, low: 0 }
    }

    /// How the monitor knows it, if it is on bus 0.
    pub(crate) fn place(self) -> Option<PciFunction> {
        let function = (self.0 >> 8 & 7) as u8;
        (self.bus() == 0).then_some(PciFunction { device: self.slot(), function })
    }

    fn select(self, machine: &dyn Machine, register: u8) -> u16 {
        machine.port_write(
            PCI_ADDRESS_PORT,
            Width::Quadlet,
            1 << 31 | self.0 | u32::from(register & !3),
        );
        PCI_DATA_PORT + u16::from(register & 3)
    }

    pub(crate) fn read(self, machine: &dyn Machine, register: u8, width: Width) -> u32 {
        machine.port_read(self.select(machine, register), width)
    }

    pub(crate) fn write(self, machine: &dyn Machine, register: u8, width: Width, value: u32) {
        machine.port_write(self.select(machine, register), width, value);
    }

    /// What a register reads after `ones` are written to it. It is left holding zeros.
    pub(super) fn writable_bits(self, machine: &dyn Machine, register: u8, ones: u32) -> u32 {
        let port = self.select(machine, register);
        machine.port_write(port, Width::Quadlet, ones);
        let bits = machine.port_read(port, Width::Quadlet);
        if bits != 0 {
            machine.port_write(port, Width::Quadlet, 0);
        }
        bits
    }
}
