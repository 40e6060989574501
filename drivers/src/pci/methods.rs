//! The properties and methods of a bus node (PCI Bus Binding 2.1, section 3).

use alloc::rc::Rc;

use okvm_ieee1275::{
    Firmware,
    device::{self, Phandle},
    forth::{Result, Width, throw},
};

use super::{address::Address, config::Function, domain::Shared, mapping, probe};

/// Nothing here is clocked, but drivers work their delays out from this.
const CLOCK_HZ: u32 = 33_333_333;
/// The first 8259's command port, and the command that has the next read acknowledge.
const PIC_COMMAND_PORT: u16 = 0x20;
const PIC_POLL: u32 = 0x0c;

const CONFIG_ACCESSES: [(&str, &str, Width); 3] = [
    ("config-b@", "config-b!", Width::Byte),
    ("config-w@", "config-w!", Width::Doublet),
    ("config-l@", "config-l!", Width::Quadlet),
];

/// What a bridge leaves to its parent, besides [`CONFIG_ACCESSES`].
const FORWARDED: [&str; 10] = [
    "map-in",
    "map-out",
    "dma-alloc",
    "dma-free",
    "dma-map-in",
    "dma-map-out",
    "dma-sync",
    "assign-package-addresses",
    "intr-ack",
    "special-!",
];

/// Makes a bus node of the node of bus `number`.
pub(super) fn add(f: &mut Firmware, domain: &Rc<Shared>, number: u8) {
    let bus = domain.borrow().buses[usize::from(number)].node;
    f.host.tree[bus]
        .set_string("device_type", "pci")
        .set_int("#address-cells", 3)
        .set_int("#size-cells", 2)
        .set_int("clock-frequency", CLOCK_HZ)
        .set_int("bus-master-capable", u32::MAX);
    device::add_trivial_open(f, bus);
    device::add_method(f, bus, "decode-unit", move |f| pop_unit(f, number)?.push(&mut f.stack));
    device::add_method(f, bus, "encode-unit", |f| {
        Address::pop(&mut f.stack).and_then(|address| f.push_bytes(address.text().as_bytes()))
    });
    let shared = domain.clone();
    device::add_method(f, bus, "probe-self", move |f| {
        let (fcode, unit, args) = (pop_unit(f, number)?, pop_unit(f, number)?, f.pop_text()?);
        probe::probe_self(f, &shared, Function::of(unit.high), fcode, &args)
    });
    if number == 0 {
        return add_host_methods(f, domain, bus);
    }
    let config = CONFIG_ACCESSES.into_iter().flat_map(|(fetch, store, _)| [fetch, store]);
    for name in config.chain(FORWARDED) {
        device::add_method(f, bus, name, move |f| {
            device::parent(f).and_then(|parent| device::call_method(f, parent, name))
        });
    }
}

fn add_host_methods(f: &mut Firmware, domain: &Rc<Shared>, bus: Phandle) {
    device::add_dma_methods(f, bus);
    for (fetch, store, width) in CONFIG_ACCESSES {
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
    device::add_methods(
        f,
        bus,
        domain.clone(),
        &[
            ("map-in", |f, domain| {
                let (len, address) = (f.stack.pop_len()?, Address::pop(&mut f.stack)?);
                let addr = mapping::map_in(f, &mut domain.borrow_mut(), address, len)?;
                f.stack.push(addr)
            }),
            ("map-out", |f, domain| {
                let span = f.stack.pop_span()?;
                mapping::map_out(f, &mut domain.borrow_mut(), span)
            }),
            ("assign-package-addresses", |f, domain| {
                device::pop_phandle(f).and_then(|node| assign_addresses(f, domain, node))
            }),
            ("intr-ack", |f, _| {
                // On a PC, the cycle's only listener is the 8259, which takes a poll for one.
                f.host.machine.port_write(PIC_COMMAND_PORT, Width::Byte, PIC_POLL);
                f.host.machine.port_read(PIC_COMMAND_PORT, Width::Byte);
                Ok(())
            }),
            ("special-!", |f, _| {
                // A bridge turns a write to this address into a special cycle.
                let [data, bus] = f.stack.take()?;
                Function::new(bus as u8, 31, 7).write(
                    &*f.host.machine,
                    0,
                    Width::Quadlet,
                    data as u32,
                );
                Ok(())
            }),
        ],
    );
}

/// The function that a child of one of the domain's buses stands for.
pub(super) fn function_of(f: &Firmware, domain: &Shared, node: Phandle) -> Result<Function> {
    let (tree, buses) = (&f.host.tree, &domain.borrow().buses);
    let bus = buses.iter().position(|bus| Some(bus.node) == tree[node].parent());
    let high = tree[node].probe_address.0.first().copied().or_else(|| tree[node].int("reg"));
    match high.map(Function::of).filter(|function| bus == Some(function.bus().into())) {
        Some(function) => Ok(function),
        None => throw!(NOT_FOUND, "the node is not at an address on a PCI bus"),
    }
}

pub(super) fn assign_addresses(f: &mut Firmware, domain: &Shared, node: Phandle) -> Result {
    let function = function_of(f, domain, node)?;
    domain.borrow_mut().assign(&mut f.host.tree, &[(function, node)]);
    Ok(())
}

fn pop_unit(f: &mut Firmware, bus: u8) -> Result<Address> {
    let text = f.pop_text()?;
    match Address::parse(&text) {
        Some(address) => Ok(Address { high: address.high | Function::new(bus, 0, 0).0, ..address }),
        None => throw!(BAD_NUMBER, "{text} is not a PCI address"),
    }
}

fn pop_register(f: &mut Firmware, width: Width) -> Result<(Function, u8)> {
    let high = f.stack.pop()? as u32;
    if !high.is_multiple_of(width.bytes()) {
        throw!(BAD_ADDRESS, "the configuration address {high:#x} is not aligned");
    }
    Ok((Function::of(high), high as u8))
}
