//! Finds text or a pattern in a stream, a byte at a time, so that it does not matter how reads cut
//! the stream up.

use std::fmt;

use super::pattern::{Pattern, Progress};
use crate::util::expect::Watch;

/// What a step waits to see.
#[derive(Clone, Debug)]
pub enum Wanted {
    Text(String),
    Pattern(Pattern),
}

impl fmt::Display for Wanted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => write!(f, "{text:?}"),
            Self::Pattern(pattern) => write!(f, "the pattern '{pattern}'"),
        }
    }
}

impl Wanted {
    /// Starts a search. `previous` is the byte before the first that it will get.
    pub fn search(&self, previous: Option<u8>) -> Search {
        match self {
            Self::Text(text) => Search::Text(Watch::new(Some(text), &[])),
            Self::Pattern(pattern) => Search::Pattern(pattern.start(previous)),
        }
    }

    /// Whether these lines have it.
    pub fn is_in(&self, lines: &str) -> bool {
        if let Self::Text(text) = self {
            return lines.contains(text);
        }
        let mut search = self.search(None);
        lines.bytes().chain([b'\n']).any(|byte| search.feed(byte).is_some())
    }
}

/// A search that is under way.
pub enum Search {
    Text(Watch),
    Pattern(Progress),
}

/// Where a match ends.
#[derive(Debug, PartialEq, Eq)]
pub enum Found {
    WithThisByte,
    BeforeThisByte,
}

impl Search {
    /// Takes the next byte. The shortest match counts.
    pub fn feed(&mut self, byte: u8) -> Option<Found> {
        match self {
            Self::Text(watch) => watch.feed(&[byte]).map(|_| Found::WithThisByte),
            Self::Pattern(progress) => {
                if progress.advance(byte) {
                    return Some(Found::BeforeThisByte);
                }
                // A match may depend on the byte after it, and after a prompt none may come. So it
                // holds at once if it would before a letter, a space or a line's end.
                let holds = [b'a', b' ', b'\n'].into_iter().all(|next| progress.ends_before(next));
                holds.then_some(Found::WithThisByte)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many bytes of `stream` the match takes up, with all before it.
    fn end_of(pattern: &str, stream: &str) -> Option<usize> {
        let mut search = Wanted::Pattern(Pattern::new(pattern, &mut 0).unwrap()).search(None);
        stream.bytes().enumerate().find_map(|(at, byte)| {
            search.feed(byte).map(|found| at + usize::from(found == Found::WithThisByte))
        })
    }

    #[test]
    fn a_match_needs_no_further_byte_unless_its_end_depends_on_one() {
        assert_eq!(end_of(r"\w+> ", "grub> "), Some(6));
        assert_eq!(end_of(r"^\d+$", "a1\n12"), None);
        assert_eq!(end_of(r"^\d+$", "a1\n12x\n34\n"), Some(9));
        assert_eq!(end_of(r"ok\b", "okay ok."), Some(7));
        assert_eq!(end_of(r"(?i)é\nB", "é\nb"), Some(4));
    }

    #[test]
    fn a_count_of_any_characters_is_no_burden() {
        let stream = format!("error error: {} failed", "x".repeat(37));
        assert_eq!(end_of("error.{0,40}failed", &stream), Some(stream.len()));
        assert_eq!(end_of("error.{0,39}failed", &stream), None);
        assert_eq!(end_of(r"(x*)*\A|(|r)+o.{4}", &stream), Some(0));
    }
}
