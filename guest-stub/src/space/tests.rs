//! Checks the address space by walking its tables as the processor does.

use okvm_abi::layout::{MAX_RAM, MIN_RAM, Ram};

use super::*;
use crate::plan::BASE;

const MIB: u32 = 1 << 20;
const BAR: u64 = 0x8000_0000;
const HIGH_BAR: u64 = 256 << 30;

fn space_of(ram: u64) -> AddressSpace<'static> {
    let plan = Plan::new(Ram::new(ram).unwrap(), 0x12_3000);
    let pool: Vec<_> = plan.tables.clone().step_by(4096).map(|_| Table::default()).collect();
    AddressSpace::new(plan, pool.leak()).unwrap()
}

fn map(space: &mut AddressSpace, start: u64, len: u32) -> Option<Addr> {
    space.map(Region::Memory { start, len })
}

#[test]
fn below_eight_gib_ring_3_reaches_free_ram_and_the_areas_and_nothing_else() {
    for ram in [MIN_RAM, 255 << 20, MAX_RAM] {
        let space = space_of(ram);
        let areas = &space.plan.areas;
        let low_ram = 0x10_0000..space.plan.ram.firmware().start as u32;
        let open = [&(0x1000..0xA_0000), &low_ram, &areas.system, &areas.data, &areas.pool];
        for page in (0..8 << 30).step_by(4096) {
            let expected = u32::try_from(page)
                .is_ok_and(|page| open.iter().any(|range| range.contains(&page)));
            assert_eq!(space.tables.translate(page), expected.then_some(page), "{page:#x}");
        }
    }
}

#[test]
fn the_page_below_the_stack_is_a_guard() {
    let space = space_of(256 << 20);
    let stack = space.plan.virtual_address(space.plan.stack.start);
    assert_eq!(space.tables.translate(BASE), Some(224 << 20));
    assert_eq!(space.tables.translate(stack), Some(space.plan.stack.start));
    assert_eq!(space.tables.translate(stack - 1), None);
}

#[test]
fn a_page_stays_until_its_last_mapping_goes() {
    let mut space = space_of(MIN_RAM);
    let whole = map(&mut space, BAR, 4 * MIB).unwrap();
    assert!(!space.take_stale());
    let part = map(&mut space, BAR + 0x1010, 4).unwrap();
    assert_eq!((whole, part), (Addr(0x8000_0000), Addr(0x8000_1010)));

    assert!(space.unmap(whole, 4 * MIB) && space.take_stale());
    assert_eq!(space.tables.translate(BAR + 0x1010), Some(BAR + 0x1010));
    assert_eq!(space.tables.translate(BAR), None);
    assert_eq!(space.tables.translate(BAR + 0x20_0000), None);

    assert!(!space.unmap(part, 8));
    assert!(space.unmap(part, 4) && !space.unmap(part, 4));
    assert_eq!(space.tables.translate(BAR + 0x1010), None);
}

#[test]
fn unmapping_leaves_ram_in_the_window() {
    let mut space = space_of(MIN_RAM);
    for start in [0x9_F000, 0x20_0000, space.plan.areas.pool.start.into()] {
        let addr = map(&mut space, start, 0x2000).unwrap();
        assert_eq!(space.tables.translate(start + 0x1000), Some(start + 0x1000));
        assert!(space.unmap(addr, 0x2000));
        assert_eq!(space.tables.translate(start), Some(start));
    }
    assert_eq!(space.tables.translate(0xA_0000), None);
}

#[test]
fn ranges_that_cannot_be_at_home_get_aliases_that_do_not_touch() {
    let mut space = space_of(MIN_RAM);
    for (start, len) in [(HIGH_BAR + 8, 0x2000), (HIGH_BAR, 256 * MIB), (0xFFFF_F000, 0x1000)] {
        let addr = u64::from(map(&mut space, start, len).unwrap().0);
        let last = u64::from(len) - 1;
        assert!(ALIASES.contains(&addr));
        assert_eq!(space.tables.translate(addr), Some(start));
        assert_eq!(space.tables.translate(addr + last), Some(start + last));
        assert_eq!(space.tables.translate(addr + last + PAGE), None);
    }
    assert_eq!(map(&mut space, HIGH_BAR, 256 * MIB), None);
}

#[test]
fn the_firmware_and_its_interrupt_controllers_are_refused() {
    let mut space = space_of(MIN_RAM);
    let (firmware, mailbox) = (space.plan.ram.firmware().start, space.plan.ram.mailbox());
    for start in [firmware - 1, mailbox, IO_APIC, LOCAL_APIC + 0xB0, 1 << 52, u64::MAX] {
        assert_eq!(map(&mut space, start, 2), None, "{start:#x}");
    }
}

#[test]
fn running_out_of_tables_refuses_the_range_and_unmapping_makes_room() {
    let mut space = space_of(MIN_RAM);
    let chunk = |index: u64| BAR + index * LARGE_PAGE;
    let mapped = (0..).take_while(|&index| map(&mut space, chunk(index), 1).is_some()).count();
    assert!(mapped > 100);
    assert_eq!(map(&mut space, chunk(200), 2 * MIB + 1), None);
    assert_eq!(space.tables.translate(chunk(200)), None);

    assert!(space.unmap(Addr(chunk(0) as u32), 1));
    assert!(map(&mut space, chunk(200) + PAGE, 1).is_some());
    assert_eq!(space.tables.translate(chunk(200)), None);
}

#[test]
fn ports_are_there_only_while_mapped() {
    let mut space = space_of(MIN_RAM);
    let addr = space.map(Region::Ports { start: 0x3F8, len: 8 }).unwrap();
    assert_eq!(addr, Addr(0xFFFF_03F8));
    assert_eq!(space.port_at(addr.offset(7)), Some(0x3FF));
    assert_eq!(space.port_at(addr.offset(8)), None);
    assert!(space.unmap(addr, 8));
    assert_eq!(space.port_at(addr), None);
    assert_eq!(space.map(Region::Ports { start: 0xFFFF, len: 2 }), None);
}
