//! The `deblocker` support package (clause 3.8.3): bytes at any position, over a parent that moves
//! whole blocks. Whole blocks go straight between the device and the caller's memory.
//!
//! A disk's blocks are never kept from one call to the next, so all of its instances agree. A tape
//! gives each record only once, so what is left of one waits in the buffer.

use okvm_ieee1275::{
    Firmware,
    device::{self, pop_wide, with_state},
    forth::{Cell, IntoCell, Owner, Result, Span, throw},
};

use super::Direction;

/// The largest block that is taken.
const MAX_BLOCK: u32 = 1 << 20;

struct Deblocker {
    block: u32,
    /// The largest transfer, in blocks.
    most: u32,
    position: u64,
    /// Room for one block, or for a tape's longest record, from its first use.
    buffer: Option<Span>,
    is_sequential: bool,
    /// The part of the buffer that has come from a tape and waits to be read, or waits to be
    /// written until it is a whole block.
    waiting: Option<(Direction, Span)>,
}

fn open(f: &mut Firmware) -> Result {
    let [block] = device::call_parent(f, "block-size", &[])?.map(|size| size as u32);
    let [most] = device::call_parent(f, "max-transfer", &[])?.map(|size| size as u32);
    if !(1..=MAX_BLOCK).contains(&block) {
        throw!(UNSUPPORTED, "a block size of {block} is not from 1 to {MAX_BLOCK}");
    }
    let parent = device::parent(f)?;
    let node = &f.host.tree[f.host.instances.get(parent)?.package];
    let is_sequential = node.string("device_type") == Some("byte");
    let most = (most / block).max(1);
    let deblocker =
        Deblocker { block, most, position: 0, buffer: None, is_sequential, waiting: None };
    device::set_state(f, deblocker)?;
    f.stack.push(true)
}

impl Deblocker {
    /// Moves blocks at the present position, and tells how many bytes were moved.
    fn blocks(&self, f: &mut Firmware, direction: Direction, data: Span) -> Result<u32> {
        let method = if direction == Direction::Read { "read-blocks" } else { "write-blocks" };
        let (first, count) =
            (self.position / u64::from(self.block), (data.len / self.block).min(self.most));
        let [done] =
            device::call_parent(f, method, &[data.addr.into_cell(), first as Cell, count.into()])?;
        Ok((done as i32).clamp(0, count as i32) as u32 * self.block)
    }

    /// What one read of the parent may fill. Records of any length have a block size of one.
    fn unit(&self) -> u32 {
        if self.is_sequential && self.block == 1 { self.most } else { self.block }
    }

    fn buffer(&mut self, f: &mut Firmware) -> Result<Span> {
        let buffer =
            self.buffer.map_or_else(|| f.allocate(self.unit(), 4096, Owner::Firmware), Ok)?;
        Ok(*self.buffer.insert(buffer))
    }

    /// Moves some of `data` between it and a tape, through the buffer.
    fn queued(&mut self, f: &mut Firmware, direction: Direction, data: Span) -> Result<u32> {
        let buffer = self.buffer(f)?;
        let waiting = self.waiting.take().map(|(_, span)| span);
        if direction == Direction::Read {
            let record = match waiting {
                Some(rest) => rest,
                None => buffer.split(self.blocks(f, direction, buffer)?).0,
            };
            let (part, rest) = record.split(data.len);
            self.waiting = (rest.len > 0).then_some((direction, rest));
            f.memory.copy(part.addr, data.addr, part.len)?;
            return Ok(part.len);
        }
        let held = waiting.map_or(0, |span| span.len);
        let part = buffer.split(held).1.split(data.len).0;
        f.memory.copy(data.addr, part.addr, part.len)?;
        let filled = buffer.split(held + part.len).0;
        if filled.len < self.block {
            self.waiting = Some((direction, filled));
            return Ok(part.len);
        }
        Ok(self.blocks(f, direction, filled)?.saturating_sub(held))
    }

    /// Drops what waits to be read, and writes what waits for that, padded with zeros.
    fn settle(&mut self, f: &mut Firmware) -> Result {
        let Some((Direction::Write, held)) = self.waiting.take() else { return Ok(()) };
        let block = self.buffer(f)?;
        f.memory.fill(block.addr.offset(held.len), block.len - held.len, 0)?;
        if self.blocks(f, Direction::Write, block)? == 0 {
            throw!(IO, "the device could not write its last block");
        }
        Ok(())
    }

    /// Moves the part of `data` that is within the present block, through the buffer.
    fn buffered(&mut self, f: &mut Firmware, direction: Direction, data: Span) -> Result<u32> {
        let buffer = self.buffer(f)?;
        let part = buffer.split((self.position % u64::from(self.block)) as u32).1.split(data.len).0;
        let replaces_block = direction == Direction::Write && part.len == self.block;
        if !replaces_block && self.blocks(f, Direction::Read, buffer)? == 0 {
            return Ok(0);
        }
        if direction == Direction::Read {
            f.memory.copy(part.addr, data.addr, part.len)?;
            return Ok(part.len);
        }
        f.memory.copy(data.addr, part.addr, part.len)?;
        Ok(self.blocks(f, Direction::Write, buffer)?.min(part.len))
    }

    /// Moves bytes until they are done or the device stops, and tells how many.
    fn transfer(&mut self, f: &mut Firmware, direction: Direction, data: Span) -> Result<u32> {
        let direct = device::check_dma(&*f.host.machine, data).is_ok();
        if self.waiting.is_some_and(|(other, _)| other != direction) {
            self.settle(f)?;
        }
        let mut rest = data;
        while rest.len > 0 {
            f.poll()?;
            let aligned = match self.is_sequential {
                true => self.waiting.is_none(),
                false => self.position.is_multiple_of(self.block.into()),
            };
            let moved = if direct && aligned && rest.len >= self.unit() {
                self.blocks(f, direction, rest)?
            } else if self.is_sequential {
                self.queued(f, direction, rest)?
            } else {
                self.buffered(f, direction, rest)?
            };
            if moved == 0 {
                break;
            }
            self.position = self.position.saturating_add(moved.into());
            rest = rest.split(moved).1;
        }
        Ok(data.len - rest.len)
    }
}

/// `read` or `write`. A device that moves nothing of what is asked gives -1, but the end of a
/// tape file is no failure.
fn transfer(f: &mut Firmware, direction: Direction) -> Result {
    let data = f.stack.pop_span()?;
    with_state(f, |f, deblocker: &mut Deblocker| {
        let moved = deblocker.transfer(f, direction, data)?;
        let may_end = data.len == 0 || deblocker.is_sequential && direction == Direction::Read;
        f.stack.push(if moved == 0 && !may_end { -1 } else { Cell::from(moved) })
    })
}

pub(super) fn add(f: &mut Firmware) -> Result {
    let node = super::add_support(f, "deblocker")?;
    device::add_method(f, node, "open", open);
    device::add_method(f, node, "close", |f| {
        with_state(f, |f, deblocker: &mut Deblocker| {
            let settled = deblocker.settle(f);
            deblocker.buffer.take().into_iter().for_each(|buffer| f.pool.release(buffer.addr));
            settled
        })
    });
    device::add_method(f, node, "read", |f| transfer(f, Direction::Read));
    device::add_method(f, node, "write", |f| transfer(f, Direction::Write));
    device::add_method(f, node, "seek", |f| {
        with_state(f, |f, deblocker: &mut Deblocker| {
            deblocker.settle(f)?;
            deblocker.position = pop_wide(&mut f.stack)?;
            f.stack.push(0)
        })
    });
    Ok(())
}
