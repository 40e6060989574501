//! The values that options take, read the same way from a flag and from TOML.

use std::{
    convert::Infallible,
    ffi::OsString,
    fmt,
    marker::PhantomData,
    path::{Path, PathBuf},
    str::FromStr,
    time::Duration,
};

use clap::ValueEnum;
use okvm_abi::layout::{MAX_CPUS, MAX_RAM, MIN_RAM, Ram};
use okvm_formats::quantity;
use okvm_vmm::{DiskFormat, DiskOptions, SectorSize};
use serde::{Deserialize, Deserializer, de};

use super::{CardSpec, QemuDevice, VfioSpec, suffix};
use crate::{exit::Failure, watch};

/// `--accel`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum AccelChoice {
    #[default]
    Auto,
    Kvm,
    Qemu,
}

impl FromStr for AccelChoice {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        ValueEnum::from_str(text.trim(), true).map_err(|_| "it must be auto, kvm or qemu")
    }
}

/// `--memory`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Memory(pub Ram);

impl FromStr for Memory {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let size = quantity::memory_size(text).ok_or("it must be a size, such as 512M or 2GiB")?;
        Ram::new(size).map(Self).ok_or_else(|| {
            format!(
                "it must be a whole number of MiB from {}M to {}G",
                MIN_RAM >> 20,
                MAX_RAM >> 30
            )
        })
    }
}

/// `--cpus`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cpus(pub u8);

impl FromStr for Cpus {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let count = text.trim().parse().ok().filter(|count| (1..=MAX_CPUS).contains(count));
        count.map(Self).ok_or_else(|| format!("it must be a whole number from 1 to {MAX_CPUS}"))
    }
}

/// `--timeout`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seconds(pub Duration);

impl FromStr for Seconds {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        quantity::time(text).map(Self).ok_or("it must be a time above zero, such as 30, 0.5 or 2m")
    }
}

/// `--setenv`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Assignment {
    pub name: String,
    pub value: String,
}

impl FromStr for Assignment {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, value) = text.split_once('=').ok_or("it must be NAME=VALUE")?;
        Ok(Self { name: name.trim().into(), value: value.into() })
    }
}

/// Text to watch the console for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Text(pub String);

impl FromStr for Text {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let visible = watch::is_visible(text);
        visible.then(|| Self(text.into())).ok_or("it must have a character that a console shows")
    }
}

/// A value, and where it stood among the options.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placed<T> {
    pub place: usize,
    pub value: T,
}

impl<T> From<T> for Placed<T> {
    fn from(value: T) -> Self {
        Self { place: 0, value }
    }
}

/// `--disk` and `--cdrom`. A file's name may hold commas, so only the file system can tell where it ends.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DiskSpec(PathBuf);

impl DiskSpec {
    pub(super) fn new(text: OsString) -> Self {
        Self(text.into())
    }

    pub(super) fn make_relative_to(&mut self, folder: &Path) {
        self.0 = folder.join(&self.0);
    }

    /// Makes the disk a snapshot.
    pub fn discard_writes(&mut self) {
        self.0.as_mut_os_string().push(",snapshot");
    }

    /// The longest leading part that names a file, and the options that follow it.
    pub fn resolve(&self) -> Result<(&Path, DiskOptions), Failure> {
        let mut options = DiskOptions::default();
        let path = suffix::split_file(
            &self.0,
            "ro, snapshot, format=raw|qcow2 or sector=512|4096",
            |option| {
                match option {
                    "ro" => options.read_only = true,
                    "snapshot" => options.snapshot = true,
                    "format=raw" => options.format = Some(DiskFormat::Raw),
                    "format=qcow2" => options.format = Some(DiskFormat::Qcow2),
                    "sector=512" => options.sector = Some(SectorSize::Small),
                    "sector=4096" | "sector=4k" => options.sector = Some(SectorSize::Large),
                    _ => return Ok(false),
                }
                Ok(true)
            },
        );
        let path = path.map_err(|cause| Failure::input(format!("disk {cause}")))?;
        Ok((path, options))
    }
}

impl FromStr for DiskSpec {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(Self(text.into()))
    }
}

/// Reads a TOML string or number as the flag's text would be read.
struct AsTyped<T>(PhantomData<T>);

impl<T: FromStr<Err: fmt::Display>> de::Visitor<'_> for AsTyped<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(|cause| E::custom(format!("invalid value `{text}`: {cause}")))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }
}

macro_rules! deserialize_as_typed {
    ($($value:ty),*) => {$(
        impl<'de> Deserialize<'de> for $value {
            fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                from.deserialize_any(AsTyped(PhantomData))
            }
        }
    )*};
}

deserialize_as_typed!(AccelChoice, Cpus, Memory, Seconds, Assignment, Text, DiskSpec);
deserialize_as_typed!(CardSpec, QemuDevice, VfioSpec);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_is_whole_mib_within_the_limits() {
        assert_eq!("1.5G".parse::<Memory>().map(|memory| memory.0.size()), Ok(1536 << 20));
        for text in ["31M", "255G", "1T", "64.5M"] {
            assert!(text.parse::<Memory>().unwrap_err().contains("whole number of MiB"), "{text}");
        }
    }

    #[test]
    fn commas_belong_to_a_disks_name_as_far_as_such_a_file_exists() {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        for name in ["a, b.img", "c,ro"] {
            std::fs::write(at(name), "").unwrap();
        }
        let resolve = |name| {
            let spec = DiskSpec(at(name));
            spec.resolve().map(|(path, o)| (path.to_owned(), o.read_only, o.snapshot))
        };
        assert_eq!(resolve("a, b.img,ro,snapshot"), Ok((at("a, b.img"), true, true)));
        assert_eq!(resolve("c,ro"), Ok((at("c,ro"), false, false)));
        assert_eq!(resolve("missing,x,ro"), Ok((at("missing,x"), true, false)));
        assert!(resolve("a, b.img,readonly").unwrap_err().message.contains("`readonly`"));
    }
}
