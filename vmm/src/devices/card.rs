//! The stand-in card: a PCI function that has a ROM, and only RAM behind its BARs.

use std::sync::Arc;

use vm_memory::{Bytes, MmapRegion, VolatileMemory};

use super::pci::{BAR_64, BAR_IO, BAR_PREFETCHABLE, ConfigSpace, Identity, PciDevice, ROM_BAR};
use crate::{Error, error::Context};

/// A ROM of whole pages is read with no exits.
const PAGE: usize = 4096;

/// What a BAR decodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BarSpace {
    /// I/O ports.
    Io,
    /// Memory below 4 GiB.
    Memory32,
    /// Memory anywhere. The BAR takes the next register too.
    Memory64,
}

/// One BAR of a [`Card`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CardBar {
    /// What it decodes.
    pub space: BarSpace,
    /// Whether it calls its memory prefetchable.
    pub prefetchable: bool,
    /// Its size in bytes: a power of two, and at least 16.
    pub size: u64,
}

/// A stand-in for a plug-in card.
#[derive(Clone, Debug)]
pub struct Card {
    /// The vendor ID.
    pub vendor: u16,
    /// The device ID.
    pub device: u16,
    /// Base class, subclass and programming interface.
    pub class: u32,
    /// The expansion ROM.
    pub rom: Arc<[u8]>,
    /// The BARs, by register.
    pub bars: [Option<CardBar>; ROM_BAR],
}

impl Card {
    /// The ROM, and erased bytes after it up to the size of its BAR.
    pub(crate) fn padded_rom(&self) -> Vec<u8> {
        let mut rom = self.rom.to_vec();
        rom.resize(rom.len().next_power_of_two().max(PAGE), 0xFF);
        rom
    }
}

/// A [`Card`] from power-on, when its RAM is zero.
pub(crate) struct StandIn {
    config: ConfigSpace,
    memory: [Option<Arc<MmapRegion>>; ROM_BAR + 1],
}

impl StandIn {
    pub(crate) fn new(card: &Card) -> Result<Self, Error> {
        let Card { vendor, device, class, .. } = *card;
        let config = ConfigSpace::new(Identity { vendor, device, class, ..Identity::default() });
        let mut stand_in = Self { config, memory: Default::default() };
        stand_in.config.set_interrupt_pin(1);
        for (index, bar) in card.bars.iter().enumerate() {
            let Some(bar) = bar else { continue };
            let prefetchable = if bar.prefetchable { BAR_PREFETCHABLE } else { 0 };
            let kind = match bar.space {
                BarSpace::Io => BAR_IO,
                BarSpace::Memory32 => prefetchable,
                BarSpace::Memory64 => prefetchable | BAR_64,
            };
            stand_in.add_bar(index, bar.size, kind)?;
        }
        let rom = card.padded_rom();
        let memory = stand_in.add_bar(ROM_BAR, rom.len() as u64, 0)?;
        let copied = memory.as_volatile_slice().write_slice(&rom, 0);
        copied.map_err(std::io::Error::other).to("fill a card's ROM")?;
        Ok(stand_in)
    }

    fn add_bar(&mut self, index: usize, size: u64, kind: u8) -> Result<&MmapRegion, Error> {
        self.config.add_bar(index, size, kind);
        let memory = MmapRegion::new(size as usize).map_err(std::io::Error::other);
        Ok(self.memory[index].insert(Arc::new(memory.to("get RAM for a card's BAR")?)))
    }
}

impl PciDevice for StandIn {
    fn config(&mut self) -> &mut ConfigSpace {
        &mut self.config
    }

    fn bar_memory(&self, bar: usize) -> Option<Arc<MmapRegion>> {
        self.memory[bar].clone()
    }
}
