//! The processors that can be modelled.

/// What sets one processor apart from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Model {
    /// The processor version register.
    pub pvr: u32,
    /// The bytes that `dcbz` clears: a power of two, at most [`Model::MAX_CACHE_BLOCK_SIZE`].
    pub cache_block_size: u32,
    /// Whether it follows Power ISA 3.0. If not, it is a 32-bit PowerPC with AltiVec, BATs and
    /// segment registers, to which 64-bit and later instructions are illegal.
    pub is_64_bit: bool,
}

impl Model {
    /// The largest cache block of any model.
    pub const MAX_CACHE_BLOCK_SIZE: u32 = 128;

    /// POWER9, revision 2.2.
    pub const POWER9: Self = Self { pvr: 0x004e_1202, cache_block_size: 128, is_64_bit: true };

    /// The PowerPC 7400, revision 2.9: a 750 with AltiVec.
    pub const G4: Self = Self { pvr: 0x000c_0209, cache_block_size: 32, is_64_bit: false };
}
