//! The master boot record and its chain of extended boot records.

use alloc::{string::String, vec::Vec};

use super::{Partition, PartitionType};
use crate::format::bytes::{le32, push};
use crate::format::disk::{Disk, Region};
use crate::format::error::{Error, Result, ensure};
use crate::format::{fat, foreign};

pub const FIRST_LOGICAL: u32 = 5;
const MAX_CHAIN: usize = 256;
const MARK: &[u8] = b"\x55\xaa";
const MARK_AT: u64 = 510;
const ACTIVE: u8 = 0x80;
const PROTECTIVE: PartitionType = PartitionType::Mbr(0xee);

#[derive(Clone, Copy)]
struct Slot {
    flag: u8,
    kind: PartitionType,
    start: u64,
    sectors: u64,
}

impl Slot {
    /// Linux goes by the length alone, and hybrid ISO images rely on it: theirs has type 0.
    fn is_used(&self) -> bool {
        self.sectors != 0
    }

    fn partition(&self, number: u32, base: u64, sector_size: u64) -> Partition {
        Partition {
            number,
            region: Region {
                start: (base + self.start) * sector_size,
                len: self.sectors * sector_size,
            },
            kind: self.kind,
            bootable: self.flag == ACTIVE,
            name: String::new(),
        }
    }
}

/// The four slots of a master or extended boot record.
pub struct Record([Slot; 4]);

impl Record {
    fn parse(sector: &[u8; 512]) -> Self {
        Self([446, 462, 478, 494].map(|at| Slot {
            flag: sector[at],
            kind: PartitionType::Mbr(sector[at + 4]),
            start: le32(sector, at + 8).into(),
            sectors: le32(sector, at + 12).into(),
        }))
    }

    /// The disk's first sector, if it lists any partition.
    pub fn master(disk: &mut Disk) -> Result<Option<Self>> {
        if !disk.has(MARK_AT, MARK)? {
            return Ok(None);
        }
        let sector = disk.array(0)?;
        let record = Self::parse(&sector);
        let flags_sound = record.0.iter().all(|slot| slot.flag & !ACTIVE == 0);
        // A volume's boot sector has the same mark. Where the slots would be, it has code, or one
        // slot that describes the volume itself. But a disk that was a volume before it was
        // partitioned keeps the old boot sector's fields, so they alone do not decide.
        let is_volume = (fat::is_boot_sector(&sector) || foreign::is_boot_sector(&sector))
            && record.used().any(|slot| slot.start == 0 || slot.start * 512 >= disk.size());
        let is_table = flags_sound && !is_volume && record.used().next().is_some();
        Ok(is_table.then_some(record))
    }

    fn used(&self) -> impl Iterator<Item = &Slot> {
        self.0.iter().filter(|slot| slot.is_used())
    }

    /// Whether it stands in front of a GPT.
    pub fn is_protective(&self) -> bool {
        self.used().any(|slot| slot.kind == PROTECTIVE)
    }

    /// Adds the partitions to `list`, as far as they can be read.
    pub fn list(&self, disk: &mut Disk, sector_size: u64, list: &mut Vec<Partition>) -> Result<()> {
        for (number, slot) in (1..).zip(&self.0).filter(|(_, slot)| slot.is_used()) {
            push(list, slot.partition(number, 0, sector_size))?;
        }
        let mut number = FIRST_LOGICAL;
        for extended in self.used().filter(|slot| slot.kind.is_extended()) {
            let mut seen = Vec::new();
            let mut next = Some(extended.start);
            while let Some(at) = next {
                ensure(at != 0 && !seen.contains(&at), "the chain of logical partitions loops")?;
                if seen.len() == MAX_CHAIN {
                    return Err(Error::Limit("256 logical partitions"));
                }
                let sector: [u8; 512] = disk.array(at * sector_size)?;
                if !sector.ends_with(MARK) {
                    // Some tools write no record into an extended partition that is still empty.
                    ensure(seen.is_empty(), "a logical partition's boot record is missing")?;
                    break;
                }
                push(&mut seen, at)?;
                let record = Self::parse(&sector);
                // Only two slots count. Old tools leave rubbish in the others.
                let slots = || record.0[..2].iter().filter(|slot| slot.is_used());
                for slot in slots().filter(|slot| !slot.kind.is_extended()) {
                    push(list, slot.partition(number, at, sector_size))?;
                    number += 1;
                }
                next = slots()
                    .find(|slot| slot.kind.is_extended())
                    .map(|link| extended.start + link.start);
            }
        }
        Ok(())
    }
}
