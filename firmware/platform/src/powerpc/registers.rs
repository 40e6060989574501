//! The registers of the saved program state, by the binding's names.

use alloc::{format, string::String, vec::Vec};

use okvm_abi::debug::{Register, Target};
use okvm_forth::Cell;
use okvm_ieee1275::Firmware;
use okvm_powerpc::{Registers, disassemble, msr};

use super::bus;

#[derive(Clone, Copy)]
pub(super) enum Name {
    General(usize),
    Floating(usize),
    Sprg(usize),
    Pc,
    Lr,
    Ctr,
    Cr,
    Xer,
    Msr,
    Srr0,
    Srr1,
}

use Name::{Cr, Ctr, Floating, General, Lr, Msr, Pc, Sprg, Srr0, Srr1, Xer};

/// As much of a number as counts in the processor's present mode.
pub(super) fn narrow(r: &Registers, value: u64) -> u64 {
    if r.msr & msr::SF == 0 { value as u32 as u64 } else { value }
}

pub(super) fn read(r: &Registers, name: Name) -> u64 {
    let value = match name {
        Floating(number) => return r.fpr[number],
        General(number) => r.gpr[number],
        Sprg(number) => r.sprg[number],
        Pc => r.pc,
        Lr => r.lr,
        Ctr => r.ctr,
        Cr => r.cr.into(),
        Xer => r.xer.into(),
        Msr => r.msr,
        Srr0 => r.srr0,
        Srr1 => r.srr1,
    };
    narrow(r, value)
}

pub(super) fn write(r: &mut Registers, name: Name, cell: Cell) {
    let value = narrow(r, cell as u64);
    match name {
        Floating(number) => r.fpr[number] = cell as u64,
        General(number) => r.gpr[number] = value,
        Sprg(number) => r.sprg[number] = value,
        Pc => r.pc = value & !3,
        Lr => r.lr = value,
        Ctr => r.ctr = value,
        Cr => r.cr = value as u32,
        Xer => r.xer = value as u32,
        Msr => r.msr = cell as u64,
        Srr0 => r.srr0 = value,
        Srr1 => r.srr1 = value,
    }
    r.pc = narrow(r, r.pc);
}

/// The registers that a program works with.
fn names() -> impl Iterator<Item = (String, Name)> {
    let general = (0..32).map(|number| (format!("r{number}"), General(number)));
    let special = [("pc", Pc), ("lr", Lr), ("ctr", Ctr), ("msr", Msr), ("cr", Cr), ("xer", Xer)];
    general.chain(special.map(|(text, name)| (text.into(), name)))
}

pub(super) fn named(r: &Registers) -> Vec<(String, u64)> {
    names().map(|(text, name)| (text, read(r, name))).collect()
}

pub(super) fn set_named(r: &mut Registers, text: &str, value: u64) {
    names().filter(|it| it.0 == text).for_each(|(_, name)| write(r, name, value as Cell));
}

/// The same registers, for gdb.
pub(super) fn describe(r: &Registers) -> Target {
    let (architecture, size) =
        if r.msr & msr::SF == 0 { ("powerpc:common", 4) } else { ("powerpc:common64", 8) };
    let registers = names().map(|(text, name)| match name {
        Pc | Lr => Register::new(text, size, "code_ptr"),
        Cr | Xer => Register::new(text, 4, "uint32"),
        _ => Register::new(text, size, if size == 4 { "uint32" } else { "uint64" }),
    });
    Target {
        architecture: architecture.into(),
        is_little_endian: r.msr & msr::LE != 0,
        features: [("org.gnu.gdb.power.core".into(), registers.collect())].into(),
        has_watchpoints: true,
        bias: 0,
    }
}

pub(super) fn table(r: &Registers, values: &[(String, u64)]) -> String {
    let (digits, per_line) = if r.msr & msr::SF == 0 { (8, 4) } else { (16, 3) };
    let line = |values: &[(String, u64)]| {
        let items = values.iter().map(|(name, value)| format!("{name:>5} {value:0digits$x}"));
        items.collect::<Vec<_>>().join(" ")
    };
    values.chunks(per_line).map(line).collect::<Vec<_>>().join("\n")
}

/// Those registers, and the instruction at the program counter.
pub(super) fn general(f: &Firmware, r: &Registers) -> String {
    let word = bus::word_at(f, r, r.pc);
    let code = word.map(|word| format!("\n code {word:08x}  {}", disassemble(word, r.pc)));
    table(r, &named(r)) + &code.unwrap_or_default()
}
