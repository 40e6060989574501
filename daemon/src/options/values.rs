//! The simple values that options take.

use std::{str::FromStr, time::Duration};

use clap::ValueEnum;
use okvm_abi::{
    layout::{MAX_CPUS, MAX_RAM, MIN_RAM, Ram},
    platform::Platform,
    quirk::Quirk,
};
use okvm_formats::quantity;

use crate::util::{expect, suggest::choose};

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

/// `--platform`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PlatformChoice(pub Platform);

impl FromStr for PlatformChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        choose("platform", text, &Platform::ALL).map(Self)
    }
}

/// `--quirk`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QuirkChoice(pub Quirk);

impl FromStr for QuirkChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        choose("quirk", text, &Quirk::ALL).map(Self)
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
        let visible = expect::is_visible(text);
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
}
