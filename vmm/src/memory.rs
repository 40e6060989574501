//! Guest RAM, laid out as `okvm_abi::layout` says, with the firmware loaded into it.

use std::{fs::File, sync::Arc};

use okvm_abi::{
    layout::{ACPI_TABLES, Ram},
    link::mailbox,
};
use vm_memory::{Bytes, FileOffset, GuestAddress, GuestMemoryMmap};

use crate::{Error, MachineSpec, acpi};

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

/// Copies the firmware and the ACPI tables in, and fills the mailbox header.
pub(crate) fn load(memory: &Memory, spec: &MachineSpec, tsc_khz: u32) -> Result<(), Error> {
    let (start, header) = (spec.ram.firmware().start, spec.ram.mailbox());
    let loaded = spec.image.len() as u64 <= header - start
        && memory.write_slice(&spec.image, GuestAddress(start)).is_ok()
        && memory.write_slice(&acpi::tables(spec.cpus), GuestAddress(ACPI_TABLES)).is_ok()
        && memory.write_obj(spec.ram.size(), GuestAddress(header + mailbox::RAM_SIZE)).is_ok()
        && memory.write_obj(tsc_khz, GuestAddress(header + mailbox::TSC_KHZ)).is_ok();
    if loaded { Ok(()) } else { Err(Error::ImageTooLarge(spec.image.len())) }
}
