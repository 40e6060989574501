//! The PCI bus package, after the PCI Bus Binding 2.1.

pub(crate) mod address;
mod builtin;
pub(crate) mod config;
mod probe;

use okvm_abi::layout::{PCI_MEMORY_32, PCI_MEMORY_64};
use okvm_ieee1275::{
    Firmware,
    device::{self, Phandle, property},
    forth::{Result, Width, throw},
    machine::Region,
    startup,
};

use address::{Address, Space};
use config::Function;

pub(crate) fn add_bus(f: &mut Firmware) -> Result {
    let bus = device::add_node(f, Phandle::ROOT, "pci")?;
    let ranges = [(Space::Memory32, PCI_MEMORY_32), (Space::Memory64, PCI_MEMORY_64)].map(
        |(space, range)| {
            let start = property::ints(Address { high: space.bits(), low: range.start }.cells());
            [start, property::wide_ints([range.start, range.end - range.start])].concat()
        },
    );
    f.host.tree[bus]
        .set_string("device_type", "pci")
        .set_int("#address-cells", 3)
        .set_int("#size-cells", 2)
        .set("ranges", ranges.concat())
        .set("bus-range", property::ints([0, 0]));
    device::add_trivial_open(f, bus);
    device::add_dma_methods(f, bus);
    device::add_method(f, bus, "decode-unit", |f| {
        let text = f.pop_text()?;
        match Address::parse(&text) {
            Some(address) => address.push(&mut f.stack),
            None => throw!(BAD_NUMBER, "{text} is not a PCI address"),
        }
    });
    device::add_method(f, bus, "encode-unit", |f| {
        Address::pop(&mut f.stack).and_then(|address| f.push_bytes(address.text().as_bytes()))
    });
    device::add_method(f, bus, "map-in", map_in);
    device::add_method(f, bus, "map-out", |f| {
        f.stack.pop_span().and_then(|span| device::unmap(f, span))
    });
    let accesses = [
        ("config-b@", "config-b!", Width::Byte),
        ("config-w@", "config-w!", Width::Doublet),
        ("config-l@", "config-l!", Width::Quadlet),
    ];
    for (fetch, store, width) in accesses {
        device::add_method(f, bus, fetch, move |f| {
            let (function, register) = pop_register(f, width)?;
            f.stack.push(function.read(&*f.host.machine, register, width))
        });
        device::add_method(f, bus, store, move |f| {
            let (function, register) = pop_register(f, width)?;
            function.write(&*f.host.machine, register, width, f.stack.pop()? as u32);
            Ok(())
        });
    }
    startup::on_probe(f, move |f| probe::probe_bus(f, bus));
    device::set_alias(f, "pci", "/pci")
}

fn pop_register(f: &mut Firmware, width: Width) -> Result<(Function, u8)> {
    let high = f.stack.pop()? as u32;
    if !high.is_multiple_of(width.bytes()) {
        throw!(BAD_ADDRESS, "the configuration address {high:#x} is not aligned");
    }
    Ok((Function::of(high), high as u8))
}

fn map_in(f: &mut Firmware) -> Result {
    let len = f.stack.pop_len()?;
    let address = Address::pop(&mut f.stack)?;
    let base = if address.is_absolute() {
        0
    } else {
        Function::of(address.high).bar_address(&*f.host.machine, address.high as u8)
    };
    let start = base.wrapping_add(address.low);
    let region = match (address.space(), u16::try_from(start)) {
        _ if base == 0 && !address.is_absolute() => {
            throw!(NOT_FOUND, "{} has been given no address", address.text())
        }
        (Space::Io, Ok(start)) => Region::Ports { start, len },
        (Space::Memory32 | Space::Memory64, _) => Region::Memory { start, len },
        _ => throw!(BAD_NUMBER, "{} cannot be mapped", address.text()),
    };
    f.stack.push(device::map(f, region)?)
}
