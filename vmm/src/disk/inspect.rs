//! Looks at a disk's contents for signs that it is not a whole raw image.

use std::io;

use okvm_abi::virtio::block::SECTOR;

use super::{error::DiskError, image::Image};

const CONVERT: &str = "qemu-img convert -O raw";

/// Each format's offset, magic bytes, name, and the tool that makes a raw image of it.
const SIGNATURES: &[(usize, &[u8], &str, &str)] = &[
    (0, b"QFI\xfb\0\0\0\x01", "a qcow image of version 1", CONVERT),
    (0, b"QED\0", "a QED image", CONVERT),
    (0, b"KDMV", "a VMDK image", CONVERT),
    (0, b"COWD", "a VMDK image", CONVERT),
    (0, b"# Disk DescriptorFile", "a VMDK image", CONVERT),
    (0x40, b"\x7f\x10\xda\xbe", "a VDI image", CONVERT),
    (0, b"vhdxfile", "a VHDX image", CONVERT),
    (0, b"conectix", "a VHD image", CONVERT),
    (0, b"WithoutFreeSpace", "a Parallels image", CONVERT),
    (0, b"WithouFreSpacExt", "a Parallels image", CONVERT),
    (0, b"Bochs Virtual HD Image", "a Bochs image", CONVERT),
    (0, b"\x3a\xff\x26\xed", "an Android sparse image", "simg2img"),
    (0, b"\0\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\0", "a CD's 2352-byte sectors", "bchunk"),
    (0, b"\x1f\x8b\x08", "compressed with gzip", "gunzip"),
    (0, b"\xfd7zXZ\0", "compressed with xz", "unxz"),
    (0, b"\x28\xb5\x2f\xfd", "compressed with zstd", "unzstd"),
    (4, b"1AY&SY", "compressed with bzip2", "bunzip2"),
    (0, b"PK\x03\x04", "a zip archive", "unzip"),
    (0, b"\x04\x22\x4d\x18", "compressed with lz4", "unlz4"),
    (0, b"LZIP\x01", "compressed with lzip", "lzip -d"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", "7z x"),
    (0, b"Rar!\x1a\x07", "a RAR archive", "unrar x"),
];

/// The same for formats that have only a last sector of their own.
const FOOTERS: &[(&[u8], &str, &str)] = &[
    (b"conectix", "a VHD image", "qemu-img convert -f vpc -O raw"),
    (b"koly\0\0\0\x04", "an Apple DMG image", "qemu-img convert -f dmg -O raw"),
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

/// As much of the disk's start as it has, and then zeros.
fn head(image: &Image) -> io::Result<[u8; HEAD]> {
    let mut head = [0; HEAD];
    image.read(0, (&mut head[..image.size.min(HEAD as u64) as usize]).into()).map(|()| head)
}

/// Fails if the file is in a format that okvm does not read.
pub(super) fn check_format(image: &Image) -> Result<(), DiskError> {
    let (head, footer) = (head(image)?, image.bytes::<8>(image.size.saturating_sub(SECTOR))?);
    let by_head = SIGNATURES.iter().find(|(offset, magic, ..)| head[*offset..].starts_with(magic));
    let by_footer = FOOTERS.iter().find(|(magic, ..)| footer == **magic);
    let found = by_head.map(|&(.., name, tool)| (name, tool));
    match found.or(by_footer.map(|&(_, name, tool)| (name, tool))) {
        Some((name, tool)) => Err(DiskError::Format { name, tool }),
        None => Ok(()),
    }
}

/// Fails if the disk ends before what is on it does.
pub(super) fn check_extent(image: &Image, sector: u64) -> Result<(), DiskError> {
    let (head, size) = (head(image)?, image.size);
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
