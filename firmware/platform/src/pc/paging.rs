//! Follows a client's page tables, in each of the three forms that x86 has for them.

use okvm_forth::Width;
use okvm_ieee1275::{
    Firmware,
    client::{AddressSpace, Buffer, Target, read_physical},
};

use super::{
    Pc,
    x86::{ClientState, ControlRegisters},
};

const CR0_WRITE_PROTECT: u64 = 1 << 16;
const CR0_PAGING: u64 = 1 << 31;
const CR4_LARGE_PAGES: u64 = 1 << 4;
const CR4_WIDE_ENTRIES: u64 = 1 << 5;
const EFER_LONG_MODE: u64 = 1 << 10;

const PRESENT: u64 = 1;
const WRITABLE: u64 = 1 << 1;
const LARGE: u64 = 1 << 7;
const FRAME: u64 = 0x000F_FFFF_FFFF_F000;

pub(super) fn address_space(state: &ClientState) -> AddressSpace {
    let ControlRegisters { cr0, cr3, cr4, efer, .. } = state.control;
    AddressSpace {
        registers: [cr0, cr3, cr4, efer, 0],
        translate: |f, &[cr0, cr3, cr4, efer, _], address| {
            let control = ControlRegisters { cr0, cr2: 0, cr3, cr4, efer };
            translate(&control, address, |at, width| table_entry(f, at, width))
        },
    }
}

/// Bytes in a stopped client's address space.
pub(super) fn memory_of(state: &ClientState, address: u64, len: u32) -> Buffer {
    address_space(state).at(address, len)
}

fn table_entry(f: &Firmware, at: u64, width: Width) -> Option<u64> {
    let first = f.host.platform_as::<Pc>().ok()?.x86.client_table_entry(at);
    first.or_else(|| read_physical(f, at, width).ok())
}

/// Translates as the processor would. `entry_at` reads physical memory.
fn translate(
    control: &ControlRegisters,
    address: u64,
    entry_at: impl Fn(u64, Width) -> Option<u64>,
) -> Option<Target> {
    let long = control.efer & EFER_LONG_MODE != 0;
    let exists = if long { matches!(address as i64 >> 47, 0 | -1) } else { address >> 32 == 0 };
    if !exists {
        return None;
    }
    if control.cr0 & CR0_PAGING == 0 {
        return Some(Target { physical: address, len: (1 << 32) - address, writable: true });
    }
    let (shifts, width, mut table): (&[u32], _, _) = match control.cr4 & CR4_WIDE_ENTRIES {
        _ if long => (&[39, 30, 21, 12], Width::Octlet, control.cr3 & FRAME),
        0 => (&[22, 12], Width::Quadlet, control.cr3 & 0xFFFF_F000),
        _ => (&[30, 21, 12], Width::Octlet, control.cr3 & 0xFFFF_FFE0),
    };
    let mut writable = true;
    for &shift in shifts {
        let offset = (address >> shift) * u64::from(width.bytes()) % 4096;
        let entry = entry_at(table + offset, width).filter(|entry| entry & PRESENT != 0)?;
        // The four entries at the top of 32-bit tables have no permissions.
        let only_points = shift == 30 && !long;
        writable &= entry & WRITABLE != 0 || only_points || control.cr0 & CR0_WRITE_PROTECT == 0;
        table = entry & FRAME;
        let size = 1u64 << shift;
        let frame = match shift {
            12 => table,
            _ if entry & LARGE == 0 || only_points => continue,
            22 if control.cr4 & CR4_LARGE_PAGES == 0 => continue,
            22 => table & !(size - 1) | (entry >> 13 & 0xFF) << 32,
            39 => return None,
            _ => table & !(size - 1),
        };
        let within = address % size;
        return Some(Target { physical: frame + within, len: size - within, writable });
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    const PAGED: u64 = CR0_PAGING | CR0_WRITE_PROTECT;

    /// The tables' root is at 0x1000, and `entries` is all that memory holds.
    fn follow(
        [cr0, cr4, efer]: [u64; 3],
        entries: &[(u64, u64)],
        address: u64,
    ) -> Option<(u64, u64, bool)> {
        let control = ControlRegisters { cr0, cr2: 0, cr3: 0x1000, cr4, efer };
        let read = |at, _| entries.iter().find(|entry| entry.0 == at).map(|entry| entry.1);
        translate(&control, address, read).map(|found| (found.physical, found.len, found.writable))
    }

    #[test]
    fn two_level_tables_have_large_pages_only_when_cr4_says_so() {
        let entries = [(0x1C00, 0x40_2083), (0x40_2004, 0x7001)];
        assert_eq!(follow([PAGED, 0, 0], &entries, 0xC000_1FF0), Some((0x7FF0, 16, false)));
        assert_eq!(follow([CR0_PAGING, 0, 0], &entries, 0xC000_1FF0), Some((0x7FF0, 16, true)));
        assert_eq!(follow([PAGED, 0, 0], &entries, 0xC000_2000), None);
        let large = follow([PAGED, CR4_LARGE_PAGES, 0], &entries, 0xC000_1000);
        assert_eq!(large, Some((0x1_0040_1000, 0x3F_F000, true)));
    }

    #[test]
    fn the_top_of_three_level_tables_needs_no_write_permission() {
        let entries = [(0x1018, 0x2001), (0x2008, 1 << 63 | 0x60_0083)];
        let found = follow([PAGED, CR4_WIDE_ENTRIES, 0], &entries, 0xC020_0010);
        assert_eq!(found, Some((0x60_0010, 0x1F_FFF0, true)));
    }

    #[test]
    fn four_level_tables_reach_only_canonical_addresses() {
        let (long, entries) =
            ([PAGED, CR4_WIDE_ENTRIES, EFER_LONG_MODE], [(0x1FF8, 0x2003), (0x2FF0, 0x4000_0083)]);
        let found = follow(long, &entries, 0xFFFF_FFFF_8000_0001);
        assert_eq!(found, Some((0x4000_0001, (1 << 30) - 1, true)));
        assert_eq!(follow(long, &entries, 0x0000_FFFF_8000_0001), None);
    }
}
