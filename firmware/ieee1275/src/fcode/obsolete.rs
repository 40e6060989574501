//! The obsolete functions that older firmware implemented (Annex H.2.1.2). Only FCode reaches
//! them. Those of H.2.2 never had a behavior, and stay `ferror`.

use alloc::string::String;

use okvm_forth::{Addr, Builtin, Dialect, Result, Span, dialectal, throw, word};

use super::{
    evaluate,
    probe::contain,
    words::{REVISION, call_parent, dialect_for, reader_at},
};
use crate::{
    Firmware, System,
    device::{self, UnitAddress, property},
    machine::Region,
};

/// How much of a card's address space `probe` maps to read its FCode.
const PROBED: u32 = 64 << 10;

fn set_property(f: &mut Firmware, name: &str, value: &[u8]) -> Result {
    let node = device::current(f)?.package;
    device::set_property(f, node, name, value.into())
}

fn firmware_version(f: &mut Firmware) -> Result {
    let number = |text: &str| text.parse::<u32>().unwrap_or_default();
    let major = number(env!("CARGO_PKG_VERSION_MAJOR"));
    f.stack.push(major << 16 | number(env!("CARGO_PKG_VERSION_MINOR")))
}

fn physical(f: &mut Firmware) -> Result {
    let addr = f.stack.pop_addr()?;
    let within = |span: Span| addr.0.checked_sub(span.addr.0).filter(|&offset| offset < span.len);
    let mapped = device::mappings(f).into_iter().find_map(|at| Some((within(at.0)?, at.1)));
    let physical = match mapped {
        Some((offset, Region::Memory { start, .. })) => start + u64::from(offset),
        Some((_, Region::Ports { .. })) => throw!(BAD_ADDRESS, "{addr} is an I/O port"),
        None => device::check_dma(&*f.host.machine, Span { addr, len: 1 }).map(|()| addr.0)?.into(),
    };
    device::push_wide(&mut f.stack, physical)
}

/// Makes a child of the active package from the FCode at `addr`.
fn probe_at(f: &mut Firmware, addr: Addr, dialect: Dialect) -> Result {
    let (unit, args) = (f.pop_text()?, f.pop_text()?);
    let (dialect, reader) = (dialect_for(f, dialect), reader_at(f, addr.0.into(), None));
    device::new_device(f)?;
    let probed = device::set_args(f, &args, &unit)
        .and_then(|()| contain(f, "fcode", |f| evaluate::load(f, reader, dialect)));
    probed.and(device::finish_device(f))
}

fn probe(f: &mut Firmware, dialect: Dialect) -> Result {
    let (place, bus): (String, _) = (f.pop_text()?, device::active(f)?);
    let Some(instance) = f.host.my_self else { throw!(UNSUPPORTED, "the bus is not open") };
    let address: UnitAddress = device::decode_unit(f, bus, &place)?;
    address.push(&mut f.stack)?;
    f.stack.push(PROBED)?;
    device::call_method(f, instance, "map-in")?;
    let addr = f.stack.pop_addr()?;
    let probed = probe_at(f, addr, dialect);
    probed.and(device::call(f, instance, "map-out", &[addr.0.into(), PROBED.into()]).map(|[]| ()))
}

pub(super) const WORDS: &[Builtin<System>] = &[
    word("dma-alloc", "len -- virt", "Allocate DMA memory", |f| call_parent(f, "dma-alloc")),
    word("memmap", "offset space len -- virt", "Map registers", |f| call_parent(f, "map-in")),
    word(">physical", "virt -- offset space", "The processor's physical address", physical),
    word("my-params", "-- addr len", "The params property", |f| {
        let node = device::active(f).or_else(|_| device::current(f).map(|open| open.package))?;
        let params = device::property_copy(f, node, "params")?;
        f.stack.push_span(params.unwrap_or_default())
    }),
    word("intr", "level vector --", "Create the intr property", |f| {
        let pair = f.stack.take::<2>()?.map(|item| item as u32);
        set_property(f, "intr", &property::ints(pair))
    }),
    word("driver", "addr len --", "Create the name property, less the maker's prefix", |f| {
        let name = f.pop_text()?;
        let name = name.split_once(',').map_or(&*name, |(_, device)| device);
        set_property(f, "name", &property::string(name))
    }),
    word("group-code", "-- addr", "Variable: the number of a group of self-tests", |f| {
        let addr = f.host.fcode.group_code.unwrap_or_else(|| f.new_system_variable());
        f.host.fcode.group_code = Some(addr);
        f.stack.push(addr)
    }),
    word("processor-type", "-- 0", "5 on SPARC, which this is not", |f| f.stack.push(0)),
    word("firmware-version", "-- n", "The firmware's version, in two doublets", firmware_version),
    word("fcode-version", "-- n", "The same as fcode-revision", |f| f.stack.push(REVISION)),
    dialectal("probe", "args len unit len fcode len --", "Probe at a bus address", probe),
    dialectal("probe-virtual", "args len unit len addr --", "Probe at an address", |f, d| {
        f.stack.pop_addr().and_then(|addr| probe_at(f, addr, d))
    }),
];
