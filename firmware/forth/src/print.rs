//! Console output, with the counts in `#out` and `#line` (clauses 7.3.4.4 and 7.3.4.5).

use crate::{Cell, Forth, Host, Result, Span, SystemVariable};

impl<H: Host> Forth<H> {
    /// `type`: writes bytes to the console as they are.
    pub fn emit(&mut self, bytes: &[u8]) -> Result {
        self.poll()?;
        let column = self.get(SystemVariable::Column).wrapping_add(bytes.len() as Cell);
        self.set(SystemVariable::Column, column);
        H::write(self, bytes)
    }

    /// Writes the bytes of a span to the console.
    pub fn emit_span(&mut self, span: Span) -> Result {
        span.chunks(4096).try_for_each(|chunk| {
            let bytes = self.bytes(chunk)?;
            self.emit(&bytes)
        })
    }

    /// `cr`: ends the line.
    pub fn newline(&mut self) -> Result {
        self.poll()?;
        self.set(SystemVariable::Column, 0);
        self.set(SystemVariable::Line, self.get(SystemVariable::Line).wrapping_add(1));
        H::write_newline(self)
    }

    /// Ends the line, unless nothing is on it.
    pub fn fresh_line(&mut self) -> Result {
        if self.get(SystemVariable::Column) == 0 { Ok(()) } else { self.newline() }
    }

    /// Writes text, in which each line feed ends a line.
    pub fn print(&mut self, text: &str) -> Result {
        for (index, line) in text.split('\n').enumerate() {
            if index > 0 {
                self.newline()?;
            }
            if !line.is_empty() {
                self.emit(line.as_bytes())?;
            }
        }
        Ok(())
    }

    /// Writes text on a line of its own.
    pub fn print_line(&mut self, text: &str) -> Result {
        self.fresh_line()?;
        self.print(text)?;
        self.newline()
    }

    /// Writes `count` spaces.
    pub fn spaces(&mut self, mut count: Cell) -> Result {
        while count > 0 {
            self.emit(&[b' '; 64][..count.min(64) as usize])?;
            count -= 64;
        }
        Ok(())
    }
}
