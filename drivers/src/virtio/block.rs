//! The virtio block device (virtio 1.2, section 5.2).
//!
//! Boot loaders open and close a disk for nearly every file, and starting the device takes some
//! fifty exits. So it stays started from its first use until its `reset` method is called.

use alloc::rc::Rc;
use core::cell::RefCell;

use okvm_ieee1275::{
    Firmware,
    device::{self, Phandle},
    forth::{
        Addr, Cell, IntoCell, Result, Span,
        Width::{Byte, Quadlet},
        throw,
    },
};

use super::{
    queue::{self, Queue},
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
/// The queue, then a request's header and its status byte.
const DMA_BYTES: u32 = queue::MEMORY + 32;

struct Started {
    transport: Transport,
    queue: Queue,
    memory: Addr,
    features: u64,
    geometry: Geometry,
}

struct Disk {
    function: Function,
    started: RefCell<Option<Started>>,
}

fn release(f: &mut Firmware, transport: Transport, memory: Addr) -> Result {
    let stopped = transport.unmap(f);
    device::call_parent::<0>(f, "dma-free", &[memory.into_cell(), DMA_BYTES.into()]).and(stopped)
}

fn set_up(f: &Firmware, transport: &Transport, memory: Addr) -> Result<(Queue, u64, Geometry)> {
    let features = transport.negotiate(f, READ_ONLY | BLOCK_SIZE | CAN_FLUSH)?;
    let queue = transport.add_queue(f, 0, memory)?;
    transport.start(f)?;
    let field = |offset| f.memory.load(transport.config.offset(offset), Quadlet);
    let block = if features & BLOCK_SIZE == 0 { SECTOR } else { field(20)? };
    if !block.is_power_of_two() || !(SECTOR..=1 << 16).contains(&block) {
        throw!(UNSUPPORTED, "the disk's block size of {block} is not usable");
    }
    let blocks = (field(4)? << 32 | field(0)?) / (block / SECTOR);
    Ok((queue, features, Geometry { block: block as u32, blocks }))
}

impl Disk {
    fn start(&self, f: &mut Firmware) -> Result<Started> {
        let transport = Transport::map(f, self.function)?;
        let memory = match device::call_parent(f, "dma-alloc", &[Cell::from(DMA_BYTES)]) {
            Ok([addr]) => Addr(addr as u32),
            Err(error) => return transport.unmap(f).and(Err(error)),
        };
        match set_up(f, &transport, memory) {
            Ok((queue, features, geometry)) => {
                Ok(Started { transport, queue, memory, features, geometry })
            }
            Err(error) => release(f, transport, memory).and(Err(error)),
        }
    }

    /// Lends `work` the started device. If that fails, the next use starts it anew.
    fn with<T>(
        &self,
        f: &mut Firmware,
        work: impl FnOnce(&Firmware, &mut Started) -> Result<T>,
    ) -> Result<T> {
        let mut started = self.started.take().map_or_else(|| self.start(f), Ok)?;
        let result = work(f, &mut started);
        match result {
            Ok(_) => drop(self.started.replace(Some(started))),
            Err(_) => drop(release(f, started.transport, started.memory)),
        }
        result
    }
}

/// Makes one request, and tells whether the device could do it.
fn request(
    f: &Firmware,
    disk: &mut Started,
    kind: u32,
    sector: u64,
    data: &[Span],
) -> Result<bool> {
    let header = Span { addr: disk.memory.offset(queue::MEMORY), len: 16 };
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
        self.with(f, |_, disk| Ok(disk.geometry))
    }

    fn transfer(
        &self,
        f: &mut Firmware,
        direction: Direction,
        block: u64,
        data: Span,
    ) -> Result<bool> {
        device::check_dma(&*f.host.machine, data)?;
        self.with(f, |f, disk| {
            let sector = block * (u64::from(disk.geometry.block) / SECTOR);
            match direction {
                Direction::Read => request(f, disk, READ, sector, &[data]),
                Direction::Write if disk.features & READ_ONLY != 0 => Ok(false),
                Direction::Write => request(f, disk, WRITE, sector, &[data]),
            }
        })
    }

    fn flush(&self, f: &mut Firmware) -> Result<bool> {
        self.with(f, |f, disk| {
            if disk.features & CAN_FLUSH == 0 { Ok(true) } else { request(f, disk, FLUSH, 0, &[]) }
        })
    }

    fn reset(&self, f: &mut Firmware) -> Result {
        self.started.take().map_or(Ok(()), |started| release(f, started.transport, started.memory))
    }
}

pub(crate) fn add_disk(f: &mut Firmware, node: Phandle, function: Function) -> Result {
    storage::add_disk_methods(f, node, Rc::new(Disk { function, started: RefCell::new(None) }));
    Ok(())
}
