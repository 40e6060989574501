//! The fields of the boot parameters, which the kernel's documentation calls the zero page.

/// Their size.
pub(super) const PAGE: usize = 4096;
/// What [`MAGIC`] holds.
pub(super) const SIGNATURE: u64 = u32::from_le_bytes(*b"HdrS") as u64;

/// A number in the boot parameters, whose header is also the file's: its offset and its size.
pub(super) type Field = (usize, usize);
pub(super) const ACPI_RSDP_ADDR: Field = (0x70, 8);
/// Where a loader says that the machine has Open Firmware.
pub(super) const OFW_MAGIC: Field = (0xB0, 4);
pub(super) const E820_ENTRIES: Field = (0x1E8, 1);
pub(super) const SETUP_SECTS: Field = (0x1F1, 1);
pub(super) const SYSSIZE: Field = (0x1F4, 4);
/// The jump over the rest of the header.
pub(super) const HEADER_JUMP: Field = (0x201, 1);
pub(super) const MAGIC: Field = (0x202, 4);
pub(super) const VERSION: Field = (0x206, 2);
pub(super) const TYPE_OF_LOADER: Field = (0x210, 1);
pub(super) const LOADFLAGS: Field = (0x211, 1);
pub(super) const CODE32_START: Field = (0x214, 4);
pub(super) const RAMDISK_IMAGE: Field = (0x218, 4);
pub(super) const RAMDISK_SIZE: Field = (0x21C, 4);
pub(super) const CMD_LINE_PTR: Field = (0x228, 4);
pub(super) const INITRD_ADDR_MAX: Field = (0x22C, 4);
pub(super) const RELOCATABLE_KERNEL: Field = (0x234, 1);
pub(super) const CMDLINE_SIZE: Field = (0x238, 4);
pub(super) const PREF_ADDRESS: Field = (0x258, 8);
pub(super) const INIT_SIZE: Field = (0x260, 4);

/// A field, or as much of it as `bytes` holds.
pub(super) fn get(bytes: &[u8], (offset, size): Field) -> u64 {
    bytes.iter().skip(offset).take(size).rfold(0, |value, &byte| value << 8 | u64::from(byte))
}

pub(super) fn put(bytes: &mut [u8], (offset, size): Field, value: u64) {
    bytes[offset..][..size].copy_from_slice(&value.to_le_bytes()[..size]);
}
