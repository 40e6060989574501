//! The start-up script (clause 7.4.4.2): its editor, and the aliases kept in it (7.4.11.1).

use alloc::{format, vec::Vec};

use okvm_abi::settings::{self, Kind};
use okvm_forth::{Group, Result, throw, word};

use super::config;
use crate::{
    Firmware, System,
    console::{self, Key, LineEditor},
    device,
};

#[derive(Default)]
pub(crate) struct Script {
    /// The editor's temporary buffer, from `nvedit` until `nvstore` or `nvquit`.
    draft: Option<Vec<Vec<u8>>>,
    /// The script that `set-defaults` last cleared.
    pub(super) lost: Option<Vec<u8>>,
}

fn capacity() -> usize {
    match settings::variable("nvramrc").map(|variable| variable.kind) {
        Some(Kind::Text(most)) => most,
        _ => 0,
    }
}

fn lines(text: &[u8]) -> Vec<Vec<u8>> {
    let without_return = |line: &[u8]| line.strip_suffix(b"\r").unwrap_or(line).to_vec();
    text.split(|&byte| byte == b'\n').map(without_return).collect()
}

/// Evaluates the stored script. It leaves no package active, whatever becomes of it.
pub(crate) fn run_stored(f: &mut Firmware) -> Result {
    let text = config::value(&f.host, "nvramrc").to_vec();
    let result = f.include_bytes("nvramrc", &text);
    device::select(f, None);
    f.host.my_self = None;
    // A script that fails before it has a console gets the usual sequence after all.
    f.host.startup.abbreviated &= result.is_ok();
    result
}

/// Stores the script whole, with any other change, or not at all.
fn store(f: &mut Firmware, lines: &[Vec<u8>], also: &[(&str, Option<&[u8]>)]) -> Result {
    let text = lines.join(&b'\n');
    if text.len() > capacity() {
        throw!(
            NO_MEMORY,
            "the script would have {} bytes; the limit is {}",
            text.len(),
            capacity()
        );
    }
    config::store(&mut f.host, &[&[("nvramrc", Some(&text[..]))], also].concat())
}

/// The script editor: one line of the draft is open at a time.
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
fn edit(f: &mut Firmware, lines: Vec<Vec<u8>>) -> Result {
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

fn draft(f: &Firmware) -> Result<Vec<Vec<u8>>> {
    match &f.host.script.draft {
        Some(lines) => Ok(lines.clone()),
        None => throw!(UNSUPPORTED, "the script is not being edited; start with nvedit"),
    }
}

fn nvquit(f: &mut Firmware) -> Result {
    draft(f)?;
    f.print("Discard the edits? [y/n] ")?;
    let confirmed = matches!(console::read_key(f)?, Key::Byte(b'y' | b'Y'));
    if confirmed {
        f.host.script.draft = None;
    }
    f.print(if confirmed { "y\n" } else { "n\n" })
}

/// The stored script without an alias's line, and where that stood.
fn without_alias(f: &Firmware, name: &str) -> Result<(Vec<Vec<u8>>, Option<usize>)> {
    if f.host.script.draft.is_some() {
        throw!(UNSUPPORTED, "the script is being edited; finish with nvstore or nvquit");
    }
    let defines = |line: &Vec<u8>| {
        let mut words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        words.next().is_some_and(|word| word.eq_ignore_ascii_case(b"devalias"))
            && words.next() == Some(name.as_bytes())
    };
    let mut lines = lines(config::value(&f.host, "nvramrc"));
    let row = lines.iter().position(defines);
    lines.retain(|line| !defines(line));
    Ok((lines, row))
}

fn nvalias(f: &mut Firmware, name: &str, path: &str) -> Result {
    let (mut lines, row) = without_alias(f, name)?;
    device::check_alias(name, path)?;
    lines.insert(row.unwrap_or(0), format!("devalias {name} {path}").into());
    store(f, &lines, &[("use-nvramrc?", Some(b"true"))])?;
    device::set_alias(f, name, path)
}

fn nvunalias(f: &mut Firmware, name: &str) -> Result {
    match without_alias(f, name)? {
        (lines, Some(_)) => store(f, &lines, &[]),
        (_, None) => Ok(()),
    }
}

pub(super) fn words() -> Group<System> {
    let words = const {
        &[
            word("nvedit", "--", "Edit the script; Control-C ends", |f: &mut Firmware| {
                edit(f, draft(f).unwrap_or_else(|_| lines(config::value(&f.host, "nvramrc"))))
            }),
            word("nvstore", "--", "Store the edited script", |f| {
                store(f, &draft(f)?, &[]).map(|()| f.host.script.draft = None)
            }),
            word("nvquit", "--", "Discard the edits, after asking", nvquit),
            word("nvrun", "--", "Evaluate the edited script", |f| {
                f.include_bytes("nvramrc", &draft(f)?.join(&b'\n'))
            }),
            word("nvrecover", "--", "Edit the script that set-defaults cleared", |f| {
                match f.host.script.lost.take() {
                    Some(text) => edit(f, lines(&text)),
                    None => throw!(NOT_FOUND, "no script has been lost since the last nvedit"),
                }
            }),
            word("nvalias", "\"name path\" --", "Make a device alias that lasts", |f| {
                let (name, path) = (f.parse_name()?, f.parse_line_text()?);
                nvalias(f, &name, &path)
            }),
            word("$nvalias", "name len path len --", "As nvalias, from strings", |f| {
                let (path, name) = (f.pop_text()?, f.pop_text()?);
                nvalias(f, &name, &path)
            }),
            word("nvunalias", "\"name\" --", "Take an alias out of the script", |f| {
                f.parse_name().and_then(|name| nvunalias(f, &name))
            }),
            word("$nvunalias", "name len --", "As nvunalias, from a string", |f| {
                f.pop_text().and_then(|name| nvunalias(f, &name))
            }),
        ]
    };
    Group { name: "script", title: "The start-up script, and aliases that last", words }
}
