//! Configuration space, through mechanism 1.

use okvm_abi::layout::{PCI_ADDRESS_PORT, PCI_DATA_PORT};
use okvm_ieee1275::{forth::Width, machine::Machine};

pub(crate) const COMMAND: u8 = 0x04;
pub(crate) const FIRST_BAR: u8 = 0x10;
pub(crate) const CAPABILITIES: u8 = 0x34;

/// The command register's bits for memory decoding and bus mastering.
pub(crate) const MEMORY_AND_MASTER: u32 = 0x06;

/// A function, as the bus, device and function fields of phys.hi.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Function(pub(crate) u32);

impl Function {
    pub(crate) fn of(high: u32) -> Self {
        Self(high & 0x00ff_ff00)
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

    /// Which bits of a register keep a one. It is left holding them.
    pub(super) fn writable_bits(self, machine: &dyn Machine, register: u8) -> u32 {
        let port = self.select(machine, register);
        machine.port_write(port, Width::Quadlet, u32::MAX);
        machine.port_read(port, Width::Quadlet)
    }

    /// The address in a BAR.
    pub(super) fn bar_address(self, machine: &dyn Machine, register: u8) -> u64 {
        let bar = u64::from(self.read(machine, register, Width::Quadlet));
        match bar & 7 {
            4 => {
                u64::from(self.read(machine, register.wrapping_add(4), Width::Quadlet)) << 32
                    | bar & !15
            }
            kind if kind & 1 == 1 => bar & !3,
            _ => bar & !15,
        }
    }
}
