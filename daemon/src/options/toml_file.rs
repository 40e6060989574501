//! Reads a TOML file into a struct, with errors that give the line and the nearest valid key.

use std::{
    fmt,
    marker::PhantomData,
    path::{Path, PathBuf},
};

use serde::{
    Deserialize, Deserializer,
    de::{self, DeserializeOwned, IntoDeserializer, SeqAccess, Visitor},
};

use super::values::Placed;
use crate::{exit::Failure, files, nearest::nearest};

/// The largest file, in bytes. Parsing takes up to fifty times as much memory.
pub const MAX_FILE: u64 = 1 << 20;

/// A mistake in a TOML file.
#[derive(Debug, thiserror::Error)]
#[error("{}:{line}: {message}", path.display())]
pub struct Error {
    path: PathBuf,
    line: usize,
    message: String,
}

/// Reads the file. `T` must deny unknown fields.
pub fn read<T: DeserializeOwned>(path: &Path) -> Result<T, Failure> {
    Document::new(path, &files::read_text(path, MAX_FILE)?).parse()
}

/// A file's text, which can tell where in it a mistake is.
pub struct Document<'a> {
    path: &'a Path,
    source: &'a str,
    line_ends: Vec<usize>,
}

impl<'a> Document<'a> {
    pub fn new(path: &'a Path, source: &'a str) -> Self {
        Self { path, source, line_ends: source.match_indices('\n').map(|end| end.0).collect() }
    }

    /// What the file's paths are relative to.
    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(self.path)
    }

    /// `T` must deny unknown fields.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Failure> {
        toml::from_str(self.source).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            let line = self.source.lines().nth(self.line(offset) - 1).unwrap_or_default();
            let hint = if line.contains(['\u{A0}', '\u{2018}', '\u{201C}']) {
                "; the line has a no-break space or a curly quote, so type it again"
            } else {
                ""
            };
            self.mistake(offset, explain(error.message()) + hint)
        })
    }

    /// The line of the byte at `offset`.
    pub fn line(&self, offset: usize) -> usize {
        1 + self.line_ends.partition_point(|&end| end < offset)
    }

    /// A mistake at `offset`.
    pub fn mistake(&self, offset: usize, message: impl Into<String>) -> Failure {
        let (path, line) = (self.path.into(), self.line(offset));
        Failure::input(Error { path, line, message: message.into() })
    }
}

fn explain(message: &str) -> String {
    // Serde hands over the valid keys only inside its message.
    let unknown = message.strip_prefix("unknown field `").and_then(|rest| {
        let (key, valid) = rest.rsplit_once("`, expected ")?;
        Some((key, nearest(key, valid.split('`').skip(1).step_by(2))?))
    });
    match unknown {
        Some((key, nearest)) => format!("unknown key `{key}`; did you mean `{nearest}`?"),
        None if message.contains("escape") => {
            format!("{message}; put text that has backslashes in 'single quotes'")
        }
        None => message.into(),
    }
}

/// Reads a list, or a lone string as a list of one.
pub fn list<'de, D: Deserializer<'de>, T: Deserialize<'de>>(from: D) -> Result<Vec<T>, D::Error> {
    List::deserialize(from).map(|list| list.0)
}

/// As [`list`], and gives each item the list's place in the file.
pub fn placed_list<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    from: D,
) -> Result<Vec<Placed<T>>, D::Error> {
    let list = toml::Spanned::<List<T>>::deserialize(from)?;
    let place = list.span().start;
    Ok(list.into_inner().0.into_iter().map(|value| Placed { place, value }).collect())
}

/// A list, or a lone string as a list of one.
pub struct List<T>(pub Vec<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(ListVisitor(PhantomData)).map(Self)
    }
}

struct ListVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for ListVisitor<T> {
    type Value = Vec<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of strings")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<T>, E> {
        Ok(vec![T::deserialize(text.into_deserializer())?])
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Vec<T>, A::Error> {
        Vec::deserialize(de::value::SeqAccessDeserializer::new(items))
    }
}
