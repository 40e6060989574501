//! Names the common formats that the firmware does not read, by their signatures.

use super::disk::Disk;
use super::error::Result;

/// Name, offset and signature, with containers before what they may hold.
const SIGNATURES: &[(&str, u64, &[u8])] = &[
    ("a qcow2 image", 0, b"QFI\xfb"),
    ("a LUKS encrypted volume", 0, b"LUKS\xba\xbe"),
    ("a BitLocker encrypted volume", 3, b"-FVE-FS-"),
    ("an LVM physical volume", 512 + 24, b"LVM2 001"),
    ("a member of a Linux RAID array", 4096, b"\xfc\x4e\x2b\xa9"),
    ("an XFS file system", 0, b"XFSB"),
    ("a squashfs file system", 0, b"hsqs"),
    ("an NTFS file system", 3, b"NTFS    "),
    ("an exFAT file system", 3, b"EXFAT   "),
    ("an F2FS file system", 1024, b"\x10\x20\xf5\xf2"),
    ("an EROFS file system", 1024, b"\xe2\xe1\xf5\xe0"),
    ("an HFS+ file system", 1024, b"H+\0\x04"),
    ("swap space", 4096 - 10, b"SWAPSPACE2"),
    ("a UDF file system", 32768 + 1, b"BEA01"),
    ("swap space", 65536 - 10, b"SWAPSPACE2"),
    ("a btrfs file system", 65536 + 64, b"_BHRfS_M"),
];

pub fn identify(disk: &mut Disk) -> Result<Option<&'static str>> {
    for &(name, offset, signature) in SIGNATURES {
        if disk.has(offset, signature)? {
            return Ok(Some(name));
        }
    }
    Ok(None)
}

/// Whether this is a boot sector of NTFS or its kin, which ends in the same mark as an MBR.
pub fn is_boot_sector(sector: &[u8; 512]) -> bool {
    SIGNATURES.iter().any(|&(_, offset, name)| offset == 3 && sector[3..].starts_with(name))
}
