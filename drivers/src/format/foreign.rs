//! Names the common formats that the firmware does not read, by their signatures.

use super::disk::Disk;
use super::error::{Error, Result};

/// A name, the offsets that a signature may have, and the signatures.
type Format = (&'static str, &'static [u64], &'static [&'static [u8]]);

/// These come before any file system, since one may start in the same sector.
const TABLES: &[Format] = &[
    ("a BSD disk label", &[64, 512], &[b"\x57\x45\x56\x82", b"\x82\x56\x45\x57"]),
    ("an SGI disk label", &[0], &[b"\x0b\xe5\xa9\x41"]),
    ("an Amiga partition table", &[0, 512, 1024], &[b"RDSK"]),
];

/// Containers come before what they may hold, and short signatures last.
const VOLUMES: &[Format] = &[
    ("a qcow2 image", &[0], &[b"QFI\xfb"]),
    ("a LUKS encrypted volume", &[0], &[b"LUKS\xba\xbe"]),
    ("a BitLocker encrypted volume", &[BOOT_NAME], &[b"-FVE-FS-"]),
    ("an LVM physical volume", &[24, 512 + 24, 1024 + 24, 1536 + 24], &[b"LVM2 001"]),
    ("a member of a Linux RAID array", &[0, 4096], &[b"\xfc\x4e\x2b\xa9"]),
    ("a bcache device or a bcachefs file system", &[4096 + 24], &[b"\xc6\x85\x73\xf6"]),
    ("an XFS file system", &[0], &[b"XFSB"]),
    ("a squashfs file system", &[0], &[b"hsqs", b"sqsh"]),
    ("a cramfs file system", &[0], &[b"\x45\x3d\xcd\x28", b"\x28\xcd\x3d\x45"]),
    ("an NTFS file system", &[BOOT_NAME], &[b"NTFS    "]),
    ("an exFAT file system", &[BOOT_NAME], &[b"EXFAT   "]),
    ("an APFS container", &[32], &[b"NXSB"]),
    ("an F2FS file system", &[1024], &[b"\x10\x20\xf5\xf2"]),
    ("an EROFS file system", &[1024], &[b"\xe2\xe1\xf5\xe0"]),
    ("swap space", &[4096 - 10, 8192 - 10, 16384 - 10, 65536 - 10], &[b"SWAPSPACE2"]),
    ("a member of a ZFS pool", &[16384 + 20], &[b"\0\0\0\x07version"]),
    ("a UDF file system", &[32768 + 1], &[b"BEA01"]),
    ("a JFS file system", &[32768], &[b"JFS1"]),
    ("a btrfs file system", &[65536 + 64], &[b"_BHRfS_M"]),
    ("a ReiserFS file system", &[65536 + 52], &[b"ReIsEr"]),
    (
        "a UFS file system",
        &[8192 + 1372, 65536 + 1372],
        &[b"\x54\x19\x01\0", b"\0\x01\x19\x54", b"\x19\x01\x54\x19", b"\x19\x54\x01\x19"],
    ),
];

/// Where a boot sector names its maker.
const BOOT_NAME: u64 = 3;

/// Why a region that has none of our file systems cannot be read.
pub fn identify(disk: &mut Disk) -> Result<Error> {
    if disk.has(512, b"EFI PART")? && !disk.has(510, b"\x55\xaa")? {
        return Ok(Error::Damaged("its GPT lacks the protective MBR"));
    }
    Ok(match find(disk, TABLES)? {
        Some(name) => Error::ForeignTable(name),
        None => find(disk, VOLUMES)?.map_or(Error::NoFileSystem, Error::Foreign),
    })
}

fn find(disk: &mut Disk, formats: &[Format]) -> Result<Option<&'static str>> {
    for &(name, offsets, signatures) in formats {
        for &offset in offsets {
            for signature in signatures {
                if disk.has(offset, signature)? {
                    return Ok(Some(name));
                }
            }
        }
    }
    Ok(None)
}

/// Whether this is a boot sector of NTFS or its kin, which ends in the same mark as an MBR.
pub fn is_boot_sector(sector: &[u8; 512]) -> bool {
    let kin = VOLUMES.iter().filter(|(_, offsets, _)| offsets == &[BOOT_NAME]);
    kin.flat_map(|(.., names)| *names).any(|name| sector[BOOT_NAME as usize..].starts_with(name))
}
