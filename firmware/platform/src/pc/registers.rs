//! The registers of the saved program state, as words (clause 7.6.1).

use alloc::{format, string::String};

use okvm_forth::{Cell, Group, Result, register, throw, word};
use okvm_ieee1275::{
    Firmware, System,
    client::{Processor, REGISTERS_CATEGORY, saved_as, saved_mut},
    console,
};

use super::{
    client::Client,
    x86::{ClientMode, ClientState},
};

/// These two follow the general registers.
const PC: usize = 16;
const FLAGS: usize = 17;

fn saved(f: &Firmware) -> Result<&ClientState> {
    saved_as::<Client>(f).map(|client| &client.state)
}

fn get(f: &Firmware, index: usize, size: ClientMode) -> Result<Cell> {
    let state = saved(f)?;
    let value = match index {
        PC => state.pc,
        FLAGS => state.flags,
        _ => state.general[index],
    };
    Ok(size.narrow(state.mode.narrow(value)) as Cell)
}

/// A 32-bit name clears the upper half, as an instruction would.
fn set(f: &mut Firmware, index: usize, size: ClientMode, value: Cell) -> Result {
    let state = &mut saved_mut::<Client>(f)?.state;
    let register = match index {
        PC => &mut state.pc,
        FLAGS => &mut state.flags,
        _ => &mut state.general[index],
    };
    *register = size.narrow(state.mode.narrow(value as u64));
    Ok(())
}

fn refuse(_: &mut Firmware, _: Cell) -> Result {
    throw!(READ_ONLY, "this register cannot be set, since a wrong value would stop the machine")
}

fn show(f: &mut Firmware) -> Result {
    let client = saved_as::<Client>(f)?;
    let ClientState { segments: s, control: c, .. } = &client.state;
    let text = format!(
        "{}\n cs {:04x}  ss {:04x}  ds {:04x}  es {:04x}  fs {:04x}  gs {:04x}\n\
         cr0 {:08x}  cr2 {:08x}  cr3 {:08x}  cr4 {:08x}  efer {:x}",
        client.registers(f),
        s.cs,
        s.ss,
        s.ds,
        s.es,
        s.fs,
        s.gs,
        c.cr0,
        c.cr2,
        c.cr3,
        c.cr4,
        c.efer,
    );
    f.print_line(&text)
}

fn show_floating(f: &mut Firmware) -> Result {
    let state = saved(f)?.clone();
    let hex = |at: usize, len: usize| -> String {
        state.vector.0[at..at + len].iter().rev().map(|byte| format!("{byte:02x}")).collect()
    };
    let head =
        format!("fcw {}  fsw {}  ftw {}  mxcsr {}", hex(0, 2), hex(2, 2), hex(4, 1), hex(24, 4));
    f.print_line(&head)?;
    for index in 0..if state.mode == ClientMode::Bits32 { 8 } else { 16 } {
        let mut line = format!("xmm{index:<2} {}", hex(160 + 16 * index, 16));
        if index < 8 {
            line += &format!("  st{index} {}", hex(32 + 16 * index, 10));
        }
        if !console::print_paged(f, &line)? {
            break;
        }
    }
    Ok(())
}

macro_rules! settable {
    ($size:ident: $($name:literal $index:expr),*) => {
        const { &[$(register(
            $name,
            "-- x",
            "Value: the client's register",
            |f| get(f, $index, ClientMode::$size),
            |f, value| set(f, $index, ClientMode::$size, value),
        )),*] }
    };
}

macro_rules! readable {
    ($($name:literal $part:ident.$field:ident),*) => {
        const { &[$(register(
            $name,
            "-- x",
            "The client's register",
            |f| Ok(saved(f)?.$part.$field as Cell),
            refuse,
        )),*] }
    };
}

pub(super) fn groups() -> [Group<System>; 4] {
    let displays = const {
        &[
            word(".registers", "--", "Show the client's registers", show),
            word(".fregisters", "--", "Show its x87 and SSE registers", show_floating),
        ]
    };
    let short = settable!(Bits32: "%eax" 0, "%ecx" 1, "%edx" 2, "%ebx" 3, "%esp" 4, "%ebp" 5,
        "%esi" 6, "%edi" 7, "%eip" PC, "%eflags" FLAGS);
    let long = settable!(Bits64: "%rax" 0, "%rcx" 1, "%rdx" 2, "%rbx" 3, "%rsp" 4, "%rbp" 5,
        "%rsi" 6, "%rdi" 7, "%r8" 8, "%r9" 9, "%r10" 10, "%r11" 11, "%r12" 12, "%r13" 13,
        "%r14" 14, "%r15" 15, "%rip" PC, "%rflags" FLAGS, "%pc" PC);
    let system = readable!("%cs" segments.cs, "%ss" segments.ss, "%ds" segments.ds,
        "%es" segments.es, "%fs" segments.fs, "%gs" segments.gs, "%cr0" control.cr0,
        "%cr2" control.cr2, "%cr3" control.cr3, "%cr4" control.cr4, "%efer" control.efer);
    [
        Group {
            name: REGISTERS_CATEGORY,
            title: "Look at a stopped client program",
            words: displays,
        },
        Group { name: "i386", title: "A client's 32-bit and system registers", words: short },
        Group { name: "i386", title: "", words: system },
        Group { name: "x86-64", title: "A client's 64-bit registers", words: long },
    ]
}
