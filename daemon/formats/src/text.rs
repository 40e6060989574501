//! Turns text, however it was saved, into UTF-8, and makes untrusted text safe to show.

use std::mem;

const MARK: char = '\u{FEFF}';

/// Why bytes are not text.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotText {
    /// An encoding that no editor chooses by itself.
    #[error("it is UTF-32")]
    Utf32,
    /// Half of a unit, or of a pair of them.
    #[error("it starts as UTF-16 and does not go on so")]
    BrokenUtf16,
    /// Two encodings, of which the second starts in this line.
    #[error("some of it is UTF-8, and line {0} is not")]
    Mixed(usize),
    /// No text at all.
    #[error("it holds NUL bytes")]
    Binary,
}

/// A file's text.
#[derive(Debug, PartialEq, Eq)]
pub struct Decoded {
    /// Each line ends in a line feed alone.
    pub text: String,
    /// The first line whose meaning rests on taking the file for Latin-1.
    pub guessed: Option<usize>,
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, or else Latin-1.
pub fn decode(bytes: &[u8]) -> Result<Decoded, NotText> {
    if let [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] = bytes {
        return Err(NotText::Utf32);
    }
    let mut guessed = None;
    let text: String = match (utf16_order(bytes), str::from_utf8(bytes)) {
        (Some(unit), _) => {
            let (pairs, []) = bytes.as_chunks() else { return Err(NotText::BrokenUtf16) };
            let text = char::decode_utf16(pairs.iter().copied().map(unit));
            text.collect::<Result<_, _>>().map_err(|_| NotText::BrokenUtf16)?
        }
        (None, _) if bytes.contains(&0) => return Err(NotText::Binary),
        (None, Ok(text)) => text.into(),
        (None, Err(error)) => {
            let before = unix_lines(&String::from_utf8_lossy(&bytes[..error.valid_up_to()]));
            let line = 1 + before.matches('\n').count();
            if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) {
                return Err(NotText::Mixed(line));
            }
            guessed = Some(line);
            bytes.iter().copied().map(char::from).collect()
        }
    };
    if text.contains('\0') {
        return Err(NotText::Binary);
    }
    // DOS editors end a file with Ctrl-Z.
    Ok(Decoded { text: tidy(text.trim_end_matches('\x1A')), guessed })
}

/// How two bytes make a unit.
type Order = fn([u8; 2]) -> u16;

/// With no mark, the order shows in the first character that has a zero byte: the first line's end
/// at the latest.
fn utf16_order(bytes: &[u8]) -> Option<Order> {
    let pairs = bytes.as_chunks().0;
    let ascii = |pair: &[u8; 2]| matches!(pair, [b'\t'..=b'~', 0] | [0, b'\t'..=b'~']);
    match (pairs.first()?, pairs.iter().take(256).find(|pair| ascii(pair))) {
        ([0xFF, 0xFE], _) => Some(u16::from_le_bytes),
        ([0xFE, 0xFF], _) => Some(u16::from_be_bytes),
        (_, Some([_, 0])) => Some(u16::from_le_bytes),
        (_, Some(_)) => Some(u16::from_be_bytes),
        (_, None) => None,
    }
}

/// Makes each CRLF or lone CR a line feed, and drops the byte-order marks that start lines, which
/// is where joining files leaves them.
pub fn tidy(text: &str) -> String {
    let text = unix_lines(text);
    if !text.contains(MARK) {
        return text;
    }
    text.split_inclusive('\n').map(|line| line.trim_start_matches(MARK)).collect()
}

fn unix_lines(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// A stream that may be a saved file. If it starts as one, it becomes UTF-8 with no byte-order
/// mark. Any other passes byte for byte.
#[derive(Debug, Default)]
pub struct Stream {
    has_started: bool,
    utf16: Option<Order>,
    /// The start of a character whose end has not come.
    held: Vec<u8>,
}

impl Stream {
    /// Takes the next piece. The first one alone decides, so that no key waits for another.
    pub fn feed(&mut self, piece: &[u8]) -> Vec<u8> {
        let is_first = !mem::replace(&mut self.has_started, true);
        if is_first {
            self.utf16 = utf16_order(piece).filter(|&unit| starts_as_text(piece, unit));
        }
        let mut bytes = self.utf16.map_or_else(|| piece.to_vec(), |unit| self.convert(piece, unit));
        if is_first && bytes.starts_with("\u{FEFF}".as_bytes()) {
            bytes.drain(..MARK.len_utf8());
        }
        bytes
    }

    fn convert(&mut self, piece: &[u8], unit: Order) -> Vec<u8> {
        self.held.extend(piece);
        let mut units: Vec<_> = self.held.as_chunks().0.iter().copied().map(unit).collect();
        units.pop_if(|last| matches!(last, 0xD800..=0xDBFF));
        self.held.drain(..2 * units.len());
        String::from_utf16_lossy(&units).into()
    }
}

/// A stream may be binary, so this asks for a mark, or for four ASCII characters.
fn starts_as_text(piece: &[u8], unit: Order) -> bool {
    let mut units = piece.as_chunks().0.iter().copied().map(unit).peekable();
    units.peek() == Some(&0xFEFF)
        || units.take_while(|unit| matches!(unit, 0x09..=0x7E)).nth(3).is_some()
}

/// Spells out control characters other than tabs and line feeds, so that untrusted text cannot
/// steer a terminal.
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

/// The first `limit` characters of untrusted text, made [`printable`].
pub fn excerpt(text: &str, limit: usize) -> String {
    printable(text.char_indices().nth(limit).map_or(text, |(end, _)| &text[..end]))
}

/// What to add to a complaint about a line that was copied from a web page; empty for any other.
pub fn pasting_advice(line: &str) -> &'static str {
    if line.contains(['\u{A0}', '\u{2018}', '\u{201C}']) {
        "; the line has a no-break space or a curly quote, so type it again"
    } else {
        ""
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let saved: [&[u8]; 9] = [
            b"\xC3\xA9a\nb",
            b"\xEF\xBB\xBF\xC3\xA9a\r\nb",
            b"\xEF\xBB\xBF\xC3\xA9a\r\n\xEF\xBB\xBFb",
            b"\xE9a\rb",
            b"\xE9a\r\nb\x1A",
            b"\xFF\xFE\xE9\0a\0\r\0\n\0b\0",
            b"\xFE\xFF\0\xE9\0a\0\n\0b",
            b"\xE9\0a\0\n\0b\0",
            b"\0\xE9\0a\0\n\0b",
        ];
        for bytes in saved {
            assert_eq!(decode(bytes).unwrap().text, "\u{E9}a\nb", "{bytes:?}");
        }
    }

    #[test]
    fn binary_and_broken_files_are_refused() {
        for bytes in [&b"\x7FELF\x01\0"[..], b"\xFF\xFEa", b"\xFF\xFE\0\xD8", b"\xFF\xFE\0\0"] {
            assert!(decode(bytes).is_err(), "{bytes:?}");
        }
    }

    #[test]
    fn a_guess_or_a_mix_of_encodings_names_its_line() {
        assert_eq!(decode(b"a\r\nb\r\xE9").unwrap().guessed, Some(3));
        assert_eq!(decode(b"\xC3\xA9\n\xE9"), Err(NotText::Mixed(2)));
    }

    #[test]
    fn a_stream_is_changed_only_if_it_starts_as_a_saved_file() {
        let through = |pieces: &[&[u8]]| {
            let mut stream = Stream::default();
            pieces.iter().flat_map(|piece| stream.feed(piece)).collect::<Vec<_>>()
        };
        assert_eq!(through(&[b"\xFF\xFEa", b"\0\x3D\xD8", b"\0\xDE"]), "a\u{1F600}".as_bytes());
        assert_eq!(through(&[b"\xEF\xBB\xBFa", b"\xEF\xBB\xBF"]), b"a\xEF\xBB\xBF");
        assert_eq!(through(&[b"a\0\xFF", b"\xFF\xFE"]), b"a\0\xFF\xFF\xFE");
    }

    #[test]
    fn control_characters_are_spelt_out() {
        assert_eq!(printable("a\x1B[2J\r\u{9B}é\n"), "a\\u{1b}[2J\\r\\u{9b}é\n");
    }
}
