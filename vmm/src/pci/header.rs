//! The registers of a type 0 header, and their bits (PCI Local Bus 3.0, 6.2).

pub(crate) const COMMAND: usize = 0x04;
pub(crate) const STATUS: usize = 0x06;
pub(crate) const CACHE_LINE: usize = 0x0C;
pub(crate) const HEADER_TYPE: usize = 0x0E;
pub(crate) const FIRST_BAR: usize = 0x10;
pub(crate) const SUBSYSTEM: usize = 0x2C;
pub(crate) const ROM_REGISTER: usize = 0x30;
pub(crate) const CAPABILITIES: usize = 0x34;
pub(crate) const INTERRUPT_LINE: usize = 0x3C;
pub(crate) const INTERRUPT_PIN: usize = 0x3D;
pub(crate) const HEADER_END: usize = 0x40;

pub(crate) const COMMAND_IO: u16 = 0x0001;
pub(crate) const COMMAND_MEMORY: u16 = 0x0002;
pub(crate) const COMMAND_MASTER: u16 = 0x0004;
pub(crate) const COMMAND_NO_INTX: u16 = 0x0400;
pub(crate) const STATUS_INTERRUPT: u8 = 0x08;
pub(crate) const STATUS_CAPABILITIES: u8 = 0x10;
pub(crate) const ROM_ENABLE: u64 = 1;
