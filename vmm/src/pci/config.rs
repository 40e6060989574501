//! A function's configuration space, with a type 0 header (PCI Local Bus 3.0, chapter 6).

use std::ops::Range;

use super::header::*;
use crate::bytes;

/// The index that stands for the expansion ROM, after the six BARs.
pub(crate) const ROM_BAR: usize = 6;
/// The type bits of a BAR. None of them makes a 32-bit memory BAR.
pub(crate) const BAR_IO: u8 = 0x1;
pub(crate) const BAR_64: u8 = 0x4;
pub(crate) const BAR_PREFETCHABLE: u8 = 0x8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Space {
    Io,
    Memory,
}

/// What a function calls itself.
#[derive(Clone, Copy, Default)]
pub(crate) struct Identity {
    pub(crate) vendor: u16,
    pub(crate) device: u16,
    /// Base class, subclass and programming interface.
    pub(crate) class: u32,
    pub(crate) revision: u8,
    pub(crate) subsystem_vendor: u16,
    pub(crate) subsystem: u16,
}

#[derive(Clone, Copy)]
struct Bar {
    size: u64,
    kind: u8,
}

/// The 256 bytes, and a mask of the bits that the guest may change.
pub(crate) struct ConfigSpace {
    bytes: [u8; 256],
    writable: [u8; 256],
    bars: [Option<Bar>; ROM_BAR + 1],
    /// The pointer that ends the capability list, and where the next capability goes.
    last_link: usize,
    free: usize,
}

impl ConfigSpace {
    pub(crate) fn new(identity: Identity) -> Self {
        let mut config = Self {
            bytes: [0; 256],
            writable: [0; 256],
            bars: [None; ROM_BAR + 1],
            last_link: CAPABILITIES,
            free: HEADER_END,
        };
        config.set(0, &identity.vendor.to_le_bytes());
        config.set(2, &identity.device.to_le_bytes());
        config.set(8, &(identity.class << 8 | u32::from(identity.revision)).to_le_bytes());
        config.set(SUBSYSTEM, &identity.subsystem_vendor.to_le_bytes());
        config.set(SUBSYSTEM + 2, &identity.subsystem.to_le_bytes());
        let command = COMMAND_IO | COMMAND_MEMORY | COMMAND_MASTER | COMMAND_NO_INTX;
        config.allow(COMMAND, &command.to_le_bytes());
        config.allow(CACHE_LINE, &[0xFF]);
        config.allow(INTERRUPT_LINE, &[0xFF]);
        config
    }

    /// Declares a BAR or the ROM. The size is rounded up to one that the register can express.
    /// A 64-bit BAR takes the next index too.
    pub(crate) fn add_bar(&mut self, index: usize, size: u64, kind: u8) {
        let (least, enable) = match index {
            ROM_BAR => (2048, ROM_ENABLE),
            _ if kind & BAR_IO != 0 => (4, 0),
            _ => (16, 0),
        };
        let size = size.max(least).next_power_of_two();
        let register = bar_register(index, kind);
        self.set(register.start, &[kind]);
        self.allow(register.start, &(!(size - 1) | enable).to_le_bytes()[..register.len()]);
        self.bars[index] = Some(Bar { size, kind });
    }

    /// Appends a capability and returns its offset. `body` is what follows the link.
    pub(crate) fn add_capability(&mut self, id: u8, body: &[u8]) -> usize {
        let offset = self.free;
        self.bytes[STATUS] |= STATUS_CAPABILITIES;
        self.bytes[self.last_link] = offset as u8;
        self.bytes[offset] = id;
        self.set(offset + 2, body);
        (self.last_link, self.free) = (offset + 1, (offset + 2 + body.len()).next_multiple_of(4));
        offset
    }

    /// Gives the function an interrupt pin: 1 for INTA# to 4 for INTD#.
    pub(crate) fn set_interrupt_pin(&mut self, pin: u8) {
        self.bytes[INTERRUPT_PIN] = pin;
    }

    /// Sets whether the function wants service.
    pub(crate) fn set_interrupt(&mut self, pending: bool) {
        self.bytes[STATUS] &= !STATUS_INTERRUPT;
        self.bytes[STATUS] |= if pending { STATUS_INTERRUPT } else { 0 };
    }

    /// The pin that the function drives now, counted from 0.
    pub(super) fn asserted_pin(&self) -> Option<u8> {
        let asserted = self.bytes[STATUS] & STATUS_INTERRUPT != 0 && !self.has(COMMAND_NO_INTX);
        self.bytes[INTERRUPT_PIN].checked_sub(1).filter(|_| asserted)
    }

    pub(crate) fn set_multifunction(&mut self) {
        self.bytes[HEADER_TYPE] |= 0x80;
    }

    pub(crate) fn is_bus_master(&self) -> bool {
        self.has(COMMAND_MASTER)
    }

    /// The addresses that a BAR decodes now.
    pub(super) fn window(&self, index: usize) -> Option<(Space, Range<u64>)> {
        let Bar { size, kind } = self.bars[index]?;
        let value = self.get(bar_register(index, kind));
        let (space, enable) = if kind & BAR_IO != 0 {
            (Space::Io, COMMAND_IO)
        } else {
            (Space::Memory, COMMAND_MEMORY)
        };
        let start = value & !(size - 1);
        let end = start.checked_add(size)?;
        // Zero is a BAR that was never assigned. One that ends at 4 GiB is being sized.
        let placed = start != 0 && end != 1 << 32;
        (placed && self.has(enable) && (index != ROM_BAR || value & ROM_ENABLE != 0))
            .then_some((space, start..end))
    }

    /// Reads as the guest does.
    pub(crate) fn read(&self, offset: usize, data: &mut [u8]) {
        bytes::read_from(&self.bytes, offset as u64, data);
    }

    /// Writes as the guest does.
    pub(crate) fn write(&mut self, offset: usize, data: &[u8]) {
        for ((byte, mask), new) in self.bytes.iter_mut().zip(self.writable).skip(offset).zip(data) {
            *byte = *byte & !mask | new & mask;
        }
    }

    /// A register's value.
    pub(crate) fn get(&self, register: Range<usize>) -> u64 {
        bytes::get(&self.bytes[register])
    }

    /// Sets bytes, whether the guest may or not.
    pub(crate) fn set(&mut self, offset: usize, data: &[u8]) {
        self.bytes[offset..offset + data.len()].copy_from_slice(data);
    }

    /// Lets the guest change the bits of `mask`.
    pub(crate) fn allow(&mut self, offset: usize, mask: &[u8]) {
        self.writable[offset..offset + mask.len()].copy_from_slice(mask);
    }

    fn has(&self, command_bit: u16) -> bool {
        self.get(COMMAND..COMMAND + 2) as u16 & command_bit != 0
    }
}

fn bar_register(index: usize, kind: u8) -> Range<usize> {
    let start = if index == ROM_BAR { ROM_REGISTER } else { FIRST_BAR + 4 * index };
    start..start + if kind & BAR_64 != 0 { 8 } else { 4 }
}
