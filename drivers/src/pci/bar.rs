//! Base address registers: what each asks for, and what it has been given (PCI Bus Binding 2.1,
//! section 2.5).

use alloc::vec::Vec;
use core::ops::Range;

use okvm_ieee1275::{forth::Width::Quadlet, machine::Machine};

use super::{
    address::{ABSOLUTE, Address, LOW, PREFETCHABLE, Space},
    config::{FIRST_BAR, Function},
    header::{Header, Layout},
};

/// The expansion ROM's register in a device's header.
pub(super) const ROM: u8 = 0x30;
const BRIDGE_ROM: u8 = 0x38;
const ROM_ADDRESS_BITS: u32 = !0x7ff;

#[derive(Clone)]
pub(super) struct Bar {
    /// The relocatable address of its first byte.
    pub(super) address: Address,
    /// The size that the hardware decodes.
    pub(super) size: u64,
    /// The bus addresses that are set aside for it.
    pub(super) region: Option<Range<u64>>,
    /// The region is for good, and not only until the last `map-out`.
    pub(super) is_assigned: bool,
}

impl Bar {
    /// Finds a function's BARs, its ROM's last, and leaves them with no address.
    pub(super) fn size_all(machine: &dyn Machine, header: &Header) -> Vec<Self> {
        let function = header.function;
        let (count, rom) = match header.layout {
            // The host bridge of this machine has none, and asking takes 21 exits.
            _ if function == Function(0) => (0, None),
            Layout::Device => (6, Some(ROM)),
            Layout::Bridge => (2, Some(BRIDGE_ROM)),
            Layout::Other => (1, None),
        };
        let mut bars = Vec::new();
        let mut add = |register: u8, space: Space, flags: u32, mask: u64| {
            if mask != 0 {
                let high = flags | space.bits() | function.0 | u32::from(register);
                let (address, size) = (Address { high, low: 0 }, 1 << mask.trailing_zeros());
                bars.push(Self { address, size, region: None, is_assigned: false });
            }
        };
        let writable = |register, ones| function.writable_bits(machine, register, ones);
        let mut registers = (FIRST_BAR..FIRST_BAR + 4 * count).step_by(4);
        while let Some(register) = registers.next() {
            let bits = writable(register, u32::MAX);
            let (flags, mask) = (if bits & 8 == 0 { 0 } else { PREFETCHABLE }, (bits & !15).into());
            match bits & 7 {
                kind if kind & 1 == 1 => {
                    let flags = if bits >> 16 == 0 { LOW } else { 0 };
                    add(register, Space::Io, flags, (bits & !3).into());
                }
                2 => add(register, Space::Memory32, flags | LOW, mask),
                4 => match registers.next().map(|upper| writable(upper, u32::MAX)) {
                    Some(upper) => {
                        add(register, Space::Memory64, flags, u64::from(upper) << 32 | mask);
                    }
                    None => add(register, Space::Memory32, flags, mask),
                },
                _ => add(register, Space::Memory32, flags, mask),
            }
        }
        if let Some(register) = rom {
            let mask = writable(register, ROM_ADDRESS_BITS) & ROM_ADDRESS_BITS;
            add(register, Space::Memory32, 0, mask.into());
        }
        bars
    }

    pub(super) fn register(&self) -> u8 {
        self.address.high as u8
    }

    /// Makes the hardware agree with `region`.
    pub(super) fn program(&self, machine: &dyn Machine) {
        let start = self.region.as_ref().map_or(0, |region| region.start);
        let function = Function::of(self.address.high);
        function.write(machine, self.register(), Quadlet, start as u32);
        if self.address.space() == Space::Memory64 {
            function.write(machine, self.register() + 4, Quadlet, (start >> 32) as u32);
        }
    }

    /// Its entry in `assigned-addresses`.
    pub(super) fn assignment(&self) -> Option<(Address, u64)> {
        let region = self.region.as_ref().filter(|_| self.is_assigned)?;
        let high = self.address.high & !LOW | ABSOLUTE;
        Some((Address { high, low: region.start }, region.end - region.start))
    }
}
