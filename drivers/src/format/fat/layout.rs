//! Where a FAT volume keeps its table, its root and its clusters, as its boot sector tells.

use crate::format::bytes::{le16, le32};

pub const FIRST_CLUSTER: u32 = 2;
const MAX_FAT12_CLUSTERS: u64 = 4084;
const NOT_MIRRORED: u16 = 0x80;

#[derive(Clone, Copy)]
pub enum Root {
    Area { offset: u64, len: u64 },
    Cluster(u32),
}

#[derive(Clone, Copy)]
pub struct Layout {
    /// The width of a table entry: 12, 16 or 32.
    pub bits: u32,
    pub cluster_size: u64,
    /// One more than the number of the last cluster.
    pub cluster_end: u32,
    /// The offset of the table in use.
    pub table: u64,
    pub root: Root,
    data: u64,
}

impl Layout {
    pub fn parse(boot: &[u8; 512]) -> Option<Self> {
        let short = |at| u64::from(le16(boot, at));
        let short_or_long =
            |at, long| if short(at) != 0 { short(at) } else { le32(boot, long).into() };
        let (sector, per_cluster) = (short(11), u64::from(boot[13]));
        let (reserved, tables, media) = (short(14), u64::from(boot[16]), boot[21]);
        let sound = matches!(sector, 512..=32768)
            && sector.is_power_of_two()
            && per_cluster.is_power_of_two()
            && reserved != 0
            && matches!(media, 0xf0 | 0xf8..);
        if !sound {
            return None;
        }
        let (table_size, root_size) = (short_or_long(22, 36) * sector, short(17) * 32);
        let root_at = reserved * sector + tables * table_size;
        let data = root_at + root_size.next_multiple_of(sector);
        let cluster_size = per_cluster * sector;
        let clusters = (short_or_long(19, 32) * sector).checked_sub(data)? / cluster_size;

        // The specification goes by the count alone, but mkfs.fat makes FAT32 volumes with fewer
        // clusters than it allows, and Linux reads them.
        let (bits, root, active) = if short(22) == 0 {
            let flags = le16(boot, 40);
            let active = if flags & NOT_MIRRORED != 0 { u64::from(flags & 0xf) } else { 0 };
            (32, Root::Cluster(le32(boot, 44)), active)
        } else {
            let bits = if clusters <= MAX_FAT12_CLUSTERS { 12 } else { 16 };
            (bits, Root::Area { offset: root_at, len: root_size }, 0)
        };
        let cluster_end = (clusters + u64::from(FIRST_CLUSTER))
            .min(table_size * 8 / u64::from(bits))
            .min(bad_cluster(bits).into()) as u32;
        let table = reserved * sector + active * table_size;
        (active < tables && cluster_end > FIRST_CLUSTER).then_some(Self {
            bits,
            cluster_size,
            cluster_end,
            table,
            root,
            data,
        })
    }

    pub fn name(&self) -> &'static str {
        match self.bits {
            12 => "FAT12",
            16 => "FAT16",
            _ => "FAT32",
        }
    }

    pub fn offset(&self, cluster: u32) -> u64 {
        self.data + u64::from(cluster - FIRST_CLUSTER) * self.cluster_size
    }

    /// The offset just past the last cluster.
    pub fn end(&self) -> u64 {
        self.offset(self.cluster_end)
    }
}

/// The table entry that marks a bad cluster. Those above it end a chain.
pub fn bad_cluster(bits: u32) -> u32 {
    (1 << bits.min(28)) - 9
}
