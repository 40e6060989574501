//! Where the processor's state sends an address: nowhere else in real mode, and otherwise through a
//! BAT, or failing that through the firmware's pages (Programming Environments Manual, 7.2).

pub(super) mod pages;

use core::{array, ops::Range};

use okvm_ieee1275::client::Target;
use okvm_powerpc::{Access, Bat, Block, Mmu, Registers, msr, real};

use pages::Pages;

const SEGMENT: u64 = 256 << 20;

/// The segment registers under which the firmware's pages are found.
pub(super) fn firmware_segments() -> [u32; 16] {
    array::from_fn(|number| 0x400 + number as u32)
}

/// What decides the translation of instructions' addresses, or that of data's.
#[derive(Clone, Copy, Default)]
pub(super) struct Side {
    is_on: bool,
    is_problem_state: bool,
    /// A bit for each segment whose register the client has changed. It has no pages.
    foreign_segments: u16,
    bats: [Bat; 4],
}

impl Side {
    pub(super) fn of(r: &Registers, access: Access) -> Self {
        let (bit, bats) =
            if access == Access::Fetch { (msr::IR, r.ibat) } else { (msr::DR, r.dbat) };
        let differences = r.sr.iter().zip(firmware_segments()).map(|(it, own)| *it != own);
        Self {
            is_on: r.msr & bit != 0,
            is_problem_state: r.msr & msr::PR != 0,
            foreign_segments: differences.rfold(0, |bits, differs| bits << 1 | u16::from(differs)),
            bats,
        }
    }

    /// As the registers of an address space.
    pub(super) fn pack(self) -> [u64; 5] {
        let [a, b, c, d] = self.bats.map(|it| u64::from(it.upper) << 32 | u64::from(it.lower));
        let flags = u64::from(self.is_on) | u64::from(self.is_problem_state) << 1;
        [u64::from(self.foreign_segments) << 2 | flags, a, b, c, d]
    }

    pub(super) fn unpack(&[flags, bats @ ..]: &[u64; 5]) -> Self {
        Self {
            is_on: flags & 1 != 0,
            is_problem_state: flags & 2 != 0,
            foreign_segments: (flags >> 2) as u16,
            bats: bats.map(|it| Bat { upper: (it >> 32) as u32, lower: it as u32 }),
        }
    }

    fn blocks(&self) -> impl Iterator<Item = Block> {
        self.bats.iter().filter_map(|bat| bat.block(self.is_problem_state))
    }

    /// None where even a load would fault. It does not tell whether anything lies there.
    pub(super) fn translate(&self, pages: &Pages, address: u64) -> Option<Target> {
        let address = real(address);
        if !self.is_on || address >> 32 != 0 {
            return Some(Target { physical: address, len: u64::MAX - address, writable: true });
        }
        let starts = self.blocks().map(|it| it.addresses.start).filter(|&start| start > address);
        let limit = starts.fold((address / SEGMENT + 1) * SEGMENT, u64::min);
        let (physical, end, writable) =
            match self.blocks().find(|it| it.addresses.contains(&address)) {
                Some(Block { is_readable: false, .. }) => return None,
                Some(Block { addresses, physical, is_writable, .. }) => {
                    (physical + (address - addresses.start), addresses.end, is_writable)
                }
                None if self.foreign_segments >> (address / SEGMENT) & 1 != 0 => return None,
                None => {
                    let (mapping, end) = pages.at(address);
                    let (offset, mode) = mapping.terms()?;
                    (address.wrapping_add(offset), end, pages::is_writable(mode))
                }
            };
        Some(Target { physical, len: end.min(limit) - address, writable })
    }

    /// No address below this is sent elsewhere, or refused. None if that holds for all.
    fn first_irregular(&self, pages: &Pages) -> Option<u64> {
        let blocks =
            self.blocks().filter(|it| it.physical != it.addresses.start || !it.is_writable);
        let segment = (self.foreign_segments != 0).then(|| self.foreign_segments.trailing_zeros());
        let segment = segment.map(|number| u64::from(number) * SEGMENT);
        let starts = blocks.map(|it| it.addresses.start).chain(segment);
        starts.chain(pages.first_irregular()).min().filter(|_| self.is_on)
    }
}

/// Both sides, for a run of the processor.
pub(super) struct Translation<'a> {
    pages: &'a Pages,
    instructions: Side,
    data: Side,
    first_irregular: u64,
}

impl<'a> Translation<'a> {
    /// None if every address is its own.
    pub(super) fn of(pages: &'a Pages, r: &Registers) -> Option<Self> {
        let [instructions, data] = [Access::Fetch, Access::Load].map(|access| Side::of(r, access));
        let firsts = [instructions, data].map(|side| side.first_irregular(pages));
        Some(Self {
            pages,
            instructions,
            data,
            first_irregular: firsts.into_iter().flatten().min()?,
        })
    }
}

impl Mmu for Translation<'_> {
    fn one_to_one(&self) -> u64 {
        self.first_irregular
    }

    fn translate(&self, access: Access, address: u64) -> Option<Range<u64>> {
        if address < self.first_irregular {
            return Some(address..self.first_irregular);
        }
        let side = if access == Access::Fetch { &self.instructions } else { &self.data };
        let Target { physical, len, writable } = side.translate(self.pages, address)?;
        (writable || access != Access::Store).then_some(physical..physical + len)
    }
}
