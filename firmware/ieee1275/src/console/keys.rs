//! The line editor's keys (clause 7.2.3) from bytes: control characters, and the escape sequences
//! of ANSI terminals.

use alloc::vec::Vec;

use okvm_forth::Result;

use super::key;
use crate::Firmware;

const ESCAPE: u8 = 0x1b;

/// A keystroke. Cursor and editing keys arrive as the control keys that do the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Key {
    /// Text.
    Byte(u8),
    /// Control and a lower-case letter or a sign.
    Control(u8),
    /// Escape, then a lower-case letter.
    Escape(u8),
    Enter,
    /// A key that has no use.
    Other,
    /// Input is at its end.
    Ended,
}

/// Waits for a keystroke. CR, LF and CR LF are all one Enter.
pub(crate) fn read_key(f: &mut Firmware) -> Result<Key> {
    let Some(byte) = key(f)? else { return Ok(Key::Ended) };
    f.host.console.input.after_return = byte == b'\r';
    Ok(match byte {
        b'\r' | b'\n' => Key::Enter,
        ESCAPE => escape_sequence(f)?,
        0x7f => Key::Control(b'h'),
        0..0x20 => Key::Control((byte | 0x40).to_ascii_lowercase()),
        _ => Key::Byte(byte),
    })
}

fn escape_sequence(f: &mut Firmware) -> Result<Key> {
    Ok(match key(f)? {
        Some(b'[' | b'O') => control_sequence(f)?,
        Some(0x08 | 0x7f) => Key::Escape(b'h'),
        Some(b'\r' | b'\n') => Key::Enter,
        Some(letter) => Key::Escape(letter.to_ascii_lowercase()),
        None => Key::Ended,
    })
}

fn control_sequence(f: &mut Firmware) -> Result<Key> {
    let mut parameters = Vec::new();
    let last = loop {
        match key(f)? {
            Some(byte @ 0x20..0x40) if parameters.len() < 16 => parameters.push(byte),
            Some(byte) => break byte,
            None => return Ok(Key::Ended),
        }
    };
    let modified = parameters.contains(&b';');
    Ok(match (last, parameters.as_slice()) {
        (b'A', _) => Key::Control(b'p'),
        (b'B', _) => Key::Control(b'n'),
        (b'C', _) if modified => Key::Escape(b'f'),
        (b'D', _) if modified => Key::Escape(b'b'),
        (b'C', _) => Key::Control(b'f'),
        (b'D', _) => Key::Control(b'b'),
        (b'H', _) | (b'~', b"1" | b"7") => Key::Control(b'a'),
        (b'F', _) | (b'~', b"4" | b"8") => Key::Control(b'e'),
        (b'~', b"3") => Key::Control(b'd'),
        _ => Key::Other,
    })
}
