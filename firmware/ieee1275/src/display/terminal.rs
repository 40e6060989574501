//! The terminal emulator (clause 3.8.4 and Annex B). It draws only through the defer words.

use alloc::vec::Vec;

use okvm_forth::{Cell, Result, Span};

use super::{
    parser::{Action, Parameters, Parser},
    rendition::Rendition,
    state::{Slot, Values, call, set},
};
use crate::{Firmware, console, device};

const TAB: Cell = 8;

/// One screen's emulator. The rest of its state is in the display's values.
#[derive(Clone, Copy, Default)]
pub(super) struct Terminal {
    parser: Parser,
    rendition: Rendition,
    /// The last column has been written, so the next character starts a line.
    wrap_due: bool,
    saved: (Cell, Cell),
    cursor_hidden: bool,
    cursor_drawn: bool,
    /// It is drawing, and a driver's routine or an alarm has been called meanwhile.
    busy: bool,
}

/// Lends `work` the current instance's emulator, with the cursor off the screen. False if the
/// emulator is already at work.
fn draw(
    f: &mut Firmware,
    work: impl FnOnce(&mut Firmware, &mut Terminal) -> Result,
) -> Result<bool> {
    let package = device::current(f)?.package;
    set(f, Slot::Busy, true)?;
    let stored = f.host.displays.terminals.entry(package).or_default();
    let mut terminal = *stored;
    if core::mem::replace(&mut stored.busy, true) {
        return Ok(false);
    }
    let result = (terminal.show_cursor(f, false))
        .and_then(|()| work(f, &mut terminal))
        .and_then(|()| terminal.show_cursor(f, !terminal.cursor_hidden));
    f.host.displays.terminals.insert(package, terminal);
    set(f, Slot::Busy, false)?;
    result.map(|()| true)
}

/// Starts the emulator on a clear screen, once `install` has set the display up.
pub(super) fn open(f: &mut Firmware, install: impl FnOnce(&mut Firmware) -> Result) -> Result {
    let package = device::current(f)?.package;
    // Another instance may have left its cursor and colours.
    if let Some(mut old) = f.host.displays.terminals.remove(&package) {
        set(f, Slot::InverseScreen, false)?;
        old.rendition.select(f, &[0])?;
    }
    install(f)?;
    f.host.displays.terminals.remove(&package);
    draw(f, |f, terminal| {
        let values = Values::read(f)?;
        terminal.rendition.defaults = [Slot::Foreground, Slot::Background].map(|s| values.get(s));
        terminal.go(f, 0, 0)?;
        call(f, Slot::EraseScreen, &[])?;
        call(f, Slot::ResetScreen, &[])
    })
    .map(drop)
}

/// Runs `work`, which draws, with the cursor out of its way.
pub(super) fn without_cursor(f: &mut Firmware, work: impl Fn(&mut Firmware) -> Result) -> Result {
    if draw(f, |f, _| work(f))? { Ok(()) } else { work(f) }
}

/// The `write` method.
pub(super) fn write(f: &mut Firmware, text: Span) -> Result {
    let mut actions = Vec::new();
    for chunk in text.chunks(1024) {
        let bytes = f.bytes(chunk)?;
        let drawn = draw(f, |f, terminal| {
            bytes.iter().try_for_each(|&byte| {
                terminal.parser.feed(byte, &mut |action| actions.push(action));
                actions.drain(..).try_for_each(|action| terminal.act(f, action))?;
                f.poll()
            })
        })?;
        // The text is on the screen before it is on the line, where it may end the run. What a
        // driver prints while it draws can only go there.
        if !drawn || console::is_mirrored(f, f.host.my_self) {
            f.host.console.line.write(&bytes);
        }
    }
    Ok(())
}

/// The cursor within the text window, whatever a driver has stored.
#[derive(Clone, Copy)]
struct Cursor {
    line: Cell,
    column: Cell,
    lines: Cell,
    columns: Cell,
}

impl Cursor {
    fn read(f: &mut Firmware) -> Result<Self> {
        let values = Values::read(f)?;
        let [lines, columns] = [Slot::Lines, Slot::Columns].map(|slot| values.get(slot).max(1));
        let line = values.get(Slot::Line).clamp(0, lines - 1);
        Ok(Self { line, column: values.get(Slot::Column).clamp(0, columns - 1), lines, columns })
    }
}

impl Terminal {
    fn show_cursor(&mut self, f: &mut Firmware, shown: bool) -> Result {
        if core::mem::replace(&mut self.cursor_drawn, shown) == shown {
            return Ok(());
        }
        call(f, Slot::ToggleCursor, &[])
    }

    /// Moves the cursor, no further than to the window's edge.
    fn go(&mut self, f: &mut Firmware, line: Cell, column: Cell) -> Result {
        let Cursor { lines, columns, .. } = Cursor::read(f)?;
        self.wrap_due = false;
        set(f, Slot::Line, line.clamp(0, lines - 1))?;
        set(f, Slot::Column, column.clamp(0, columns - 1))
    }

    fn act(&mut self, f: &mut Firmware, action: Action) -> Result {
        let at @ Cursor { line, column, .. } = Cursor::read(f)?;
        match action {
            Action::Print(character) => {
                if self.wrap_due && column == at.columns - 1 {
                    self.line_feed(f, at, 0)?;
                    return self.print(f, Cursor { column: 0, ..at }, character);
                }
                self.print(f, at, character)
            }
            Action::Replace(character) => {
                let column = if self.wrap_due { column } else { (column - 1).max(0) };
                self.go(f, line, column)?;
                self.print(f, Cursor { column, ..at }, character)
            }
            Action::Control(0x07) => bell(f),
            Action::Control(0x08) => self.go(f, line, column - 1),
            Action::Control(b'\t') if column == at.columns - 1 => Ok(()),
            Action::Control(b'\t') => self.go(f, line, (column / TAB + 1) * TAB),
            Action::Control(b'\n') | Action::Escape(b'D') => self.line_feed(f, at, column),
            Action::Escape(b'M') if line == 0 => call(f, Slot::InsertLines, &[1]),
            Action::Control(0x0b) | Action::Escape(b'M') => self.go(f, line - 1, column),
            Action::Control(0x0c) => self.clear(f),
            Action::Control(b'\r') => self.go(f, line, 0),
            Action::Escape(b'E') => self.line_feed(f, at, 0),
            Action::Escape(b'7') => {
                self.saved = (line, column);
                Ok(())
            }
            Action::Escape(b'8') => self.go(f, self.saved.0, self.saved.1),
            Action::Escape(b'c') => {
                self.cursor_hidden = false;
                self.rendition.select(f, &[0])?;
                self.clear(f)
            }
            Action::Sequence(parameters, last) => self.sequence(f, at, &parameters, last),
            Action::Private(modes, last @ (b'h' | b'l')) if modes.all().contains(&25) => {
                self.cursor_hidden = last == b'l';
                Ok(())
            }
            Action::Control(_) | Action::Escape(_) | Action::Private(..) => Ok(()),
        }
    }

    fn print(&mut self, f: &mut Firmware, at: Cursor, character: u8) -> Result {
        call(f, Slot::DrawCharacter, &[character.into()])?;
        self.wrap_due = at.column == at.columns - 1;
        set(f, Slot::Column, (at.column + 1).min(at.columns - 1))
    }

    fn line_feed(&mut self, f: &mut Firmware, at: Cursor, column: Cell) -> Result {
        if at.line == at.lines - 1 {
            edit(f, (0, at.column), &[Slot::DeleteLines], 1)?;
        }
        self.go(f, at.line + 1, column)
    }

    fn clear(&mut self, f: &mut Firmware) -> Result {
        self.go(f, 0, 0)?;
        call(f, Slot::EraseScreen, &[])
    }

    fn sequence(&mut self, f: &mut Firmware, at: Cursor, numbers: &Parameters, last: u8) -> Result {
        use Slot::{DeleteCharacters, DeleteLines, InsertCharacters, InsertLines};
        let (Cursor { line, column, lines, columns }, count) = (at, numbers.count(0));
        let (here, right, below) = ((line, column), columns - column, lines - line);
        // Deleting and inserting as many leaves blanks, and all else where it was.
        let blank = [DeleteCharacters, InsertCharacters];
        match (last, numbers.all()[0]) {
            (b'A', _) => self.go(f, line - count, column),
            (b'B', _) => self.go(f, line + count, column),
            (b'C', _) => self.go(f, line, column + count),
            (b'D', _) => self.go(f, line, column - count),
            (b'E', _) => self.go(f, line + count, 0),
            (b'F', _) => self.go(f, line - count, 0),
            (b'G', _) => self.go(f, line, count - 1),
            (b'd', _) => self.go(f, count - 1, column),
            (b'H' | b'f', _) => self.go(f, count - 1, numbers.count(1) - 1),
            (b'J', 0) => {
                edit(f, here, &[DeleteCharacters], right)?;
                edit(f, (line + 1, column), &[DeleteLines], below - 1)
            }
            (b'J', 1) => {
                edit(f, (0, column), &[DeleteLines, InsertLines], line)?;
                edit(f, (line, 0), &blank, column + 1)
            }
            (b'J', 2) => call(f, Slot::EraseScreen, &[]),
            (b'K', 0) => edit(f, here, &[DeleteCharacters], right),
            (b'K', 1) => edit(f, (line, 0), &blank, column + 1),
            (b'K', 2) => edit(f, (line, 0), &[DeleteCharacters], columns),
            (b'L', _) => edit(f, here, &[InsertLines], count.min(below)),
            (b'M', _) => edit(f, here, &[DeleteLines], count.min(below)),
            (b'@', _) => edit(f, here, &[InsertCharacters], count.min(right)),
            (b'P', _) => edit(f, here, &[DeleteCharacters], count.min(right)),
            (b'X', _) => edit(f, here, &blank, count.min(right)),
            (b'S', _) => edit(f, (0, column), &[DeleteLines], count.min(lines)),
            (b'T', _) => edit(f, (0, column), &[InsertLines], count.min(lines)),
            (b'm', _) => self.rendition.select(f, numbers.all()),
            (b'p' | b'q', _) => invert(f, last == b'q'),
            (b's', _) => call(f, Slot::ResetScreen, &[]),
            _ => Ok(()),
        }
    }
}

/// Executes defer words that take a count, with the cursor at `place` meanwhile.
fn edit(f: &mut Firmware, place: (Cell, Cell), routines: &[Slot], count: Cell) -> Result {
    if count == 0 {
        return Ok(());
    }
    let Cursor { line, column, .. } = Cursor::read(f)?;
    set(f, Slot::Line, place.0)?;
    set(f, Slot::Column, place.1)?;
    let result = routines.iter().try_for_each(|&routine| call(f, routine, &[count]));
    set(f, Slot::Line, line)?;
    set(f, Slot::Column, column)?;
    result
}

fn invert(f: &mut Firmware, inverted: bool) -> Result {
    let values = Values::read(f)?;
    if values.flag(Slot::InverseScreen) == inverted {
        return Ok(());
    }
    set(f, Slot::InverseScreen, inverted)?;
    set(f, Slot::Inverse, !values.flag(Slot::Inverse))?;
    call(f, Slot::InvertScreen, &[])
}

fn bell(f: &mut Firmware) -> Result {
    // The character itself reaches the terminal at the end of the line.
    if console::is_mirrored(f, f.host.my_self) {
        return Ok(());
    }
    match console::stdin(f).filter(|&input| device::has_method(f, input, "ring-bell")) {
        Some(input) => device::call::<0>(f, input, "ring-bell", &[]).map(drop),
        None => call(f, Slot::BlinkScreen, &[]),
    }
}
