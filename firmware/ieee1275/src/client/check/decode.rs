//! Turns a call's cells into what they mean: strings for pointers, and paths for handles.

use alloc::{collections::BTreeMap, string::String, vec::Vec};

use okvm_abi::observe::{Cells, Kind, Signature, Value};
use okvm_forth::{Cell, Result, text};

use crate::{
    Firmware,
    client::{
        call::{Buffer, Call},
        services::NAME_BUFFER,
    },
    device,
    monitor::shorten,
};

/// How many bytes of a buffer are shown.
const MAX_DATA: u32 = 128;
/// How many handles' paths are remembered.
const MAX_PATHS: usize = 512;

/// The paths of the handles that calls have used. Making one may run a bus's `encode-unit`, and a
/// closed instance no longer has one.
#[derive(Default)]
pub(super) struct Paths(BTreeMap<Cell, String>);

impl Paths {
    pub(super) fn of(&self, handle: Cell) -> Option<&str> {
        self.0.get(&handle).map(String::as_str)
    }
}

/// Whether a handle of this kind names something now.
pub(super) fn is_valid(f: &Firmware, kind: Kind, handle: Cell) -> bool {
    match kind {
        Kind::Phandle => f.host.tree.phandle(handle).is_ok(),
        _ => f.host.instances.ihandle(handle).is_ok(),
    }
}

/// The buffer whose address is argument `index`.
pub(super) fn buffer(call: &Call, index: usize) -> Option<Buffer> {
    match &*call.service {
        "nextprop" => call.pointer(index, NAME_BUFFER as u32).ok(),
        _ => call.buffer(index).ok(),
    }
}

fn path(f: &mut Firmware, kind: Kind, handle: Cell) -> Result<Option<String>> {
    if !is_valid(f, kind, handle) {
        return Ok(None);
    }
    if let Some(path) = f.host.program.observer.paths.of(handle) {
        return Ok(Some(path.into()));
    }
    let path = f.catch(|f| match kind {
        Kind::Phandle => device::package_path(f, f.host.tree.phandle(handle)?),
        _ => device::instance_path(f, f.host.instances.ihandle(handle)?, false),
    })?;
    let (path, paths) = (path.ok().map(shorten), &mut f.host.program.observer.paths.0);
    if paths.len() == MAX_PATHS {
        paths.pop_first();
    }
    paths.extend(path.clone().map(|path| (handle, path)));
    Ok(path)
}

/// The only error is the abort sequence.
fn value(f: &mut Firmware, call: &Call, kind: Option<Kind>, cell: Cell) -> Result<Value> {
    let unsigned = call.convention.unsigned(cell);
    let decoded = match kind {
        Some(Kind::Number) => return Ok(Value::Number(cell)),
        Some(Kind::Unsigned) => return Ok(Value::Number(unsigned as i64)),
        None if (-0xFFFF..=0xFFFF).contains(&cell) => return Ok(Value::Number(cell)),
        Some(Kind::Address) if cell == -1 => return Ok(Value::Number(cell)),
        Some(Kind::Phandle | Kind::Ihandle | Kind::Text) if matches!(cell, 0 | -1) => {
            return Ok(Value::Number(cell));
        }
        Some(kind @ (Kind::Phandle | Kind::Ihandle)) if unsigned <= u32::MAX.into() => {
            path(f, kind, unsigned as Cell)?
        }
        Some(Kind::Text) => call.convention.string(f, cell).ok().map(|it| shorten(text(&it))),
        _ => None,
    };
    Ok(decoded.map_or(Value::Address(unsigned), Value::Text))
}

fn values(
    f: &mut Firmware,
    call: &Call,
    known: &[(&str, Kind)],
    cells: &[Cell],
) -> Result<Vec<Value>> {
    let kind = |index: usize| known.get(index).map(|cell| cell.1);
    cells.iter().enumerate().map(|(index, &cell)| value(f, call, kind(index), cell)).collect()
}

/// At most `len` bytes of the call's buffer of this kind.
fn data(f: &Firmware, call: &Call, signature: Signature, kind: Kind, len: Cell) -> Vec<u8> {
    let buffer =
        signature.args.iter().position(|cell| cell.1 == kind).and_then(|at| buffer(call, at));
    let len = len.clamp(0, MAX_DATA.into()) as u32;
    buffer.and_then(|buffer| buffer.split(len).0.read(f).ok()).unwrap_or_default()
}

pub(super) fn arguments(
    f: &mut Firmware,
    call: &Call,
    signature: Option<Signature>,
) -> Result<Cells> {
    let signature = signature.unwrap_or_default();
    let values = values(f, call, signature.args, &call.args)?;
    Ok(Cells { values, data: data(f, call, signature, Kind::Source, Cell::MAX) })
}

pub(super) fn results(
    f: &mut Firmware,
    call: &Call,
    signature: Option<Signature>,
    results: &[Cell],
) -> Result<Cells> {
    let (signature, results) =
        (signature.unwrap_or_default(), &results[..results.len().min(call.returns)]);
    let data = match (&*call.service, results) {
        ("nextprop", [1]) => call.bytes(f, 2).unwrap_or_default(),
        (_, &[len]) => data(f, call, signature, Kind::Target, len),
        _ => Vec::new(),
    };
    Ok(Cells { values: values(f, call, signature.result.as_slice(), results)?, data })
}
