//! Guest RAM, laid out as `okvm_abi::layout` says.

use std::{fs::File, sync::Arc};

use okvm_abi::layout::Ram;
use vm_memory::{FileOffset, GuestAddress, GuestMemoryMmap};

use crate::Error;

pub(crate) type Memory = GuestMemoryMmap<()>;

/// Maps zeroed RAM: private, or in `file`, which then holds low and high RAM end to end.
pub(crate) fn allocate(ram: Ram, file: Option<Arc<File>>) -> Result<Memory, Error> {
    let refused = |cause: String| Error::Memory { mib: ram.size() >> 20, cause };
    if let Some(file) = &file {
        file.set_len(ram.size()).map_err(|error| refused(error.to_string()))?;
    }
    let parts = [(ram.low(), 0), (ram.high(), ram.low().end)];
    let regions =
        parts.into_iter().filter(|(range, _)| !range.is_empty()).map(|(range, offset)| {
            let backing = file.clone().map(|file| FileOffset::from_arc(file, offset));
            (GuestAddress(range.start), (range.end - range.start) as usize, backing)
        });
    Memory::from_ranges_with_files(regions).map_err(|error| refused(error.to_string()))
}
