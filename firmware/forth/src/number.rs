//! Numbers as text: reading them (clause 7.2.1, and Forth 2012's prefixes) and writing them.

use alloc::{string::String, vec::Vec};

use crate::{Cell, Memory, Result, Span, Width, throw};

/// A number as typed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Number {
    /// One cell.
    Single(Cell),
    /// It ended with a period.
    Double(i128),
}

fn strip_sign(text: &str) -> (bool, &str) {
    text.strip_prefix('-').map_or((false, text), |rest| (true, rest))
}

/// In a base that has the digit x, `0x` starts an ordinary number.
fn strip_hex(text: &str, base: u32) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")).filter(|_| base < 34)
}

/// Reads a word as the interpreter does; none if it is not a number.
pub fn parse(text: &str, base: u32) -> Result<Option<Number>> {
    let mut characters = text.chars();
    if let [Some('\''), Some(character), Some('\''), None] = [(); 4].map(|()| characters.next()) {
        return Ok(Some(Number::Single(u32::from(character).into())));
    }
    let (negative_before, text) = strip_sign(text);
    let (base, text) = match text.as_bytes().first() {
        Some(b'#') => (10, &text[1..]),
        Some(b'$') => (16, &text[1..]),
        Some(b'%') => (2, &text[1..]),
        _ => strip_hex(text, base).map_or((base, text), |digits| (16, digits)),
    };
    let (negative, text) = if negative_before { (true, text) } else { strip_sign(text) };
    let is_digit = |character: char| character.is_digit(base);
    if !text.starts_with(is_digit) || !text.chars().all(|c| is_digit(c) || c == '.' || c == ',') {
        return Ok(None);
    }
    let magnitude = text
        .chars()
        .filter_map(|c| c.to_digit(base))
        .try_fold(0u128, |sum, digit| sum.checked_mul(base.into())?.checked_add(digit.into()));
    let signed = |magnitude: u128| if negative { magnitude.wrapping_neg() } else { magnitude };
    match magnitude {
        Some(value) if text.ends_with('.') => Ok(Some(Number::Double(signed(value) as i128))),
        Some(value) if value <= u64::MAX.into() => Ok(Some(Number::Single(signed(value) as Cell))),
        _ => throw!(OUT_OF_RANGE, "the number is too large"),
    }
}

/// Reads a number of one cell as the interpreter does.
pub fn parse_single(text: &str, base: u32) -> Option<Cell> {
    if let Ok(Some(Number::Single(value))) = parse(text, base) { Some(value) } else { None }
}

/// Reads digits with an optional sign and `0x`, as `$number` does.
pub fn parse_plain(text: &str, base: u32) -> Option<Cell> {
    let (negative, text) = strip_sign(text);
    let (base, digits) = strip_hex(text, base).map_or((base, text), |digits| (16, digits));
    let value =
        u64::from_str_radix(digits, base).ok().filter(|_| !digits.starts_with('+'))? as Cell;
    Some(if negative { value.wrapping_neg() } else { value })
}

/// Writes an unsigned number in lower case.
pub fn unsigned(mut value: u128, base: u32) -> String {
    let mut digits = Vec::new();
    loop {
        digits.extend(char::from_digit((value % u128::from(base)) as u32, base));
        value /= u128::from(base);
        if value == 0 {
            return digits.into_iter().rev().collect();
        }
    }
}

/// Writes a signed number in lower case.
pub fn signed(value: i128, base: u32) -> String {
    String::from(if value < 0 { "-" } else { "" }) + &unsigned(value.unsigned_abs(), base)
}

/// The buffer of pictured numeric output (clause 7.3.5.4), filled from its end.
pub(crate) struct Picture {
    buffer: Span,
    held: u32,
}

impl Picture {
    pub(crate) fn new(buffer: Span) -> Self {
        Self { buffer, held: 0 }
    }

    pub(crate) fn clear(&mut self) {
        self.held = 0;
    }

    pub(crate) fn text(&self) -> Span {
        self.buffer.split(self.buffer.len - self.held).1
    }

    pub(crate) fn hold(&mut self, memory: &dyn Memory, byte: u8) -> Result {
        if self.held == self.buffer.len {
            throw!(
                PICTURE_OVERFLOW,
                "pictured numeric output overflow: the limit is {} bytes",
                self.held
            );
        }
        self.held += 1;
        Ok(memory.store(self.text().addr, Width::Byte, byte.into())?)
    }
}
