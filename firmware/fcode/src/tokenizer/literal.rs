//! Numbers, characters, strings and comments (5.3.3.2, and `"` in Annex A).

use alloc::{format, string::String, vec::Vec};

use super::Tokenizer;
use super::diagnostic::{Place, Problem, Severity, Step};
use super::flags::{Flag, Flags};
use super::input::{Input, is_blank};
use super::names::{Mode, Word};
use crate::Fcode;

/// The prefixes that give the next number a base.
const PREFIXES: [&str; 6] = ["h#", "d#", "o#", "b#", "th", "td"];

/// Whether `text` is negative, and its magnitude unless that overflows; `None` if it is no number.
fn sign_and_magnitude(text: &str, base: u32) -> Option<(bool, Option<u64>)> {
    let (negative, digits) = text.strip_prefix('-').map_or((false, text), |digits| (true, digits));
    let digits = || digits.chars().filter(|c| !matches!(c, '.' | ',')).map(|c| c.to_digit(base));
    if text.starts_with(['.', ',']) || digits().next().is_none() || digits().any(|d| d.is_none()) {
        return None;
    }
    let magnitude = digits()
        .flatten()
        .try_fold(0_u64, |value, digit| value.checked_mul(base.into())?.checked_add(digit.into()));
    Some((negative, magnitude))
}

/// Reads `text` as a number of 64 bits.
pub(super) fn wide_number(text: &str, base: u32) -> Option<u64> {
    let (negative, magnitude) = sign_and_magnitude(text, base)?;
    magnitude.map(|value| if negative { value.wrapping_neg() } else { value })
}

/// Reads `text` as a number, in which `.` and `,` may group the digits.
pub(super) fn number(text: &str, base: u32) -> Result<Option<i32>, Problem> {
    let Some((negative, magnitude)) = sign_and_magnitude(text, base) else { return Ok(None) };
    match magnitude {
        Some(value @ ..=0xffff_ffff) if negative => Ok(Some((value as i32).wrapping_neg())),
        // `b(lit)` sign-extends, so it can also stand for the topmost 64-bit numbers.
        Some(value @ (..=0xffff_ffff | 0xffff_ffff_8000_0000..)) if !negative => {
            Ok(Some(value as i32))
        }
        _ => {
            Err(format!("the number `{text}` does not fit in 32 bits; join two with `lxjoin`")
                .into())
        }
    }
}

pub(super) fn required_number(text: &str, base: u32) -> Result<i32, Problem> {
    number(text, base)?.ok_or_else(|| format!("`{text}` is not a number in base {base}").into())
}

/// The bytes of a string.
#[derive(Default)]
pub(super) struct Text {
    bytes: Vec<u8>,
    /// Whether it holds a line end of the source, as when its closing quote was forgotten.
    spans_lines: bool,
    /// Its line ended it, as in FirmWorks' tokenizer.
    unclosed: bool,
    beyond_ascii: bool,
    /// A backslash that begins no escape.
    plain_backslash: Option<Place>,
}

impl Text {
    fn push(&mut self, character: char) {
        self.beyond_ascii |= !character.is_ascii();
        self.bytes.extend(character.encode_utf8(&mut [0; 4]).bytes());
    }
}

/// Reads a string with escapes, from the delimiter after its opening word to its closing quote.
pub(super) fn string(input: &mut Input, flags: Flags, base: u32) -> Result<Text, Problem> {
    let unclosed = "this string has no closing `\"` with a space or line end after it";
    let mut text = Text::default();
    input.next_char();
    loop {
        let place = input.place();
        if flags.has(Flag::FirmWorks) && input.peek() == Some('\n') {
            text.unclosed = true;
            return Ok(text);
        }
        match input.next_char().ok_or(unclosed)? {
            '"' if input.peek().is_none_or(is_blank) => return Ok(text),
            '"' => match input.next_char().ok_or(unclosed)? {
                '(' => hex_sequence(input, flags, &mut text.bytes)?,
                '\\' if flags.has(Flag::StringRemarkEscape) => remark(input),
                'n' | 'l' => text.push('\n'),
                'r' => text.push('\r'),
                't' => text.push('\t'),
                'f' => text.push('\x0c'),
                'b' => text.push('\x08'),
                '!' => text.push('\x07'),
                '^' => text.bytes.push(input.next_char().ok_or(unclosed)? as u8 & 0x1f),
                other => text.push(other),
            },
            '\\' if flags.has(Flag::CStyleStringEscape) => {
                let byte = c_escape(input, base);
                text.bytes.push(byte.unwrap_or(b'\\'));
                text.plain_backslash = text.plain_backslash.or(byte.is_none().then_some(place));
            }
            character => {
                text.spans_lines |= character == '\n';
                text.push(character);
            }
        }
    }
}

fn remark(input: &mut Input) {
    input.rest_of_line();
    input.take_while(is_blank);
}

fn hex_sequence(input: &mut Input, flags: Flags, bytes: &mut Vec<u8>) -> Step {
    let mut high = None;
    loop {
        let character = input.next_char().ok_or("the `\"(` in this string has no `)`")?;
        match (high.take(), character.to_digit(16)) {
            (Some(high), Some(low)) => bytes.push((high << 4 | low) as u8),
            (None, Some(digit)) => high = Some(digit),
            (lone, None) => bytes.extend(lone.map(|digit| digit as u8)),
        }
        match character {
            ')' => return Ok(()),
            '\\' if flags.has(Flag::HexRemarkEscape) => remark(input),
            _ => {}
        }
    }
}

/// Reads what follows a backslash, if it is `n`, `t`, a backslash or a delimited byte.
fn c_escape(input: &mut Input, base: u32) -> Option<u8> {
    let rest = input.rest();
    let digits = rest.chars().take(8).take_while(|c| c.is_digit(base)).count();
    let (byte, length) = match (digits, rest[digits..].chars().next()?) {
        (0, 'n') => (b'\n', 1),
        (0, 't') => (b'\t', 1),
        (0, '\\') => (b'\\', 1),
        (1.., end @ ('\\' | ' ' | '"')) => {
            (u8::from_str_radix(&rest[..digits], base).ok()?, digits + usize::from(end != '"'))
        }
        _ => return None,
    };
    for _ in 0..length {
        input.next_char();
    }
    Some(byte)
}

impl Tokenizer<'_> {
    pub(super) fn literal(&mut self, value: i32) {
        self.emit(Fcode::LIT);
        self.output.bytes.extend(value.to_be_bytes());
    }

    /// A literal, or in escape mode a number on the tokenizer's stack.
    pub(super) fn number(&mut self, value: i32) -> Step {
        match self.mode() {
            Mode::Normal => self.literal(value),
            Mode::Escape => self.escape.push(value)?,
        }
        Ok(())
    }

    pub(super) fn number_in_base(&mut self, base: u32) -> Step {
        let mut text = self.argument("a number")?;
        // Sun's sources have the same prefix twice.
        if PREFIXES.contains(&&*text) && text.eq_ignore_ascii_case(&self.word) {
            text = self.argument("a number")?;
        }
        if self.double_number(&text, base) {
            return Ok(());
        }
        // Sources for `toke` put a prefix before a name that was once a number.
        let word = self.lookup(&text).filter(|word| !matches!(word, Word::Action(_)));
        let (None, Some(word)) = (number(&text, base)?, word) else {
            return self.number(required_number(&text, base)?);
        };
        self.warn(format!("`{text}` is no number, so the `{}` before it is ignored", self.word));
        self.word = text;
        self.perform(word)
    }

    pub(super) fn set_base(&mut self, base: u32) -> Step {
        if self.mode() == Mode::Normal && self.definitions.in_colon() {
            return self.sequence(&format!("{base:x} base !"));
        }
        self.base = base;
        Ok(())
    }

    fn ascii_argument(&mut self) -> Result<Vec<u8>, Problem> {
        match self.argument("a character")? {
            text if text.is_ascii() => Ok(text.into()),
            text => Err(format!("`{text}` is not ASCII; write its code with `h#`").into()),
        }
    }

    pub(super) fn character(&mut self, mask: u8) -> Step {
        let text = self.ascii_argument()?;
        self.number((text[0] & mask).into())
    }

    /// Packs the last four characters of the next word into a number.
    pub(super) fn characters(&mut self, left_justified: bool) -> Step {
        let text = self.ascii_argument()?;
        let value = text.iter().fold(0, |value, &byte| value << 8 | i32::from(byte));
        let unused = if left_justified { 4_usize.saturating_sub(text.len()) } else { 0 };
        self.number(value << (8 * unused))
    }

    /// A string literal, or in escape mode a message.
    pub(super) fn text(&mut self, bytes: &[u8]) -> Step {
        if self.mode() == Mode::Escape {
            return self.message(&String::from_utf8_lossy(bytes));
        }
        self.emit(Fcode::STRING);
        self.output.string(bytes)
    }

    fn check_multi_line(&mut self, spans_lines: bool) {
        if spans_lines && !self.definitions.take_multi_line() {
            let (word, line) = (&self.word, self.input.place().line);
            self.warn(format!(
                "this `{word}` runs on to line {line}; if that is meant, put `multi-line` first"
            ));
        }
    }

    /// The file's own encoding is gone by now, and its author may have meant those bytes.
    fn check_ascii(&mut self, ascii: bool) {
        if !ascii && self.mode() == Mode::Normal {
            self.warn(
                "text beyond ASCII is stored as UTF-8; for other bytes, write them as `\"(e9)`",
            );
        }
    }

    pub(super) fn gather_string(&mut self) -> Result<Vec<u8>, Problem> {
        let text = string(&mut self.input, self.flags, self.base)?;
        self.check_multi_line(text.spans_lines);
        if text.unclosed {
            self.warn("this string has no closing `\"`, so it ends with its line");
        }
        self.check_ascii(!text.beyond_ascii);
        if let Some(place) = &text.plain_backslash {
            let message = "this backslash is kept, but `toke` would drop it; write `\\\\` for both";
            self.diagnostics.add(Severity::Warning, place, message);
        }
        Ok(text.bytes)
    }

    pub(super) fn quote(&mut self) -> Step {
        let bytes = self.gather_string()?;
        self.text(&bytes)
    }

    pub(super) fn delimited(&mut self, end: char) -> Result<String, Problem> {
        let text =
            self.input.until(end).ok_or_else(|| format!("this `{}` has no `{end}`", self.word))?;
        self.check_multi_line(text.contains('\n'));
        Ok(text)
    }

    pub(super) fn delimited_text(&mut self, end: char) -> Step {
        let text = self.delimited(end)?;
        self.check_ascii(text.is_ascii());
        self.text(text.as_bytes())
    }

    pub(super) fn line_comment(&mut self) -> Step {
        self.input.rest_of_line();
        Ok(())
    }

    pub(super) fn abort_quote(&mut self) -> Step {
        let message = self.gather_string()?;
        if !self.flags.has(Flag::AbortQuote) {
            return Err("`abort\"` is turned off by flag noabort-quote".into());
        }
        let abort = if self.flags.has(Flag::AbortQuoteThrow) { "-2 throw" } else { "abort" };
        if !self.flags.has(Flag::SunAbortQuote) {
            return self.text(&message).and(self.sequence(abort));
        }
        self.sequence("if")?;
        self.text(&message).and(self.sequence(&format!("type {abort} then")))
    }
}
