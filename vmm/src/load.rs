//! What RAM holds at power-on.

use okvm_abi::{
    layout::{ACPI_TABLES, SMBIOS_TABLES},
    link::mailbox,
};
use vm_memory::{Bytes, GuestAddress};

use crate::{Error, MachineSpec, acpi, memory::Memory, smbios};

/// Zeros are valid code, and these bytes are not. So a call through a null pointer stops at once,
/// and code that runs through empty low memory stops at the end of the first page or ahead of the
/// ACPI tables. The rest of the first page stays zero, since kernels read the BIOS's data there.
const GUARDS: [(u64, &[u8]); 3] =
    [(0, &[0x0F, 0x0B]), (0xFF0, &[0xFF; 16]), (ACPI_TABLES - 16, &[0xFF; 16])];

/// Copies the firmware in, and for a PC its tables and the guards. Fills the mailbox header.
pub(crate) fn load(
    memory: &Memory,
    spec: &MachineSpec,
    tsc_khz: u32,
    physical_limit: u64,
) -> Result<(), Error> {
    let (start, header) = (spec.ram.firmware().start, spec.ram.mailbox());
    let add_pc_parts = || {
        let acpi = acpi::tables(spec.cpus, spec.ram.pci_memory_64(physical_limit));
        let smbios = smbios::tables(spec);
        let tables = [(ACPI_TABLES, &acpi[..]), (SMBIOS_TABLES, &smbios[..])];
        let mut parts = GUARDS.into_iter().chain(tables);
        parts.all(|(at, bytes)| memory.write_slice(bytes, GuestAddress(at)).is_ok())
    };
    let is_flat = spec.ram.is_flat();
    let loaded = spec.image.len() as u64 <= header - start
        && memory.write_slice(&spec.image, GuestAddress(start)).is_ok()
        && (is_flat || add_pc_parts())
        && memory.write_obj(u32::from(is_flat), GuestAddress(header + mailbox::FLAT_RAM)).is_ok()
        && memory.write_obj(spec.ram.size(), GuestAddress(header + mailbox::RAM_SIZE)).is_ok()
        && memory.write_obj(tsc_khz, GuestAddress(header + mailbox::TSC_KHZ)).is_ok();
    if loaded { Ok(()) } else { Err(Error::ImageTooLarge(spec.image.len())) }
}
