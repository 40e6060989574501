//! Comments, parsing and the input source (clause 7.3.4.1).

use crate::{
    Addr, Cell, Forth, Group, Host, IntoCell, Result, Span, SystemVariable, Width, immediate,
    input::Origin, throw, word,
};

fn parse_word<H: Host>(f: &mut Forth<H>) -> Result {
    let name = f.parse_token(b' ')?;
    f.stack.push_span(name)
}

impl<H: Host> Forth<H> {
    /// Stores `text` as a counted string at `addr`, and pushes that.
    pub fn pack(&mut self, text: Span, addr: Addr) -> Result {
        let Ok(count) = u8::try_from(text.len) else {
            throw!(STRING_OVERFLOW, "a counted string holds at most 255 characters");
        };
        self.memory.copy(text.addr, addr.offset(1), text.len)?;
        self.memory.store(addr, Width::Byte, count.into())?;
        self.stack.push(addr)
    }
}

fn line_number(origin: &Origin) -> Cell {
    if let Origin::File { line, .. } = origin { Cell::from(*line) } else { 0 }
}

fn restore_input<H: Host>(f: &mut Forth<H>) -> Result<bool> {
    let count = f.stack.pop()? as usize;
    if count != 4 {
        f.stack.top(count)?;
        f.stack.set_depth(f.stack.depth() - count);
        return Ok(false);
    }
    let [addr, len, number, offset] = f.stack.take()?;
    let buffer = Span { addr: Addr(addr as u32), len: len as u32 };
    match &mut f.source.origin {
        Origin::File { text, line, .. }
            if text.split(buffer.addr.0.wrapping_sub(text.addr.0)).1.len >= buffer.len.max(1) =>
        {
            (f.source.buffer, *line) = (buffer, number as u32);
        }
        _ if buffer == f.source.buffer => {}
        _ => return Ok(false),
    }
    f.set(SystemVariable::In, offset);
    Ok(true)
}

impl<H: Host> Forth<H> {
    /// `(`. In a file, the comment may go on over several lines.
    pub(crate) fn skip_comment(&mut self) -> Result {
        while !self.parse_until(|byte| byte == b')')?.1 {
            if !matches!(self.source.origin, Origin::File { .. }) {
                break;
            }
            if !self.refill()? {
                throw!(END_OF_INPUT, "the comment has no closing parenthesis");
            }
        }
        Ok(())
    }

    /// Makes the text interpreter ignore the rest of its source.
    pub fn end_source(&mut self) {
        self.source.ended = true;
        self.consume(u32::MAX);
    }
}

pub(super) fn group<H: Host>() -> Group<H> {
    let words = const {
        &[
            immediate("(", "\"text)\" --", "Ignore text up to )", Forth::skip_comment),
            immediate("\\", "\"text\" --", "Ignore the rest of the line", |f| {
                f.parse_line().map(drop)
            }),
            word(">in", "-- addr", "Variable: the offset of the next character to parse", |f| {
                f.stack.push(f.system.address(SystemVariable::In))
            }),
            word("source", "-- addr len", "The input buffer", |f| {
                f.stack.push_span(f.source.buffer)
            }),
            word("source-id", "-- 0 | -1 | id", "The console, a string or a file", |f| {
                f.stack.push(match &f.source.origin {
                    Origin::Console { .. } => 0,
                    Origin::String => -1,
                    Origin::File { text, .. } => text.addr.into_cell(),
                })
            }),
            word("parse", "char \"text\" -- addr len", "Parse up to char", |f| {
                let delimiter = f.stack.pop()? as u8;
                f.parse(delimiter).and_then(|text| f.stack.push_span(text))
            }),
            word("parse-word", "\"name\" -- addr len", "Parse a word", parse_word),
            word("parse-name", "\"name\" -- addr len", "The same as parse-word", parse_word),
            word("word", "char \"text\" -- pstr", "Skip char, then parse up to it", |f| {
                let delimiter = f.stack.pop()? as u8;
                f.parse_token(delimiter).and_then(|text| f.pack(text, f.buffers.word.addr))
            }),
            word("refill", "-- flag", "Read the source's next line", |f| {
                f.refill().and_then(|more| f.stack.push(more))
            }),
            word("save-input", "-- x1 ... xn n", "Note the place in the source", |f| {
                f.stack.push_span(f.source.buffer)?;
                f.stack.push_all(&[line_number(&f.source.origin), f.get(SystemVariable::In), 4])
            }),
            word("restore-input", "x1 ... xn n -- failed?", "Return to a noted place", |f| {
                restore_input(f).and_then(|restored| f.stack.push(!restored))
            }),
        ]
    };
    Group { name: "parsing", title: "Comments, parsing and the input source", words }
}
