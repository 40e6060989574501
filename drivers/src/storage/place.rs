//! The parts of a disk that the label opens and searches, and their names.

use core::fmt;

use crate::format::{self, BootCode, Region, Table};

/// A partition as arguments and messages name it. Number 0 is the whole disk.
#[derive(Clone, Copy)]
pub(super) struct Name {
    pub(super) number: u32,
    is_slice: bool,
}

impl Name {
    pub(super) const WHOLE: Self = Self { number: 0, is_slice: false };

    pub(super) fn within(table: &Table, number: u32) -> Self {
        Self { number, is_slice: table.is_sun() && (1..=8).contains(&number) }
    }

    pub(super) fn is_slice(self) -> bool {
        self.is_slice
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_slice {
            true => char::from(b'a' + self.number as u8 - 1).fmt(f),
            false => self.number.fmt(f),
        }
    }
}

/// A partition's name and place.
pub(super) type Candidate = (Name, Result<Region, format::Error>);

/// What an instance of the label has opened.
#[derive(Clone, Copy)]
pub(super) struct Label {
    /// The partition that was asked for, or found.
    pub(super) name: Option<Name>,
    pub(super) region: Region,
    pub(super) is_prep: bool,
    /// What `%BOOT` has opened.
    pub(super) boot_code: Option<BootCode>,
}

impl Label {
    pub(super) fn of(name: Option<Name>, region: Region) -> Self {
        Self { name, region, is_prep: false, boot_code: None }
    }
}
