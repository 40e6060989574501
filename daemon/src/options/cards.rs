//! The values of `--card` and `--qemu-device`.

use std::{
    convert::Infallible,
    path::{Path, PathBuf},
    str::FromStr,
};

use okvm_abi::{
    layout::{PCI_MEMORY_32, PCI_MEMORY_64},
    link::CardDialect,
};
use okvm_formats::quantity;
use okvm_vmm::{BarSpace, CardBar};

use super::suffix;
use crate::exit::Failure;

/// `--card`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CardSpec(pub PathBuf);

/// What follows a card's ROM.
#[derive(Debug, Default)]
pub struct CardOptions {
    pub dialect: CardDialect,
    /// The BARs that were given; the inner option is empty for `none`.
    pub bars: [Option<Option<CardBar>>; 6],
}

impl CardSpec {
    /// The ROM's file, and the options that follow it.
    pub fn resolve(&self) -> Result<(&Path, CardOptions), Failure> {
        let mut options = CardOptions::default();
        let known = "order=big|little, cells=32|64 or bar0= to bar5=";
        let path = suffix::split_file(&self.0, known, |option| {
            let bar = option.strip_prefix("bar").and_then(|rest| rest.split_once('='));
            let bar = bar.and_then(|(index, value)| {
                Some((options.bars.get_mut(index.trim().parse::<usize>().ok()?)?, value.trim()))
            });
            match bar {
                Some((bar, "none" | "0")) => *bar = Some(None),
                Some((bar, value)) => {
                    *bar = Some(Some(parse_bar(value).map_err(|why| format!("`{option}`: {why}"))?))
                }
                None => return suffix::take_dialect(&mut options.dialect, option),
            }
            Ok(true)
        });
        Ok((path.map_err(|cause| Failure::input(format!("card {cause}")))?, options))
    }
}

impl FromStr for CardSpec {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(Self(text.into()))
    }
}

fn parse_bar(text: &str) -> Result<CardBar, String> {
    let syntax = "a BAR is none, io:SIZE or [mem64:][prefetch:]SIZE, such as 16M or io:256";
    let (mut space, mut prefetchable, mut size) = (BarSpace::Memory32, false, None);
    for word in text.split(':').map(str::trim) {
        match word {
            "io" => space = BarSpace::Io,
            "mem" | "mem32" => space = BarSpace::Memory32,
            "mem64" => space = BarSpace::Memory64,
            "prefetch" => prefetchable = true,
            _ if size.is_none() => size = Some(quantity::size(word).ok_or(syntax)?),
            _ => return Err(syntax.into()),
        }
    }
    let size = size.filter(|_| !prefetchable || space != BarSpace::Io).ok_or(syntax)?;
    let (most, shown) = match space {
        BarSpace::Io => (256, "256 ports"),
        BarSpace::Memory32 => (1 << (PCI_MEMORY_32.end - PCI_MEMORY_32.start).ilog2(), "1G"),
        BarSpace::Memory64 => (PCI_MEMORY_64.end - PCI_MEMORY_64.start, "256G"),
    };
    if !size.is_power_of_two() || !(16..=most).contains(&size) {
        return Err(format!("the size of such a BAR is a power of two from 16 to {shown}"));
    }
    Ok(CardBar { space, prefetchable, size })
}

/// `--qemu-device`: what follows QEMU's `-device`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct QemuDevice(pub String);

impl QemuDevice {
    /// Looks for `romfile=` in `folder`. QEMU finds a name that is not there among its own ROMs.
    pub(super) fn make_relative_to(&mut self, folder: &Path) {
        // QEMU writes a comma within a value twice, and no argument can hold a NUL.
        let hidden = self.0.replace(",,", "\0");
        let parts = hidden.split(',').map(|part| {
            let rom = part.strip_prefix("romfile=").map(|rom| folder.join(rom.replace('\0', ",")));
            match rom.filter(|rom| rom.is_file()) {
                Some(rom) => format!("romfile={}", rom.to_string_lossy().replace(',', ",,")),
                None => part.replace('\0', ",,"),
            }
        });
        self.0 = parts.collect::<Vec<_>>().join(",");
    }
}

impl FromStr for QemuDevice {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        if text.is_empty()
            || text.contains('\0')
            || text.split(',').any(|part| matches!(part, "help" | "?"))
        {
            return Err("it must name a device; `qemu-system-x86_64 -device help` lists them");
        }
        Ok(Self(text.into()))
    }
}
