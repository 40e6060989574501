//! SCSI (Annex E): the adapter package over any hardware that runs commands, and the drivers of its
//! children, which know only the adapter's methods.

mod adapter;
mod child;
mod disk;
mod survey;
mod tape;

use alloc::{boxed::Box, rc::Rc, vec::Vec};
use core::time::Duration;

use okvm_abi::link::Drive;
use okvm_ieee1275::{
    Firmware,
    device::{self, Phandle, property},
    forth::{Result, Span},
};

use crate::storage::Direction;

/// One command for the hardware.
pub(crate) struct Transaction {
    pub(crate) target: u32,
    pub(crate) unit: u32,
    /// Padded with zeros.
    pub(crate) command: [u8; 16],
    pub(crate) direction: Direction,
    /// RAM that a device may be aimed at.
    pub(crate) data: Span,
    pub(crate) timeout: Option<Duration>,
}

/// A target's answer.
pub(crate) struct Completion {
    pub(crate) status: u8,
    /// What the hardware fetched by itself after CHECK CONDITION.
    pub(crate) sense: Vec<u8>,
}

/// An adapter's hardware. Its methods run in an instance of the adapter.
pub(crate) trait Host {
    /// None if no target answers.
    fn execute(&self, f: &mut Firmware, job: &Transaction) -> Result<Option<Completion>>;
    /// Takes the adapter off its bus until its next use.
    fn rest(&self, f: &mut Firmware) -> Result;
    /// Stops the adapter until its next use.
    fn reset(&self, f: &mut Firmware) -> Result;
}

/// Makes `node` an adapter, with a child for each drive that it is known to have. If none is
/// known, it gets wildcard children, which take their address from the path (clause 3.2.1.1).
pub(crate) fn add_adapter(
    f: &mut Firmware,
    node: Phandle,
    host: Box<dyn Host>,
    drives: &[Drive],
) -> Result {
    let host: Rc<dyn Host> = host.into();
    let surveyed = host.clone();
    device::add_method(f, node, "show-children", move |f| survey::show(f, node, &*surveyed));
    adapter::add_methods(f, node, host);
    if drives.is_empty() {
        disk::add(f, node, "disk")?;
        tape::add(f, node)?;
    }
    for (target, drive) in (0..).zip(drives) {
        let child = if drive.is_tape { tape::add(f, node) } else { disk::add(f, node, "cdrom") }?;
        f.host.tree[child].set("reg", property::ints([target, 0]));
        let path = device::package_path(f, child)?;
        device::set_default_alias(f, &drive.alias, &path)?;
    }
    Ok(())
}

/// The number that bytes spell, the most significant first.
fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}
