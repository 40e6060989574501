//! The virtio block device (virtio 1.2, section 5.2).

use alloc::rc::Rc;

use okvm_abi::virtio::block::{
    self, F_BLOCK_SIZE, F_FLUSH, F_READ_ONLY, FLUSH, READ, SECTOR, WRITE,
};
use okvm_ieee1275::{
    Firmware,
    device::{self, Phandle},
    forth::{
        Result, Span,
        Width::{Byte, Quadlet},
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

struct Disk(Session<Geometry>);

fn read_geometry(f: &Firmware, transport: &Transport, features: u64) -> Result<Geometry> {
    let (size, sectors) = transport.read_config(f, |config| {
        let field = |offset| f.memory.load(config.offset(offset), Quadlet);
        let size = if features & F_BLOCK_SIZE == 0 { SECTOR } else { field(block::BLOCK_SIZE)? };
        Ok((size, field(block::CAPACITY + 4)? << 32 | field(block::CAPACITY)?))
    })?;
    Geometry::new(size, sectors / (size / SECTOR).max(1))
}

/// Makes one request, and tells whether the device could do it.
fn request(
    f: &Firmware,
    disk: &mut Started<Geometry>,
    kind: u32,
    sector: u64,
    data: &[Span],
) -> Result<bool> {
    let header = Span { addr: disk.scratch, len: block::HEADER_SIZE as u32 };
    let status = Span { addr: header.addr.offset(header.len), len: 1 };
    f.memory.write(header.addr, &(u128::from(sector) << 64 | u128::from(kind)).to_le_bytes())?;
    f.memory.store(status.addr, Byte, 0xff)?;
    let buffers = [&[header], data, &[status]].concat();
    let (reads, writes) = buffers.split_at(if kind == READ { 1 } else { buffers.len() - 1 });
    disk.queue.exchange(f, reads, writes)?;
    Ok(f.memory.load(status.addr, Byte)? == block::OK.into())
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
                Direction::Write if disk.features & F_READ_ONLY != 0 => Ok(false),
                Direction::Write => request(f, disk, WRITE, sector, &[data]),
            }
        })
    }

    fn flush(&self, f: &mut Firmware) -> Result<bool> {
        self.0.with(f, |f, disk| {
            if disk.features & F_FLUSH == 0 { Ok(true) } else { request(f, disk, FLUSH, 0, &[]) }
        })
    }

    fn rest(&self, f: &mut Firmware) -> Result {
        self.0.rest(f)
    }

    fn reset(&self, f: &mut Firmware) -> Result {
        self.0.stop(f)
    }
}

pub(crate) fn add_disk(f: &mut Firmware, node: Phandle, function: Function) -> Result {
    let session = Session::new(function, F_READ_ONLY | F_BLOCK_SIZE | F_FLUSH, 0, read_geometry);
    storage::add_disk_methods(f, node, Rc::new(Disk(session)));
    Ok(())
}
