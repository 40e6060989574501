//! The processor's bus, for all that a client reaches beyond the flat RAM.

use okvm_forth::{Addr, Width};
use okvm_ieee1275::Firmware;
use okvm_powerpc::{Bus, Refused, real};

use super::{
    bus::{in_ram, memory_at},
    guard::Guard,
    loans::Loans,
};

/// It goes through Forth's window.
pub(super) struct Window<'a> {
    pub(super) f: &'a Firmware,
    pub(super) loans: &'a Loans,
    pub(super) guard: Option<&'a Guard>,
    pub(super) time_base_hz: u32,
}

impl Window<'_> {
    /// Where an access lies in the window; none for RAM above 4 GiB.
    fn place(&self, address: u64, len: usize, is_store: bool) -> Result<Option<Addr>, Refused> {
        // The processor holds the flat RAM itself, so the window must keep off it.
        let floor = self.f.host.machine.ram().firmware().start;
        let physical = Some(real(address)).filter(|&it| it >= floor).ok_or(Refused)?;
        let target = in_ram(self.f, physical).or_else(|| self.loans.target(self.f, physical));
        target.filter(|it| it.len >= len as u64 && (it.writable || !is_store)).ok_or(Refused)?;
        Ok(u32::try_from(physical).ok().map(Addr))
    }
}

/// A device must see an access of one of these sizes as one.
fn width_of(len: usize) -> Option<Width> {
    let widths = [Width::Byte, Width::Doublet, Width::Quadlet, Width::Octlet];
    widths.into_iter().find(|width| width.bytes() as usize == len)
}

impl Bus for Window<'_> {
    fn load(&mut self, address: u64, bytes: &mut [u8]) -> Result<(), Refused> {
        let (f, len) = (self.f, bytes.len());
        match (self.place(address, len, false)?, width_of(len)) {
            (Some(addr), Some(width)) => {
                let value = f.memory.load(addr, width).map_err(|_| Refused)?;
                bytes.copy_from_slice(&value.to_le_bytes()[..len]);
            }
            (Some(addr), None) => f.memory.read(addr, bytes).map_err(|_| Refused)?,
            (None, _) => {
                let read = memory_at(address, len as u32).read(f).map_err(|_| Refused)?;
                bytes.copy_from_slice(&read);
            }
        }
        Ok(())
    }

    fn store(&mut self, address: u64, bytes: &[u8]) -> Result<(), Refused> {
        let (f, len) = (self.f, bytes.len());
        let is_stored = match (self.place(address, len, true)?, width_of(len)) {
            (Some(addr), Some(width)) => {
                let value = bytes.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte));
                f.memory.store(addr, width, value).is_ok()
            }
            (Some(addr), None) => f.memory.write(addr, bytes).is_ok(),
            (None, _) => memory_at(address, len as u32).write(f, bytes).is_ok(),
        };
        if is_stored { Ok(()) } else { Err(Refused) }
    }

    fn icbi(&mut self, block: u64) {
        self.guard.inspect(|guard| guard.flush(&(real(block)..real(block) + 1)));
    }

    fn time_base(&mut self) -> u64 {
        (self.f.host.machine.now().as_nanos() * u128::from(self.time_base_hz) / 1_000_000_000)
            as u64
    }
}
