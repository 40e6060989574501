//! The `deblocker` support package (clause 3.8.3): bytes at any position, over a parent that moves
//! whole blocks. Whole blocks go straight between the device and the caller's memory.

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
    /// Room for one block, from its first use.
    buffer: Option<Span>,
}

fn open(f: &mut Firmware) -> Result {
    let [block] = device::call_parent(f, "block-size", &[])?.map(|size| size as u32);
    let [most] = device::call_parent(f, "max-transfer", &[])?.map(|size| size as u32);
    if !(1..=MAX_BLOCK).contains(&block) {
        throw!(UNSUPPORTED, "a block size of {block} is not usable");
    }
    device::set_state(
        f,
        Deblocker { block, most: (most / block).max(1), position: 0, buffer: None },
    )?;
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

    /// Moves the part of `data` that is within the present block, through the buffer.
    fn buffered(&mut self, f: &mut Firmware, direction: Direction, data: Span) -> Result<u32> {
        let buffer =
            self.buffer.map_or_else(|| f.allocate(self.block, 4096, Owner::Firmware), Ok)?;
        self.buffer = Some(buffer);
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
        let mut rest = data;
        while rest.len > 0 {
            f.poll()?;
            let whole =
                direct && rest.len >= self.block && self.position.is_multiple_of(self.block.into());
            let moved = if whole {
                self.blocks(f, direction, rest)?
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

/// `read` or `write`. A device that moves nothing of what is asked gives -1.
fn transfer(f: &mut Firmware, direction: Direction) -> Result {
    let data = f.stack.pop_span()?;
    let moved =
        with_state(f, |f, deblocker: &mut Deblocker| deblocker.transfer(f, direction, data))?;
    f.stack.push(if moved == 0 && data.len > 0 { -1 } else { Cell::from(moved) })
}

pub(super) fn add(f: &mut Firmware) -> Result {
    let node = super::add_support(f, "deblocker")?;
    device::add_method(f, node, "open", open);
    device::add_method(f, node, "close", |f| {
        with_state(f, |f, deblocker: &mut Deblocker| {
            deblocker.buffer.take().into_iter().for_each(|buffer| f.pool.release(buffer.addr));
            Ok(())
        })
    });
    device::add_method(f, node, "read", |f| transfer(f, Direction::Read));
    device::add_method(f, node, "write", |f| transfer(f, Direction::Write));
    device::add_method(f, node, "seek", |f| {
        with_state(f, |f, deblocker: &mut Deblocker| {
            deblocker.position = pop_wide(&mut f.stack)?;
            f.stack.push(0)
        })
    });
    Ok(())
}
