//! A SCSI disk or CD-ROM (SBC-2) as a "block" device.

use alloc::{rc::Rc, vec::Vec};
use core::cell::RefCell;

use okvm_ieee1275::{
    Firmware,
    device::{self, Phandle, UnitAddress},
    forth::{Result, Span},
};

use super::{big_endian, child};
use crate::storage::{self, BlockDevice, Direction, Geometry};

/// Direct access, write-once, CD-ROM and optical memory.
const KINDS: &[u8] = &[0, 4, 5, 7];
const READ_CAPACITY_10: &[u8] = &[0x25, 0, 0, 0, 0, 0, 0, 0, 0, 0];
const READ_CAPACITY_16: &[u8] = &[0x9e, 0x10, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 12, 0, 0];
const SYNCHRONIZE_CACHE: &[u8] = &[0x35, 0, 0, 0, 0, 0, 0, 0, 0, 0];

/// The unit that was used last, and its geometry. A wildcard node stands for many.
#[derive(Default)]
struct Disk(RefCell<Option<(UnitAddress, Geometry)>>);

fn read_geometry(f: &mut Firmware) -> Result<Geometry> {
    child::expect_kind(f, KINDS, "disk")?;
    let mut capacity = child::ask::<8>(f, READ_CAPACITY_10, "size")?.to_vec();
    if capacity[..4] == [0xff; 4] {
        capacity = child::ask::<12>(f, READ_CAPACITY_16, "size")?.to_vec();
    }
    let (last, block) = capacity.split_at(capacity.len() - 4);
    Geometry::new(big_endian(block), big_endian(last).saturating_add(1))
}

/// READ or WRITE, in the shortest form that every kind of unit has and the numbers fit.
fn command(direction: Direction, first: u64, count: u32) -> Vec<u8> {
    let write = if direction == Direction::Write { 2 } else { 0 };
    match (u32::try_from(first), u16::try_from(count)) {
        (Ok(first), Ok(count)) => {
            [&[0x28 | write, 0][..], &first.to_be_bytes(), &[0], &count.to_be_bytes(), &[0]]
                .concat()
        }
        _ => [&[0x88 | write, 0][..], &first.to_be_bytes(), &count.to_be_bytes(), &[0, 0]].concat(),
    }
}

impl BlockDevice for Disk {
    fn geometry(&self, f: &mut Firmware) -> Result<Geometry> {
        let unit = device::current_unit(f)?;
        let known = self.0.take().filter(|(last, _)| *last == unit);
        let geometry = known.map_or_else(|| read_geometry(f), |(_, geometry)| Ok(geometry))?;
        self.0.replace(Some((unit, geometry)));
        Ok(geometry)
    }

    fn transfer(
        &self,
        f: &mut Firmware,
        direction: Direction,
        block: u64,
        data: Span,
    ) -> Result<bool> {
        let count = data.len / self.geometry(f)?.block;
        Ok(child::run(f, &command(direction, block, count), direction, data)?.is_ok())
    }

    fn flush(&self, f: &mut Firmware) -> Result<bool> {
        child::order(f, SYNCHRONIZE_CACHE)
    }

    fn reset(&self, f: &mut Firmware) -> Result {
        self.0.take();
        device::call_parent::<0>(f, "reset", &[]).map(drop)
    }
}

pub(super) fn add(f: &mut Firmware, adapter: Phandle, name: &str) -> Result<Phandle> {
    let node = device::add_node(f, adapter, name)?;
    storage::add_disk_methods(f, node, Rc::new(Disk::default()));
    Ok(node)
}
