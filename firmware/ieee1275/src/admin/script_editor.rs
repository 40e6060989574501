//! The script's editor (clause 7.4.4.2): the line editor, with keys that work across lines.

use alloc::{format, vec::Vec};

use okvm_abi::settings::{self, Kind};
use okvm_forth::Result;

use crate::{
    Firmware,
    console::{self, Key, LineEditor},
};

/// How many bytes the script may have.
pub(super) fn capacity() -> usize {
    match settings::variable("nvramrc").map(|variable| variable.kind) {
        Some(Kind::Text(most)) => most,
        _ => 0,
    }
}

/// One line of the draft is open at a time.
struct Editor {
    lines: Vec<Vec<u8>>,
    row: usize,
    line: LineEditor,
}

impl Editor {
    /// Shows a row, with the cursor at `column`.
    fn show(f: &mut Firmware, lines: &[Vec<u8>], row: usize, column: usize) -> Result<LineEditor> {
        let prompt = format!("{row:3}: ");
        f.fresh_line()?;
        f.print(&prompt)?;
        let mut line = LineEditor::new(f, prompt.as_bytes(), capacity());
        line.set(f, &lines[row])?;
        line.move_to(f, column)?;
        Ok(line)
    }

    fn go_to(&mut self, f: &mut Firmware, row: usize, column: usize) -> Result {
        self.line.leave(f)?;
        (self.row, self.line) = (row, Self::show(f, &self.lines, row, column)?);
        Ok(())
    }

    /// Breaks the line at the cursor, and gives the cursor's column.
    fn split(&mut self, f: &mut Firmware) -> Result<usize> {
        f.need_room(self.lines.len() * 2 * size_of::<Vec<u8>>())?;
        let (column, len) = (self.line.halves().0.len(), self.line.text().len());
        let rest = self.line.replace(f, column..len, b"")?;
        self.lines[self.row].truncate(column);
        self.lines.insert(self.row + 1, rest);
        Ok(column)
    }

    /// Joins a row and the next one.
    fn join(&mut self, f: &mut Firmware, row: usize) -> Result {
        let (column, next) = (self.lines[row].len(), self.lines.remove(row + 1));
        self.lines[row].extend(next);
        self.go_to(f, row, column)
    }

    fn list(&mut self, f: &mut Firmware) -> Result {
        self.line.leave(f)?;
        let numbered =
            |(row, line): (usize, &Vec<u8>)| format!("{row:3}: {}", console::printable(line));
        console::print_lines(f, self.lines.iter().enumerate().map(numbered))?;
        self.line.retype(f)
    }

    /// Does what one key asks; false if it ends the editing.
    fn key(&mut self, f: &mut Firmware) -> Result<bool> {
        let key = console::read_key(f)?;
        let (row, (before, after)) = (self.row, self.line.halves());
        let (column, has_next) = (before.len(), row + 1 < self.lines.len());
        let moves = matches!(key, Key::Enter | Key::Ended | Key::Control(_));
        if moves {
            self.lines[row] = self.line.text().into();
        }
        match key {
            Key::Control(b'c') | Key::Ended => return self.line.leave(f).map(|()| false),
            Key::Enter => self.split(f).and_then(|_| self.go_to(f, row + 1, 0)),
            Key::Control(b'o') => self.split(f).map(drop),
            Key::Control(b'k') if after.is_empty() && has_next => self.join(f, row),
            Key::Control(b'h') if column == 0 && row > 0 => self.join(f, row - 1),
            Key::Control(b'n') if has_next => self.go_to(f, row + 1, column),
            Key::Control(b'p') if row > 0 => self.go_to(f, row - 1, column),
            Key::Control(b'l') => self.list(f),
            _ => self.line.edit(f, key),
        }
        .map(|()| true)
    }
}

/// Edits `lines`. They become the draft however the editing ends.
pub(super) fn edit(f: &mut Firmware, lines: Vec<Vec<u8>>) -> Result {
    f.host.script.lost = None;
    f.host.script.draft = Some(lines.clone());
    let mut editor = Editor { line: Editor::show(f, &lines, 0, 0)?, lines, row: 0 };
    let result = loop {
        match editor.key(f) {
            Ok(true) => {}
            ended => break ended.map(drop),
        }
    };
    if let Some(open) = editor.lines.get_mut(editor.row).filter(|_| result.is_err()) {
        *open = editor.line.text().into();
    }
    f.host.script.draft = Some(editor.lines);
    result
}
