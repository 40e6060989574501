//! Finds text or a pattern in a stream, a byte at a time, so that it does not matter how reads cut
//! the stream up.

use std::{fmt, sync::Arc};

use regex_automata::{
    dfa::{Automaton, StartKind, dense},
    nfa::thompson,
    util::{primitives::StateID, start, syntax},
};
use serde::Deserialize;

use crate::watch::Watch;

/// The most memory that a pattern may take.
const MAX_SIZE: usize = 2 << 20;

/// A regular expression.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct Pattern {
    source: String,
    automaton: Arc<dense::DFA<Vec<u32>>>,
    start: StateID,
}

impl TryFrom<String> for Pattern {
    type Error = String;

    fn try_from(source: String) -> Result<Self, String> {
        let syntax = syntax::Config::new().unicode(false).utf8(false).multi_line(true);
        let parsed = syntax::parse_with(&source, &syntax).map_err(|error| {
            let error = error.to_string();
            let cause = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
            format!("the pattern is wrong: {cause}")
        })?;
        let limits = dense::Config::new()
            .start_kind(StartKind::Unanchored)
            .dfa_size_limit(Some(MAX_SIZE))
            .determinize_size_limit(Some(MAX_SIZE));
        let steps = thompson::Config::new()
            .utf8(false)
            .which_captures(thompson::WhichCaptures::None)
            .nfa_size_limit(Some(MAX_SIZE));
        let steps = thompson::Compiler::new().configure(steps).build_from_hir(&parsed).ok();
        let built = steps.and_then(|steps| {
            let automaton = dense::Builder::new().configure(limits).build_from_nfa(&steps).ok()?;
            Some((automaton.start_state(&start::Config::new()).ok()?, Arc::new(automaton)))
        });
        let (start, automaton) =
            built.ok_or("the pattern is too complex; use `*` or `+` in place of large counts")?;
        Ok(Self { source, automaton, start })
    }
}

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
            Self::Pattern(pattern) => write!(f, "the pattern '{}'", pattern.source),
        }
    }
}

impl Wanted {
    /// Starts a search. `previous` is the byte before the first that it will get.
    pub fn search(&self, previous: Option<u8>) -> Search {
        match self {
            Self::Text(text) => Search::Text(Watch::new(Some(text), &[])),
            Self::Pattern(Pattern { automaton, start, .. }) => {
                let state = automaton.start_state(&start::Config::new().look_behind(previous));
                Search::Pattern(automaton.clone(), state.unwrap_or(*start))
            }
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
    Pattern(Arc<dense::DFA<Vec<u32>>>, StateID),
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
            Self::Pattern(automaton, state) => {
                // The automaton tells of a match one byte late, and after a prompt none may come.
                // So a match holds at once if it would before a letter, a space or a line's end.
                *state = automaton.next_state(*state, byte);
                let holds = |next| automaton.is_match_state(automaton.next_state(*state, next));
                if automaton.is_match_state(*state) {
                    Some(Found::BeforeThisByte)
                } else {
                    [b'a', b' ', b'\n'].into_iter().all(holds).then_some(Found::WithThisByte)
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many bytes of `stream` the match takes up, with all before it.
    fn end_of(pattern: &str, stream: &str) -> Option<usize> {
        let mut search = Wanted::Pattern(pattern.to_owned().try_into().unwrap()).search(None);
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
    fn wrong_and_explosive_patterns_are_refused() {
        let refusal = |pattern: &str| Pattern::try_from(pattern.to_owned()).unwrap_err();
        assert!(refusal("(a").contains("unclosed group"));
        assert!(refusal("(a{1000}){1000}").contains("too complex"));
    }
}
