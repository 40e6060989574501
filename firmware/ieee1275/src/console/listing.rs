//! Listings, which pause after each page (clause 7.3.4.6).

use alloc::{format, string::String};

use okvm_forth::{Cell, IntoCell, Result, SystemVariable, Xt};

use super::{Key, attended, input, read_key, screen};
use crate::Firmware;

/// `exit?`. Text that was typed ahead or pasted is left for the command interpreter, unless it
/// is a single `q`.
pub(crate) fn page_break(f: &mut Firmware) -> Result<bool> {
    let Some(screen) = screen(f).filter(|_| attended(f)) else { return Ok(false) };
    let page = Cell::from(screen.rows).max(3) - 1;
    if f.get(SystemVariable::Line) < page && f.host.console.input.is_empty() {
        return Ok(false);
    }
    if input::peek_soon(f)?.is_some() {
        return Ok(f.host.console.input.take_if_only(b'q'));
    }
    f.fresh_line()?;
    f.print("More [<space>,<cr>,q] ? ")?;
    let answer = read_key(f)?;
    f.print("\r\x1b[K")?;
    f.set(SystemVariable::Column, 0);
    f.set(SystemVariable::Line, if answer == Key::Enter { page - 1 } else { 0 });
    Ok(matches!(answer, Key::Byte(b'q' | b'Q') | Key::Control(b'c') | Key::Ended))
}

/// Prints words in columns, page by page.
pub(super) fn print_columns(f: &mut Firmware, items: &[String]) -> Result {
    let width = items.iter().map(|item| item.len() + 2).max().unwrap_or(1);
    let columns = screen(f).map_or(80, |screen| usize::from(screen.columns));
    let line =
        |row: &[_]| row.iter().map(|item: &String| format!("{item:width$}")).collect::<String>();
    print_lines(f, items.chunks((columns.saturating_sub(1) / width).max(1)).map(line))
}

/// Prints one line of a listing; false if the user wants no more.
pub fn print_paged(f: &mut Firmware, line: &str) -> Result<bool> {
    if page_break(f)? { Ok(false) } else { f.print_line(line).map(|()| true) }
}

/// Prints lines, until the user wants no more.
pub(crate) fn print_lines(
    f: &mut Firmware,
    lines: impl IntoIterator<Item = impl AsRef<str>>,
) -> Result {
    for line in lines {
        if !print_paged(f, line.as_ref().trim_end())? {
            break;
        }
    }
    Ok(())
}

/// Prints the names of words, as many to a line as fit.
pub(crate) fn print_names(f: &mut Firmware, words: &[Xt]) -> Result {
    let columns = screen(f).map_or(80, |screen| usize::from(screen.columns));
    let mut line = String::new();
    for &xt in words {
        let name = label(f, xt);
        if !line.is_empty()
            && line.len() + name.len() >= columns
            && !print_paged(f, core::mem::take(&mut line).trim_end())?
        {
            return Ok(());
        }
        line.extend([&name, " "]);
    }
    print_lines(f, Some(line).filter(|line| !line.is_empty()))
}

/// A word's name in a listing. One that has none is told by its execution token.
pub(crate) fn label(f: &Firmware, xt: Xt) -> String {
    match f.dictionary.word(xt) {
        Ok(word) if !word.name.is_empty() => super::printable(word.name.as_bytes()),
        _ => format!("({:x})", xt.into_cell()),
    }
}
