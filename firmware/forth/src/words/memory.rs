//! Memory access and allocation (clause 7.3.3, and the 64-bit extension).

use alloc::{format, string::String};
use core::cmp::Ordering;

use super::pieces::flipped;
use crate::{
    Addr, Cell, Dialect, Forth, Group, Host, Owner, Result, Span,
    Width::{self, Byte, Doublet, Octlet, Quadlet},
    dialectal, throw, word,
};

/// Long block operations let the abort sequence in after each piece of this size.
const PIECE: u32 = 1 << 20;

impl<H: Host> Forth<H> {
    /// The dialect in which memory at `addr` is kept.
    fn dialect_at(&self, addr: Addr, dialect: Dialect) -> Dialect {
        let native = dialect == Dialect::NATIVE
            || self.system.holds_variable(addr)
            || self.data.native_cells.contains(&addr);
        if native { Dialect::NATIVE } else { dialect }
    }

    pub(crate) fn load_in(&self, dialect: Dialect, addr: Addr, width: Width) -> Result<u64> {
        Ok(self.dialect_at(addr, dialect).reorder(self.memory.load(addr, width)?, width))
    }

    pub(crate) fn store_in(
        &self,
        dialect: Dialect,
        addr: Addr,
        width: Width,
        value: Cell,
    ) -> Result {
        let value = self.dialect_at(addr, dialect).reorder(value as u64, width);
        Ok(self.memory.store(addr, width, value)?)
    }

    /// `@` in a dialect.
    pub(crate) fn fetch_cell(&self, dialect: Dialect, addr: Addr) -> Result<Cell> {
        let kept = self.dialect_at(addr, dialect);
        Ok(dialect.signed(self.load_in(kept, addr, kept.cell())? as Cell))
    }

    /// `!` in a dialect.
    pub(crate) fn store_cell(&self, dialect: Dialect, addr: Addr, value: Cell) -> Result {
        let kept = self.dialect_at(addr, dialect);
        self.store_in(kept, addr, kept.cell(), dialect.signed(value))
    }

    /// Orders two strings by their bytes.
    pub fn compare(&mut self, first: Span, second: Span) -> Result<Ordering> {
        let common = first.len.min(second.len);
        for (a, b) in first.split(common).0.chunks(256).zip(second.split(common).0.chunks(256)) {
            self.poll()?;
            let order = self.bytes(a)?.cmp(&self.bytes(b)?);
            if order.is_ne() {
                return Ok(order);
            }
        }
        Ok(first.len.cmp(&second.len))
    }
}

fn fetch<H: Host>(f: &mut Forth<H>, dialect: Dialect, width: Width) -> Result {
    let addr = f.stack.pop_addr()?;
    f.stack.push(f.load_in(dialect, addr, width)?)
}

fn fetch_signed<H: Host>(f: &mut Forth<H>, dialect: Dialect, width: Width) -> Result {
    let spare = 64 - 8 * width.bytes();
    fetch(f, dialect, width)?;
    f.stack.apply(|[value]| [value << spare >> spare])
}

fn store<H: Host>(f: &mut Forth<H>, dialect: Dialect, width: Width) -> Result {
    let [value, addr] = f.stack.take()?;
    f.store_in(dialect, Addr(addr as u32), width, value)
}

fn set<H: Host>(f: &mut Forth<H>, dialect: Dialect, value: Cell) -> Result {
    let addr = f.stack.pop_addr()?;
    f.store_cell(dialect, addr, value)
}

pub(super) fn access<H: Host>() -> Group<H> {
    let words = const {
        &[
            dialectal("@", "addr -- x", "Fetch a cell", |f, d| {
                let addr = f.stack.pop_addr()?;
                f.stack.push(f.fetch_cell(d, addr)?)
            }),
            dialectal("!", "x addr --", "Store a cell", |f, d| {
                let [value, addr] = f.stack.take()?;
                f.store_cell(d, Addr(addr as u32), value)
            }),
            dialectal("2@", "addr -- x1 x2", "Fetch a pair; x2 is at addr", |f, d| {
                let addr = f.stack.pop_addr()?;
                let pair =
                    [f.fetch_cell(d, addr.offset(d.cell().bytes()))?, f.fetch_cell(d, addr)?];
                f.stack.push_all(&pair)
            }),
            dialectal("2!", "x1 x2 addr --", "Store a pair; x2 goes to addr", |f, d| {
                let [deeper, top, addr] = f.stack.take()?;
                f.store_cell(d, Addr(addr as u32), top)?;
                f.store_cell(d, Addr(addr as u32).offset(d.cell().bytes()), deeper)
            }),
            dialectal("+!", "n addr --", "Add to a cell", |f, d| {
                let [addend, addr] = f.stack.take()?;
                let addr = Addr(addr as u32);
                f.store_cell(d, addr, f.fetch_cell(d, addr)?.wrapping_add(addend))
            }),
            dialectal("on", "addr --", "Store true in a cell", |f, d| set(f, d, -1)),
            dialectal("off", "addr --", "Store false in a cell", |f, d| set(f, d, 0)),
            word("c@", "addr -- byte", "Fetch a byte", |f| fetch(f, Dialect::NATIVE, Byte)),
            word("c!", "byte addr --", "Store a byte", |f| store(f, Dialect::NATIVE, Byte)),
            dialectal("w@", "addr -- w", "Fetch a doublet", |f, d| fetch(f, d, Doublet)),
            dialectal("<w@", "addr -- n", "Fetch a signed doublet", |f, d| {
                fetch_signed(f, d, Doublet)
            }),
            dialectal("w!", "w addr --", "Store a doublet", |f, d| store(f, d, Doublet)),
            dialectal("l@", "addr -- quad", "Fetch a quadlet", |f, d| fetch(f, d, Quadlet)),
            dialectal("<l@", "addr -- n", "Fetch a signed quadlet", |f, d| {
                fetch_signed(f, d, Quadlet)
            }),
            dialectal("l!", "quad addr --", "Store a quadlet", |f, d| store(f, d, Quadlet)),
            dialectal("x@", "addr -- o", "Fetch an octlet", |f, d| fetch(f, d, Octlet)),
            dialectal("x!", "o addr --", "Store an octlet", |f, d| store(f, d, Octlet)),
            dialectal("unaligned-w@", "addr -- w", "Fetch a doublet from any address", |f, d| {
                fetch(f, d, Doublet)
            }),
            dialectal("unaligned-w!", "w addr --", "Store a doublet at any address", |f, d| {
                store(f, d, Doublet)
            }),
            dialectal(
                "unaligned-l@",
                "addr -- quad",
                "Fetch a quadlet from any address",
                |f, d| fetch(f, d, Quadlet),
            ),
            dialectal("unaligned-l!", "quad addr --", "Store a quadlet at any address", |f, d| {
                store(f, d, Quadlet)
            }),
        ]
    };
    Group { name: "memory", title: "Fetch and store", words }
}

fn fill<H: Host>(f: &mut Forth<H>, byte: u8) -> Result {
    f.stack.pop_span()?.chunks(PIECE).try_for_each(|piece| {
        f.poll()?;
        Ok(f.memory.fill(piece.addr, piece.len, byte)?)
    })
}

/// Pops two addresses and their common length.
fn pop_two<H: Host>(f: &mut Forth<H>) -> Result<(Span, Span)> {
    f.stack.top(3)?;
    let second = f.stack.pop_span()?;
    Ok((Span { addr: f.stack.pop_addr()?, ..second }, second))
}

/// Copies byte by byte, so that overlapping ranges repeat a pattern.
fn copy_bytes<H: Host>(f: &mut Forth<H>, downward: bool) -> Result {
    let (from, to) = pop_two(f)?;
    (0..from.len).map(|n| if downward { from.len - 1 - n } else { n }).try_for_each(|offset| {
        f.poll()?;
        let byte = f.memory.load(from.addr.offset(offset), Byte)?;
        Ok(f.memory.store(to.addr.offset(offset), Byte, byte)?)
    })
}

fn flip_each<H: Host>(f: &mut Forth<H>, width: Width, flip: fn(Cell) -> Cell) -> Result {
    let whole = f.stack.pop_span()?.chunks(width.bytes()).filter(|item| item.len == width.bytes());
    whole.into_iter().try_for_each(|item| {
        f.poll()?;
        let value = flip(f.memory.load(item.addr, width)? as Cell);
        Ok(f.memory.store(item.addr, width, value as u64)?)
    })
}

fn dump<H: Host>(f: &mut Forth<H>) -> Result {
    for row in f.stack.pop_span()?.chunks(16) {
        let bytes = f.bytes(row)?;
        let hex: String = bytes.iter().map(|byte| format!(" {byte:02x}")).collect();
        let shown = |&byte: &u8| if (b' '..=b'~').contains(&byte) { byte.into() } else { '.' };
        let text: String = bytes.iter().map(shown).collect();
        if H::page_break(f)? {
            break;
        }
        f.print_line(&format!("{:08x} {hex:48}  {text}", row.addr.0))?;
    }
    Ok(())
}

pub(super) fn blocks<H: Host>() -> Group<H> {
    let words = const {
        &[
            word("move", "from to len --", "Copy bytes; the ranges may overlap", |f| {
                let (from, to) = pop_two(f)?;
                Ok(f.memory.copy(from.addr, to.addr, to.len)?)
            }),
            word("cmove", "from to len --", "Copy bytes, lowest first", |f| copy_bytes(f, false)),
            word("cmove>", "from to len --", "Copy bytes, highest first", |f| copy_bytes(f, true)),
            word("fill", "addr len byte --", "Set every byte", |f| {
                f.stack.top(3)?;
                f.stack.pop().and_then(|byte| fill(f, byte as u8))
            }),
            word("blank", "addr len --", "Fill with spaces", |f| fill(f, b' ')),
            word("erase", "addr len --", "Fill with zeroes", |f| fill(f, 0)),
            word("comp", "addr1 addr2 len -- n", "Compare bytes: -1, 0 or 1", |f| {
                let (first, second) = pop_two(f)?;
                f.compare(first, second).and_then(|order| f.stack.push(order as Cell))
            }),
            word("dump", "addr len --", "Show bytes in hexadecimal and as text", dump),
            word("wbflips", "addr len --", "Swap the bytes of each doublet", |f| {
                flip_each(f, Doublet, flipped::<2, 8>)
            }),
            word("lbflips", "addr len --", "Reverse the bytes of each quadlet", |f| {
                flip_each(f, Quadlet, flipped::<4, 8>)
            }),
            word("lwflips", "addr len --", "Swap the doublets of each quadlet", |f| {
                flip_each(f, Quadlet, flipped::<2, 16>)
            }),
            word("xbflips", "addr len --", "Reverse the bytes of each octlet", |f| {
                flip_each(f, Octlet, flipped::<8, 8>)
            }),
            word("xwflips", "addr len --", "Reverse the doublets of each octlet", |f| {
                flip_each(f, Octlet, flipped::<4, 16>)
            }),
            word("xlflips", "addr len --", "Swap the quadlets of each octlet", |f| {
                flip_each(f, Octlet, flipped::<2, 32>)
            }),
            word("alloc-mem", "len -- addr", "Allocate memory", |f| {
                let len = f.stack.pop_number()?;
                let Ok(len) = u32::try_from(len) else {
                    throw!(NO_MEMORY, "out of memory: there are no {len:#x} free bytes");
                };
                f.allocate(len, 1, Owner::User).and_then(|block| f.stack.push(block.addr))
            }),
            word("free-mem", "addr len --", "Free what alloc-mem gave", |f| {
                f.pool.free(f.stack.pop_span()?, Owner::User)
            }),
            word("pad", "-- addr", "A scratch buffer of 1024 bytes", |f| {
                f.stack.push(f.buffers.pad.addr)
            }),
        ]
    };
    Group { name: "blocks", title: "Copy, fill, show and allocate memory", words }
}
