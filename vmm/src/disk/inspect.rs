//! Looks at a disk's contents for signs that it is not a whole raw image.

use std::io;

use super::{DiskError, Image, SECTOR};

const CONVERT: &str = "qemu-img convert -O raw";
const VHD: (&[u8], &str) = (b"conectix", "a VHD image");

/// Each format's offset, magic bytes, name, and the tool that makes a raw image of it.
const SIGNATURES: &[(usize, &[u8], &str, &str)] = &[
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

/// Where ISO 9660 has its first volume descriptor.
const ISO_DESCRIPTOR: u64 = 32 << 10;

/// Fails unless the disk has a sector, and is a multiple of `granule`.
pub(super) fn check_size(size: u64, sector: u64, granule: u64) -> Result<(), DiskError> {
    if size == 0 {
        Err(DiskError::Empty)
    } else if size < sector {
        Err(DiskError::ShorterThanSector { size, sector })
    } else if !size.is_multiple_of(granule) {
        Err(DiskError::PartialSector { size, sector })
    } else {
        Ok(())
    }
}

/// The size of sector that the disk's contents were made for, as far as they tell.
pub(super) fn sector_size(image: &Image) -> io::Result<u64> {
    Ok(gpt_sector(&image.bytes::<HEAD>(0)?).map_or(SECTOR, |sector| sector as u64))
}

pub(super) fn check_contents(image: &Image, sector: u64) -> Result<(), DiskError> {
    let (mut head, size) = ([0; HEAD], image.size);
    image.read(0, (&mut head[..size.min(HEAD as u64) as usize]).into())?;
    if let Some(&(.., name, tool)) =
        SIGNATURES.iter().find(|(offset, magic, ..)| head[*offset..].starts_with(magic))
    {
        return Err(DiskError::Format { name, tool });
    }
    if let Some(last_sector) = size.checked_sub(SECTOR) {
        // A fixed-size VHD has only a footer.
        if image.bytes::<8>(last_sector)? == VHD.0 {
            return Err(DiskError::Format { name: VHD.1, tool: CONVERT });
        }
    }
    let iso = iso_extent(&image.bytes(ISO_DESCRIPTOR)?);
    // A hybrid image's table counts in small sectors, whatever it is written to.
    let sector = if iso.is_some() { SECTOR } else { sector };
    let extent = (gpt_extent(&head).map(|end| ("GPT partition table", end)))
        .or_else(|| mbr_extent(&head, sector).map(|end| ("MBR partition table", end)))
        .or_else(|| fat_extent(&head).map(|end| ("FAT file system", end)))
        .or_else(|| ext_extent(&head).map(|end| ("ext file system", end)))
        .or_else(|| iso.map(|end| ("ISO 9660 file system", end)));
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

/// A GPT's header is in the second sector, so its place is the size of a sector.
fn gpt_sector(head: &[u8]) -> Option<usize> {
    // A GPT with no protective entry is a leftover from an earlier use of the disk.
    mbr_entries(head).find(|entry| entry[4] == 0xEE)?;
    [512, 4096].into_iter().find(|&at| head[at..].starts_with(b"EFI PART"))
}

/// The end of the backup header, which is the disk's last sector (UEFI 2.10, 5.3.2).
fn gpt_extent(head: &[u8]) -> Option<u64> {
    let sector = gpt_sector(head)?;
    Some(number(head, sector + 32, 8).saturating_add(1).saturating_mul(sector as u64))
}

fn mbr_entries(head: &[u8]) -> impl Iterator<Item = &[u8]> {
    head[446..510].chunks(16)
}

/// The end of the last primary partition.
fn mbr_extent(head: &[u8], sector: u64) -> Option<u64> {
    // Boot code or text in the table's place shows in the flags.
    if !has_boot_signature(head) || mbr_entries(head).any(|entry| entry[0] & 0x7F != 0) {
        return None;
    }
    mbr_entries(head)
        .filter(|entry| !matches!(entry[4], 0 | 0xEE))
        .map(|entry| (number(entry, 8, 4) + number(entry, 12, 4)) * sector)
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

/// The length of the ISO 9660 volume that this primary descriptor is of.
fn iso_extent(descriptor: &[u8; 130]) -> Option<u64> {
    (descriptor.starts_with(b"\x01CD001"))
        .then(|| number(descriptor, 80, 4) * number(descriptor, 128, 2))
}
