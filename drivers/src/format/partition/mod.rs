//! Partition tables: tells which kind a disk has, and finds a partition by its number.

mod apple;
mod gpt;
mod mbr;
mod sun;

use alloc::{string::String, vec::Vec};

pub use apple::{AppleType, BootCode};
pub use gpt::Guid;

use super::disk::{Cache, Disk, Medium, Region};
use super::error::{Error, Result};
use super::iso;

/// What the table says that a partition is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PartitionType {
    /// An MBR's type byte.
    Mbr(u8),
    /// A GPT's type GUID.
    Gpt(Guid),
    /// A Sun label's tag.
    Sun(u16),
    /// An Apple map's type.
    Apple(AppleType),
}

impl PartitionType {
    /// Whether it only holds the logical partitions of an MBR.
    pub fn is_extended(self) -> bool {
        matches!(self, Self::Mbr(0x05 | 0x0f | 0x85))
    }

    /// Whether it is worth searching for files.
    pub fn may_hold_files(self) -> bool {
        !self.is_extended() && !matches!(self, Self::Apple(kind) if kind.is_bookkeeping())
    }

    /// Whether it is a PReP boot partition: a bare program, as `grub-install` writes it.
    pub fn is_prep_boot(self) -> bool {
        matches!(self, Self::Mbr(0x41) | Self::Gpt(Guid::PREP_BOOT))
    }
}

/// One entry of a partition table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Partition {
    /// As Linux numbers it: from 1 by its slot, and from 5 for logical partitions.
    pub number: u32,
    /// Where it lies. [`Table::partition`] checks that the medium holds all of it.
    pub region: Region,
    /// What it is for.
    pub kind: PartitionType,
    /// An MBR's active flag, a GPT's "legacy BIOS bootable" attribute, or `Apple_Bootstrap`.
    pub bootable: bool,
    /// Its name in a GPT or an Apple map. Empty in other tables.
    pub name: String,
}

/// A disk's partition table.
#[derive(Clone, Debug)]
pub struct Table {
    partitions: Vec<Partition>,
    hybrid_iso: bool,
    is_sun: bool,
    damage: Option<Error>,
    medium_size: Option<u64>,
}

impl Table {
    /// Reads the table. Gives `None` if there is none, as when one file system fills the medium.
    pub fn read(medium: &mut dyn Medium) -> Result<Option<Self>> {
        let (medium_size, sector_size) = (medium.size(), medium.sector_size());
        let mut cache = Cache::new(medium, Region::WHOLE);
        let disk = &mut cache.on(medium);
        let Some(record) = mbr::Record::master(disk)? else {
            let Some(partitions) = sun::read(disk)? else { return Self::apple(disk, medium_size) };
            let hybrid_iso = iso::is_present(disk)?;
            return Ok(Some(Self {
                partitions,
                hybrid_iso,
                is_sun: true,
                damage: None,
                medium_size,
            }));
        };
        let hybrid_iso = iso::is_present(disk)?;
        // A hybrid image's table is meant for a USB stick, even when it is read from a CD.
        let sector_size = if hybrid_iso { 512 } else { sector_size.clamp(512, 1 << 16).into() };
        let mut partitions = Vec::new();
        let damage = if record.is_protective() {
            partitions = gpt::read(disk, sector_size, medium_size)?;
            None
        } else {
            record.list(disk, sector_size, &mut partitions).err()
        };
        Ok(Some(Self { partitions, hybrid_iso, is_sun: false, damage, medium_size }))
    }

    /// The same, but Apple's map comes first. [`Self::read`] gives that only if there is no other.
    pub fn read_apple_first(medium: &mut dyn Medium) -> Result<Option<Self>> {
        let size = medium.size();
        let map = Self::apple(&mut Cache::new(medium, Region::WHOLE).on(medium), size)?;
        map.map_or_else(|| Self::read(medium), |map| Ok(Some(map)))
    }

    /// The PowerPC boot code in Apple's map: that of the entry of this number, or else the first.
    pub fn boot_code(medium: &mut dyn Medium, number: Option<u32>) -> Result<Option<BootCode>> {
        apple::boot_code(&mut Cache::new(medium, Region::WHOLE).on(medium), number)
    }

    fn apple(disk: &mut Disk, medium_size: Option<u64>) -> Result<Option<Self>> {
        let Some(block_size) = apple::block_size(disk)? else { return Ok(None) };
        let (hybrid_iso, mut partitions) = (iso::is_present(disk)?, Vec::new());
        let damage = apple::list(disk, block_size, &mut partitions).err();
        Ok(Some(Self { partitions, hybrid_iso, is_sun: false, damage, medium_size }))
    }

    /// Whether the whole medium is also an ISO 9660 volume, which is then where its files are.
    pub fn is_hybrid_iso(&self) -> bool {
        self.hybrid_iso
    }

    /// Whether it is a Sun disk label, whose slices go by the letters a to h.
    pub fn is_sun(&self) -> bool {
        self.is_sun
    }

    /// Every partition, in the order of their numbers.
    pub fn partitions(&self) -> &[Partition] {
        &self.partitions
    }

    /// Why the logical partitions, or an Apple map, broke off. Those before the break are good.
    pub fn damage(&self) -> Option<Error> {
        self.damage.clone()
    }

    /// The partition of this number, if it exists and the medium holds all of it.
    pub fn partition(&self, number: u32) -> Result<&Partition> {
        let Some(partition) = self.partitions.iter().find(|p| p.number == number) else {
            let is_mbr = self.partitions.iter().any(|p| matches!(p.kind, PartitionType::Mbr(_)));
            let damage = self.damage().filter(|_| !is_mbr || number >= mbr::FIRST_LOGICAL);
            return Err(damage.unwrap_or(Error::NoPartition(number)));
        };
        let end = partition.region.end();
        match self.medium_size {
            Some(size) if end > size => Err(Error::TruncatedDisk { number, end, size }),
            _ => Ok(partition),
        }
    }
}

/// What is wrong with a label that [`Table::read`] passes over.
pub(super) fn damaged_label(disk: &mut Disk) -> Result<Option<Error>> {
    if sun::is_damaged(disk)? {
        return Ok(Some(Error::Damaged("its Sun disk label has a wrong checksum")));
    }
    let map = Error::Damaged("its Apple partition map lacks a sound block 0");
    Ok(apple::is_damaged(disk)?.then_some(map))
}
