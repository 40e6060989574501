//! Bytes in a client's address space. They may lie in any pages of RAM, in the window or not.

use alloc::{vec, vec::Vec};
use core::ops::Range;

use okvm_forth::{Addr, Result, Span, Width, throw};

use crate::{
    Firmware, device,
    machine::{Machine, Region},
};

/// The most that is mapped, or staged for a device, at once.
pub(crate) const CHUNK: u32 = 128 << 10;
/// The longest string that a client may pass.
const MAX_STRING: usize = 64 << 10;

/// What the firmware means to do with a client's memory.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    /// It reads.
    Read,
    /// It writes.
    Write,
}

/// How a stopped client's addresses lead to memory.
#[derive(Clone, Copy)]
pub struct AddressSpace {
    /// The registers that decide it.
    pub registers: [u64; 5],
    /// Translates as the processor would; none where that would fault.
    pub translate: fn(&Firmware, &[u64; 5], u64) -> Option<Target>,
}

impl AddressSpace {
    /// Bytes at an address.
    pub fn at(self, address: u64, len: u32) -> Buffer {
        Buffer { space: self, address, len }
    }
}

/// Where an address leads.
#[derive(Debug, PartialEq, Eq)]
pub struct Target {
    /// The physical address.
    pub physical: u64,
    /// How many bytes follow it in the same way; at least one.
    pub len: u64,
    /// The client may write them.
    pub writable: bool,
}

/// A client's pointer and a length. Nothing is known of it until it is used.
#[derive(Clone, Copy)]
pub struct Buffer {
    space: AddressSpace,
    /// The first byte's address.
    pub address: u64,
    /// How many bytes.
    pub len: u32,
}

/// Where physical memory lies in the window; none for RAM above 4 GiB, which must be mapped.
fn locate(machine: &dyn Machine, start: u64, len: u32) -> Result<Option<Span>> {
    let high = machine.ram().high();
    match u32::try_from(start).map(|addr| Span { addr: Addr(addr), len }) {
        Ok(span) => device::check_dma(machine, span).map(|()| Some(span)),
        Err(_) if high.contains(&start) && u64::from(len) <= high.end - start => Ok(None),
        Err(_) => throw!(BAD_ADDRESS, "there is no RAM at {start:#x}"),
    }
}

/// Lends `work` physical memory.
fn with_ram<T>(
    f: &Firmware,
    start: u64,
    len: u32,
    work: impl FnOnce(Addr) -> Result<T>,
) -> Result<T> {
    if let Some(span) = locate(&*f.host.machine, start, len)? {
        return work(span.addr);
    }
    let addr = device::map(f, Region::Memory { start, len })?;
    let result = work(addr);
    device::unmap(f, Span { addr, len }).and(result)
}

/// Makes one little-endian read of RAM, in the window or not.
pub fn read_physical(f: &Firmware, address: u64, width: Width) -> Result<u64> {
    with_ram(f, address, width.bytes(), |addr| Ok(f.memory.load(addr, width)?))
}

impl Buffer {
    /// The first `len` bytes, and the rest.
    pub fn split(self, len: u32) -> (Self, Self) {
        let len = len.min(self.len);
        let address = self.address.wrapping_add(len.into());
        (Self { len, ..self }, Self { address, len: self.len - len, ..self })
    }

    /// Gives `visit` the physical address and length of each piece, in order.
    pub(crate) fn pieces(
        mut self,
        f: &Firmware,
        purpose: Use,
        mut visit: impl FnMut(u64, u32) -> Result,
    ) -> Result {
        while self.len > 0 {
            let target = (self.space.translate)(f, &self.space.registers, self.address);
            let Some(target) = target.filter(|target| target.writable || purpose == Use::Read)
            else {
                throw!(BAD_ADDRESS, "the client's pointer {:#x} is not usable", self.address);
            };
            let len = target.len.min(self.len.min(CHUNK).into()) as u32;
            visit(target.physical, len)?;
            self = self.split(len).1;
        }
        Ok(())
    }

    /// Its physical addresses, as far as it has any.
    pub fn ranges(self, f: &Firmware) -> Vec<Range<u64>> {
        let mut ranges: Vec<Range<u64>> = Vec::new();
        let _ = self.pieces(f, Use::Read, |start, len| {
            let first = ranges.pop_if(|last| last.end == start).map_or(start, |last| last.start);
            ranges.push(first..start + u64::from(len));
            Ok(())
        });
        ranges
    }

    /// Fails unless all of it is RAM that the client could use so itself. Gives its place in the
    /// window, if it lies there in one piece.
    pub fn check(self, f: &Firmware, purpose: Use) -> Result<Option<Span>> {
        let mut whole = Some(Span::default());
        self.pieces(f, purpose, |start, len| {
            whole = match (whole, locate(&*f.host.machine, start, len)?) {
                (Some(Span { len: 0, .. }), piece) => piece,
                (Some(before), Some(piece)) if before.addr.offset(before.len) == piece.addr => {
                    Some(Span { len: before.len + len, ..before })
                }
                _ => None,
            };
            Ok(())
        })?;
        Ok(whole)
    }

    /// All of its bytes.
    pub fn read(self, f: &Firmware) -> Result<Vec<u8>> {
        if self.len > CHUNK {
            f.need_room(self.len as usize)?;
        }
        let (mut bytes, mut done) = (vec![0; self.len as usize], 0);
        self.pieces(f, Use::Read, |start, len| {
            let part = &mut bytes[done..][..len as usize];
            done += part.len();
            with_ram(f, start, len, |addr| Ok(f.memory.read(addr, part)?))
        })?;
        Ok(bytes)
    }

    /// Stores as much of `bytes` as fits, or if that fails, nothing.
    pub fn write(self, f: &Firmware, mut bytes: &[u8]) -> Result {
        let target = self.split(u32::try_from(bytes.len()).unwrap_or(u32::MAX)).0;
        target.check(f, Use::Write)?;
        target.pieces(f, Use::Write, |start, len| {
            let part;
            (part, bytes) = bytes.split_at(len as usize);
            with_ram(f, start, len, |addr| Ok(f.memory.write(addr, part)?))
        })
    }

    /// The null-terminated string that starts here, whatever the length says.
    pub(super) fn string(mut self, f: &Firmware) -> Result<Vec<u8>> {
        /// Reading up to a multiple of this never enters a page that the string does not.
        const STEP: u64 = 64;
        let mut string = Vec::new();
        while string.len() < MAX_STRING {
            self.len = (STEP - self.address % STEP) as u32;
            let part = self.read(f)?;
            let end = part.iter().position(|&byte| byte == 0);
            string.extend(&part[..end.unwrap_or(part.len())]);
            if end.is_some() && string.len() < MAX_STRING {
                return Ok(string);
            }
            self = self.split(self.len).1;
        }
        throw!(STRING_OVERFLOW, "a client's string must be shorter than {MAX_STRING} bytes")
    }
}
