//! Reads a TOML file into a struct, with errors that give the line and what to write.

use std::{
    fmt,
    marker::PhantomData,
    path::{Path, PathBuf},
};

use okvm_formats::text::pasting_advice;
use serde::{
    Deserialize, Deserializer,
    de::{self, DeserializeOwned, IntoDeserializer, SeqAccess, Visitor},
};
use toml::de::DeTable;

use super::{
    escapes::USE_SINGLE_QUOTES,
    outline::{Outline, Table},
    values::Placed,
};
use crate::{exit::Failure, util::files};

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

/// Reads the file, as [`Document::parse`] does.
pub fn read<T: DeserializeOwned>(path: &Path, tables: &[Table]) -> Result<T, Failure> {
    Document::new(path, &files::read_text(path, MAX_FILE)?).parse(tables)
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

    /// `tables` are those of `T`, with the top first.
    pub fn parse<T: DeserializeOwned>(&self, tables: &[Table]) -> Result<T, Failure> {
        let outline = Outline(tables);
        let root = DeTable::parse(self.source).map_err(|error| self.explain(&error, &outline))?;
        if let Some((offset, message)) = outline.check(root.get_ref(), self.source) {
            return Err(self.mistake(offset, message + self.odd_characters(offset)));
        }
        T::deserialize(root.into_deserializer()).map_err(|error| self.explain(&error, &outline))
    }

    fn explain(&self, error: &toml::de::Error, outline: &Outline) -> Failure {
        let span = error.span().unwrap_or_default();
        let message = match error.message() {
            "duplicate key" => {
                let end = self.line_ends.get(self.line(span.start) - 1);
                let before = end.map_or(self.source, |&end| &self.source[..end]);
                outline.duplicate(self.source.get(span.clone()).unwrap_or_default(), before)
            }
            message if message.contains("escape") || message.contains("unicode value") => {
                format!("{message}; {USE_SINGLE_QUOTES}")
            }
            message => message.into(),
        };
        self.mistake(span.start, message + self.odd_characters(span.start))
    }

    fn odd_characters(&self, offset: usize) -> &'static str {
        pasting_advice(self.source.lines().nth(self.line(offset) - 1).unwrap_or_default())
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
