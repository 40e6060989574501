//! Replays the journal of an ext volume that was not unmounted, without writing to it.
//!
//! After a crash, a file that was safely synced may exist only in the journal. So reads of each
//! block that has a committed copy there are sent to that copy. Fast commits are not replayed:
//! the volume is seen as of its last full commit.

use alloc::vec::Vec;

use super::inode::Inode;
use crate::format::bytes::{be32, join, push, zeros};
use crate::format::disk::Disk;
use crate::format::error::{Error, Result, ensure};
use crate::format::node::{self, Extent, Node};

const MAGIC: u32 = 0xc03b_3998;
const MAX_RECORDS: usize = 1 << 15;

// Kinds of block.
const DESCRIPTOR: u32 = 1;
const COMMIT: u32 = 2;
const SUPERBLOCK_V2: u32 = 4;
const REVOKE: u32 = 5;

// Features.
const SIXTY_FOUR_BIT: u32 = 0x2;
const CHECKSUM_V2: u32 = 0x8;
const CHECKSUM_V3: u32 = 0x10;
const FAST_COMMIT: u32 = 0x20;
const KNOWN_FEATURES: u32 = 0x3f;
const DEFAULT_FAST_COMMIT_BLOCKS: u32 = 256;

// Flags of a descriptor's tag.
const ESCAPED: u32 = 0x1;
const SAME_UUID: u32 = 0x2;
const LAST_TAG: u32 = 0x8;

/// What the journal says of one block.
struct Record {
    block: u64,
    /// The offset of the copy, or 0 if the copies so far are revoked.
    copy: u64,
    /// Of two records for a block, the greater holds.
    order: u32,
    /// The block starts with [`MAGIC`], which the copy has zeros for.
    escaped: bool,
}

/// The newest committed copy of each block, in the order of the blocks.
#[derive(Default)]
pub struct Journal(Vec<Record>);

impl Journal {
    pub fn replay(disk: &mut Disk, inode: Inode) -> Result<Self> {
        let mut journal = Self::default();
        let mut block = zeros(inode.fs.superblock.block_size as usize)?;
        let Some(mut log) = Log::open(disk, inode, &mut block)? else { return Ok(journal) };
        let (mut committed, mut settled) = (0, 0);
        while log.read_control_block(disk, &mut block)? {
            match be32(&block, 4) {
                DESCRIPTOR => journal.add_copies(disk, &mut log, &block)?,
                REVOKE => journal.add_revocations(&log, &block)?,
                COMMIT => {
                    // A revocation covers the whole of its own transaction.
                    for record in journal.0[committed..].iter_mut().filter(|r| r.copy == 0) {
                        record.order = log.blocks_read;
                    }
                    // A few blocks are logged over and over, and must not fill the list.
                    if journal.0.len() > settled + MAX_RECORDS / 8 {
                        journal.settle();
                        settled = journal.0.len();
                    }
                    committed = journal.0.len();
                    log.sequence = log.sequence.wrapping_add(1);
                }
                _ => break,
            }
        }
        journal.0.truncate(committed);
        journal.settle();
        Ok(journal)
    }

    fn add(&mut self, record: Record) -> Result<()> {
        if self.0.len() == MAX_RECORDS {
            return Err(Error::Limit("32,768 blocks to recover from an ext journal; run e2fsck"));
        }
        push(&mut self.0, record)
    }

    fn add_copies(&mut self, disk: &mut Disk, log: &mut Log, descriptor: &[u8]) -> Result<()> {
        let wide = log.has(SIXTY_FOUR_BIT);
        let tag_size = if log.has(CHECKSUM_V3) {
            16
        } else {
            8 + 4 * usize::from(wide) + 2 * usize::from(log.has(CHECKSUM_V2))
        };
        let end = descriptor.len() - 4 * usize::from(log.has(CHECKSUM_V2 | CHECKSUM_V3));
        let mut at = 12;
        while at + tag_size <= end {
            let flags = be32(descriptor, at + 4);
            let block = join(if wide { be32(descriptor, at + 8) } else { 0 }, be32(descriptor, at));
            let copy = log.next_block(disk)?;
            self.add(Record {
                block,
                copy,
                order: log.blocks_read,
                escaped: flags & ESCAPED != 0,
            })?;
            if flags & LAST_TAG != 0 {
                break;
            }
            at += tag_size + if flags & SAME_UUID == 0 { 16 } else { 0 };
        }
        Ok(())
    }

    fn add_revocations(&mut self, log: &Log, block: &[u8]) -> Result<()> {
        let numbers = block.get(16..be32(block, 12) as usize);
        let numbers =
            numbers.ok_or(Error::Damaged("an ext journal's revoke block has a wrong length"))?;
        for number in numbers.chunks_exact(if log.has(SIXTY_FOUR_BIT) { 8 } else { 4 }) {
            let block = number.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
            self.add(Record { block, copy: 0, order: 0, escaped: false })?;
        }
        Ok(())
    }

    /// Keeps only the newest record of each block, and only if it is a copy.
    fn settle(&mut self) {
        self.0.sort_unstable_by_key(|record| (record.block, !record.order));
        self.0.dedup_by_key(|record| record.block);
        self.0.retain(|record| record.copy != 0);
    }

    /// Where the first of the `len` bytes that belong at `offset` are.
    pub fn redirect(&self, block_size: u64, offset: u64, len: u64) -> Extent {
        let (block, skip) = (offset / block_size, offset % block_size);
        let extent = match self.0.get(self.0.partition_point(|record| record.block < block)) {
            None => Extent::Data { offset, len },
            Some(later) if later.block > block => {
                Extent::Data { offset, len: later.block.saturating_mul(block_size) - offset }
            }
            Some(record) if record.escaped && skip < 4 => {
                Extent::Inline(MAGIC.to_be_bytes()[skip as usize..].to_vec())
            }
            Some(record) => Extent::Data { offset: record.copy + skip, len: block_size - skip },
        };
        extent.at_most(len)
    }
}

/// A reader of the journal's ring of blocks.
struct Log {
    inode: Inode,
    features: u32,
    ring: core::ops::Range<u32>,
    next: u32,
    blocks_read: u32,
    /// The transaction that is expected next.
    sequence: u32,
}

impl Log {
    /// Gives `None` if the journal is empty.
    fn open(disk: &mut Disk, mut inode: Inode, block: &mut [u8]) -> Result<Option<Self>> {
        inode.open(disk)?;
        node::read(&mut inode, disk, 0, block)?;
        ensure(
            be32(block, 0) == MAGIC && be32(block, 12) as usize == block.len(),
            "the ext journal's superblock is wrong",
        )?;
        let [mut end, first, sequence, next] = [16, 20, 24, 28].map(|at| be32(block, at));
        if next == 0 {
            return Ok(None);
        }
        let features = if be32(block, 4) == SUPERBLOCK_V2 { be32(block, 40) } else { 0 };
        if features & !KNOWN_FEATURES != 0 {
            return Err(Error::Unsupported("an ext journal with a feature that it does not know"));
        }
        if features & FAST_COMMIT != 0 {
            let reserved = Some(be32(block, 0x54)).filter(|&blocks| blocks != 0);
            end = end.saturating_sub(reserved.unwrap_or(DEFAULT_FAST_COMMIT_BLOCKS));
        }
        ensure((first..end).contains(&next), "the ext journal starts outside itself")?;
        Ok(Some(Self { inode, features, ring: first..end, next, blocks_read: 0, sequence }))
    }

    fn has(&self, features: u32) -> bool {
        self.features & features != 0
    }

    /// Steps over one block, and gives its offset.
    fn next_block(&mut self, disk: &mut Disk) -> Result<u64> {
        ensure(self.blocks_read <= self.ring.end - self.ring.start, "the ext journal has no end")?;
        let position = u64::from(self.next) * self.inode.fs.superblock.block_size;
        self.blocks_read = self.blocks_read.saturating_add(1);
        self.next = if self.next + 1 == self.ring.end { self.ring.start } else { self.next + 1 };
        match self.inode.extent(disk, position)? {
            Extent::Data { offset, .. } => Ok(offset),
            _ => Err(Error::Damaged("the ext journal has a hole")),
        }
    }

    /// Reads the next block, and tells whether it carries on the log.
    fn read_control_block(&mut self, disk: &mut Disk, block: &mut [u8]) -> Result<bool> {
        let offset = self.next_block(disk)?;
        disk.read(offset, block)?;
        Ok(be32(block, 0) == MAGIC && be32(block, 8) == self.sequence)
    }
}
