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

use super::Placed;
use crate::{exit::Failure, nearest::nearest, text};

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
    let source = text::read(path)?;
    toml::from_str(&source).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        let line = 1 + source.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        Failure::input(Error { path: path.into(), line, message: explain(error.message()) })
    })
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

struct List<T>(Vec<T>);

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
