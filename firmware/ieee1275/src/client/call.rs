//! One call's argument array (clause 6.3.1). Only this module deals with the width and the byte
//! order of a client's cells, and with how its pointers reach memory.

mod buffer;

use alloc::{string::String, vec::Vec};

use okvm_forth::{ByteOrder, Cell, Dialect, IntoCell, Result, text, throw};

use crate::Firmware;
pub(super) use buffer::CHUNK;
pub use buffer::{AddressSpace, Buffer, Target, Use, read_physical};

/// The most arguments, and the most results, of one call.
pub(super) const MAX_CELLS: usize = 256;
/// The cells ahead of the arguments: the service, N-args and N-returns.
const HEADER: usize = 3;
/// The most text that a callback puts on the client's stack.
const MAX_CALLBACK_TEXT: usize = 4096;

/// A client's way of laying out cells, and its address space.
#[derive(Clone, Copy)]
pub struct Convention {
    /// The width and the byte order of its cells.
    pub cells: Dialect,
    /// Where its pointers lead.
    pub space: AddressSpace,
}

impl Convention {
    /// The size of a cell in bytes.
    fn width(self) -> usize {
        self.cells.cell().bytes() as usize
    }

    /// A cell as an address or a size.
    pub(super) fn unsigned(self, cell: Cell) -> u64 {
        self.cells.unsigned(cell)
    }

    fn buffer(self, pointer: Cell, len: u32) -> Buffer {
        self.space.at(self.unsigned(pointer), len)
    }

    /// The null-terminated string at a pointer.
    pub(super) fn string(self, f: &Firmware, pointer: Cell) -> Result<Vec<u8>> {
        self.buffer(pointer, 0).string(f)
    }

    /// Where `count` cells of an array lie, from the `first` on.
    fn cells(self, array: Cell, first: usize, count: usize) -> Buffer {
        let [before, len] = [first, first + count].map(|cells| (cells * self.width()) as u32);
        self.buffer(array, len).split(before).1
    }

    /// Reads cells of an array, with their signs.
    fn read(self, f: &Firmware, array: Cell, first: usize, count: usize) -> Result<Vec<Cell>> {
        let append = |cell: Cell, &byte: &u8| cell << 8 | Cell::from(byte);
        let decode = |bytes: &[u8]| {
            self.cells.signed(match self.cells.order {
                ByteOrder::Big => bytes.iter().fold(0, append),
                ByteOrder::Little => bytes.iter().rfold(0, append),
            })
        };
        Ok(self.cells(array, first, count).read(f)?.chunks(self.width()).map(decode).collect())
    }

    fn encode(self, cells: &[Cell]) -> Vec<u8> {
        let bytes = |&cell: &Cell| match self.cells.order {
            ByteOrder::Big => (cell << (64 - self.cells.bits())).to_be_bytes(),
            ByteOrder::Little => cell.to_le_bytes(),
        };
        cells.iter().flat_map(|cell| bytes(cell).into_iter().take(self.width())).collect()
    }
}

/// A call's argument array, and what it holds.
#[derive(Clone)]
pub struct Call {
    pub(super) convention: Convention,
    /// The address of the array.
    pub(super) array: Cell,
    /// The service's name.
    pub service: String,
    pub(super) args: Vec<Cell>,
    /// How many results it has room for.
    pub(super) returns: usize,
}

impl Call {
    /// Reads a client's call. One that could not be answered fails here, before it has any effect.
    pub(super) fn read(f: &Firmware, convention: Convention, array: u64) -> Result<Self> {
        let array = array as Cell;
        let header = convention.read(f, array, 0, HEADER)?;
        let [count, returns] = [header[1], header[2]].map(|count| count as usize);
        if count > MAX_CELLS || returns > MAX_CELLS {
            throw!(BAD_NUMBER, "a call has at most {MAX_CELLS} arguments and results");
        }
        convention.cells(array, HEADER + count, returns).check(f, Use::Write)?;
        let service = text(&convention.string(f, header[0])?);
        let args = convention.read(f, array, HEADER, count)?;
        Ok(Self { convention, array, service, args, returns })
    }

    /// A call that Forth makes, whose results go on its stack.
    pub(super) fn without_array(
        convention: Convention,
        service: &str,
        args: Vec<Cell>,
        returns: usize,
    ) -> Self {
        Self { convention, array: 0, service: service.into(), args, returns }
    }

    /// Lays a call of the client out below `top`, on its stack, which is sure to be in its address
    /// space. A `string` becomes the first argument.
    pub(super) fn back(
        f: &Firmware,
        convention: Convention,
        top: u64,
        (service, string): (&str, Option<&[u8]>),
        cells: &[Cell],
        returns: usize,
    ) -> Result<Self> {
        let strings = [service.as_bytes(), b"\0", string.unwrap_or_default(), b"\0"].concat();
        if strings.len() > MAX_CALLBACK_TEXT {
            throw!(STRING_OVERFLOW, "a callback takes at most {MAX_CALLBACK_TEXT} bytes of text");
        }
        let name = top.wrapping_sub(strings.len() as u64);
        let pointer = string.map(|_| name.wrapping_add(service.len() as u64 + 1).into_cell());
        let args: Vec<_> = pointer.into_iter().chain(cells.iter().copied()).collect();
        let mut array = [&[name as Cell, args.len() as Cell, returns as Cell], &args[..]].concat();
        array.resize(array.len() + returns, 0);
        let array = convention.encode(&array);
        let start = name.wrapping_sub(array.len() as u64) & !15;
        for (address, bytes) in [(name, strings), (start, array)] {
            let written = convention.buffer(address as Cell, u32::MAX).write(f, &bytes);
            written.map_err(|error| error.context("the client's stack cannot take a callback"))?;
        }
        Ok(Self { convention, array: start as Cell, service: service.into(), args, returns })
    }

    /// What a callback has left: its new N-returns, and all the cells for results.
    pub(super) fn results(&self, f: &Firmware) -> Result<(usize, Vec<Cell>)> {
        let count = self.convention.read(f, self.array, HEADER - 1, 1)?[0] as usize;
        Ok((count, self.convention.read(f, self.array, HEADER + self.args.len(), self.returns)?))
    }

    /// The array itself.
    pub(super) fn array(&self) -> Buffer {
        self.convention.cells(self.array, 0, HEADER + self.args.len() + self.returns)
    }

    /// An argument; a call with too few fails.
    pub(super) fn cell(&self, index: usize) -> Result<Cell> {
        match self.args.get(index) {
            Some(&cell) => Ok(cell),
            None => throw!(STACK_UNDERFLOW, "{} has too few arguments", self.service),
        }
    }

    /// An argument that is an address or a size.
    pub fn unsigned(&self, index: usize) -> Result<u64> {
        self.cell(index).map(|cell| self.convention.unsigned(cell))
    }

    /// An argument that is a phandle or an ihandle. One wider than any handle becomes -1.
    pub fn handle(&self, index: usize) -> Result<Cell> {
        Ok(u32::try_from(self.unsigned(index)?).map_or(-1, Cell::from))
    }

    /// An argument that points to `len` bytes.
    pub(super) fn pointer(&self, index: usize, len: u32) -> Result<Buffer> {
        Ok(self.convention.buffer(self.cell(index)?, len))
    }

    /// Two arguments that are a buffer and its length, which is under 2 GiB.
    pub fn buffer(&self, index: usize) -> Result<Buffer> {
        match i32::try_from(self.cell(index + 1)?) {
            Ok(len @ 0..) => self.pointer(index, len as u32),
            _ => throw!(BAD_NUMBER, "{} has a length that is negative or too great", self.service),
        }
    }

    /// An argument that is a null-terminated string.
    pub(super) fn bytes(&self, f: &Firmware, index: usize) -> Result<Vec<u8>> {
        self.convention.string(f, self.cell(index)?)
    }

    /// The same, as text.
    pub fn string(&self, f: &Firmware, index: usize) -> Result<String> {
        self.bytes(f, index).map(|bytes| text(&bytes))
    }

    /// Stores as many results as the call has room for.
    pub(super) fn answer(&self, f: &Firmware, results: &[Cell]) -> Result {
        let room = self.convention.cells(self.array, HEADER + self.args.len(), self.returns);
        room.write(f, &self.convention.encode(&results[..results.len().min(self.returns)]))
    }
}
