//! What the instructions run against: a device, a guard, an MMU, and the reference's RAM.

use std::{cell::Cell, ops::Range};

use okvm_powerpc::{Access, Bus, GUARD_BLOCK, Guard, Mmu, Refused, real};

pub(super) const RAM_SIZE: u64 = 0x8000;
const PAGE: u64 = 0x1000;
/// What the bus answers: the end of RAM, and a little more.
const DEVICE: Range<u64> = RAM_SIZE - 0x100..RAM_SIZE + 0x100;

/// A bus whose answers depend on all that it has been asked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Device(u64);

impl Device {
    fn note(&mut self, numbers: impl IntoIterator<Item = u64>) {
        self.0 = numbers.into_iter().fold(self.0, |all, it| (all ^ it).wrapping_mul(0x1_0000_01b3));
    }
}

impl Bus for Device {
    fn load(&mut self, address: u64, bytes: &mut [u8]) -> Result<(), Refused> {
        self.note([1, address, bytes.len() as u64]);
        DEVICE.contains(&address).then(|| bytes.fill((self.0 >> 32) as u8)).ok_or(Refused)
    }

    fn store(&mut self, address: u64, bytes: &[u8]) -> Result<(), Refused> {
        self.note([2, address].into_iter().chain(bytes.iter().map(|&byte| byte.into())));
        DEVICE.contains(&address).then_some(()).ok_or(Refused)
    }

    fn time_base(&mut self) -> u64 {
        self.0
    }

    fn icbi(&mut self, block: u64) {
        self.note([3, block]);
    }
}

/// Judges the accesses of some kinds that start in some blocks, and refuses those that start in a
/// block's second half.
pub(super) struct Fence(Vec<Cell<u8>>);

impl Fence {
    /// Each pair is a block's number and its passes.
    pub(super) fn new(pairs: &[[u8; 2]]) -> Self {
        let passes = vec![Cell::new(!0); (RAM_SIZE / GUARD_BLOCK) as usize];
        pairs.iter().for_each(|&[block, open]| passes[usize::from(block)].set(open));
        Self(passes)
    }

    fn refuses(&self, access: Access, address: u64) -> bool {
        self.0[(address / GUARD_BLOCK) as usize].get() & access as u8 == 0
            && address % GUARD_BLOCK >= GUARD_BLOCK / 2
    }
}

impl Guard for Fence {
    fn passes(&self) -> &[Cell<u8>] {
        &self.0
    }

    fn judge(&self, access: Access, range: Range<u64>, _: &[u8]) -> Result<(), Refused> {
        if self.refuses(access, range.start) { Err(Refused) } else { Ok(()) }
    }

    fn may_translate(&self, address: u64, _: &[u8]) -> bool {
        !self.refuses(Access::Fetch, address)
    }
}

/// Some pages that are their own, and then a byte for each further one: its frame in the low four
/// bits, and above those, whether it refuses each kind of access.
pub(super) struct Pages<'a> {
    pub(super) own: u8,
    pub(super) entries: &'a [u8],
}

impl Mmu for Pages<'_> {
    fn one_to_one(&self) -> u64 {
        u64::from(self.own) * PAGE
    }

    fn translate(&self, access: Access, address: u64) -> Option<Range<u64>> {
        let Some(beyond) = real(address).checked_sub(self.one_to_one()) else {
            return Some(real(address)..self.one_to_one());
        };
        let entry = *self.entries.get((beyond / PAGE) as usize)?;
        let frame = u64::from(entry & 15) * PAGE;
        (entry >> 4 & access as u8 == 0).then_some(frame + beyond % PAGE..frame + PAGE)
    }
}

/// The reference's RAM, as a bus, so that it can tell when changed code runs with no `icbi`. The ISA
/// then allows the old instruction or the new.
pub(super) struct Shadow<'a> {
    pub(super) ram: Vec<u8>,
    pub(super) device: Device,
    pub(super) fence: Option<&'a Fence>,
    pub(super) block_size: usize,
    /// For each word, whether it has changed since its block's last `icbi`.
    pub(super) is_changed: Vec<bool>,
    pub(super) has_run_changed_code: bool,
}

impl Shadow<'_> {
    fn place(&self, access: Access, address: u64, len: usize) -> Result<Option<usize>, Refused> {
        match real(address) {
            start if start + len as u64 > RAM_SIZE => Ok(None),
            start if self.fence.is_some_and(|it| it.refuses(access, start)) => Err(Refused),
            start => Ok(Some(start as usize)),
        }
    }
}

impl Bus for Shadow<'_> {
    fn load(&mut self, address: u64, bytes: &mut [u8]) -> Result<(), Refused> {
        match self.place(Access::Load, address, bytes.len())? {
            Some(start) => bytes.copy_from_slice(&self.ram[start..][..bytes.len()]),
            None => self.device.load(address, bytes)?,
        }
        Ok(())
    }

    fn store(&mut self, address: u64, bytes: &[u8]) -> Result<(), Refused> {
        let Some(start) = self.place(Access::Store, address, bytes.len())? else {
            return self.device.store(address, bytes);
        };
        for (at, &byte) in (start..).zip(bytes) {
            self.is_changed[at / 4] |= std::mem::replace(&mut self.ram[at], byte) != byte;
        }
        Ok(())
    }

    fn fetch(&mut self, address: u64, bytes: &mut [u8; 4]) -> Result<(), Refused> {
        let Some(start) = self.place(Access::Fetch, address, 4)? else {
            return self.device.load(address, bytes);
        };
        self.has_run_changed_code |= self.is_changed[start / 4];
        bytes.copy_from_slice(&self.ram[start..][..4]);
        Ok(())
    }

    fn time_base(&mut self) -> u64 {
        self.device.time_base()
    }

    fn icbi(&mut self, block: u64) {
        let words = self.is_changed.iter_mut().skip(real(block) as usize / 4);
        words.take(self.block_size / 4).for_each(|word| *word = false);
        self.device.icbi(block);
    }
}
