//! `map-in` and `map-out` (PCI Bus Binding 2.1, section 3.2.1). A BAR that has not been assigned
//! an address has a temporary one for as long as it is mapped.

use core::ops::Range;

use okvm_ieee1275::{
    Firmware, device,
    forth::{Addr, Result, Span, throw},
    machine::Region,
};

use super::{
    address::{Address, Space},
    config::Function,
    domain::{Domain, Mapping},
};

/// The most that a size of zero maps.
const WHOLE_BAR_LIMIT: u64 = 256 << 20;

pub(super) fn map_in(
    f: &Firmware,
    domain: &mut Domain,
    address: Address,
    len: u32,
) -> Result<Addr> {
    if address.space() == Space::Configuration {
        throw!(BAD_NUMBER, "configuration space cannot be mapped; use config-l@ and its kin");
    }
    if address.is_absolute() {
        let addr = map(f, address.space(), address.low, len)?;
        domain.mappings.push(Mapping { span: Span { addr, len }, bar: None });
        return Ok(addr);
    }
    let Some(bar) = domain.bar(address).cloned() else {
        throw!(NOT_FOUND, "cannot map {}: the function has no such BAR", address.text());
    };
    // A ROM that reads its sizes from a stand-in card's registers gets zero.
    let len = if len == 0 { bar.size.min(WHOLE_BAR_LIMIT) as u32 } else { len };
    let needed = if bar.is_assigned { 0 } else { address.low.saturating_add(len.into()) };
    let Some(region) = domain.place(address, needed) else {
        throw!(NO_MEMORY, "cannot map {}: the bus has no room for its BAR", address.text());
    };
    let mapped = locate(address, &region).and_then(|start| map(f, bar.address.space(), start, len));
    match mapped {
        Ok(addr) => {
            domain.mappings.push(Mapping { span: Span { addr, len }, bar: Some(bar.address) });
        }
        Err(_) => domain.release(bar.address),
    }
    mapped
}

/// The bus address that a relocatable one stands for.
fn locate(address: Address, region: &Range<u64>) -> Result<u64> {
    // ROMs for early Macintoshes pass an assigned address with n clear. No offset can be mistaken
    // for that, since a region starts at a multiple of its size, and not at zero.
    if region.contains(&address.low) {
        return Ok(address.low);
    }
    let size = region.end - region.start;
    if address.low >= size {
        throw!(BAD_ADDRESS, "cannot map {}: its BAR has only {size:#x} bytes", address.text());
    }
    Ok(region.start + address.low)
}

fn map(f: &Firmware, space: Space, start: u64, len: u32) -> Result<Addr> {
    match (space, u16::try_from(start)) {
        (Space::Io, Ok(start)) => device::map(f, Region::Ports { start, len }),
        (Space::Io, Err(_)) => throw!(BAD_NUMBER, "there is no port {start:#x}"),
        _ => device::map(f, Region::Memory { start, len }),
    }
}

/// The size only chooses between mappings at the same address, as ROMs get it wrong.
pub(super) fn map_out(f: &Firmware, domain: &mut Domain, span: Span) -> Result {
    let all = &domain.mappings;
    let exact = all.iter().rposition(|mapping| mapping.span == span);
    match exact.or_else(|| all.iter().rposition(|mapping| mapping.span.addr == span.addr)) {
        Some(index) => remove(f, domain, index),
        None => throw!(BAD_FREE, "{:#x} bytes at {} are not a mapping", span.len, span.addr),
    }
}

/// Undoes every mapping of a function's BARs.
pub(super) fn map_out_all(f: &Firmware, domain: &mut Domain, function: Function) -> Result {
    let is_its = |old: &Mapping| old.bar.is_some_and(|bar| Function::of(bar.high) == function);
    while let Some(index) = domain.mappings.iter().rposition(is_its) {
        remove(f, domain, index)?;
    }
    Ok(())
}

fn remove(f: &Firmware, domain: &mut Domain, index: usize) -> Result {
    let Mapping { span, bar } = domain.mappings.remove(index);
    bar.into_iter().for_each(|bar| domain.release(bar));
    device::unmap(f, span)
}
