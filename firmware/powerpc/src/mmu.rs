//! Address translation: the BATs of the 32-bit model (Programming Environments Manual, 7.4), and
//! the way in which a run follows the caller's mappings.

use core::ops::Range;

use crate::{Access, Bus, Refused};

/// Translates a run's addresses. The caller makes a new one after [`crate::Stop::Translation`].
pub trait Mmu {
    /// Below this, every access goes to its own address. Only code that lies there is translated.
    fn one_to_one(&self) -> u64;

    /// Where an address leads, and how far the next ones follow it; none if the access would fault.
    /// The range ends with a page.
    fn translate(&self, access: Access, address: u64) -> Option<Range<u64>>;
}

/// A pair of block address translation registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Bat {
    /// BEPI, BL, Vs and Vp.
    pub upper: u32,
    /// BRPN, WIMG and PP.
    pub lower: u32,
}

/// What a valid BAT maps.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block {
    /// Its effective addresses.
    pub addresses: Range<u64>,
    /// Where the first of them leads.
    pub physical: u64,
    /// Loads and fetches are allowed.
    pub is_readable: bool,
    /// Stores are.
    pub is_writable: bool,
}

impl Bat {
    /// The size of the smallest block.
    const GRANULE: u32 = 128 << 10;

    /// Its block, if it is valid in problem state or out of it. An invalid length counts as the next
    /// greater one.
    pub fn block(self, is_problem_state: bool) -> Option<Block> {
        let valid = if is_problem_state { 1 } else { 2 };
        let size = ((self.upper >> 2 & 0x7ff) + 1).next_power_of_two() * Self::GRANULE;
        let [start, physical] = [self.upper, self.lower].map(|it| u64::from(it & !(size - 1)));
        (self.upper & valid != 0).then_some(Block {
            addresses: start..start + u64::from(size),
            physical,
            is_readable: self.lower & 3 != 0,
            is_writable: self.lower & 3 == 2,
        })
    }
}

/// A bus for effective addresses, over one for physical ones.
pub(crate) struct Mapped<'a> {
    pub bus: &'a mut dyn Bus,
    pub mmu: &'a dyn Mmu,
}

impl Mapped<'_> {
    /// Makes an access, as two if it crosses into a page that lies elsewhere. `make` gets a physical
    /// address, and the part of the bytes that belongs there. As on a real processor, the first of
    /// two stores stays made if nothing lies behind the second page.
    fn access(
        &mut self,
        access: Access,
        address: u64,
        size: usize,
        mut make: impl FnMut(&mut dyn Bus, u64, Range<usize>) -> Result<(), Refused>,
    ) -> Result<(), Refused> {
        let first = self.mmu.translate(access, address).ok_or(Refused)?;
        let split = (first.end - first.start).min(size as u64);
        if split < size as u64 {
            let second = self.mmu.translate(access, address + split).ok_or(Refused)?;
            if second.start != first.end {
                make(self.bus, first.start, 0..split as usize)?;
                return make(self.bus, second.start, split as usize..size);
            }
        }
        make(self.bus, first.start, 0..size)
    }
}

impl Bus for Mapped<'_> {
    fn load(&mut self, address: u64, bytes: &mut [u8]) -> Result<(), Refused> {
        let size = bytes.len();
        self.access(Access::Load, address, size, |bus, at, part| bus.load(at, &mut bytes[part]))
    }

    fn store(&mut self, address: u64, bytes: &[u8]) -> Result<(), Refused> {
        let size = bytes.len();
        self.access(Access::Store, address, size, |bus, at, part| bus.store(at, &bytes[part]))
    }

    fn fetch(&mut self, address: u64, bytes: &mut [u8; 4]) -> Result<(), Refused> {
        self.bus.fetch(self.mmu.translate(Access::Fetch, address).ok_or(Refused)?.start, bytes)
    }

    fn time_base(&mut self) -> u64 {
        self.bus.time_base()
    }

    /// Its address is translated as a load's is.
    fn icbi(&mut self, block: u64) {
        if let Some(physical) = self.mmu.translate(Access::Load, block) {
            self.bus.icbi(physical.start);
        }
    }
}
