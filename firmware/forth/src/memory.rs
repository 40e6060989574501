//! The 32-bit window that Forth addresses reach.

use alloc::string::String;
use core::fmt;

/// An address in the window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Addr(pub u32);

impl Addr {
    /// The address `bytes` further on, wrapping at the window's end.
    #[must_use]
    pub const fn offset(self, bytes: u32) -> Self {
        Self(self.0.wrapping_add(bytes))
    }
}

impl fmt::Display for Addr {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:#x}", self.0)
    }
}

/// Bytes in the window: what Forth passes as an address and a length.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    /// The first byte.
    pub addr: Addr,
    /// How many bytes.
    pub len: u32,
}

impl Span {
    /// The first `len` bytes, and the rest.
    pub fn split(self, len: u32) -> (Self, Self) {
        let len = len.min(self.len);
        (Self { len, ..self }, Self { addr: self.addr.offset(len), len: self.len - len })
    }

    /// The span in pieces of at most `size` bytes.
    pub fn chunks(self, size: u32) -> impl Iterator<Item = Self> {
        (0..self.len).step_by(size as usize).map(move |start| self.split(start).1.split(size).0)
    }
}

/// Reads a name or a path: as UTF-8 if it is that, else as the standard's ISO 8859-1.
pub fn text(bytes: &[u8]) -> String {
    match str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => bytes.iter().copied().map(char::from).collect(),
    }
}

/// The size of one access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    /// 8 bits.
    Byte = 1,
    /// 16 bits.
    Doublet = 2,
    /// 32 bits.
    Quadlet = 4,
    /// 64 bits.
    Octlet = 8,
}

impl Width {
    /// The size in bytes.
    pub const fn bytes(self) -> u32 {
        self as u32
    }
}

/// An access met this address, where nothing is mapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault(pub Addr);

/// The window. No address or length can harm the engine: an access either happens or faults.
/// A block operation that faults may have done its earlier part.
pub trait Memory {
    /// Makes exactly one little-endian read, at any alignment.
    fn load(&self, addr: Addr, width: Width) -> Result<u64, Fault>;
    /// Makes exactly one little-endian write, at any alignment.
    fn store(&self, addr: Addr, width: Width, value: u64) -> Result<(), Fault>;
    /// Copies out of the window.
    fn read(&self, addr: Addr, buffer: &mut [u8]) -> Result<(), Fault>;
    /// Copies into the window.
    fn write(&self, addr: Addr, bytes: &[u8]) -> Result<(), Fault>;
    /// Copies within the window; the two ranges may overlap.
    fn copy(&self, from: Addr, to: Addr, len: u32) -> Result<(), Fault>;
    /// Sets `len` bytes, from the lowest upward.
    fn fill(&self, addr: Addr, len: u32, byte: u8) -> Result<(), Fault>;
    /// Leave to run generated code on this window. Without it, everything is interpreted.
    fn native_permit(&self) -> Option<crate::native::Permit> {
        None
    }
}
