//! The tokenizer's errors, warnings and messages, each with its place in the source.

use alloc::rc::Rc;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt;

/// After this many errors the rest are likely to follow from the first.
const MAX_ERRORS: usize = 50;
const MAX_OTHERS: usize = 1000;
/// A message quotes source text, which in a file of another kind can be one endless word.
const MAX_MESSAGE: usize = 1000;

/// A position in a file. Within a macro, it is where the file invoked the macro.
#[derive(Clone, Debug)]
pub(super) struct Place {
    pub file: Rc<str>,
    pub line: usize,
    pub column: usize,
    pub in_macro: Option<Rc<str>>,
}

/// How much a diagnostic matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// There is no output.
    Error,
    /// The output may not be what was meant.
    Warning,
    /// The source asked for this to be printed.
    Message,
}

/// Something to tell the author, shown as `file:line:column: severity: message`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    /// How much it matters.
    pub severity: Severity,
    /// The name of the source.
    pub file: String,
    /// The line, from 1.
    pub line: usize,
    /// The character in the line, from 1.
    pub column: usize,
    /// One line of text without control characters.
    pub message: String,
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let severity = match self.severity {
            Severity::Error => "error",
            Severity::Warning => "warning",
            Severity::Message => "message",
        };
        let file = printable(&self.file);
        write!(f, "{file}:{}:{}: {severity}: {}", self.line, self.column, self.message)
    }
}

/// The diagnostics of a run that had at least one error. It displays as one line for each.
#[derive(Clone, Debug)]
pub struct Failure {
    /// Errors, warnings and messages, in the order they arose.
    pub diagnostics: Vec<Diagnostic>,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<_> = self.diagnostics.iter().map(ToString::to_string).collect();
        f.write_str(&lines.join("\n"))
    }
}

impl core::error::Error for Failure {}

/// An error on its way up to the main loop. Without a place, it is about the current word.
pub(super) struct Problem {
    message: String,
    place: Option<Place>,
    fatal: bool,
}

pub(super) type Step = Result<(), Problem>;

impl Problem {
    pub fn at(place: &Place, message: impl Into<String>) -> Self {
        Self { message: message.into(), place: Some(place.clone()), fatal: false }
    }

    /// An error that ends the run: a limit is reached, or what follows depends on a missing file.
    pub fn fatal(message: impl Into<String>) -> Self {
        Self { message: message.into(), place: None, fatal: true }
    }
}

impl<T: Into<String>> From<T> for Problem {
    fn from(message: T) -> Self {
        Self { message: message.into(), place: None, fatal: false }
    }
}

#[derive(Default)]
pub(super) struct Diagnostics {
    list: Vec<Diagnostic>,
    errors: usize,
    others: usize,
    stopped: bool,
}

impl Diagnostics {
    pub fn error(&mut self, problem: Problem, current: &Place) {
        if self.stopped {
            return;
        }
        self.push(Severity::Error, problem.place.as_ref().unwrap_or(current), &problem.message);
        self.errors += 1;
        if self.errors == MAX_ERRORS {
            self.push(Severity::Error, current, "too many errors; the rest was not read");
        }
        self.stopped = problem.fatal || self.errors == MAX_ERRORS;
    }

    /// Adds a warning or a message.
    pub fn add(&mut self, severity: Severity, place: &Place, message: &str) {
        self.others += 1;
        if self.others <= MAX_OTHERS {
            self.push(severity, place, message);
        } else if self.others == MAX_OTHERS + 1 {
            self.push(Severity::Warning, place, "further warnings and messages are left out");
        }
    }

    fn push(&mut self, severity: Severity, place: &Place, message: &str) {
        let mut message = printable(message);
        if let Some(name) = &place.in_macro {
            message += &alloc::format!(" (in macro `{}`)", printable(name));
        }
        let (file, line, column) = (place.file.to_string(), place.line, place.column);
        self.list.push(Diagnostic { severity, file, line, column, message });
    }

    pub fn stopped(&self) -> bool {
        self.stopped
    }

    pub fn finish(self) -> Result<Vec<Diagnostic>, Failure> {
        if self.errors == 0 { Ok(self.list) } else { Err(Failure { diagnostics: self.list }) }
    }
}

/// Spells out what a terminal would obey or hide, such as an escape or a no-break space.
fn printable(text: &str) -> String {
    let mut shown = String::new();
    for (index, character) in text.chars().enumerate() {
        match character {
            _ if index == MAX_MESSAGE => return shown + "...",
            ' '..='~' => shown.push(character),
            _ => shown.extend(character.escape_debug()),
        }
    }
    shown
}
