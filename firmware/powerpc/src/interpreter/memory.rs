//! Fetches, loads and stores (Book I, 3.3.2 to 3.3.7; Book II, 4.3 and 4.6).

use super::bits::join;
use super::{Interpreter, Result};
use crate::decode::Instruction;
use crate::operand::{NB, Operand, RA, RB, RS, RT};
use crate::{Model, Stop, real, xer};

/// The most that a multiple or string instruction moves: a word for each register.
const STRING_SIZE: usize = 128;

impl Interpreter<'_> {
    /// The effective address (RA|0) + displacement.
    #[inline(always)]
    pub fn displaced(&self, i: Instruction, displacement: Operand) -> u64 {
        self.base(i).wrapping_add(i.get(displacement)) & self.mode_mask
    }

    /// The effective address (RA|0) + (RB).
    #[inline(always)]
    pub fn indexed(&self, i: Instruction) -> u64 {
        self.base(i).wrapping_add(self.gpr(i, RB)) & self.mode_mask
    }

    #[inline(always)]
    fn in_ram(&mut self, address: u64, size: usize) -> Option<&mut [u8]> {
        let start = usize::try_from(address).ok()?;
        self.ram.get_mut(start..start.checked_add(size)?)
    }

    #[inline(always)]
    pub(super) fn fetch(&mut self, address: u64) -> Result<u32> {
        let word = match self.in_ram(address, 4).and_then(|bytes| bytes.first_chunk()) {
            Some(bytes) => u32::from_le_bytes(*bytes),
            None => self.fetch_from_bus(address)?,
        };
        Ok(if self.is_little_endian { word } else { word.swap_bytes() })
    }

    #[cold]
    #[inline(never)]
    fn fetch_from_bus(&mut self, address: u64) -> Result<u32> {
        let mut bytes = [0; 4];
        if let Some(ram) = self.in_ram(real(address), 4) {
            bytes.copy_from_slice(ram);
        } else if self.bus.fetch(address, &mut bytes).is_err() {
            return Err(self.stop(Stop::Fetch { address }));
        }
        Ok(u32::from_le_bytes(bytes))
    }

    fn wraps(&self, address: u64, size: usize) -> bool {
        size as u64 - 1 > self.mode_mask - address
    }

    #[inline(never)]
    pub(super) fn read(&mut self, address: u64, bytes: &mut [u8]) -> Result {
        let size = bytes.len();
        if let Some(ram) = self.in_ram(real(address), size) {
            bytes.copy_from_slice(ram);
        } else if size > 0 && (self.wraps(address, size) || self.bus.load(address, bytes).is_err())
        {
            return Err(self.stop(Stop::Load { address, size: size as u32 }));
        }
        Ok(())
    }

    #[inline(never)]
    pub(super) fn write(&mut self, address: u64, bytes: &[u8]) -> Result {
        let size = bytes.len();
        if let Some(ram) = self.in_ram(real(address), size) {
            ram.copy_from_slice(bytes);
        } else if size > 0 && (self.wraps(address, size) || self.bus.store(address, bytes).is_err())
        {
            return Err(self.stop(Stop::Store { address, size: size as u32 }));
        }
        Ok(())
    }

    /// Converts a number of `N` bytes between little-endian and the present byte order.
    #[inline(always)]
    fn ordered<const N: usize>(&self, value: u64) -> u64 {
        if N == 1 || self.is_little_endian { value } else { reverse::<N>(value) }
    }

    /// Loads a number of `N` bytes, at most 8.
    #[inline(always)]
    pub fn load<const N: usize>(&mut self, address: u64) -> Result<u64> {
        let value = if let Some(ram) = self.in_ram(address, N) {
            let mut bytes = [0; 8];
            bytes[..N].copy_from_slice(ram);
            u64::from_le_bytes(bytes)
        } else {
            self.load_from_bus(address, N)?
        };
        Ok(self.ordered::<N>(value))
    }

    #[cold]
    #[inline(never)]
    fn load_from_bus(&mut self, address: u64, size: usize) -> Result<u64> {
        let mut bytes = [0; 8];
        self.read(address, &mut bytes[..size])?;
        Ok(u64::from_le_bytes(bytes))
    }

    /// Stores the low `N` bytes of a number.
    #[inline(always)]
    pub fn store<const N: usize>(&mut self, address: u64, value: u64) -> Result {
        let value = self.ordered::<N>(value);
        let Some(ram) = self.in_ram(address, N) else {
            return self.store_to_bus(address, N, value);
        };
        ram.copy_from_slice(&value.to_le_bytes()[..N]);
        Ok(())
    }

    #[cold]
    #[inline(never)]
    fn store_to_bus(&mut self, address: u64, size: usize, value: u64) -> Result {
        self.write(address, &value.to_le_bytes()[..size])
    }

    /// Loads RT, with zeros to the left.
    #[inline(always)]
    pub fn load_zero<const N: usize>(&mut self, i: Instruction, address: u64) -> Result {
        self.load::<N>(address).map(|value| self.set(i, RT, value))
    }

    /// Loads RT, and extends the sign.
    #[inline(always)]
    pub fn load_algebraic<const N: usize>(&mut self, i: Instruction, address: u64) -> Result {
        let unused = 64 - 8 * N;
        self.load::<N>(address)
            .map(|value| self.set(i, RT, ((value << unused) as i64 >> unused) as u64))
    }

    #[inline(always)]
    pub fn load_reversed<const N: usize>(&mut self, i: Instruction) -> Result {
        self.load::<N>(self.indexed(i)).map(|value| self.set(i, RT, reverse::<N>(value)))
    }

    /// Stores RS.
    #[inline(always)]
    pub fn store_gpr<const N: usize>(&mut self, i: Instruction, address: u64) -> Result {
        self.store::<N>(address, self.gpr(i, RS))
    }

    #[inline(always)]
    pub fn store_reversed<const N: usize>(&mut self, i: Instruction) -> Result {
        self.store::<N>(self.indexed(i), reverse::<N>(self.gpr(i, RS)))
    }

    /// Makes an access, and leaves its address in RA.
    #[inline(always)]
    pub fn update(
        &mut self,
        i: Instruction,
        address: u64,
        access: impl FnOnce(&mut Self, Instruction, u64) -> Result,
    ) -> Result {
        self.require(i, i.has(RA))?;
        access(self, i, address)?;
        self.set(i, RA, address);
        Ok(())
    }

    /// As [`Self::update`], for a load of RT, which must not be RA.
    #[inline(always)]
    pub fn load_update(
        &mut self,
        i: Instruction,
        address: u64,
        load: impl FnOnce(&mut Self, Instruction, u64) -> Result,
    ) -> Result {
        self.require(i, i.get(RA) != i.get(RT))?;
        self.update(i, address, load)
    }

    /// Loads the even register RT and the next. `sources` may not name RT.
    pub fn load_pair(&mut self, i: Instruction, address: u64, sources: &[Operand]) -> Result {
        self.require_pair(i, sources)?;
        let value = self.load_vector(address, 16)?;
        let rt = i.get(RT) as usize;
        (self.r.gpr[rt], self.r.gpr[rt + 1]) = ((value >> 64) as u64, value as u64);
        Ok(())
    }

    pub fn store_pair(&mut self, i: Instruction, address: u64) -> Result {
        self.require_pair(i, &[])?;
        let rs = i.get(RS) as usize;
        self.store_vector(address, 16, join(self.r.gpr[rs], self.r.gpr[rs + 1]))
    }

    pub fn require_pair(&mut self, i: Instruction, sources: &[Operand]) -> Result {
        let rt = i.get(RT);
        self.require(i, rt & 1 == 0 && sources.iter().all(|&source| i.get(source) != rt))
    }

    fn require_big_endian(&mut self, address: u64) -> Result {
        if self.is_little_endian { Err(self.stop(Stop::Alignment { address })) } else { Ok(()) }
    }

    /// Loads `size` bytes into the low words of RT and on, wrapping to r0. `sources` may name none
    /// of these.
    pub fn load_string(
        &mut self,
        i: Instruction,
        address: u64,
        size: u64,
        sources: &[Operand],
    ) -> Result {
        let (rt, count) = (i.get(RT), size.div_ceil(4));
        let is_loaded = |&source| i.get(source).wrapping_sub(rt) % 32 < count;
        self.require(i, !sources.iter().any(is_loaded))?;
        self.require_big_endian(address)?;
        let mut words = [[0; 4]; STRING_SIZE / 4];
        self.read(address, &mut words.as_flattened_mut()[..size as usize])?;
        for (n, word) in (rt..rt + count).zip(words) {
            self.r.gpr[n as usize % 32] = u32::from_be_bytes(word).into();
        }
        Ok(())
    }

    pub fn store_string(&mut self, i: Instruction, address: u64, size: u64) -> Result {
        self.require_big_endian(address)?;
        let rs = i.get(RS);
        let mut words = [[0; 4]; STRING_SIZE / 4];
        for (n, word) in (rs..rs + size.div_ceil(4)).zip(&mut words) {
            *word = (self.r.gpr[n as usize % 32] as u32).to_be_bytes();
        }
        self.write(address, &words.as_flattened()[..size as usize])
    }

    /// The address and size of `lswi` and `stswi`.
    pub fn immediate_string(&self, i: Instruction) -> (u64, u64) {
        (self.base(i) & self.mode_mask, if i.has(NB) { i.get(NB) } else { 32 })
    }

    /// The size of `lswx` and `stswx`.
    pub fn byte_count(&self) -> u64 {
        (self.r.xer & xer::BYTE_COUNT).into()
    }

    fn aligned(&mut self, i: Instruction, size: u64) -> Result<u64> {
        let address = self.indexed(i);
        if address & (size - 1) != 0 {
            return Err(self.stop(Stop::Alignment { address }));
        }
        Ok(address)
    }

    pub fn reserve(
        &mut self,
        i: Instruction,
        size: u64,
        load: fn(&mut Self, Instruction, u64) -> Result,
    ) -> Result {
        let address = self.aligned(i, size)?;
        load(self, i, address)?;
        (self.r.reservation_address, self.r.reservation_size) = (address, size);
        Ok(())
    }

    /// Stores only if the reservation has this very address and size.
    pub fn conditional(
        &mut self,
        i: Instruction,
        size: u64,
        store: fn(&mut Self, Instruction, u64) -> Result,
    ) -> Result {
        let address = self.aligned(i, size)?;
        let is_reserved = (self.r.reservation_address, self.r.reservation_size) == (address, size);
        if is_reserved {
            store(self, i, address)?;
        }
        self.r.reservation_size = 0;
        self.set_cr_field(0, u32::from(is_reserved) << 1 | self.r.xer >> 31);
        Ok(())
    }

    /// The address and size of the cache block that the instruction names.
    fn cache_block(&self, i: Instruction) -> (u64, usize) {
        let size = u64::from(self.model.cache_block_size);
        (self.indexed(i) & !(size - 1), size as usize)
    }

    pub fn zero_block(&mut self, i: Instruction) -> Result {
        let (address, size) = self.cache_block(i);
        self.write(address, &[0; Model::MAX_CACHE_BLOCK_SIZE as usize][..size])
    }

    pub fn invalidate_block(&mut self, i: Instruction) {
        let (address, _) = self.cache_block(i);
        self.bus.icbi(address);
    }
}

/// The low `N` bytes in the other order.
#[inline(always)]
fn reverse<const N: usize>(value: u64) -> u64 {
    value.swap_bytes() >> (64 - 8 * N)
}
