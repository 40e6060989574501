//! PCI addresses: their three cells, and their text (PCI Bus Binding 2.1, section 2.2.1).

use alloc::{format, string::String, vec::Vec};

use okvm_ieee1275::{
    device::{UnitAddress, property},
    forth::{Result, Stack},
};

/// The address is on the bus, and not an offset into a BAR's region.
pub(super) const ABSOLUTE: u32 = 1 << 31;
pub(super) const PREFETCHABLE: u32 = 1 << 30;
/// Aliased ports, or a region that must lie low.
pub(super) const LOW: u32 = 1 << 29;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Space {
    Configuration,
    Io,
    Memory32,
    Memory64,
}

impl Space {
    /// Its bits in phys.hi.
    pub(crate) fn bits(self) -> u32 {
        (self as u32) << 24
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Address {
    /// phys.hi
    pub(super) high: u32,
    /// phys.mid and phys.lo
    pub(super) low: u64,
}

impl Address {
    pub(super) fn cells(self) -> [u32; 3] {
        [self.high, (self.low >> 32) as u32, self.low as u32]
    }

    pub(super) fn pop(stack: &mut Stack) -> Result<Self> {
        let [low, middle, high] = stack.take()?.map(|cell| cell as u32);
        Ok(Self { high, low: u64::from(middle) << 32 | u64::from(low) })
    }

    pub(super) fn push(self, stack: &mut Stack) -> Result {
        UnitAddress(self.cells().into()).push(stack)
    }

    pub(super) fn space(self) -> Space {
        [Space::Configuration, Space::Io, Space::Memory32, Space::Memory64]
            [(self.high >> 24 & 3) as usize]
    }

    pub(super) fn is_absolute(self) -> bool {
        self.high & ABSOLUTE != 0
    }

    /// Reads `DD`, `DD,F`, or a space's letters and then `DD,F,RR,N`.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let lower = text.to_ascii_lowercase();
        let mut rest = lower.as_str();
        let mut flag =
            |letter, bits| rest.strip_prefix(letter).map_or(0, |after| (rest = after, bits).1);
        let absolute = flag('n', ABSOLUTE);
        let space = [('i', Space::Io), ('m', Space::Memory32), ('x', Space::Memory64)]
            .into_iter()
            .map(|(letter, space)| flag(letter, space.bits()))
            .find(|&bits| bits != 0);
        let flags = absolute | flag('t', LOW) | flag('p', PREFETCHABLE);
        let numbers: Vec<u64> = rest
            .split(',')
            .map(|number| u64::from_str_radix(number, 16).ok())
            .collect::<Option<_>>()?;
        let (device, function, register, low) = match (space, numbers.as_slice()) {
            (None, &[device]) if flags == 0 => (device, 0, 0, 0),
            (None, &[device, function]) if flags == 0 => (device, function, 0, 0),
            (Some(space), &[device, function, register, low])
                if low >> 32 == 0 || space == Space::Memory64.bits() =>
            {
                (device, function, register, low)
            }
            _ => return None,
        };
        let place = (device < 32 && function < 8 && register < 256)
            .then_some((device << 11 | function << 8 | register) as u32)?;
        Some(Self { high: flags | space.unwrap_or(0) | place, low })
    }

    pub(super) fn text(self) -> String {
        let (device, function, register) =
            (self.high >> 11 & 31, self.high >> 8 & 7, self.high & 255);
        let flag = |bit: u32, letter| if self.high & bit == 0 { "" } else { letter };
        let space = match self.space() {
            Space::Configuration if function == 0 => return format!("{device:x}"),
            Space::Configuration => return format!("{device:x},{function:x}"),
            Space::Io => 'i',
            Space::Memory32 => 'm',
            Space::Memory64 => 'x',
        };
        let (absolute, low, prefetchable) =
            (flag(ABSOLUTE, "n"), flag(LOW, "t"), flag(PREFETCHABLE, "p"));
        format!(
            "{absolute}{space}{low}{prefetchable}{device:x},{function:x},{register:x},{:x}",
            self.low
        )
    }
}

/// Encodes addresses with their sizes, as in `reg`.
pub(super) fn encode_ranges(ranges: impl IntoIterator<Item = (Address, u64)>) -> Vec<u8> {
    let entry = |(address, size): (Address, u64)| {
        [property::ints(address.cells()), property::wide_ints([size])].concat()
    };
    ranges.into_iter().flat_map(entry).collect()
}

/// Decodes as many addresses and sizes as a value holds.
pub(super) fn decode_ranges(value: &[u8]) -> impl Iterator<Item = (Address, u64)> {
    value.as_chunks::<20>().0.iter().map(|&[a, b, c, d, rest @ ..]| {
        let rest = u128::from_be_bytes(rest);
        (Address { high: u32::from_be_bytes([a, b, c, d]), low: (rest >> 64) as u64 }, rest as u64)
    })
}
