//! Looks at a disk's contents for signs that it is not a whole raw image.

use std::{fs::File, os::unix::fs::FileExt};

use super::{DiskError, DiskFormat, SECTOR};

const CONVERT: &str = "qemu-img convert -O raw";
const QCOW2: DiskError = DiskError::Format { name: "a qcow2 image", tool: CONVERT };
const VHD: (&[u8], &str) = (b"conectix", "a VHD image");

/// Each format's offset, magic bytes, name, and the tool that makes a raw image of it.
const SIGNATURES: &[(usize, &[u8], &str, &str)] = &[
    (0, b"QFI\xfb", "a qcow2 image", CONVERT),
    (0, b"QED\0", "a QED image", CONVERT),
    (0, b"KDMV", "a VMDK image", CONVERT),
    (0, b"# Disk DescriptorFile", "a VMDK image", CONVERT),
    (0x40, b"\x7f\x10\xda\xbe", "a VDI image", CONVERT),
    (0, b"vhdxfile", "a VHDX image", CONVERT),
    (0, VHD.0, VHD.1, CONVERT),
    (0, b"\x1f\x8b\x08", "compressed with gzip", "gunzip"),
    (0, b"\xfd7zXZ\0", "compressed with xz", "unxz"),
    (0, b"\x28\xb5\x2f\xfd", "compressed with zstd", "unzstd"),
    (4, b"1AY&SY", "compressed with bzip2", "bunzip2"),
    (0, b"PK\x03\x04", "a zip archive", "unzip"),
];

/// Enough for a GPT header on a disk with 4096-byte sectors.
const HEAD: usize = 4096 + 512;

pub(super) fn check(file: &File, size: u64, format: Option<DiskFormat>) -> Result<(), DiskError> {
    if size == 0 {
        return Err(DiskError::Empty);
    }
    match format {
        Some(DiskFormat::Qcow2) => return Err(QCOW2),
        Some(DiskFormat::Raw) => {}
        None => check_contents(file, size)?,
    }
    if size < SECTOR {
        Err(DiskError::ShorterThanSector(size))
    } else if !size.is_multiple_of(SECTOR) {
        Err(DiskError::PartialSector(size))
    } else {
        Ok(())
    }
}

fn check_contents(file: &File, size: u64) -> Result<(), DiskError> {
    let mut head = [0; HEAD];
    file.read_exact_at(&mut head[..size.min(HEAD as u64) as usize], 0)?;
    if let Some(&(.., name, tool)) =
        SIGNATURES.iter().find(|(offset, magic, ..)| head[*offset..].starts_with(magic))
    {
        return Err(DiskError::Format { name, tool });
    }
    if let Some(last_sector) = size.checked_sub(SECTOR) {
        // A fixed-size VHD has only a footer.
        let mut footer = [0; 8];
        file.read_exact_at(&mut footer, last_sector)?;
        if footer == VHD.0 {
            return Err(DiskError::Format { name: VHD.1, tool: CONVERT });
        }
    }
    let extent = (gpt_extent(&head).map(|end| ("GPT partition table", end)))
        .or_else(|| mbr_extent(&head).map(|end| ("MBR partition table", end)))
        .or_else(|| fat_extent(&head).map(|end| ("FAT file system", end)))
        .or_else(|| ext_extent(&head).map(|end| ("ext file system", end)));
    match extent {
        Some((what, needed)) if needed > size => Err(DiskError::Truncated { what, needed, size }),
        _ => Ok(()),
    }
}

fn number(bytes: &[u8], offset: usize, width: usize) -> u64 {
    crate::bytes::get(&bytes[offset..offset + width])
}

fn has_boot_signature(head: &[u8]) -> bool {
    head[510..512] == [0x55, 0xAA]
}

/// The end of the backup header, which is the disk's last sector (UEFI 2.10, 5.3.2).
fn gpt_extent(head: &[u8]) -> Option<u64> {
    // A GPT with no protective entry is a leftover from an earlier use of the disk.
    mbr_entries(head).find(|entry| entry[4] == 0xEE)?;
    let sector = [512, 4096].into_iter().find(|&at| head[at..].starts_with(b"EFI PART"))?;
    Some(number(head, sector + 32, 8).saturating_add(1).saturating_mul(sector as u64))
}

fn mbr_entries(head: &[u8]) -> impl Iterator<Item = &[u8]> {
    head[446..510].chunks(16)
}

/// The end of the last primary partition.
fn mbr_extent(head: &[u8]) -> Option<u64> {
    // Boot code or text in the table's place shows in the flags.
    if !has_boot_signature(head) || mbr_entries(head).any(|entry| entry[0] & 0x7F != 0) {
        return None;
    }
    mbr_entries(head)
        .filter(|entry| !matches!(entry[4], 0 | 0xEE))
        .map(|entry| (number(entry, 8, 4) + number(entry, 12, 4)) * SECTOR)
        .max()
}

/// The length of a FAT file system that fills the disk.
fn fat_extent(head: &[u8]) -> Option<u64> {
    let named = head[54..].starts_with(b"FAT1") || head[82..].starts_with(b"FAT32");
    let sectors = match number(head, 19, 2) {
        0 => number(head, 32, 4),
        few => few,
    };
    (has_boot_signature(head) && named).then(|| sectors * number(head, 11, 2))
}

/// The length of an ext2, ext3 or ext4 file system that fills the disk, short of 2³² blocks.
fn ext_extent(head: &[u8]) -> Option<u64> {
    let superblock = &head[1024..];
    let shift = number(superblock, 24, 4);
    (number(superblock, 56, 2) == 0xEF53 && shift <= 6)
        .then(|| number(superblock, 4, 4) << (10 + shift))
}
