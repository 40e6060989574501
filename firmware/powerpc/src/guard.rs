//! Lets the caller look at a program's accesses to its flat RAM, and refuse them.

use core::cell::Cell;
use core::ops::Range;

use crate::{Bus, Refused, real};

/// The bytes of RAM that share an entry of [`Guard::passes`]. No instruction reaches more.
pub const GUARD_BLOCK: u64 = 128;

/// A kind of access, whose value is its bit in [`Guard::passes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Access {
    /// Data is read.
    Load = 1,
    /// Data is written.
    Store = 2,
    /// An instruction is read, to be run.
    Fetch = 4,
}

/// Judges accesses to flat RAM. One that it refuses stops the run as if the bus had.
pub trait Guard {
    /// An entry for each block of RAM. An access that starts in a block whose entry has its bit is
    /// not judged, though it may end in the next block. The other bits are the guard's own.
    fn passes(&self) -> &[Cell<u8>];

    /// Judges an access, which lies in `ram` and has not changed it yet.
    fn judge(&self, access: Access, range: Range<u64>, ram: &[u8]) -> Result<(), Refused>;

    /// Whether the instruction at `address` may be translated, and so run without being judged.
    fn may_translate(&self, address: u64, ram: &[u8]) -> bool;
}

/// A bus that holds the flat RAM too, for an interpreter that has none.
pub(crate) struct Guarded<'a> {
    ram: &'a mut [u8],
    bus: &'a mut dyn Bus,
    guard: Option<&'a dyn Guard>,
    passes: &'a [Cell<u8>],
}

impl<'a> Guarded<'a> {
    pub fn new(ram: &'a mut [u8], bus: &'a mut dyn Bus, guard: Option<&'a dyn Guard>) -> Self {
        Self { ram, bus, guard, passes: guard.map(Guard::passes).unwrap_or_default() }
    }

    /// The bytes of an access, if they are in RAM.
    #[inline(always)]
    fn reach(
        &mut self,
        access: Access,
        address: u64,
        size: usize,
    ) -> Result<Option<&mut [u8]>, Refused> {
        let range = real(address)..real(address) + size as u64;
        if range.end > self.ram.len() as u64 {
            return Ok(None);
        }
        let entry = self.passes.get((range.start / GUARD_BLOCK) as usize).map_or(0, Cell::get);
        if entry & access as u8 == 0
            && let Some(guard) = self.guard
        {
            guard.judge(access, range.clone(), self.ram)?;
            if access == Access::Store {
                self.bus.judged_store(range.clone());
            }
        }
        Ok(Some(&mut self.ram[range.start as usize..range.end as usize]))
    }
}

impl Bus for Guarded<'_> {
    fn load(&mut self, address: u64, bytes: &mut [u8]) -> Result<(), Refused> {
        match self.reach(Access::Load, address, bytes.len())? {
            Some(ram) => bytes.copy_from_slice(ram),
            None => self.bus.load(address, bytes)?,
        }
        Ok(())
    }

    fn store(&mut self, address: u64, bytes: &[u8]) -> Result<(), Refused> {
        match self.reach(Access::Store, address, bytes.len())? {
            Some(ram) => ram.copy_from_slice(bytes),
            None => self.bus.store(address, bytes)?,
        }
        Ok(())
    }

    fn fetch(&mut self, address: u64, bytes: &mut [u8; 4]) -> Result<(), Refused> {
        match self.reach(Access::Fetch, address, 4)? {
            Some(ram) => bytes.copy_from_slice(ram),
            None => self.bus.fetch(address, bytes)?,
        }
        Ok(())
    }

    fn time_base(&mut self) -> u64 {
        self.bus.time_base()
    }

    fn icbi(&mut self, block: u64) {
        self.bus.icbi(block);
    }
}
