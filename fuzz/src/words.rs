//! Source text with two bytes to a known word, so that one mutation makes a whole other word.

use std::collections::HashMap;

use crate::input::Input;

/// Numbers at the edges of cells, and of the smaller sizes.
pub const EDGES: &str = "-1 -2 0 1 2 3 8 20 7f 80 ff 100 1000 ffff 10000 100000 7fffffff 80000000 \
    ffffffff fffffff8 100000000 7fffffffffffffff 8000000000000000";

/// The known words. A byte below 0x80 stands for itself, 0xff for the byte after it, and any other
/// starts the number of a word.
pub struct Words(Vec<String>);

impl Words {
    /// `names`, and the [`EDGES`] often enough to be a good part of what a mutation picks.
    pub fn new<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        let edges = EDGES.split_whitespace().cycle().take(256);
        Self(edges.chain(names).map(String::from).collect())
    }

    /// The text that `data` stands for.
    pub fn expand(&self, data: &[u8]) -> Vec<u8> {
        let (mut input, mut text) = (Input(data), Vec::new());
        while !input.is_empty() {
            match input.byte() {
                0xff => text.push(input.byte()),
                high @ 0x80.. => {
                    let number = usize::from(high & 0x7f) << 8 | usize::from(input.byte());
                    if text.last().is_some_and(|last: &u8| !last.is_ascii_whitespace()) {
                        text.push(b' ');
                    }
                    text.extend(self.0[number % self.0.len()].bytes().chain([b' ']));
                }
                byte => text.push(byte),
            }
        }
        text
    }

    /// Inputs that stand for `texts`, but for spaces and what is not ASCII.
    pub fn shrink<'a>(&self, texts: impl IntoIterator<Item = &'a str>) -> Vec<Vec<u8>> {
        let numbers: HashMap<&str, u16> = self.0.iter().map(String::as_str).zip(0x8000..).collect();
        let piece = |piece: &str| match numbers.get(piece.trim_end()) {
            Some(number) if piece.ends_with('\n') => [&number.to_be_bytes()[..], b"\n"].concat(),
            Some(number) => number.to_be_bytes().to_vec(),
            None => piece.bytes().filter(u8::is_ascii).collect(),
        };
        let shrink = |text: &str| text.split_inclusive([' ', '\n']).flat_map(piece).collect();
        texts.into_iter().map(shrink).collect()
    }
}
