//! PCI bus 0: configuration mechanism 1, address decoding, and INTx routed as on QEMU's `pc`.

mod config;
pub(crate) mod header;
pub(crate) mod rom;
#[cfg(test)]
pub(crate) mod tests;

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::{Bound, Range},
    sync::Arc,
};

use okvm_abi::layout::{PciFunction, pci_irq};
use vm_memory::{Bytes, MmapRegion, VolatileMemory};

pub(crate) use config::{BAR_64, BAR_IO, BAR_PREFETCHABLE, ConfigSpace, Identity, ROM_BAR, Space};

const ADDRESS_ENABLE: u32 = 1 << 31;

/// One function of a card.
pub(crate) trait PciDevice: Send {
    /// The bus takes BAR placement and the interrupt level from here, after every access.
    fn config(&mut self) -> &mut ConfigSpace;

    /// An access never crosses a four-byte boundary.
    fn read_config(&mut self, offset: usize, data: &mut [u8]) {
        self.config().read(offset, data);
    }

    fn write_config(&mut self, offset: usize, data: &[u8]) {
        self.config().write(offset, data);
    }

    /// Plain memory behind a BAR, from its start. The guest reaches it with no exit where the BAR
    /// lies on whole pages, and cannot write it if it is the ROM.
    fn bar_memory(&self, _bar: usize) -> Option<Arc<MmapRegion>> {
        None
    }

    /// More such memory, each piece with its offset in the BAR. Asked after each write to
    /// configuration space.
    fn bar_pieces(&self, _bar: usize) -> Vec<(u64, Arc<MmapRegion>)> {
        Vec::new()
    }

    /// An access within a BAR and outside its memory. `data` starts as all ones.
    fn read_bar(&mut self, _bar: usize, _offset: u64, _data: &mut [u8]) {}

    fn write_bar(&mut self, _bar: usize, _offset: u64, _data: &[u8]) {}

    /// Whether things may arrive for it from other threads. The bus asks after every access.
    fn takes_input(&self) -> bool {
        false
    }

    /// Hands the guest what has arrived. Called before each entry to the guest.
    fn deliver_input(&mut self) {}
}

/// A function with nothing behind its configuration space.
impl PciDevice for ConfigSpace {
    fn config(&mut self) -> &mut ConfigSpace {
        self
    }
}

/// The addresses that one BAR decodes.
#[derive(Clone)]
pub(crate) struct Window {
    pub(crate) range: Range<u64>,
    pub(crate) bar: usize,
    pub(crate) memory: Option<Arc<MmapRegion>>,
    pub(crate) at: PciFunction,
    space: Space,
}

impl Window {
    fn is_mappable(&self) -> bool {
        self.space == Space::Memory && self.memory.is_some()
    }
}

pub(crate) struct PciBus {
    /// The configuration address register.
    pub(crate) address: u32,
    functions: BTreeMap<PciFunction, Box<dyn PciDevice>>,
    windows: Vec<Window>,
    /// The ISA interrupt that each interrupting function drives.
    asserted: BTreeMap<PciFunction, u8>,
    with_input: BTreeSet<PciFunction>,
    remapped: bool,
}

impl PciBus {
    /// A bus with only its host bridge, which has the IDs of the 82441FX in QEMU's `pc`.
    pub(crate) fn new() -> Self {
        let bridge = ConfigSpace::new(Identity {
            vendor: 0x8086,
            device: 0x1237,
            class: 0x06_0000,
            revision: 2,
            subsystem_vendor: 0x1AF4,
            subsystem: 0x1100,
        });
        let mut bus = Self {
            address: 0,
            functions: BTreeMap::new(),
            windows: Vec::new(),
            asserted: BTreeMap::new(),
            with_input: BTreeSet::new(),
            remapped: false,
        };
        bus.plug(PciFunction { device: 0, function: 0 }, Box::new(bridge));
        bus
    }

    /// Adds a function. Function 0 of a slot comes before its others.
    pub(crate) fn plug(&mut self, at: PciFunction, device: Box<dyn PciDevice>) {
        if let Some(first) = self.functions.get_mut(&PciFunction { function: 0, ..at }) {
            first.config().set_multifunction();
        }
        self.with_input.extend(device.takes_input().then_some(at));
        self.functions.insert(at, device);
    }

    pub(crate) fn deliver_input(&mut self) {
        let mut next = self.with_input.first().copied();
        while let Some(at) = next {
            self.access(at, |device| device.deliver_input());
            next = self.with_input.range((Bound::Excluded(at), Bound::Unbounded)).next().copied();
        }
    }

    pub(crate) fn interrupt_levels(&self) -> u16 {
        self.asserted.values().fold(0, |levels, irq| levels | 1 << irq)
    }

    /// The memory windows that have plain memory behind them, if they may have changed.
    pub(crate) fn take_mappings(&mut self) -> Option<Vec<Window>> {
        std::mem::take(&mut self.remapped)
            .then(|| self.windows.iter().filter(|window| window.is_mappable()).cloned().collect())
    }

    /// Reads the data register, from its byte `lane`.
    pub(crate) fn read_config(&mut self, lane: u16, data: &mut [u8]) {
        data.fill(0xFF);
        if let Some((at, offset, length)) = self.addressed(lane, data.len()) {
            self.access(at, |device| device.read_config(offset, &mut data[..length]));
        }
    }

    pub(crate) fn write_config(&mut self, lane: u16, data: &[u8]) {
        if let Some((at, offset, length)) = self.addressed(lane, data.len()) {
            self.access(at, |device| device.write_config(offset, &data[..length]));
            self.place_windows(at);
        }
    }

    /// Reads from whichever BAR decodes `address`; all ones if none does.
    pub(crate) fn read(&mut self, space: Space, address: u64, data: &mut [u8]) {
        data.fill(0xFF);
        let Some((window, offset)) = self.decode(space, address, data.len()) else { return };
        let in_memory = window.memory.is_some_and(|memory| {
            memory.as_volatile_slice().read_slice(data, offset as usize).is_ok()
        });
        if !in_memory {
            self.access(window.at, |device| device.read_bar(window.bar, offset, data));
        }
    }

    pub(crate) fn write(&mut self, space: Space, address: u64, data: &[u8]) {
        let decoded = self.decode(space, address, data.len());
        let Some((window, offset)) = decoded.filter(|(window, _)| window.bar != ROM_BAR) else {
            return;
        };
        let in_memory = window.memory.is_some_and(|memory| {
            memory.as_volatile_slice().write_slice(data, offset as usize).is_ok()
        });
        if !in_memory {
            self.access(window.at, |device| device.write_bar(window.bar, offset, data));
        }
    }

    /// The function, offset and length of an access to the data register.
    fn addressed(&self, lane: u16, length: usize) -> Option<(PciFunction, usize, usize)> {
        let [register, slot, bus, _] = self.address.to_le_bytes();
        let at = PciFunction { device: slot >> 3, function: slot & 7 };
        let lane = usize::from(lane);
        (self.address & ADDRESS_ENABLE != 0 && bus == 0).then_some((
            at,
            usize::from(register & 0xFC) + lane,
            length.min(4 - lane),
        ))
    }

    fn decode(&self, space: Space, address: u64, length: usize) -> Option<(Window, u64)> {
        let end = address.checked_add(length as u64)?;
        let holds =
            |w: &&Window| w.space == space && w.range.start <= address && end <= w.range.end;
        self.windows.iter().find(holds).map(|window| (window.clone(), address - window.range.start))
    }

    fn access(&mut self, at: PciFunction, action: impl FnOnce(&mut dyn PciDevice)) {
        let Some(device) = self.functions.get_mut(&at) else { return };
        action(device.as_mut());
        match device.takes_input() {
            true => self.with_input.insert(at),
            false => self.with_input.remove(&at),
        };
        match device.config().asserted_pin() {
            Some(pin) => self.asserted.insert(at, pci_irq(at.device, pin)),
            None => self.asserted.remove(&at),
        };
    }

    fn place_windows(&mut self, at: PciFunction) {
        let Some(device) = self.functions.get_mut(&at) else { return };
        self.remapped |= self.windows.iter().any(|window| window.at == at && window.is_mappable());
        self.windows.retain(|window| window.at != at);
        for bar in 0..=ROM_BAR {
            let memory = device.bar_memory(bar);
            self.remapped |= memory.is_some();
            if let Some((space, range)) = device.config().window(bar) {
                // Pieces come first, so that they are decoded first.
                for (offset, piece) in device.bar_pieces(bar) {
                    let range = range.start + offset..range.start + offset + piece.size() as u64;
                    self.windows.push(Window { range, bar, memory: Some(piece), at, space });
                    self.remapped = true;
                }
                self.windows.push(Window { range, bar, memory, at, space });
            }
        }
    }
}
