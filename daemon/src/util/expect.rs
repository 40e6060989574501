//! Watches console output for text, across reads and through escape sequences (ECMA-48).

/// What the console showed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Sighting {
    /// The expected text.
    Expected,
    /// This text, which means failure.
    Forbidden(String),
}

/// Looks for one expected text and any number of forbidden ones. Its memory is that of the texts.
#[derive(Debug, Default)]
pub struct Watch {
    filter: Filter,
    /// Forbidden texts come first, so that they win a tie.
    patterns: Vec<(Pattern, Sighting)>,
}

impl Watch {
    /// Each text must pass [`is_visible`].
    pub fn new(expected: Option<&str>, forbidden: &[String]) -> Self {
        let forbidden =
            forbidden.iter().map(|text| (Pattern::new(text), Sighting::Forbidden(text.clone())));
        let expected = expected.map(|text| (Pattern::new(text), Sighting::Expected));
        Self { filter: Filter::Text, patterns: forbidden.chain(expected).collect() }
    }

    /// Takes the next output, and gives the first text that it completes.
    pub fn feed(&mut self, output: &[u8]) -> Option<Sighting> {
        if self.patterns.is_empty() {
            return None;
        }
        for &byte in output.iter().filter(|&&byte| self.filter.shows(byte)) {
            for (pattern, sighting) in &mut self.patterns {
                if pattern.advance(byte) {
                    return Some(sighting.clone());
                }
            }
        }
        None
    }
}

/// Whether `text` has anything that a console would show.
pub fn is_visible(text: &str) -> bool {
    !visible(text).is_empty()
}

fn visible(text: &str) -> Vec<u8> {
    let mut filter = Filter::Text;
    text.bytes().filter(|&byte| filter.shows(byte)).collect()
}

/// Where the stream stands in an escape sequence.
#[derive(Clone, Copy, Debug, Default)]
pub enum Filter {
    #[default]
    Text,
    Escape,
    Intermediate,
    Control,
    Command,
}

impl Filter {
    /// Whether `byte` is text. Carriage returns are not, so that a line feed in the awaited text
    /// matches each way of ending a line.
    pub fn shows(&mut self, byte: u8) -> bool {
        const ESC: u8 = 0x1B;
        const BEL: u8 = 0x07;
        let (next, shown) = match (*self, byte) {
            (_, ESC) => (Self::Escape, false),
            // Ending here, a sequence that was cut short hides no more than its line.
            (_, b'\n') => (Self::Text, true),
            (Self::Text, _) => (Self::Text, byte >= b' ' || byte == b'\t'),
            (Self::Escape, b'[') => (Self::Control, false),
            (Self::Escape, b']' | b'P' | b'^' | b'_') => (Self::Command, false),
            (Self::Escape | Self::Intermediate, 0x20..=0x2F) => (Self::Intermediate, false),
            (Self::Control, ..=0x3F) => (Self::Control, false),
            (Self::Command, _) if byte != BEL => (Self::Command, false),
            _ => (Self::Text, false),
        };
        *self = next;
        shown
    }
}

/// A Knuth-Morris-Pratt matcher.
#[derive(Debug)]
struct Pattern {
    text: Vec<u8>,
    /// For each prefix, the length of the longest shorter prefix that ends it.
    borders: Vec<usize>,
    matched: usize,
}

impl Pattern {
    fn new(text: &str) -> Self {
        let mut pattern = Self { text: visible(text), borders: vec![0], matched: 0 };
        for end in 1..pattern.text.len() {
            let border = pattern.extend(pattern.borders[end - 1], pattern.text[end]);
            pattern.borders.push(border);
        }
        pattern
    }

    fn extend(&self, mut matched: usize, byte: u8) -> usize {
        while matched > 0 && self.text.get(matched) != Some(&byte) {
            matched = self.borders[matched - 1];
        }
        matched + usize::from(self.text.get(matched) == Some(&byte))
    }

    fn advance(&mut self, byte: u8) -> bool {
        self.matched = self.extend(self.matched, byte);
        self.matched == self.text.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_matches_wherever_reads_and_escape_sequences_split_it() {
        let output = b"GNGNU\x1B[1;7m \x1B]0;title\x07GR\x1B(B\x1B[?25lUB\n\rok";
        for split in 0..output.len() {
            let mut watch = Watch::new(Some("GNU GRUB\nok"), &[]);
            assert_eq!(watch.feed(&output[..split]), None);
            assert_eq!(watch.feed(&output[split..]), Some(Sighting::Expected));
        }
    }

    #[test]
    fn the_inside_of_an_escape_sequence_is_not_text() {
        assert_eq!(Watch::new(Some("2J"), &[]).feed(b"\x1B[2J"), None);
    }

    #[test]
    fn the_text_that_ends_first_decides_and_failure_wins_a_tie() {
        let sighting = |output| Watch::new(Some("ok"), &["not ok".into()]).feed(output);
        assert_eq!(sighting(b"ok, not ok"), Some(Sighting::Expected));
        assert_eq!(sighting(b"not ok"), Some(Sighting::Forbidden("not ok".into())));
    }

    #[test]
    fn the_matcher_agrees_with_substring_search() {
        let word = |bits: u32, length| -> String {
            (0..length).map(|bit| if bits >> bit & 1 == 0 { 'a' } else { 'b' }).collect()
        };
        for text in (0..32).map(|bits| word(bits, 5)) {
            for output in (0..512).map(|bits| word(bits, 9)) {
                let seen = Watch::new(Some(&text), &[]).feed(output.as_bytes()).is_some();
                assert_eq!(seen, output.contains(&text), "{text} in {output}");
            }
        }
    }
}
