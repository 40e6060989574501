//! Where a client's addresses lead: to RAM, to what Forth has lent it, and nowhere else. Its
//! instructions and its calls follow the same rule.

use okvm_forth::{Addr, Width};
use okvm_ieee1275::{
    Firmware,
    client::{AddressSpace, Buffer, Target},
};
use okvm_powerpc::{Access, Bus, Refused, Registers, real};

use super::{PowerPc, guard::Guard, loans::Loans, mmu::Side};

/// The addresses of a state's instructions, or of its data.
pub(super) fn space(r: &Registers, access: Access) -> AddressSpace {
    AddressSpace { registers: Side::of(r, access).pack(), translate }
}

/// Bytes that a client may reach, by their real address.
pub(super) fn memory_at(address: u64, len: u32) -> Buffer {
    AddressSpace { registers: Side::default().pack(), translate }.at(address, len)
}

fn in_ram(f: &Firmware, physical: u64) -> Option<Target> {
    let ram = f.host.machine.ram();
    let range = [0..ram.firmware().start, ram.high()].into_iter().find(|it| it.contains(&physical));
    range.map(|range| Target { physical, len: range.end - physical, writable: true })
}

/// What a client finds at a physical address.
pub(super) fn reach(f: &Firmware, physical: u64) -> Option<Target> {
    let lent = || f.host.platform_as::<PowerPc>().ok()?.loans.borrow().target(f, physical);
    in_ram(f, physical).or_else(lent)
}

/// Where an address is mapped to, whatever lies there.
pub(super) fn mapped(f: &Firmware, side: Side, address: u64) -> Option<Target> {
    side.translate(&f.host.platform_as::<PowerPc>().ok()?.mmu.pages.borrow(), address)
}

fn translate(f: &Firmware, registers: &[u64; 5], address: u64) -> Option<Target> {
    let Target { physical, len, writable } = mapped(f, Side::unpack(registers), address)?;
    let there = reach(f, physical)?;
    Some(Target { physical, len: len.min(there.len), writable: writable && there.writable })
}

/// The processor's bus, which goes through Forth's window.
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
