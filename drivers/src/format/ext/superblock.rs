//! The ext superblock: sizes, features, and where each group's descriptor is.

use crate::format::bytes::{join, le16, le32};
use crate::format::disk::Disk;
use crate::format::error::{Error, Result, ensure};

static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISCSI);
pub const OFFSET: u64 = 1024;
pub const SIZE: usize = 1024;
const MAGIC: &[u8] = b"\x53\xef";
const MAGIC_AT: usize = 0x38;
const CHECKSUM_AT: usize = SIZE - 4;
/// So that no offset overflows, even with 64 KiB blocks.
const MAX_BLOCKS: u64 = 1 << 47;

// Features that any reader may ignore.
const HAS_JOURNAL: u32 = 0x4;
const SPARSE_SUPER2: u32 = 0x200;

// Features that only a writer must know.
const SPARSE_SUPER: u32 = 0x1;
const METADATA_CSUM: u32 = 0x400;
const READ_ONLY_OF_EXT3: u32 = 0x7;

// Features that every reader must know.
const FILETYPE: u32 = 0x2;
const RECOVER: u32 = 0x4;
const META_BG: u32 = 0x10;
const EXTENTS: u32 = 0x40;
const SIXTY_FOUR_BIT: u32 = 0x80;
const MMP: u32 = 0x100;
const FLEX_BG: u32 = 0x200;
const EA_INODE: u32 = 0x400;
const CSUM_SEED: u32 = 0x2000;
const LARGEDIR: u32 = 0x4000;
const INLINE_DATA: u32 = 0x8000;
/// Only the inodes that are marked as encrypted cannot be read.
const ENCRYPT: u32 = 0x10000;
const CASEFOLD: u32 = 0x20000;
const OF_EXT3: u32 = FILETYPE | RECOVER | META_BG;
const OF_EXT4: u32 = EXTENTS
    | SIXTY_FOUR_BIT
    | MMP
    | FLEX_BG
    | EA_INODE
    | CSUM_SEED
    | LARGEDIR
    | INLINE_DATA
    | ENCRYPT
    | CASEFOLD;
const UNREADABLE: [(u32, &str); 4] = [
    (0x1, "an ext file system with the compression feature"),
    (0x8, "an external ext journal, which holds no files"),
    (0x1000, "an ext file system with the dirdata feature"),
    (!(OF_EXT3 | OF_EXT4), "an ext file system with a feature that it does not know"),
];

pub fn is_present(disk: &mut Disk) -> Result<bool> {
    disk.has(OFFSET + MAGIC_AT as u64, MAGIC)
}

#[derive(Clone, Copy)]
pub struct Superblock {
    pub block_size: u64,
    pub blocks: u64,
    pub inodes: u32,
    pub inodes_per_group: u32,
    pub inode_size: u64,
    pub descriptor_size: u64,
    /// The journal's inode, if the volume was not unmounted and the journal is on it.
    pub journal_to_replay: Option<u32>,
    first_block: u64,
    blocks_per_group: u64,
    first_meta_group: u64,
    backup_groups: [u64; 2],
    compatible: u32,
    incompatible: u32,
    read_only: u32,
}

impl Superblock {
    pub fn read(disk: &mut Disk) -> Result<Self> {
        let raw = disk.array(OFFSET)?;
        let superblock = Self::parse(&raw)?;
        // ext4 leaves out the final inversion of CRC-32C.
        let is_sound = superblock.read_only & METADATA_CSUM == 0
            || !CRC.checksum(&raw[..CHECKSUM_AT]) == le32(&raw, CHECKSUM_AT);
        ensure(is_sound, "the ext superblock fails its checksum; run e2fsck")?;
        Ok(superblock)
    }

    pub fn parse(raw: &[u8; SIZE]) -> Result<Self> {
        let [compatible, incompatible, read_only] = [0x5c, 0x60, 0x64].map(|at| le32(raw, at));
        let (log_block_size, revision, journal) =
            (le32(raw, 0x18), le32(raw, 0x4c), le32(raw, 0xe0));
        ensure(log_block_size <= 6, "the ext superblock's block size is over 64 KiB")?;
        if let Some((_, name)) = UNREADABLE.iter().find(|(bits, _)| incompatible & bits != 0) {
            return Err(Error::Unsupported(name));
        }
        let wide = incompatible & SIXTY_FOUR_BIT != 0;
        let parsed = Self {
            block_size: 1024 << log_block_size,
            blocks: join(if wide { le32(raw, 0x150) } else { 0 }, le32(raw, 0x4)),
            inodes: le32(raw, 0x0),
            inodes_per_group: le32(raw, 0x28),
            inode_size: if revision == 0 { 128 } else { le16(raw, 0x58).into() },
            descriptor_size: if wide { le16(raw, 0xfe).into() } else { 32 },
            journal_to_replay: (incompatible & RECOVER != 0 && journal != 0).then_some(journal),
            first_block: le32(raw, 0x14).into(),
            blocks_per_group: le32(raw, 0x20).into(),
            first_meta_group: le32(raw, 0x104).into(),
            backup_groups: [0x24c, 0x250].map(|at| le32(raw, at).into()),
            compatible,
            incompatible,
            read_only,
        };
        let fits = |size: u64, least| {
            size.is_power_of_two() && (least..=parsed.block_size).contains(&size)
        };
        ensure(fits(parsed.inode_size, 128), "the ext superblock's inode size is wrong")?;
        ensure(fits(parsed.descriptor_size, 32), "the ext superblock's descriptor size is wrong")?;
        ensure(
            parsed.inodes_per_group != 0 && parsed.blocks_per_group != 0,
            "the ext superblock's groups are empty",
        )?;
        ensure(parsed.blocks <= MAX_BLOCKS, "the ext superblock's block count is wrong")?;
        Ok(parsed)
    }

    /// The oldest of the three that has all its features, as `blkid` names it.
    pub fn name(&self) -> &'static str {
        if self.incompatible & OF_EXT4 != 0 || self.read_only & !READ_ONLY_OF_EXT3 != 0 {
            "ext4"
        } else if self.compatible & HAS_JOURNAL != 0 {
            "ext3"
        } else {
            "ext2"
        }
    }

    pub fn size(&self) -> u64 {
        self.blocks * self.block_size
    }

    /// The block that holds the descriptor of `group`, and its offset in that block.
    pub fn descriptor(&self, group: u32) -> (u64, u64) {
        let per_block = self.block_size / self.descriptor_size;
        let (index, slot) = (u64::from(group) / per_block, u64::from(group) % per_block);
        let block = if self.incompatible & META_BG == 0 || index < self.first_meta_group.max(1) {
            // Not `first_block`, which is 0 under bigalloc even when the superblock is block 1.
            OFFSET / self.block_size + 1 + index
        } else {
            let leader = index * per_block;
            self.first_block + leader * self.blocks_per_group + u64::from(self.has_backup(leader))
        };
        (block, slot * self.descriptor_size)
    }

    /// Whether a group other than the first starts with a copy of the superblock.
    fn has_backup(&self, group: u64) -> bool {
        if self.compatible & SPARSE_SUPER2 != 0 {
            self.backup_groups.contains(&group)
        } else {
            self.read_only & SPARSE_SUPER == 0
                || [3u64, 5, 7].iter().any(|&base| base.pow(group.ilog(base)) == group)
        }
    }
}
