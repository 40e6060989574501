//! An expansion ROM as its BAR shows it.

use std::{io, sync::Arc};

use vm_memory::{MmapRegion, VolatileMemory};

/// A ROM of whole pages is read with no exits.
const PAGE: usize = 4096;

/// The image, and erased bytes after it up to the size of its BAR.
pub(crate) fn padded(image: &[u8]) -> Vec<u8> {
    let mut rom = image.to_vec();
    rom.resize(image.len().next_power_of_two().max(PAGE), 0xFF);
    rom
}

/// The same in memory that a guest can map.
pub(crate) fn memory(image: &[u8]) -> io::Result<Arc<MmapRegion>> {
    let rom = padded(image);
    let memory = MmapRegion::new(rom.len()).map_err(io::Error::other)?;
    memory.as_volatile_slice().copy_from(&rom);
    Ok(Arc::new(memory))
}
