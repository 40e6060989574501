//! Reads the files that users give, and turns their text, however it was saved, into UTF-8.

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

use crate::exit::Failure;

/// The largest text file, in bytes.
const MAX_TEXT: u64 = 16 << 20;

/// Why a file cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read {}: {}", .0.display(), .1)]
    Io(PathBuf, io::Error),
    #[error("{} is larger than the limit of {} MiB", .0.display(), .1 >> 20)]
    TooLarge(PathBuf, u64),
    #[error("{} is not text: {}; save it as UTF-8", .0.display(), .1)]
    NotText(PathBuf, String),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::input(error)
    }
}

/// Reads a file, or a pipe, of at most `limit` bytes.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>, Error> {
    let failed = |error| Error::Io(path.into(), error);
    let file = File::open(path).map_err(failed)?;
    let too_large = || Error::TooLarge(path.into(), limit);
    if file.metadata().map_err(failed)?.len() > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    file.take(limit + 1).read_to_end(&mut bytes).map_err(failed)?;
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

/// Reads a text file as UTF-8 whose lines end in a line feed alone.
pub fn read(path: &Path) -> Result<String, Error> {
    read_up_to(path, MAX_TEXT)
}

/// As [`read`], for a kind of text with a limit of its own.
pub fn read_up_to(path: &Path, limit: u64) -> Result<String, Error> {
    let guessed = |line| {
        tracing::warn!("{}:{line}: this is not UTF-8, so it is read as Latin-1", path.display());
    };
    decode(&read_bytes(path, limit)?, guessed).map_err(|why| Error::NotText(path.into(), why))
}

/// Calls `guessed` with the first line whose meaning rests on taking the text for Latin-1.
fn decode(bytes: &[u8], guessed: impl FnOnce(usize)) -> Result<String, String> {
    let mut first_guess = None;
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => return Err("it is UTF-32".into()),
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => match str::from_utf8(bytes) {
            Ok(text) => text.to_owned(),
            Err(error) => {
                let before = unix_lines(&String::from_utf8_lossy(&bytes[..error.valid_up_to()]));
                let line = 1 + before.matches('\n').count();
                if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) {
                    return Err(format!("some of it is UTF-8, and line {line} is not"));
                }
                first_guess = Some(line);
                bytes.iter().copied().map(char::from).collect()
            }
        },
    };
    if text.contains('\0') {
        return Err("it holds NUL bytes".into());
    }
    if let Some(line) = first_guess {
        guessed(line);
    }
    // DOS editors end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches('\x1A');
    Ok(unix_lines(text))
}

/// Makes each CRLF or lone CR a line feed.
pub fn unix_lines(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, &'static str> {
    let broken = "it starts as UTF-16 and does not go on so";
    let (pairs, []) = bytes.as_chunks() else { return Err(broken) };
    char::decode_utf16(pairs.iter().copied().map(unit)).map(|c| c.map_err(|_| broken)).collect()
}

/// Spells out control characters other than line feeds, so that untrusted text cannot steer a
/// terminal.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        let reorders = matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
        if reorders || (c.is_control() && c != '\n' && c != '\t') {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let saved: [&[u8]; 8] = [
            b"a\xC3\xA9\nb",
            b"\xEF\xBB\xBFa\xC3\xA9\r\nb",
            b"a\xE9\rb",
            b"a\xE9\r\nb\x1A",
            b"\xFF\xFEa\0\xE9\0\r\0\n\0b\0",
            b"\xFE\xFF\0a\0\xE9\0\n\0b",
            b"a\0\xE9\0\n\0b\0",
            b"\0a\0\xE9\0\n\0b",
        ];
        for bytes in saved {
            assert_eq!(decode(bytes, drop).as_deref(), Ok("a\u{E9}\nb"), "{bytes:?}");
        }
    }

    #[test]
    fn binary_and_broken_files_are_refused() {
        for bytes in [&b"\x7FELF\x01\0"[..], b"\xFF\xFEa", b"\xFF\xFE\0\xD8", b"\xFF\xFE\0\0"] {
            assert!(decode(bytes, drop).is_err(), "{bytes:?}");
        }
    }

    #[test]
    fn a_guess_or_a_mix_of_encodings_names_its_line() {
        let mut guess = None;
        assert!(decode(b"a\r\nb\r\xE9", |line| guess = Some(line)).is_ok());
        assert_eq!(guess, Some(3));
        assert!(decode(b"\xC3\xA9\n\xE9", drop).unwrap_err().contains("line 2"));
    }

    #[test]
    fn an_endless_file_is_refused_at_the_limit() {
        assert!(matches!(read_bytes(Path::new("/dev/zero"), 4096), Err(Error::TooLarge(..))));
    }

    #[test]
    fn control_characters_are_spelt_out() {
        assert_eq!(printable("a\x1B[2J\r\u{9B}é\n"), "a\\u{1b}[2J\\r\\u{9b}é\n");
    }
}
