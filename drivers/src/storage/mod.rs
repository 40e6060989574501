//! From blocks to files: the "block" device type (clause 3.7.2) and its support packages.
//!
//! A disk's instance opens `deblocker` and `disk-label` for itself, as a card's driver would.
//! When its arguments name a file, the label interposes `file-system` above it.

mod apple;
mod boot;
mod deblocker;
mod disk;
mod files;
mod label;
mod medium;
mod place;
mod search;
mod slices;

use okvm_ieee1275::{
    Firmware,
    device::{self, Phandle},
    forth::Result,
};

pub(crate) use disk::{BlockDevice, Geometry, add_disk_methods};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Read,
    Write,
}

fn add_support(f: &mut Firmware, name: &str) -> Result<Phandle> {
    device::add_node(f, device::standard_node(&f.host.tree, "packages"), name)
}

pub(crate) fn add_support_packages(f: &mut Firmware) -> Result {
    deblocker::add(f)?;
    label::add(f)?;
    files::add(f)
}
