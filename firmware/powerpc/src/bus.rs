//! What the processor reaches besides its flat RAM.

use core::ops::Range;

/// Real mode ignores an address's four highest bits, so a kernel that is linked at
/// 0xC000000000000000 can start there.
pub fn real(address: u64) -> u64 {
    address & u64::MAX >> 4
}

/// The bus has nothing for this access, and has changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refused;

/// Takes each access that is not wholly within the flat RAM.
///
/// An instruction makes one call for all of its bytes, even `stmw` or `dcbz`, so that a refusal
/// leaves nothing half done. Bytes are in the order of their addresses. Addresses are effective
/// addresses, cut to 32 bits in 32-bit mode, or what a [`crate::Mmu`] has made of them. An access
/// that would wrap around the end of the address space is refused without a call.
pub trait Bus {
    /// Reads data.
    fn load(&mut self, address: u64, bytes: &mut [u8]) -> Result<(), Refused>;

    /// Writes all of `bytes`, or none.
    fn store(&mut self, address: u64, bytes: &[u8]) -> Result<(), Refused>;

    /// Reads an instruction.
    fn fetch(&mut self, address: u64, bytes: &mut [u8; 4]) -> Result<(), Refused> {
        self.load(address, bytes)
    }

    /// The time base, which also drives the decrementer.
    fn time_base(&mut self) -> u64;

    /// Tells of an `icbi`, in RAM or not, by the first address of its cache block.
    fn icbi(&mut self, _block: u64) {}

    /// Tells of a store to flat RAM that a [`crate::Guard`] has judged, and lets through.
    fn judged_store(&mut self, _range: Range<u64>) {}
}
