//! The SMBIOS tables (DMTF DSP0134, version 3.0), which are the same for both back ends.
//!
//! They name the machine, and carry systemd's credentials as OEM strings. They have the structures
//! that annex A requires of a machine with no caches and no slots to tell of.

use std::{fmt, ops::Range};

use base64::{Engine, prelude::BASE64_STANDARD};
use okvm_abi::layout::{Ram, SMBIOS_TABLES};

use crate::{Error, MachineSpec, bytes::put};

/// The most credentials, and the most bytes of their names and values. Linux copies the OEM
/// strings into 64 KiB that it has set aside, and stops with no word if they do not fit.
pub const MAX_CREDENTIALS: usize = 128;
/// See [`MAX_CREDENTIALS`].
pub const MAX_CREDENTIAL_BYTES: usize = 32 << 10;

const MAKER: &str = "okvm";
const VERSION: &str = env!("CARGO_PKG_VERSION");
/// Kernels distrust the PCI bus and the ACPI tables of a firmware that is undated or old.
const RELEASE_DATE: &str = "01/01/2026";
/// The table follows the entry point at this distance.
const ENTRY_POINT_ROOM: usize = 32;
const NO_HANDLE: [u8; 2] = [0xFF; 2];
const NO_ERROR_INFORMATION: [u8; 2] = [0xFE, 0xFF];

/// A secret or a setting for the guest's systemd.
#[derive(Clone)]
pub struct Credential {
    /// A name that systemd takes: it has no `=` and no NUL.
    pub name: String,
    /// Any bytes.
    pub value: Vec<u8>,
}

impl fmt::Debug for Credential {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credential").field("name", &self.name).finish_non_exhaustive()
    }
}

impl MachineSpec {
    /// Offers these to the guest's systemd. Only a PC has the tables that carry them.
    pub fn set_credentials(&mut self, credentials: Vec<Credential>) -> Result<(), Error> {
        let bytes: usize = credentials.iter().map(|it| it.name.len() + it.value.len()).sum();
        if credentials.len() > MAX_CREDENTIALS || bytes > MAX_CREDENTIAL_BYTES {
            return Err(Error::TooManyCredentials);
        }
        self.credentials = credentials;
        Ok(())
    }
}

/// The bytes that belong at [`SMBIOS_TABLES`].
pub(crate) fn tables(spec: &MachineSpec) -> Vec<u8> {
    let mut table = Table::default();
    table.add_firmware();
    table.add_system();
    (0..spec.cpus).for_each(|number| table.add_processor(number));
    spec.credentials.iter().for_each(|credential| table.add_credential(credential));
    table.add_memory(spec.ram);
    // The boot has had no errors, and the table ends.
    table.add(32, 0x0B, &[], &[]);
    table.add(127, 4, &[], &[]);
    [&entry_point(table.bytes.len())[..], &table.bytes].concat()
}

/// The 64-bit entry point (5.2.2).
fn entry_point(table_length: usize) -> [u8; ENTRY_POINT_ROOM] {
    let mut entry = [0; ENTRY_POINT_ROOM];
    put(&mut entry, 0x00, b"_SM3_");
    // Its length, the version 3.0.0, and its own revision.
    put(&mut entry, 0x06, &[0x18, 3, 0, 0, 1]);
    put(&mut entry, 0x0C, &(table_length as u32).to_le_bytes());
    put(&mut entry, 0x10, &(SMBIOS_TABLES + ENTRY_POINT_ROOM as u64).to_le_bytes());
    entry[5] = entry.iter().fold(0_u8, |sum, &byte| sum.wrapping_sub(byte));
    entry
}

/// An offset in a structure, and the bytes there.
type Field<'a> = (u32, &'a [u8]);

#[derive(Default)]
struct Table {
    bytes: Vec<u8>,
    count: u16,
}

impl Table {
    /// Adds a structure (6.1) whose fields are at these offsets, and are zero elsewhere. A field
    /// names a string by its number, from 1. Gives the structure's handle.
    fn add(&mut self, kind: u8, length: u8, fields: &[Field], strings: &[&str]) -> [u8; 2] {
        let (handle, mut formatted) = (self.count.to_le_bytes(), vec![0; length.into()]);
        put(&mut formatted, 0, &[kind, length, handle[0], handle[1]]);
        fields.iter().for_each(|(offset, field)| put(&mut formatted, *offset, field));
        self.bytes.extend(formatted.into_iter().chain(strings.join("\0").bytes()).chain([0, 0]));
        self.count += 1;
        handle
    }

    fn add_firmware(&mut self) {
        const HAS_PCI: u8 = 1 << 7;
        const HAS_ACPI: u8 = 1;
        const IS_VIRTUAL_MACHINE: u8 = 1 << 4;
        let fields: &[Field] = &[
            (0x04, &[1, 2]),
            // Its segment, and its date.
            (0x06, &[0x00, 0xE0, 3]),
            (0x0A, &[HAS_PCI]),
            (0x12, &[HAS_ACPI, IS_VIRTUAL_MACHINE]),
            // It has no release numbers, and no embedded controller.
            (0x14, &[0xFF; 4]),
        ];
        self.add(0, 0x18, fields, &[MAKER, VERSION, RELEASE_DATE]);
    }

    /// The system, which has no UUID, and its chassis.
    fn add_system(&mut self) {
        const BY_POWER_SWITCH: u8 = 6;
        const OTHER: u8 = 1;
        const UNKNOWN: u8 = 2;
        const SAFE: u8 = 3;
        let names = [MAKER, "Emulated PC", VERSION];
        self.add(1, 0x1B, &[(0x04, &[1, 2, 3]), (0x18, &[BY_POWER_SWITCH])], &names);
        self.add(3, 0x16, &[(0x04, &[1, OTHER]), (0x09, &[SAFE, SAFE, SAFE, UNKNOWN])], &[MAKER]);
    }

    fn add_processor(&mut self, number: u8) {
        const CENTRAL: u8 = 3;
        const OTHER: u8 = 1;
        const POPULATED_AND_ENABLED: u8 = 0x41;
        const HAS_64_BITS: u8 = 1 << 2;
        let fields: &[Field] = &[
            (0x04, &[1, CENTRAL, OTHER]),
            (0x18, &[POPULATED_AND_ENABLED, OTHER]),
            (0x1A, &NO_HANDLE.repeat(3)),
            // One core, which is enabled and has one thread; first in bytes, and then in words.
            (0x23, &[1, 1, 1, HAS_64_BITS, 0, OTHER, 0]),
            (0x2A, &[1, 0, 1, 0, 1, 0]),
        ];
        self.add(4, 0x30, fields, &[&format!("CPU {number}")]);
    }

    /// In Base64, since a string cannot hold every byte. Each has a structure of its own, since
    /// systemd 252 reads only the first 4 KiB of one.
    fn add_credential(&mut self, Credential { name, value }: &Credential) {
        let string =
            format!("io.systemd.credential.binary:{name}={}", BASE64_STANDARD.encode(value));
        self.add(11, 5, &[(0x04, &[1])], &[&string]);
    }

    /// One array with one device, and the addresses that it lies at.
    fn add_memory(&mut self, ram: Ram) {
        const OTHER: u8 = 1;
        const SYSTEM_MEMORY: u8 = 3;
        const NO_CORRECTION: u8 = 3;
        const RAM: u8 = 7;
        const SEE_EXTENDED_SIZE: u64 = 0x7FFF;
        let fields: &[Field] = &[
            (0x04, &[OTHER, SYSTEM_MEMORY, NO_CORRECTION]),
            (0x07, &kib(ram.size())),
            (0x0B, &NO_ERROR_INFORMATION),
            (0x0D, &[1]),
        ];
        let array = self.add(16, 0x17, fields, &[]);
        let mib = ram.size() >> 20;
        let fields: &[Field] = &[
            (0x04, &array),
            (0x06, &NO_ERROR_INFORMATION),
            // Its widths are unknown.
            (0x08, &[0xFF; 4]),
            (0x0C, &(mib.min(SEE_EXTENDED_SIZE) as u16).to_le_bytes()),
            (0x0E, &[OTHER, 0, 1, 0, RAM, 1 << OTHER]),
            (0x1C, &(if mib < SEE_EXTENDED_SIZE { 0 } else { mib as u32 }).to_le_bytes()),
        ];
        self.add(17, 0x28, fields, &["RAM"]);
        for Range { start, end } in [ram.low(), ram.high()].into_iter().filter(|it| !it.is_empty())
        {
            let fields: &[Field] =
                &[(0x04, &kib(start)), (0x08, &kib(end - 1)), (0x0C, &array), (0x0E, &[1])];
            self.add(19, 0x1F, fields, &[]);
        }
    }
}

fn kib(bytes: u64) -> [u8; 4] {
    ((bytes >> 10) as u32).to_le_bytes()
}

#[cfg(test)]
mod tests {
    use okvm_abi::layout::{LEGACY_HOLE, MAX_CPUS, MAX_RAM};

    use super::*;

    #[test]
    fn the_largest_machines_tables_end_below_one_mib() {
        let mut spec = MachineSpec::new(Ram::new(MAX_RAM).unwrap(), Vec::new());
        spec.set_cpus(MAX_CPUS);
        // Base64 pads values of these lengths most.
        let of_size = |size| Credential { name: "a".into(), value: vec![0; size] };
        let mut credentials = vec![of_size(1); MAX_CREDENTIALS - 1];
        credentials.push(of_size(MAX_CREDENTIAL_BYTES - 2 * MAX_CREDENTIALS + 1));
        spec.set_credentials(credentials).unwrap();
        assert!(SMBIOS_TABLES + tables(&spec).len() as u64 <= LEGACY_HOLE.end);
    }
}
