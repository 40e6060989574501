//! The input source, and parsing from it (clause 7.3.4.1).

use alloc::{rc::Rc, string::String};

use crate::{Addr, Cell, Forth, Host, Owner, Result, Span, SystemVariable, Width, throw};

/// Where the input buffer's text comes from.
#[derive(Clone, Default)]
pub(crate) enum Origin {
    /// A string given to `evaluate`.
    #[default]
    String,
    /// The console. A line too long for the line buffer has a block of its own.
    Console { block: Option<Addr> },
    /// Text that is taken line by line.
    File { name: Rc<str>, text: Span, line: u32 },
}

/// The input source.
#[derive(Clone, Default)]
pub(crate) struct Source {
    pub(crate) buffer: Span,
    pub(crate) origin: Origin,
    /// Set by `end0`: no further line is read.
    pub(crate) ended: bool,
    /// How many sources are open, with this one.
    pub(crate) depth: u32,
}

/// Control characters count as spaces (clause 2.4.3).
pub(crate) fn is_space(byte: u8) -> bool {
    byte <= b' '
}

fn is_line_end(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

impl<H: Host> Forth<H> {
    /// How many bytes of `span` come before the first that `stop` accepts.
    pub fn scan(&self, span: Span, stop: impl Fn(u8) -> bool) -> Result<u32> {
        let mut buffer = [0; 32];
        let mut rest = span;
        while rest.len > 0 {
            // An aligned piece stays within one page, so no read goes past a string into a fault.
            let piece;
            (piece, rest) = rest.split(32 - rest.addr.0 % 32);
            let bytes = &mut buffer[..piece.len as usize];
            self.memory.read(piece.addr, bytes)?;
            if let Some(index) = bytes.iter().position(|&byte| stop(byte)) {
                return Ok(piece.addr.0.wrapping_sub(span.addr.0) + index as u32);
            }
        }
        Ok(span.len)
    }

    /// What is left of the input buffer. A program may have set `>in` to anything.
    pub(crate) fn parse_area(&self) -> Span {
        let offset = u32::try_from(self.get(SystemVariable::In)).unwrap_or(u32::MAX);
        self.source.buffer.split(offset).1
    }

    pub(crate) fn consume(&mut self, len: u32) {
        let left = self.parse_area().len.saturating_sub(len);
        self.set(SystemVariable::In, Cell::from(self.source.buffer.len - left));
    }

    /// Takes the next byte of the parse area.
    pub(crate) fn next_byte(&mut self) -> Result<Option<u8>> {
        let area = self.parse_area();
        if area.len == 0 {
            return Ok(None);
        }
        self.consume(1);
        Ok(Some(self.memory.load(area.addr, Width::Byte)? as u8))
    }

    /// Parses up to a delimiter, and tells whether there was one.
    pub(crate) fn parse_until(&mut self, stop: impl Fn(u8) -> bool) -> Result<(Span, bool)> {
        let area = self.parse_area();
        let len = self.scan(area, stop)?;
        self.consume(len.saturating_add(1));
        Ok((area.split(len).0, len < area.len))
    }

    /// `parse`
    pub fn parse(&mut self, delimiter: u8) -> Result<Span> {
        Ok(self.parse_until(|byte| delimits(delimiter, byte))?.0)
    }

    /// Takes the next byte, unless it ends the line. That stays in the parse area, so that a word
    /// which takes the rest of its line never takes the next one.
    pub(crate) fn consume_delimiter(&mut self) -> Result {
        self.consume(self.scan(self.parse_area().split(1).0, is_line_end)?);
        Ok(())
    }

    /// Skips leading delimiters, then parses up to the next.
    pub(crate) fn parse_token(&mut self, delimiter: u8) -> Result<Span> {
        self.consume(self.scan(self.parse_area(), |byte| !delimits(delimiter, byte))?);
        let area = self.parse_area();
        let token = area.split(self.scan(area, |byte| delimits(delimiter, byte))?).0;
        self.consume(token.len);
        self.consume_delimiter().map(|()| token)
    }

    /// Parses a name that must be there.
    pub fn parse_name(&mut self) -> Result<String> {
        match self.parse_token(b' ')? {
            Span { len: 0, .. } => throw!(NAME_MISSING),
            name => self.text(name),
        }
    }

    /// Parses the rest of the line, without the white space around it.
    pub fn parse_line(&mut self) -> Result<Span> {
        let line = self.parse_until(is_line_end)?.0;
        let mut line = line.split(self.scan(line, |byte| !is_space(byte))?).1;
        while line.len > 0 && self.scan(line.split(line.len - 1).1, is_space)? == 0 {
            line.len -= 1;
        }
        Ok(line)
    }

    /// The same, as text.
    pub fn parse_line_text(&mut self) -> Result<String> {
        let line = self.parse_line()?;
        self.text(line)
    }

    /// `refill`: makes the source's next line the input buffer, if it has one.
    pub(crate) fn refill(&mut self) -> Result<bool> {
        match self.source.origin {
            _ if self.source.ended => return Ok(false),
            Origin::String => return Ok(false),
            Origin::Console { .. } => match H::read_line(self)? {
                Some(line) => self.set_console_line(&line)?,
                None => return Ok(false),
            },
            Origin::File { text, .. } => {
                let Some(line) = self.line_after(text, self.source.buffer)? else {
                    return Ok(false);
                };
                self.source.buffer = line;
                if let Origin::File { line, .. } = &mut self.source.origin {
                    *line += 1;
                }
            }
        }
        self.set(SystemVariable::In, 0);
        Ok(true)
    }

    /// The line of `text` that follows `line`. Lines end with LF, CR or both.
    fn line_after(&self, text: Span, line: Span) -> Result<Option<Span>> {
        let rest = text.split(line.addr.offset(line.len).0.wrapping_sub(text.addr.0)).1;
        let skip = if self.bytes(rest.split(2).0)? == b"\r\n" { 2 } else { 1 };
        let rest = rest.split(skip).1;
        if rest.len == 0 { Ok(None) } else { self.first_line(rest).map(Some) }
    }

    pub(crate) fn first_line(&self, text: Span) -> Result<Span> {
        Ok(text.split(self.scan(text, is_line_end)?).0)
    }

    /// Makes a typed line the input buffer. A line inside another, as when a client or a debugger
    /// opens a prompt, leaves the outer one's buffer alone.
    pub(crate) fn set_console_line(&mut self, line: &[u8]) -> Result {
        self.drop_console_line();
        let len = line.len() as u32;
        let (buffer, rest) = self.buffers.line.split(len);
        let block =
            if buffer.len < len { Some(self.allocate(len, 1, Owner::Firmware)?) } else { None };
        if block.is_none() {
            self.buffers.line = rest;
        }
        self.source.buffer = block.unwrap_or(buffer);
        self.source.origin = Origin::Console { block: block.map(|block| block.addr) };
        Ok(self.memory.write(self.source.buffer.addr, line)?)
    }

    pub(crate) fn drop_console_line(&mut self) {
        let line = core::mem::take(&mut self.source.buffer);
        match &mut self.source.origin {
            Origin::Console { block: block @ Some(_) } => {
                block.take().into_iter().for_each(|addr| self.pool.release(addr));
            }
            Origin::Console { block: None } if line.len > 0 => {
                self.buffers.line = Span { addr: line.addr, len: line.len + self.buffers.line.len };
            }
            _ => {}
        }
    }
}

fn delimits(delimiter: u8, byte: u8) -> bool {
    byte == delimiter || delimiter == b' ' && is_space(byte)
}
