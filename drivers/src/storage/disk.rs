//! The methods of a "block" device (clause 3.7.2), over any driver that moves whole blocks.

use alloc::rc::Rc;

use okvm_ieee1275::{
    Firmware,
    device::{self, Ihandle, Phandle, pop_wide, push_wide, with_state},
    forth::{Cell, IntoCell, Result, Span, throw},
};

use super::{
    Direction,
    medium::{is_sector_size, size_of},
};

/// The largest single transfer. The abort sequence is noticed between two.
const MAX_TRANSFER: u32 = 8 << 20;

#[derive(Clone, Copy)]
pub(crate) struct Geometry {
    /// The size of a block in bytes.
    pub(crate) block: u32,
    pub(crate) blocks: u64,
}

impl Geometry {
    /// From what a device tells of itself.
    pub(crate) fn new(block: u64, blocks: u64) -> Result<Self> {
        if !is_sector_size(block) {
            throw!(UNSUPPORTED, "the disk's block size of {block} is not usable");
        }
        Ok(Self { block: block as u32, blocks })
    }
}

/// A disk's driver. Its methods run in an instance of the disk. A result of false is the
/// medium's refusal, and an error is the device's failure.
pub(crate) trait BlockDevice {
    fn geometry(&self, f: &mut Firmware) -> Result<Geometry>;
    /// Moves whole blocks, all of which are on the disk.
    fn transfer(
        &self,
        f: &mut Firmware,
        direction: Direction,
        block: u64,
        data: Span,
    ) -> Result<bool>;
    /// Makes all writes durable.
    fn flush(&self, f: &mut Firmware) -> Result<bool>;
    /// Stops the device until its next use.
    fn reset(&self, f: &mut Firmware) -> Result;
    /// Takes the device off its bus until its next use.
    fn rest(&self, _: &mut Firmware) -> Result {
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Open {
    deblocker: Ihandle,
    /// None while the label is being opened, when positions count from the start of the disk.
    label: Option<Ihandle>,
    /// The length of the partition, and the position within it.
    size: u64,
    position: u64,
    written: bool,
}

/// The support packages call back into this instance, so its state is copied and never lent.
fn state(f: &mut Firmware) -> Result<Open> {
    with_state(f, |_, open: &mut Open| Ok(*open))
}

fn label(f: &mut Firmware) -> Result<Ihandle> {
    match state(f)?.label {
        Some(label) => Ok(label),
        None => throw!(UNSUPPORTED, "the disk is not open yet"),
    }
}

fn open(f: &mut Firmware, disk: &dyn BlockDevice) -> Result {
    let Geometry { block, blocks } = disk.geometry(f)?;
    let args = device::current(f)?.args.clone();
    let deblocker = device::open_support(f, "deblocker", "")?;
    let whole = Open {
        deblocker,
        label: None,
        size: blocks.saturating_mul(block.into()),
        position: 0,
        written: false,
    };
    device::set_state(f, whole)?;
    let label = device::open_support(f, "disk-label", &args)
        .inspect_err(|_| drop(device::close_package(f, deblocker)))?;
    let size = size_of(f, label)?.unwrap_or(whole.size);
    device::set_state(f, Open { label: Some(label), size, ..whole })?;
    seek_to(f, 0).and_then(|done| f.stack.push(done))
}

fn close(f: &mut Firmware, disk: &dyn BlockDevice) -> Result {
    let open = state(f)?;
    open.label
        .into_iter()
        .chain([open.deblocker])
        .try_for_each(|support| device::close_package(f, support))?;
    if open.written && !disk.flush(f)? {
        throw!(IO, "the disk could not flush what was written");
    }
    Ok(())
}

fn seek_to(f: &mut Firmware, position: u64) -> Result<bool> {
    let open = state(f)?;
    if position > open.size {
        return Ok(false);
    }
    push_wide(&mut f.stack, position)?;
    open.label.map_or(Ok(()), |label| device::call_method(f, label, "offset"))?;
    device::call_method(f, open.deblocker, "seek")?;
    device::set_state(f, Open { position, ..open })?;
    Ok(f.stack.pop()? >= 0)
}

/// `read` or `write`, which stop at the end of the partition.
fn move_bytes(f: &mut Firmware, method: &str) -> Result {
    let (span, open) = (f.stack.pop_span()?, state(f)?);
    let len = u64::from(span.len).min(open.size - open.position);
    let [count] = device::call(f, open.deblocker, method, &[span.addr.into_cell(), len as Cell])?;
    let position = open.position + count.clamp(0, len as Cell) as u64;
    let open = state(f)?;
    device::set_state(f, Open { position, ..open })?;
    f.stack.push(count)
}

/// `read-blocks` or `write-blocks`, which count from the start of the disk.
fn move_blocks(f: &mut Firmware, disk: &dyn BlockDevice, direction: Direction) -> Result {
    let (count, first, addr) = (f.stack.pop_len()?, f.stack.pop()?, f.stack.pop_addr()?);
    // Code for 32-bit cells hands over a large block number with its sign extended.
    let first = if first >> 32 == -1 { u64::from(first as u32) } else { first as u64 };
    let Geometry { block, blocks } = disk.geometry(f)?;
    let count = u64::from(count.min(u32::MAX / block)).min(blocks.saturating_sub(first)) as u32;
    let mut done = 0;
    for piece in (Span { addr, len: count * block }).chunks(MAX_TRANSFER) {
        f.poll()?;
        if !disk.transfer(f, direction, first + u64::from(done), piece)? {
            break;
        }
        done += piece.len / block;
    }
    if direction == Direction::Write
        && done > 0
        && let Ok(open) = state(f)
    {
        device::set_state(f, Open { written: true, ..open })?;
    }
    f.stack.push(done)
}

/// Where the open partition starts on the disk, as its low and its high half.
fn offset(f: &mut Firmware) -> Result<[Cell; 2]> {
    label(f).and_then(|label| device::call(f, label, "offset", &[0, 0]))
}

/// Reads the first block and the last.
fn selftest(f: &mut Firmware, disk: &dyn BlockDevice) -> Result {
    let Geometry { block, blocks } = disk.geometry(f)?;
    let sound = f.with_block(block, |f, buffer| {
        Ok(blocks > 0
            && disk.transfer(f, Direction::Read, 0, buffer)?
            && disk.transfer(f, Direction::Read, blocks - 1, buffer)?)
    })?;
    f.stack.push(!sound)
}

pub(crate) fn add_disk_methods(f: &mut Firmware, node: Phandle, disk: Rc<dyn BlockDevice>) {
    f.host.tree[node].set_string("device_type", "block");
    device::add_methods(
        f,
        node,
        disk,
        &[
            ("open", |f, disk| open(f, disk).inspect_err(|_| drop(disk.rest(f)))),
            ("close", |f, disk| close(f, disk).and(disk.rest(f))),
            ("read", |f, _| move_bytes(f, "read")),
            ("write", |f, _| move_bytes(f, "write")),
            ("seek", |f, _| {
                pop_wide(&mut f.stack)
                    .and_then(|position| seek_to(f, position))
                    .and_then(|done| f.stack.push(!done))
            }),
            ("size", |f, _| state(f).and_then(|open| push_wide(&mut f.stack, open.size))),
            ("offset-low", |f, _| offset(f).and_then(|[low, _]| f.stack.push(low))),
            ("offset-high", |f, _| offset(f).and_then(|[_, high]| f.stack.push(high))),
            ("load", |f, _| label(f).and_then(|label| device::call_method(f, label, "load"))),
            ("dir", |f, _| label(f).and_then(|label| device::call_method(f, label, "dir"))),
            ("block-size", |f, disk| {
                disk.geometry(f).and_then(|geometry| f.stack.push(geometry.block))
            }),
            ("#blocks", |f, disk| {
                disk.geometry(f).and_then(|geometry| f.stack.push(geometry.blocks))
            }),
            ("max-transfer", |f, _| f.stack.push(MAX_TRANSFER)),
            ("read-blocks", |f, disk| move_blocks(f, disk, Direction::Read)),
            ("write-blocks", |f, disk| move_blocks(f, disk, Direction::Write)),
            ("flush", |f, disk| disk.flush(f).and_then(|done| f.stack.push(done))),
            ("selftest", |f, disk| selftest(f, disk).and(disk.rest(f))),
            ("reset", |f, disk| disk.reset(f)),
        ],
    );
}
