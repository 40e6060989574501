//! Where a client's addresses lead: to RAM, to what Forth has lent it, and nowhere else. Its
//! instructions and its calls follow the same rule.

use alloc::{string::String, vec::Vec};

use okvm_forth::Result;
use okvm_ieee1275::{
    Firmware,
    client::{AddressSpace, Buffer, Target},
};
use okvm_powerpc::{Access, Registers, disassemble, msr};

use super::{PowerPc, big_endian, translation::Side};

/// The addresses of a state's instructions, or of its data.
pub(super) fn space(r: &Registers, access: Access) -> AddressSpace {
    AddressSpace { registers: Side::of(r, access).pack(), translate }
}

/// Bytes that a client may reach, by their real address.
pub(super) fn memory_at(address: u64, len: u32) -> Buffer {
    AddressSpace { registers: Side::default().pack(), translate }.at(address, len)
}

pub(super) fn in_ram(f: &Firmware, physical: u64) -> Option<Target> {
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

fn read(f: &Firmware, r: &Registers, access: Access, address: u64, len: u32) -> Result<u64> {
    let mut bytes = space(r, access).at(address, len).read(f)?;
    if r.msr & msr::LE != 0 {
        bytes.reverse();
    }
    Ok(big_endian(&bytes))
}

/// The number that a state would load from `len` bytes.
pub(super) fn number_at(f: &Firmware, r: &Registers, address: u64, len: u32) -> Result<u64> {
    read(f, r, Access::Load, address, len)
}

/// The instruction that it would fetch.
pub(super) fn word_at(f: &Firmware, r: &Registers, address: u64) -> Result<u32> {
    read(f, r, Access::Fetch, address, 4).map(|word| word as u32)
}

/// The instruction at the program counter, for use within a sentence.
pub(super) fn text_at(f: &Firmware, r: &Registers) -> String {
    let text = word_at(f, r, r.pc).map(|word| disassemble(word, r.pc)).unwrap_or_default();
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}
