//! `fload` and `dir`: reading Forth source from a device, and listing it. The standard has neither;
//! they go with `load` (clause 7.6.2).

use okvm_forth::{Cell, Error, Group, IntoCell, Owner, Result, Span, throw, word};

use super::boot::choose;
use crate::{
    Firmware, System,
    client::{load, program},
    device::{self, Ihandle, with_device},
};

/// Reads a whole file into a block of its own, so that it can load others in turn.
fn read_whole(f: &mut Firmware, instance: Ihandle) -> Result<Span> {
    let file = if device::has_method(f, instance, "size") && device::has_method(f, instance, "read")
    {
        device::call_method(f, instance, "size")?;
        let size = u32::try_from(device::pop_wide(&mut f.stack)?).unwrap_or(u32::MAX);
        let block = f.allocate(size, 1, Owner::Firmware)?;
        let read = device::call(f, instance, "read", &[block.addr.into_cell(), size.into()]);
        (block, read.map(|[count]| count == Cell::from(size) || size == 0))
    } else {
        program::check_not_running(&f.host)?;
        let base = load::prepare(f);
        let [size] = device::call(f, instance, "load", &[base.into_cell()])?;
        let block = f.allocate(size as u32, 1, Owner::Firmware)?;
        (block, f.memory.copy(base, block.addr, block.len).map(|()| true).map_err(Error::from))
    };
    if !matches!(file.1, Ok(true)) {
        f.pool.release(file.0.addr);
    }
    if file.1? { Ok(file.0) } else { throw!(IO, "the device could not read all of it") }
}

fn fload(f: &mut Firmware, specifier: &str) -> Result {
    let read = with_device(f, specifier, read_whole);
    let text = read.map_err(|error| error.context(format_args!("cannot load {specifier}")))?;
    let result = load::include(f, specifier, text);
    f.pool.release(text.addr);
    result
}

fn dir(f: &mut Firmware) -> Result {
    let mut specifier = f.parse_line_text()?;
    if specifier.is_empty() {
        specifier = choose(&f.host, "").devices.into_iter().next().unwrap_or_default();
    }
    with_device(f, &specifier, list).map_err(|error| error.context(&specifier))
}

/// The standard gives a disk no `dir`, so a card's driver may leave that to a label of its own.
fn list(f: &mut Firmware, instance: Ihandle) -> Result {
    let package = f.host.instances.get(instance)?.package;
    let is_disk = f.host.tree[package].string("device_type") == Some("block");
    if !is_disk || device::has_method(f, instance, "dir") {
        return device::call(f, instance, "dir", &[]).map(|[]| ());
    }
    let label = device::within(f, Some(instance), |f| device::open_support(f, "disk-label", ""))?;
    let listed = device::call(f, label, "dir", &[]).map(|[]| ());
    listed.and(device::close_package(f, label))
}

pub(super) fn words() -> Group<System> {
    let words = const {
        &[
            word(
                "fload",
                "\"device\" --",
                "Interpret a Forth source file, such as host:,\\x.fth",
                |f: &mut Firmware| f.parse_name().and_then(|specifier| fload(f, &specifier)),
            ),
            word("dir", "\"{device}\" --", "List a directory, or a disk's partitions", dir),
        ]
    };
    Group { name: "booting", title: "Load and run programs", words }
}
