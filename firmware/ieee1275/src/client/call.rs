//! One call's argument array (clause 6.3.1). Only this file knows how wide a client's cells are,
//! their byte order, and how its pointers reach memory.

use alloc::{string::String, vec::Vec};

use okvm_forth::{Addr, Cell, Result, Span, Width, throw};

use crate::{Firmware, machine::ClientMode};

/// The most arguments, and the most results, of one call.
pub(super) const MAX_CELLS: usize = 256;
/// The longest string that a client may pass.
const MAX_STRING: u32 = 64 << 10;

/// A client's way of laying out cells.
#[derive(Clone, Copy)]
pub(super) struct Convention(pub(super) ClientMode);

impl Convention {
    pub(super) fn width(self) -> Width {
        match self.0 {
            ClientMode::Bits32 => Width::Quadlet,
            ClientMode::Bits64 => Width::Octlet,
        }
    }

    /// A cell as an address or a size.
    pub(super) fn unsigned(self, cell: Cell) -> u64 {
        cell as u64 & u64::MAX >> (64 - 8 * self.width().bytes())
    }

    /// Where a client's pointer lies in the window.
    pub(super) fn addr(self, pointer: Cell) -> Result<Addr> {
        match u32::try_from(self.unsigned(pointer)) {
            Ok(addr) => Ok(Addr(addr)),
            Err(_) => throw!(BAD_ADDRESS, "the client's pointer {pointer:#x} is above 4 GiB"),
        }
    }

    /// Reads a cell of an array, with its sign.
    pub(super) fn read(self, f: &Firmware, array: Addr, index: usize) -> Result<Cell> {
        let (width, spare) = (self.width(), 64 - 8 * self.width().bytes());
        Ok((f.memory.load(array.offset(index as u32 * width.bytes()), width)? as Cell) << spare
            >> spare)
    }

    pub(super) fn write(self, f: &Firmware, array: Addr, index: usize, value: Cell) -> Result {
        Ok(f.memory.store(
            array.offset(index as u32 * self.width().bytes()),
            self.width(),
            value as u64,
        )?)
    }
}

/// A client's call, as read from its array.
pub(super) struct Call {
    pub(super) convention: Convention,
    array: Addr,
    pub(super) service: String,
    pub(super) args: Vec<Cell>,
    /// How many results it has room for.
    pub(super) returns: usize,
}

impl Call {
    pub(super) fn read(f: &Firmware, convention: Convention, array: u64) -> Result<Self> {
        let array = convention.addr(array as Cell)?;
        let [service, count, returns] = [0, 1, 2].map(|index| convention.read(f, array, index));
        let [count, returns] = [count?, returns?].map(|count| count as usize);
        if count > MAX_CELLS || returns > MAX_CELLS {
            throw!(BAD_NUMBER, "a call has at most {MAX_CELLS} arguments and results");
        }
        let args =
            (0..count).map(|index| convention.read(f, array, 3 + index)).collect::<Result<_>>()?;
        let mut call = Self { convention, array, service: String::new(), args, returns };
        call.service = f.text(call.string_at(f, service?)?)?;
        Ok(call)
    }

    /// An argument; a call with too few fails.
    pub(super) fn cell(&self, index: usize) -> Result<Cell> {
        match self.args.get(index) {
            Some(&cell) => Ok(cell),
            None => throw!(STACK_UNDERFLOW, "{} has too few arguments", self.service),
        }
    }

    /// An argument that is an address or a size.
    pub(super) fn unsigned(&self, index: usize) -> Result<u64> {
        self.cell(index).map(|cell| self.convention.unsigned(cell))
    }

    /// Two arguments that are a buffer and its length.
    pub(super) fn buffer(&self, index: usize) -> Result<Span> {
        let len = self.cell(index + 1)?.clamp(0, u32::MAX.into()) as u32;
        Ok(Span { addr: self.convention.addr(self.cell(index)?)?, len })
    }

    fn string_at(&self, f: &Firmware, pointer: Cell) -> Result<Span> {
        let addr = self.convention.addr(pointer)?;
        match f.scan(Span { addr, len: MAX_STRING }, |byte| byte == 0)? {
            MAX_STRING => throw!(STRING_OVERFLOW),
            len => Ok(Span { addr, len }),
        }
    }

    /// An argument that is a null-terminated string.
    pub(super) fn string_span(&self, f: &Firmware, index: usize) -> Result<Span> {
        self.string_at(f, self.cell(index)?)
    }

    /// The same, as text.
    pub(super) fn string(&self, f: &Firmware, index: usize) -> Result<String> {
        f.text(self.string_span(f, index)?)
    }

    /// Stores as many results as the call has room for.
    pub(super) fn answer(&self, f: &Firmware, results: &[Cell]) -> Result {
        let first = 3 + self.args.len();
        results.iter().take(self.returns).enumerate().try_for_each(|(index, &result)| {
            self.convention.write(f, self.array, first + index, result)
        })
    }
}
