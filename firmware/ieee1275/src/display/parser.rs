//! Splits a display's input into characters, controls and the sequences of ANSI X3.64 (Annex B).
//!
//! The standard's text is ISO 8859-1, but today's clients send UTF-8, often a byte at a time. So
//! a byte that may start a UTF-8 character is shown at once, and replaced if the rest follows.

const ESC: u8 = 0x1b;
/// Parameters beyond this many are dropped.
const MAX_PARAMETERS: usize = 16;

/// What the input asks for.
#[derive(Clone, Copy)]
pub(super) enum Action {
    /// Shows a character of ISO 8859-1.
    Print(u8),
    /// Shows one in place of the last.
    Replace(u8),
    Control(u8),
    /// ESC and this character.
    Escape(u8),
    /// A control sequence, with its final character.
    Sequence(Parameters, u8),
    /// The same with a question mark: DEC's private modes.
    Private(Parameters, u8),
}

/// A control sequence's numbers. One that is left out is zero.
#[derive(Clone, Copy, Default)]
pub(super) struct Parameters {
    values: [u16; MAX_PARAMETERS],
    last: usize,
}

impl Parameters {
    pub(super) fn all(&self) -> &[u16] {
        &self.values[..MAX_PARAMETERS.min(self.last + 1)]
    }

    /// A parameter whose default is one.
    pub(super) fn count(&self, index: usize) -> i64 {
        self.values[index].max(1).into()
    }

    fn add(&mut self, byte: u8) {
        match (byte, self.values.get_mut(self.last)) {
            (b';', Some(_)) => self.last += 1,
            (_, Some(value)) => {
                *value = value.saturating_mul(10).saturating_add((byte - b'0').into())
            }
            (_, None) => {}
        }
    }
}

/// Where the input stands between two bytes.
#[derive(Clone, Copy, Default)]
pub(super) enum Parser {
    #[default]
    Text,
    /// The first bytes of what may be a UTF-8 character.
    Utf8([u8; 4], usize),
    Escape,
    /// An escape sequence with intermediate characters, such as a choice of character set.
    LongEscape,
    Sequence {
        parameters: Parameters,
        private: bool,
        /// It has a part that no sequence of ours has.
        foreign: bool,
    },
    /// A control string, such as a window's title.
    String,
}

impl Parser {
    /// Takes a byte, and hands what it completes to `act`.
    pub(super) fn feed(&mut self, byte: u8, act: &mut impl FnMut(Action)) {
        *self = match (*self, byte) {
            (Self::Utf8(mut bytes, len), _) => {
                bytes[len] = byte;
                match str::from_utf8(&bytes[..=len]) {
                    Ok(text) => {
                        text.chars().map(nearest).map(Action::Replace).for_each(act);
                        Self::Text
                    }
                    Err(error) if error.error_len().is_none() => Self::Utf8(bytes, len + 1),
                    Err(_) => {
                        *self = Self::Text;
                        return bytes[1..=len].iter().for_each(|&byte| self.feed(byte, act));
                    }
                }
            }
            (_, ESC) => Self::Escape,
            // CAN and SUB cancel. A line's end also ends a string, or stray bytes could hide all.
            (_, 0x18 | 0x1a) | (Self::String, 0x07) => Self::Text,
            (Self::String, b'\r' | b'\n') => {
                act(Action::Control(byte));
                Self::Text
            }
            (Self::String, _) | (_, 0x7f) => *self,
            (_, ..0x20) => {
                act(Action::Control(byte));
                *self
            }
            (Self::Escape, b'[') | (Self::Text, 0x9b) => {
                Self::Sequence { parameters: Parameters::default(), private: false, foreign: false }
            }
            (_, 0x80..0xa0) => Self::Text,
            (Self::Text, _) | (_, 0xa0..) => {
                act(Action::Print(byte));
                if let 0xc2..=0xf4 = byte { Self::Utf8([byte, 0, 0, 0], 1) } else { Self::Text }
            }
            (Self::Escape, b']' | b'P' | b'X' | b'^' | b'_') => Self::String,
            (Self::Escape | Self::LongEscape, ..0x30) => Self::LongEscape,
            (Self::LongEscape, _) | (Self::Sequence { foreign: true, .. }, 0x40..) => Self::Text,
            (Self::Escape, _) => {
                act(Action::Escape(byte));
                Self::Text
            }
            (Self::Sequence { parameters, private, .. }, 0x40..) => {
                act(if private { Action::Private } else { Action::Sequence }(parameters, byte));
                Self::Text
            }
            (Self::Sequence { mut parameters, mut private, mut foreign }, _) => {
                match byte {
                    b'0'..=b'9' | b';' => parameters.add(byte),
                    b'?' => private = true,
                    _ => foreign = true,
                }
                Self::Sequence { parameters, private, foreign }
            }
        };
    }
}

/// The character of ISO 8859-1 that looks most like this one.
fn nearest(character: char) -> u8 {
    match character {
        '\u{a0}'..='ÿ' => character as u8,
        '─' | '━' | '═' | '‐'..='―' | '−' => b'-',
        '│' | '┃' | '║' => b'|',
        '┄'..='╿' => b'+',
        '▀'..='▟' => b'#',
        '↑' | '▲' => b'^',
        '↓' | '▼' => b'v',
        '←' | '◀' | '◄' => b'<',
        '→' | '▶' | '►' => b'>',
        '‘' | '’' => b'\'',
        '“' | '”' | '„' => b'"',
        '•' => 0xb7,
        _ => b'?',
    }
}
