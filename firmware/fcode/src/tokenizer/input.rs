//! The stack of files and macros that the tokenizer reads words from (C.2, C.3.2).

use alloc::{format, rc::Rc, string::String, vec::Vec};

use super::Source;
use super::diagnostic::{Place, Problem, Step};

/// How deep files and macros may nest, counted together.
const MAX_DEPTH: usize = 64;
// A few lines that each use the one before twice can ask for any amount of text.
const MAX_MACRO_TEXT: usize = 8 << 20;
const MAX_LOADED_TEXT: usize = 64 << 20;
const MAX_LOADS: usize = 10_000;

struct Frame {
    text: Rc<str>,
    at: usize,
    place: Place,
}

pub(super) struct Input {
    top: Frame,
    below: Vec<Frame>,
    macro_text: usize,
    loaded_text: usize,
    loads: usize,
}

/// Forth treats every control character as a space.
pub(super) fn is_blank(character: char) -> bool {
    character <= ' '
}

impl Frame {
    fn of(source: Source) -> Self {
        let place = Place { file: source.name.into(), line: 1, column: 1, in_macro: None };
        Self { text: source.text.into(), at: 0, place }
    }
}

impl Input {
    pub fn new(source: Source) -> Self {
        Self { top: Frame::of(source), below: Vec::new(), macro_text: 0, loaded_text: 0, loads: 0 }
    }

    /// Where the next character stands.
    pub fn place(&self) -> Place {
        self.top.place.clone()
    }

    /// The unread part of the current file or macro.
    pub fn rest(&self) -> &str {
        &self.top.text[self.top.at..]
    }

    pub fn peek(&self) -> Option<char> {
        self.rest().chars().next()
    }

    pub fn next_char(&mut self) -> Option<char> {
        let character = self.peek()?;
        self.top.at += character.len_utf8();
        let place = &mut self.top.place;
        if place.in_macro.is_none() {
            (place.line, place.column) = if character == '\n' {
                (place.line + 1, 1)
            } else {
                (place.line, place.column + 1)
            };
        }
        Some(character)
    }

    pub fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &str {
        let start = self.top.at;
        while self.peek().is_some_and(&wanted) {
            self.next_char();
        }
        &self.top.text[start..self.top.at]
    }

    pub fn rest_of_line(&mut self) -> &str {
        self.take_while(|character| character != '\n')
    }

    /// The text after the current word's delimiter up to `end`, which is consumed too; `None` if
    /// there is no `end`.
    pub fn until(&mut self, end: char) -> Option<String> {
        self.next_char();
        let text = self.take_while(|character| character != end).into();
        self.next_char().map(|_| text)
    }

    /// Skips the characters that are `skipped`, and the ends of macros.
    fn skip(&mut self, skipped: impl Fn(char) -> bool) {
        loop {
            self.take_while(&skipped);
            if self.peek().is_some() || self.top.place.in_macro.is_none() || !self.leave_file() {
                return;
            }
        }
    }

    fn take_word(&mut self) -> Option<String> {
        Some(self.take_while(|character| !is_blank(character)))
            .filter(|word| !word.is_empty())
            .map(String::from)
    }

    /// The next word; `None` at the end of a file. Its delimiter stays unread.
    pub fn word(&mut self) -> Option<(String, Place)> {
        self.skip(is_blank);
        let place = self.place();
        Some((self.take_word()?, place))
    }

    pub fn word_on_line(&mut self) -> Option<String> {
        self.skip(|character| is_blank(character) && character != '\n');
        self.take_word()
    }

    /// Goes back to what was being read before; false at the outermost file.
    pub fn leave_file(&mut self) -> bool {
        self.below.pop().map(|frame| self.top = frame).is_some()
    }

    pub fn enter_file(&mut self, source: Source) -> Step {
        self.loads += 1;
        self.loaded_text += source.text.len();
        if self.loads > MAX_LOADS || self.loaded_text > MAX_LOADED_TEXT {
            return Err(Problem::fatal(format!(
                "`fload` has read more than {MAX_LOADS} files or {} MiB",
                MAX_LOADED_TEXT >> 20
            )));
        }
        self.enter(Frame::of(source))
    }

    pub fn enter_macro(&mut self, name: &str, text: Rc<str>, invoked: &Place) -> Step {
        if self.below.iter().chain([&self.top]).any(|frame| Rc::ptr_eq(&frame.text, &text)) {
            return Err(format!("macro `{name}` invokes itself").into());
        }
        self.macro_text += text.len() + name.len();
        if self.macro_text > MAX_MACRO_TEXT {
            let limit = MAX_MACRO_TEXT >> 20;
            return Err(Problem::fatal(format!("macros expand to more than {limit} MiB of text")));
        }
        self.enter(Frame {
            text,
            at: 0,
            place: Place { in_macro: Some(name.into()), ..invoked.clone() },
        })
    }

    fn enter(&mut self, frame: Frame) -> Step {
        if self.below.len() == MAX_DEPTH {
            return Err(Problem::fatal(format!(
                "files and macros nest more than {MAX_DEPTH} deep; does a file load itself?"
            )));
        }
        self.below.push(core::mem::replace(&mut self.top, frame));
        Ok(())
    }
}
