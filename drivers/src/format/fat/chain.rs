//! Follows a chain of clusters once, and keeps enough of it to reach any part quickly.

use alloc::vec::Vec;

use super::layout::{FIRST_CLUSTER, Layout, bad_cluster};
use crate::format::bytes::{le16, le32, push};
use crate::format::disk::Disk;
use crate::format::error::{Error, Result, ensure};

/// How many runs are kept, however many a file has: 64 KiB of them.
const MAX_MARKS: u32 = 4096;
/// A whole number of entries of each width.
const WINDOW: usize = 768;

/// Clusters that follow one another both in the file and on the disk.
#[derive(Clone, Copy)]
struct Run {
    /// How many of the file's clusters come before it.
    index: u32,
    cluster: u32,
    count: u32,
    /// The table entry of its last cluster.
    next: u32,
}

impl Run {
    fn end(&self) -> u32 {
        self.index + self.count
    }
}

#[derive(Clone)]
pub struct Chain {
    /// The runs that hold evenly spaced clusters of the file, the first cluster among them.
    marks: Vec<Run>,
    /// The run last used, from which a sequential reader goes on.
    latest: Run,
    len: u32,
}

impl Chain {
    /// Checks the whole chain that starts at `first`, and indexes its `expected` clusters.
    pub fn follow(disk: &mut Disk, layout: &Layout, first: u32, expected: u32) -> Result<Self> {
        let spacing = expected.div_ceil(MAX_MARKS);
        let mut table = Table::new(layout);
        let mut marks = Vec::new();
        let mut run = table.run(disk, 0, first)?;
        // Brent's method: a loop comes back to a cluster that is noted ever more rarely.
        let (mut noted, mut runs) = (first, 0u32);
        loop {
            if run.index < expected && run.index.next_multiple_of(spacing) < run.end() {
                push(&mut marks, run)?;
            }
            if run.next > bad_cluster(layout.bits) {
                return Ok(Self { marks, latest: run, len: run.end() });
            }
            ensure(run.next != noted && run.end() < layout.cluster_end, "a FAT chain loops")?;
            runs += 1;
            if runs.is_power_of_two() {
                noted = run.next;
            }
            run = table.run(disk, run.end(), run.next)?;
        }
    }

    pub fn len(&self) -> u32 {
        self.len
    }

    /// The cluster at `index` in the chain, and how many lie in a row from there.
    pub fn run(&mut self, disk: &mut Disk, layout: &Layout, index: u32) -> Result<(u32, u32)> {
        let mut run = self.latest;
        if !(run.index..run.end()).contains(&index) {
            let before = &self.marks[..self.marks.partition_point(|mark| mark.index <= index)];
            if let Some(mark) =
                before.last().filter(|mark| !(mark.index..=index).contains(&run.index))
            {
                run = *mark;
            }
            let mut table = Table::new(layout);
            while run.end() <= index {
                run = table.run(disk, run.end(), run.next)?;
            }
            self.latest = run;
        }
        Ok((run.cluster + (index - run.index), run.end() - index))
    }
}

/// A window on the allocation table, so that a long run costs few calls on the cache.
struct Table<'a> {
    layout: &'a Layout,
    window: [u8; WINDOW],
    first: u32,
    count: u32,
}

impl<'a> Table<'a> {
    fn new(layout: &'a Layout) -> Self {
        Self { layout, window: [0; WINDOW], first: 0, count: 0 }
    }

    fn run(&mut self, disk: &mut Disk, index: u32, cluster: u32) -> Result<Run> {
        let end = self.layout.cluster_end;
        if !(FIRST_CLUSTER..end).contains(&cluster) {
            return Err(Error::Damaged(match cluster {
                0 => "a FAT chain leads to a free cluster",
                _ if cluster == bad_cluster(self.layout.bits) => "a FAT chain holds a bad cluster",
                _ => "a FAT chain leads outside the volume",
            }));
        }
        let mut last = cluster;
        loop {
            if last.wrapping_sub(self.first) >= self.count {
                self.move_to(disk, last)?;
            }
            let next = self.entry((last - self.first) as usize);
            if next != last + 1 || next == end {
                return Ok(Run { index, cluster, count: last + 1 - cluster, next });
            }
            last = next;
        }
    }

    fn move_to(&mut self, disk: &mut Disk, cluster: u32) -> Result<()> {
        let Layout { bits, table, cluster_end, .. } = *self.layout;
        let entries = WINDOW as u32 * 8 / bits;
        self.first = cluster - cluster % entries;
        self.count = entries.min(cluster_end - self.first);
        let bytes = &mut self.window[..(self.count * bits).div_ceil(8) as usize];
        disk.read(table + u64::from(self.first) * u64::from(bits) / 8, bytes)
    }

    #[inline]
    fn entry(&self, slot: usize) -> u32 {
        match self.layout.bits {
            12 => u32::from(le16(&self.window, slot * 3 / 2)) >> (slot % 2 * 4) & 0xfff,
            16 => le16(&self.window, slot * 2).into(),
            _ => le32(&self.window, slot * 4) & 0x0fff_ffff,
        }
    }
}
