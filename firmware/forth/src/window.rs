//! Moves cells, strings and blocks between the engine and the window.

use alloc::{string::String, vec::Vec};

use crate::{Addr, Cell, Forth, Host, Owner, Result, Span, Width, Xt, throw};

/// The longest name, path or message that a word takes from the stack.
const MAX_TEXT: u32 = 64 << 10;

impl<H: Host> Forth<H> {
    /// Reads a native cell.
    pub fn fetch(&self, addr: Addr) -> Result<Cell> {
        Ok(self.memory.load(addr, Width::Octlet)? as Cell)
    }

    /// Writes a native cell.
    pub fn store(&self, addr: Addr, value: Cell) -> Result {
        Ok(self.memory.store(addr, Width::Octlet, value as u64)?)
    }

    /// Adds bytes to the data space, and gives their address.
    pub fn allot_bytes(&mut self, bytes: &[u8]) -> Result<Addr> {
        let start = self.data.allot(bytes.len() as i64)?;
        self.memory.write(start, bytes)?;
        Ok(start)
    }

    /// Copies bytes out of the window.
    pub fn bytes(&self, span: Span) -> Result<Vec<u8>> {
        let (mut bytes, len) = (Vec::new(), span.len as usize);
        // Callers go on to convert and copy what they get, so there must be room for that too.
        if self.need_scratch(8 * len).is_err() || bytes.try_reserve(len).is_err() {
            throw!(NO_MEMORY, "{len} bytes are more than the firmware can hold; add memory");
        }
        bytes.resize(len, 0);
        self.memory.read(span.addr, &mut bytes)?;
        Ok(bytes)
    }

    /// Copies a name, path or message out of the window.
    pub fn text(&self, span: Span) -> Result<String> {
        if span.len > MAX_TEXT {
            throw!(STRING_OVERFLOW, "the text has {} bytes; the limit is {MAX_TEXT}", span.len);
        }
        Ok(crate::text(&self.bytes(span)?))
    }

    /// Pops a name, path or message.
    pub fn pop_text(&mut self) -> Result<String> {
        let span = self.stack.pop_span()?;
        self.text(span)
    }

    /// Pops an execution token.
    pub fn pop_xt(&mut self) -> Result<Xt> {
        let item = self.stack.pop()?;
        self.dictionary.xt(item)
    }

    /// Puts bytes in a temporary buffer, with a null byte after them.
    pub fn temporary(&mut self, bytes: &[u8]) -> Result<Span> {
        let span = self.buffers.strings.take_terminated(bytes.len())?;
        self.write_terminated(span.addr, bytes)
    }

    /// Pushes a string in a temporary buffer.
    pub fn push_bytes(&mut self, bytes: &[u8]) -> Result {
        let span = self.temporary(bytes)?;
        self.stack.push_span(span)
    }

    /// Writes bytes and a null byte after them; gives the span of the bytes.
    pub fn write_terminated(&self, addr: Addr, bytes: &[u8]) -> Result<Span> {
        let len = bytes.len() as u32;
        self.memory.write(addr, bytes)?;
        self.memory.store(addr.offset(len), Width::Byte, 0)?;
        Ok(Span { addr, len })
    }

    /// Allocates window memory. `align` is a power of two.
    pub fn allocate(&mut self, len: u32, align: u32, owner: Owner) -> Result<Span> {
        match self.host.has_room(0).then(|| self.pool.allocate(len, align, owner)).flatten() {
            Some(block) => Ok(block),
            None => {
                throw!(NO_MEMORY, "out of memory: there are no {len:#x} free bytes; add memory")
            }
        }
    }

    /// Lends `work` a block of window memory.
    pub fn with_block<T>(
        &mut self,
        len: u32,
        work: impl FnOnce(&mut Self, Span) -> Result<T>,
    ) -> Result<T> {
        let block = self.allocate(len, 1, Owner::Firmware)?;
        let result = work(self, block);
        self.pool.release(block.addr);
        result
    }
}
