//! The guest's view of MSI and MSI-X (PCI Local Bus 3.0, 6.8). The host's kernel owns the card's
//! real registers, so the guest's messages are kept here and only say where KVM delivers.

use std::ops::Range;

use super::device::Device;
use crate::{bytes, pci::ConfigSpace, routes::Message};

const MSI_ID: u8 = 0x05;
const MSI_ENABLE: u64 = 0x0001;
const MSI_GRANTED: u64 = 0x0070;
const MSI_64_BIT: u64 = 0x0080;
const MSI_MASKABLE: u64 = 0x0100;
/// What the card says of itself: how many messages it wants, and the two bits above.
const MSI_FIXED: u64 = 0x018E;

const MSIX_ID: u8 = 0x11;
const MSIX_LENGTH: usize = 12;
const MSIX_ENABLE: u64 = 0x8000;
const MSIX_MASK_ALL: u64 = 0x4000;
const MSIX_LAST_ENTRY: u64 = 0x07FF;
const ENTRY_SIZE: usize = 16;
const ENTRY_CONTROL: usize = 12;

/// Where each vector goes; nowhere while it is masked.
pub(super) type Targets = Vec<Option<Message>>;

fn control(config: &ConfigSpace, at: usize) -> u64 {
    config.get(at + 2..at + 4)
}

/// Copies a capability's ID and link, and gives it this message control.
fn begin(device: &Device, config: &mut ConfigSpace, at: usize, fixed: u64, writable: u64) {
    config.set(at, &(device.config(at, 2) | fixed << 16).to_le_bytes()[..4]);
    config.allow(at + 2, &writable.to_le_bytes()[..2]);
}

pub(super) struct Msi {
    pub(super) registers: Range<usize>,
    data: usize,
    /// The mask bits. The pending bits follow.
    mask: Option<usize>,
}

impl Msi {
    pub(super) fn new(device: &Device, config: &mut ConfigSpace) -> Option<Self> {
        let at = device.capability(MSI_ID)?;
        let fixed = device.config(at + 2, 2) & MSI_FIXED;
        let data = at + if fixed & MSI_64_BIT != 0 { 12 } else { 8 };
        let mask = (fixed & MSI_MASKABLE != 0).then_some(data + 4);
        let end = Some(mask.map_or(data + 4, |mask| mask + 8)).filter(|&end| end <= 256)?;
        begin(device, config, at, fixed, MSI_ENABLE | MSI_GRANTED);
        config.allow(at + 4, &(!3_u64).to_le_bytes()[..data - at - 4]);
        config.allow(data, &[0xFF; 2]);
        mask.inspect(|&mask| config.allow(mask, &[0xFF; 4]));
        Some(Self { registers: at..end, data, mask })
    }

    /// None while MSI is off.
    pub(super) fn targets(&self, config: &ConfigSpace) -> Option<Targets> {
        let control = control(config, self.registers.start);
        let count = 1 << (control >> 4 & 7).min(control >> 1 & 7).min(5);
        let address = config.get(self.registers.start + 4..self.data);
        let first = config.get(self.data..self.data + 2) as u32 & !(count - 1);
        let masked = self.mask.map_or(0, |mask| config.get(mask..mask + 4));
        let target =
            |n: u32| (masked >> n & 1 == 0).then_some(Message { address, data: first | n });
        (control & MSI_ENABLE != 0).then(|| (0..count).map(target).collect())
    }

    pub(super) fn show_pending(
        &self,
        config: &mut ConfigSpace,
        is_pending: impl Fn(usize) -> bool,
    ) {
        if let Some(mask) = self.mask {
            let bits = (0..32).fold(0, |bits, n| bits | u32::from(is_pending(n)) << n);
            config.set(mask + 4, &bits.to_le_bytes());
        }
    }
}

/// A structure within a BAR.
pub(super) struct Area {
    pub(super) bar: usize,
    pub(super) range: Range<u64>,
}

impl Area {
    fn new(pointer: u64, length: usize) -> Self {
        Self { bar: pointer as usize & 7, range: pointer & !7..(pointer & !7) + length as u64 }
    }

    /// Where an offset in a BAR lies in this area.
    pub(super) fn locate(&self, bar: usize, offset: u64) -> Option<usize> {
        let inside = bar == self.bar && self.range.contains(&offset);
        inside.then(|| (offset - self.range.start) as usize)
    }
}

pub(super) struct MsiX {
    pub(super) registers: Range<usize>,
    pub(super) table: Area,
    pub(super) pending: Area,
    entries: Vec<u8>,
}

impl MsiX {
    pub(super) fn new(device: &Device, config: &mut ConfigSpace) -> Option<Self> {
        let at = device.capability(MSIX_ID).filter(|at| at + MSIX_LENGTH <= 256)?;
        let last = device.config(at + 2, 2) & MSIX_LAST_ENTRY;
        begin(device, config, at, last, MSIX_ENABLE | MSIX_MASK_ALL);
        let (count, mut masked) = (last as usize + 1, [0; ENTRY_SIZE]);
        masked[ENTRY_CONTROL] = 1;
        Some(Self {
            registers: at..at + 4,
            table: Area::new(device.config(at + 4, 4), count * ENTRY_SIZE),
            pending: Area::new(device.config(at + 8, 4), count.div_ceil(64) * 8),
            entries: masked.repeat(count),
        })
    }

    /// None while MSI-X is off.
    pub(super) fn targets(&self, config: &ConfigSpace) -> Option<Targets> {
        let control = control(config, self.registers.start);
        let entries = self.entries.chunks(ENTRY_SIZE);
        // A host has few vectors to give, and a card may offer 2048: take them as they are used.
        let used = entries.clone().rposition(|entry| entry[ENTRY_CONTROL] & 1 == 0);
        let count = used.map_or(0, |last| last + 1).next_power_of_two().max(8);
        let target = |entry: &[u8]| {
            (control & MSIX_MASK_ALL == 0 && entry[ENTRY_CONTROL] & 1 == 0).then(|| Message {
                address: bytes::get(&entry[..8]),
                data: bytes::get(&entry[8..ENTRY_CONTROL]) as u32,
            })
        };
        (control & MSIX_ENABLE != 0).then(|| entries.take(count).map(target).collect())
    }

    pub(super) fn read_table(&self, offset: usize, data: &mut [u8]) {
        bytes::read_from(&self.entries, offset as u64, data);
    }

    pub(super) fn write_table(&mut self, offset: usize, data: &[u8]) {
        self.entries[offset..].iter_mut().zip(data).for_each(|(byte, new)| *byte = *new);
    }
}
