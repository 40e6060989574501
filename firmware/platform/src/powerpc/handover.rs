//! The hand-over, from which on a kernel would need page tables and interrupts. After `quiesce`, it
//! branches to its own start with a flattened device tree. One that goes on using the firmware has
//! reached it when it installs a page table.

use alloc::{string::String, vec::Vec};

use elf::abi;
use okvm_abi::handover::HandOver;
use okvm_forth::text;
use okvm_ieee1275::{Firmware, client::load, device::property, power};
use okvm_powerpc::{Access, Registers, msr, real};

use super::{
    bus, fdt,
    registers::{self, narrow},
    translation::Side,
};

/// In r6, from a loader that follows ePAPR.
const EPAPR: u64 = 0x4550_4150;
/// In r7, from FreeBSD's loader.
const FREEBSD: u64 = 0xFB5D_104D;
/// That register and that number.
pub(super) const FREEBSD_MARKER: (usize, u64) = (7, FREEBSD);
/// How much of a tree is searched for `/chosen`.
const MAX_TREE: u32 = 16 << 20;
/// How much of a command line is told; kernels take 2 KiB.
const MAX_COMMAND_LINE: usize = 32 << 10;

/// Where the kernel's image starts, if the registers are those of a kernel's entry.
fn kernel_start(r: &Registers) -> Option<u64> {
    let [r4, r5, r6, r7] = [4, 5, 6, 7].map(|number| narrow(r, r.gpr[number]));
    match (r4, r5) {
        (0, 0) if r6 == EPAPR || r7 == FREEBSD => Some(r.pc),
        // Linux gives its own base. The 32-bit one enters behind three words of padding.
        (base, 0) if r.pc == base || r.pc == base.wrapping_add(12) => Some(base),
        _ => None,
    }
}

fn physical(f: &Firmware, r: &Registers, access: Access, address: u64) -> u64 {
    bus::mapped(f, Side::of(r, access), address).map_or(real(address), |it| it.physical)
}

fn command_line(bytes: &[u8]) -> String {
    text(&bytes[..bytes.len().min(MAX_COMMAND_LINE)])
}

/// A kernel that has no flattened tree. Its image is the claim that it runs in.
fn without_tree(f: &Firmware, r: &Registers) -> HandOver {
    let (at, is_64_bit) = (physical(f, r, Access::Fetch, r.pc), r.msr & msr::SF != 0);
    HandOver {
        entry: r.pc,
        elf_machine: if is_64_bit { abi::EM_PPC64 } else { abi::EM_PPC },
        is_64_bit,
        is_little_endian: r.msr & msr::LE != 0,
        registers: registers::named(r),
        kernel: f.host.ram.claim_at(at).unwrap_or(0..0),
        tree: None,
        page_table: None,
        initrd: None,
        command_line: command_line(load::chosen(f, "bootargs").as_bytes()),
    }
}

fn with_tree(f: &Firmware, r: &Registers) -> Option<HandOver> {
    let start = physical(f, r, Access::Fetch, kernel_start(r)?);
    let at = physical(f, r, Access::Load, narrow(r, r.gpr[3]));
    let size = fdt::size(&bus::memory_at(at, 8).read(f).ok()?)?;
    let tree: Vec<u8> = bus::memory_at(at, size.min(MAX_TREE)).read(f).unwrap_or_default();
    let bound = |name| fdt::chosen_number(&tree, name);
    let initrd = bound("linux,initrd-start").zip(bound("linux,initrd-end"));
    let initrd = initrd.map(|(start, end)| start..end).filter(|initrd| !initrd.is_empty());
    // Claims that touch are one, so the image ends at the next thing that is known.
    let others = [Some(at), initrd.as_ref().map(|it| it.start)];
    let ends = others
        .into_iter()
        .chain([f.host.ram.claim_at(start).map(|it| it.end), Some(super::stack(f).start)])
        .flatten();
    let line = property::decode_string(fdt::chosen(&tree, "bootargs").unwrap_or_default());
    Some(HandOver {
        kernel: start..ends.filter(|&end| end > start).min().unwrap_or(start),
        tree: Some(at..at + u64::from(size)),
        initrd,
        command_line: command_line(line),
        ..without_tree(f, r)
    })
}

/// Ends the run if the branch that a quiesced client has just taken is its hand-over.
pub(super) fn look(f: &Firmware, r: &Registers) {
    if let Some(state) = with_tree(f, r) {
        power::hand_over(&f.host, state);
    }
}

/// Ends the run if FreeBSD's loader has just called its kernel. With translation on, it passes the
/// client interface `handler` in place of a tree.
pub(super) fn look_for_freebsd(f: &Firmware, r: &Registers, handler: u64) {
    if r.pc == r.ctr && r.gpr[3..6] == [0, 0, handler] {
        power::hand_over(&f.host, without_tree(f, r));
    }
}

/// Ends the run, since the client has changed SDR1.
pub(super) fn to_page_table(f: &Firmware, r: &Registers) -> ! {
    let (start, mask) = (u64::from(r.sdr1 & !0xFFFF), u64::from(r.sdr1 & 0x1FF));
    let page_table = Some(start..start + ((mask + 1) << 16));
    power::hand_over(&f.host, HandOver { page_table, ..without_tree(f, r) })
}
