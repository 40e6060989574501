//! The medium, and cached, bounded reads of the metadata in one region of it.

use alloc::vec::Vec;

use super::bytes::{push, zeros};
use super::error::{Error, Result};

const LINE_SIZE: u64 = 32 << 10;
const LINES: usize = 8;

/// The bytes of metadata that one call may look at, with a cache miss counted as a whole line.
/// Each loop has a bound of its own; this one keeps loops within loops from multiplying.
const BUDGET: u64 = 2 << 30;
/// What the smallest read counts for.
const LEAST_COST: u64 = 256;

/// A disk, addressed in bytes.
pub trait Medium {
    /// Fills all of `buffer`. Reads are nearly always of whole sectors, but need not be.
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> core::result::Result<(), ReadFailed>;

    /// The size in bytes, if the device tells it.
    fn size(&self) -> Option<u64>;

    /// The size of the sectors that a partition table counts in.
    fn sector_size(&self) -> u32;
}

/// The medium could not supply the bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReadFailed;

/// A stretch of the medium, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Region {
    /// The offset of the first byte.
    pub start: u64,
    /// The length.
    pub len: u64,
}

impl Region {
    /// All of the medium, however long it is.
    pub const WHOLE: Self = Self { start: 0, len: u64::MAX };

    /// The offset just past the last byte.
    pub fn end(self) -> u64 {
        self.start.saturating_add(self.len)
    }
}

struct Line {
    /// The offset on the medium.
    start: u64,
    bytes: Vec<u8>,
}

/// What is kept between calls: the region, and the lines last read from it, the newest last.
pub(super) struct Cache {
    start: u64,
    end: u64,
    lines: Vec<Line>,
}

impl Cache {
    pub fn new(medium: &dyn Medium, region: Region) -> Self {
        let end = region.end().min(medium.size().unwrap_or(u64::MAX));
        Self { start: region.start.min(end), end, lines: Vec::new() }
    }

    /// Joins the cache to its medium for the length of one call.
    pub fn on<'a>(&'a mut self, medium: &'a mut dyn Medium) -> Disk<'a> {
        Disk { cache: self, medium, budget: BUDGET }
    }
}

/// A region of the medium, with offsets that count from the region's start.
pub(super) struct Disk<'a> {
    cache: &'a mut Cache,
    medium: &'a mut dyn Medium,
    budget: u64,
}

impl Disk<'_> {
    pub fn size(&self) -> u64 {
        self.cache.end - self.cache.start
    }

    /// Checks that `len` bytes at `offset` are in the region, and gives their offset on the medium.
    pub fn locate(&self, offset: u64, len: u64) -> Result<u64> {
        match offset.checked_add(len) {
            Some(end) if end <= self.size() => Ok(self.cache.start + offset),
            end => Err(Error::Truncated { end: end.unwrap_or(u64::MAX), size: self.size() }),
        }
    }

    pub fn read(&mut self, offset: u64, mut buffer: &mut [u8]) -> Result<()> {
        let mut at = self.locate(offset, buffer.len() as u64)?;
        self.spend(LEAST_COST.max(buffer.len() as u64))?;
        while !buffer.is_empty() {
            let cached = match self.line(at) {
                Ok(cached) => cached,
                // The line may reach past an end that the device did not tell.
                Err(Error::Read(_)) if self.medium.size().is_none() => {
                    return self.medium.read_at(at, buffer).map_err(|_| Error::Read(at));
                }
                Err(error) => return Err(error),
            };
            let line = &self.cache.lines[cached];
            let bytes = &line.bytes[(at - line.start) as usize..];
            let (head, rest) = buffer.split_at_mut(bytes.len().min(buffer.len()));
            head.copy_from_slice(&bytes[..head.len()]);
            at += head.len() as u64;
            buffer = rest;
        }
        Ok(())
    }

    pub fn array<const N: usize>(&mut self, offset: u64) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.read(offset, &mut bytes)?;
        Ok(bytes)
    }

    /// Whether the region is long enough to hold `signature` at `offset`, and does.
    pub fn has(&mut self, offset: u64, signature: &[u8]) -> Result<bool> {
        let mut found = zeros(signature.len())?;
        match self.read(offset, &mut found) {
            Ok(()) => Ok(found == signature),
            Err(Error::Truncated { .. }) => Ok(false),
            Err(Error::Read(_)) if offset != 0 && self.medium.size().is_none() => Ok(false),
            Err(error) => Err(error),
        }
    }

    fn spend(&mut self, cost: u64) -> Result<()> {
        let left = self.budget.checked_sub(cost);
        self.budget = left.ok_or(Error::Limit("2 GiB of metadata read in one step"))?;
        Ok(())
    }

    /// Brings in the line that holds the medium's byte `at`, and gives its index.
    fn line(&mut self, at: u64) -> Result<usize> {
        // Lines follow the medium's alignment, not the region's, to be whole sectors.
        let aligned = at - at % LINE_SIZE;
        let start = aligned.max(self.cache.start);
        let lines = &mut self.cache.lines;
        if let Some(index) = lines.iter().rposition(|line| line.start == start) {
            lines[index..].rotate_left(1);
            return Ok(lines.len() - 1);
        }
        self.spend(LINE_SIZE)?;
        let len = (aligned.saturating_add(LINE_SIZE).min(self.cache.end) - start) as usize;
        let lines = &mut self.cache.lines;
        let oldest = (lines.len() == LINES).then(|| lines.remove(0).bytes);
        let mut bytes = oldest.filter(|bytes| bytes.len() == len).map_or_else(|| zeros(len), Ok)?;
        self.medium.read_at(start, &mut bytes).map_err(|_| Error::Read(start))?;
        push(lines, Line { start, bytes })?;
        Ok(lines.len() - 1)
    }
}
