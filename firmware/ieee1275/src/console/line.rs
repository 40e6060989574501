//! Editing within one line (clauses 7.2.2 and 7.2.3.1), and keeping the screen in step with it.

use alloc::{format, vec::Vec};
use core::ops::Range;

use okvm_forth::{Cell, Result, SystemVariable};

use super::{Key, is_mirrored, key, screen, stdout, write};
use crate::Firmware;

/// A line that is being typed. The cursor is never inside a UTF-8 character.
pub(crate) struct LineEditor {
    text: Vec<u8>,
    cursor: usize,
    /// The most bytes that it takes.
    limit: usize,
    /// A byte was refused because of the limit.
    pub(super) overflowed: bool,
    /// What stands before the text, for when the line is typed again.
    prompt: Vec<u8>,
    /// The terminal's cursor, in characters from the start of the prompt's row.
    place: usize,
    /// Where rows wrap; never, for a pipe.
    columns: usize,
}

fn is_continuation(byte: u8) -> bool {
    byte & 0xc0 == 0x80
}

/// How text looks: a tab as a space, and other control characters as `^A`.
fn shown(text: &[u8]) -> impl Iterator<Item = u8> {
    text.iter()
        .flat_map(|&byte| match byte {
            b'\t' => [None, Some(b' ')],
            0..0x20 | 0x7f => [Some(b'^'), Some(byte ^ 0x40)],
            _ => [None, Some(byte)],
        })
        .flatten()
}

fn width(text: &[u8]) -> usize {
    shown(text).filter(|&byte| !is_continuation(byte)).count()
}

impl LineEditor {
    /// Starts an empty line at the cursor, where `prompt` has just been shown.
    pub(crate) fn new(f: &Firmware, prompt: &[u8], limit: usize) -> Self {
        Self {
            text: Vec::new(),
            cursor: 0,
            limit,
            overflowed: false,
            prompt: prompt.into(),
            place: f.get(SystemVariable::Column).clamp(0, 1 << 20) as usize,
            columns: screen(f).map_or(usize::MAX, |screen| screen.columns.max(2).into()),
        }
    }

    pub(crate) fn text(&self) -> &[u8] {
        &self.text
    }

    /// The text before the cursor, and after it.
    pub(crate) fn halves(&self) -> (&[u8], &[u8]) {
        self.text.split_at(self.cursor)
    }

    /// Shows part of the text at the terminal's cursor.
    fn draw(&mut self, f: &mut Firmware, range: Range<usize>) -> Result {
        // A terminal that mirrors a display may be wider, and must be told where rows end.
        let break_rows = f.host.console.terminal.is_some() && is_mirrored(f, stdout(f));
        let mut bytes = Vec::new();
        let mut text = shown(&self.text[range]).peekable();
        while let Some(byte) = text.next() {
            bytes.push(byte);
            self.place += usize::from(!is_continuation(byte));
            let character_ends = match text.peek() {
                Some(&next) => !is_continuation(next),
                None => byte.is_ascii() || is_continuation(byte),
            };
            if character_ends && self.place.is_multiple_of(self.columns) {
                if break_rows {
                    bytes.extend(b"\r\n");
                } else if text.peek().is_none() {
                    // Terminals hold back the wrap after the last column until more text comes.
                    bytes.extend(b" \x08");
                }
            }
        }
        write(f, &bytes)
    }

    /// Moves the terminal's cursor back by `distance` characters.
    fn back(&mut self, f: &mut Firmware, distance: usize) -> Result {
        let from = self.place;
        self.place = from.saturating_sub(distance);
        match (from / self.columns - self.place / self.columns, self.place % self.columns) {
            (0, _) => write(f, &alloc::vec![0x08; distance]),
            (rows, 0) => write(f, format!("\x1b[{rows}A\r").as_bytes()),
            (rows, column) => write(f, format!("\x1b[{rows}A\r\x1b[{column}C").as_bytes()),
        }
    }

    pub(crate) fn move_to(&mut self, f: &mut Firmware, cursor: usize) -> Result {
        let mut cursor = cursor.min(self.text.len());
        while self.text.get(cursor).is_some_and(|&byte| is_continuation(byte)) && cursor > 0 {
            cursor -= 1;
        }
        let old = core::mem::replace(&mut self.cursor, cursor);
        if cursor < old {
            self.back(f, width(&self.text[cursor..old]))
        } else {
            self.draw(f, old..cursor)
        }
    }

    /// Replaces a range of the text, and leaves the cursor after the new part.
    pub(crate) fn replace(
        &mut self,
        f: &mut Firmware,
        range: Range<usize>,
        new: &[u8],
    ) -> Result<Vec<u8>> {
        let room = self.limit.saturating_sub(self.text.len() - range.len());
        self.overflowed |= new.len() > room;
        let new = &new[..new.len().min(room)];
        self.move_to(f, range.start)?;
        let old: Vec<u8> = self.text.splice(range.clone(), new.iter().copied()).collect();
        self.draw(f, self.cursor..self.text.len())?;
        if !old.is_empty() {
            write(f, b"\x1b[J")?;
        }
        self.cursor = range.start + new.len();
        self.back(f, width(&self.text[self.cursor..]))?;
        Ok(old)
    }

    pub(crate) fn insert(&mut self, f: &mut Firmware, new: &[u8]) -> Result {
        self.replace(f, self.cursor..self.cursor, new).map(drop)
    }

    /// Replaces the whole text.
    pub(crate) fn set(&mut self, f: &mut Firmware, new: &[u8]) -> Result {
        self.replace(f, 0..self.text.len(), new).map(drop)
    }

    /// Leaves the line on the screen, and starts a new one below it.
    pub(crate) fn leave(&mut self, f: &mut Firmware) -> Result {
        self.draw(f, self.cursor..self.text.len())?;
        f.newline()
    }

    /// Types the prompt and the text again, at the start of a row.
    pub(crate) fn retype(&mut self, f: &mut Firmware) -> Result {
        f.fresh_line()?;
        f.set(SystemVariable::Line, 0);
        write(f, &self.prompt)?;
        self.place = width(&self.prompt);
        f.set(SystemVariable::Column, self.place as Cell);
        self.draw(f, 0..self.text.len())?;
        self.back(f, width(&self.text[self.cursor..]))
    }

    fn previous(&self) -> usize {
        self.halves().0.iter().rposition(|&byte| !is_continuation(byte)).unwrap_or(0)
    }

    fn next(&self) -> usize {
        let after = self.halves().1;
        self.cursor
            + after
                .iter()
                .skip(1)
                .position(|&byte| !is_continuation(byte))
                .map_or(after.len(), |index| index + 1)
    }

    fn word_start(&self) -> usize {
        let before = self.halves().0.trim_ascii_end();
        before.iter().rposition(u8::is_ascii_whitespace).map_or(0, |space| space + 1)
    }

    fn word_end(&self) -> usize {
        let rest = self.halves().1.trim_ascii_start();
        self.text.len() - rest.len()
            + rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len())
    }

    /// Erases a range into the save buffer.
    fn cut(&mut self, f: &mut Firmware, range: Range<usize>) -> Result {
        if !range.is_empty() {
            f.host.console.erased = self.replace(f, range, b"")?;
        }
        Ok(())
    }

    /// Does what a key asks within the line. Any other key does nothing.
    pub(crate) fn edit(&mut self, f: &mut Firmware, pressed: Key) -> Result {
        let (cursor, end) = (self.cursor, self.text.len());
        match pressed {
            Key::Byte(byte) => self.insert(f, &[byte]),
            Key::Control(b'i') => self.insert(f, b"\t"),
            Key::Control(b'q') => key(f)?.map_or(Ok(()), |byte| self.insert(f, &[byte])),
            Key::Control(b'y') => self.insert(f, &f.host.console.erased.clone()),
            Key::Control(b'b') => self.move_to(f, self.previous()),
            Key::Control(b'f') => self.move_to(f, self.next()),
            Key::Escape(b'b') => self.move_to(f, self.word_start()),
            Key::Escape(b'f') => self.move_to(f, self.word_end()),
            Key::Control(b'a') => self.move_to(f, 0),
            Key::Control(b'e') => self.move_to(f, end),
            Key::Control(b'h') => self.replace(f, self.previous()..cursor, b"").map(drop),
            Key::Control(b'd') => self.replace(f, cursor..self.next(), b"").map(drop),
            Key::Control(b'w') | Key::Escape(b'h') => self.cut(f, self.word_start()..cursor),
            Key::Escape(b'd') => self.cut(f, cursor..self.word_end()),
            Key::Control(b'k') => self.cut(f, cursor..end),
            Key::Control(b'u') => self.cut(f, 0..end),
            Key::Control(b'r') => self.leave(f).and_then(|()| self.retype(f)),
            _ => Ok(()),
        }
    }
}
