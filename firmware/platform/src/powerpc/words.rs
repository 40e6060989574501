//! The words for the registers of the saved program state (clause 7.6.1).

use alloc::{format, vec::Vec};

use okvm_forth::{Cell, Group, Result, register, word};
use okvm_ieee1275::{
    Firmware, System,
    client::{REGISTERS_CATEGORY, saved_as, saved_mut},
    console,
};

use super::{
    client::Client,
    registers::{
        Name::{self, Cr, Ctr, Floating, General, Lr, Msr, Pc, Sprg, Srr0, Srr1, Xer},
        named, read, table, write,
    },
};

fn get(f: &Firmware, name: Name) -> Result<Cell> {
    Ok(read(saved_as::<Client>(f)?.r(), name) as Cell)
}

fn set(f: &mut Firmware, name: Name, cell: Cell) -> Result {
    write(&mut saved_mut::<Client>(f)?.cpu.registers, name, cell);
    Ok(())
}

fn show(f: &mut Firmware) -> Result {
    let r = saved_as::<Client>(f)?.r();
    let saved = [("srr0".into(), Srr0), ("srr1".into(), Srr1)].into_iter();
    let system = saved.chain((0..4).map(|number| (format!("sprg{number}"), Sprg(number))));
    let system: Vec<_> = system.map(|(text, name)| (text, read(r, name))).collect();
    let text = table(r, &[named(r), system].concat());
    f.print_line(&text)
}

fn show_floating(f: &mut Firmware) -> Result {
    let values = saved_as::<Client>(f)?.r().fpr;
    for (number, bits) in values.into_iter().enumerate() {
        let line = format!("f{number:<2} {bits:016x}  {:?}", f64::from_bits(bits));
        if !console::print_paged(f, &line)? {
            break;
        }
    }
    Ok(())
}

macro_rules! words {
    ($prefix:literal $kind:ident: $($number:literal)*) => {
        words!($(concat!($prefix, $number) => $kind($number)),*)
    };
    ($($text:expr => $name:expr),*) => {
        const { &[$(register(
            $text,
            "-- x",
            "Value: the client's register",
            |f| get(f, $name),
            |f, value| set(f, $name, value),
        )),*] }
    };
}

pub(super) fn groups() -> [Group<System>; 5] {
    let displays = const {
        &[
            word(".registers", "--", "Show the client's registers", show),
            word(".fregisters", "--", "Show its floating-point registers", show_floating),
        ]
    };
    let special = words!("%pc" => Pc, "%lr" => Lr, "%ctr" => Ctr, "%cr" => Cr, "%xer" => Xer,
        "%msr" => Msr, "%srr0" => Srr0, "%srr1" => Srr1);
    let general = words!("%r" General: 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15
        16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31);
    let floating = words!("%f" Floating: 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15
        16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31);
    let group = |words| Group { name: "powerpc", title: "A PowerPC client's registers", words };
    let title = "Look at a stopped client program";
    [
        Group { name: REGISTERS_CATEGORY, title, words: displays },
        group(special),
        group(general),
        group(floating),
        group(words!("%sprg" Sprg: 0 1 2 3)),
    ]
}
