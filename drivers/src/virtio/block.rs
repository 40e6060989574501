//! The virtio block device (virtio 1.2, section 5.2).

use alloc::rc::Rc;

use okvm_ieee1275::{
    Firmware,
    device::{self, Phandle},
    forth::{
        Result, Span,
        Width::{Byte, Quadlet},
        throw,
    },
};

use super::{
    session::{Session, Started},
    transport::Transport,
};
use crate::{
    pci::config::Function,
    storage::{self, BlockDevice, Direction, Geometry},
};

const READ_ONLY: u64 = 1 << 5;
const BLOCK_SIZE: u64 = 1 << 6;
const CAN_FLUSH: u64 = 1 << 9;

const READ: u32 = 0;
const WRITE: u32 = 1;
const FLUSH: u32 = 4;

/// Requests count in these, whatever the block size.
const SECTOR: u64 = 512;

struct Disk(Session<Geometry>);

fn read_geometry(f: &Firmware, transport: &Transport, features: u64) -> Result<Geometry> {
    let field = |offset| f.memory.load(transport.config.offset(offset), Quadlet);
    let block = if features & BLOCK_SIZE == 0 { SECTOR } else { field(20)? };
    if !block.is_power_of_two() || !(SECTOR..=1 << 16).contains(&block) {
        throw!(UNSUPPORTED, "the disk's block size of {block} is not usable");
    }
    Ok(Geometry { block: block as u32, blocks: (field(4)? << 32 | field(0)?) / (block / SECTOR) })
}

/// Makes one request, and tells whether the device could do it.
fn request(
    f: &Firmware,
    disk: &mut Started<Geometry>,
    kind: u32,
    sector: u64,
    data: &[Span],
) -> Result<bool> {
    let header = Span { addr: disk.scratch, len: 16 };
    let status = Span { addr: header.addr.offset(16), len: 1 };
    f.memory.write(header.addr, &(u128::from(sector) << 64 | u128::from(kind)).to_le_bytes())?;
    f.memory.store(status.addr, Byte, 0xff)?;
    let buffers = [&[header], data, &[status]].concat();
    let (reads, writes) = buffers.split_at(if kind == READ { 1 } else { buffers.len() - 1 });
    disk.queue.exchange(f, reads, writes)?;
    Ok(f.memory.load(status.addr, Byte)? == 0)
}

impl BlockDevice for Disk {
    fn geometry(&self, f: &mut Firmware) -> Result<Geometry> {
        self.0.with(f, |_, disk| Ok(disk.facts))
    }

    fn transfer(
        &self,
        f: &mut Firmware,
        direction: Direction,
        block: u64,
        data: Span,
    ) -> Result<bool> {
        device::check_dma(&*f.host.machine, data)?;
        self.0.with(f, |f, disk| {
            let sector = block * (u64::from(disk.facts.block) / SECTOR);
            match direction {
                Direction::Read => request(f, disk, READ, sector, &[data]),
                Direction::Write if disk.features & READ_ONLY != 0 => Ok(false),
                Direction::Write => request(f, disk, WRITE, sector, &[data]),
            }
        })
    }

    fn flush(&self, f: &mut Firmware) -> Result<bool> {
        self.0.with(f, |f, disk| {
            if disk.features & CAN_FLUSH == 0 { Ok(true) } else { request(f, disk, FLUSH, 0, &[]) }
        })
    }

    fn reset(&self, f: &mut Firmware) -> Result {
        self.0.stop(f)
    }
}

pub(crate) fn add_disk(f: &mut Firmware, node: Phandle, function: Function) -> Result {
    let session = Session::new(function, READ_ONLY | BLOCK_SIZE | CAN_FLUSH, 0, read_geometry);
    storage::add_disk_methods(f, node, Rc::new(Disk(session)));
    Ok(())
}
