//! How a child of a SCSI adapter runs commands at its own address, by its parent's methods.

use okvm_ieee1275::{
    Firmware, device,
    forth::{Addr, Cell, IntoCell, Result, Span, throw},
};

use super::big_endian;
use crate::storage::Direction;

pub(super) const INQUIRY: &[u8] = &[0x12, 0, 0, 0, 36, 0];
/// Enough to outlast the unit attentions that follow a reset.
pub(super) const RETRIES: i32 = 8;

/// Why a unit refused a command.
pub(super) struct Sense {
    /// The sense key, with a tape's flags above it.
    pub(super) key: u8,
    pub(super) code: u16,
    /// How much of the command's count is left.
    pub(super) residue: i32,
}

pub(super) type Outcome<T> = core::result::Result<T, Sense>;

/// Points the parent at this instance's target and unit.
fn select(f: &mut Firmware) -> Result<device::UnitAddress> {
    let address = device::current_unit(f)?.resized(2);
    device::call_parent::<0>(f, "set-address", &[address.0[1].into(), address.0[0].into()])?;
    Ok(address)
}

/// Runs a command. It is an error if the unit does not answer.
pub(super) fn run(
    f: &mut Firmware,
    command: &[u8],
    direction: Direction,
    data: Span,
) -> Result<Outcome<()>> {
    let (address, parent) = (select(f)?, device::parent(f)?);
    f.with_block(command.len() as u32, |f, block| {
        f.memory.write(block.addr, command)?;
        let incoming = -Cell::from(direction == Direction::Read);
        f.stack.push_all(&[data.addr.into_cell(), data.len.into(), incoming])?;
        f.stack.push_all(&[block.addr.into_cell(), block.len.into(), RETRIES.into()])?;
        device::call_method(f, parent, "retry-command")
    })?;
    if f.stack.pop()? == 0 {
        return Ok(Ok(()));
    }
    if f.stack.pop()? != 0 {
        throw!(IO, "no SCSI unit answers at {}", address.text());
    }
    let mut sense = [0; 14];
    f.memory.read(f.stack.pop_addr()?, &mut sense)?;
    let (code, residue) = (big_endian(&sense[12..]) as u16, big_endian(&sense[3..7]) as i32);
    Ok(Err(Sense { key: sense[2], code, residue }))
}

/// Runs a command that moves no data, and tells whether it went well.
pub(super) fn order(f: &mut Firmware, command: &[u8]) -> Result<bool> {
    Ok(run(f, command, Direction::Read, Span { addr: Addr(0), len: 0 })?.is_ok())
}

/// Runs a command that brings in `N` bytes, and which must go well. `what` they are is for the error.
pub(super) fn ask<const N: usize>(f: &mut Firmware, command: &[u8], what: &str) -> Result<[u8; N]> {
    f.with_block(N as u32, |f, block| {
        let mut bytes = [0; N];
        f.memory.write(block.addr, &bytes)?;
        match run(f, command, Direction::Read, block)? {
            Ok(()) => Ok(f.memory.read(block.addr, &mut bytes).map(|()| bytes)?),
            Err(Sense { code: 0x3a00..=0x3aff, .. }) => throw!(IO, "the drive is empty"),
            Err(Sense { key, code, .. }) => {
                throw!(IO, "the drive does not tell its {what}: sense key {key:x}, code {code:04x}")
            }
        }
    })
}

/// Fails unless the unit is of one of these peripheral device types.
pub(super) fn expect_kind(f: &mut Firmware, kinds: &[u8], name: &str) -> Result {
    if !kinds.contains(&ask::<36>(f, INQUIRY, "type")?[0]) {
        throw!(NOT_FOUND, "there is no {name} at SCSI address {}", select(f)?.text());
    }
    Ok(())
}

/// The parent's `diagnose`, as a `selftest`.
pub(super) fn diagnose(f: &mut Firmware) -> Result {
    select(f)?;
    device::call_parent(f, "diagnose", &[]).and_then(|[code]| f.stack.push(code))
}
