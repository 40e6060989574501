//! Probing the bus: a node for each function, and addresses for its BARs (PCI Bus Binding 2.1,
//! section 2.5).

use alloc::{format, string::String, vec::Vec};

use okvm_abi::{
    layout::{PCI_MEMORY_32, PCI_MEMORY_64, PCI_PORTS},
    link::PciFunction,
};
use okvm_ieee1275::{
    Firmware,
    device::{self, Phandle, UnitAddress, property},
    forth::{RangeSet, Result, Width::Quadlet},
    machine::Machine,
};

use super::{
    address::{ABSOLUTE, Address, PREFETCHABLE, Space},
    builtin,
    config::{FIRST_BAR, Function},
};

/// A BAR's address, with an offset of zero, and its size.
type Bar = (Address, u64);

fn size_bars(machine: &dyn Machine, function: Function) -> Vec<Bar> {
    let (mut bars, mut registers) = (Vec::new(), (FIRST_BAR..FIRST_BAR + 24).step_by(4));
    while let Some(register) = registers.next() {
        let bits = function.writable_bits(machine, register);
        let (space, mask) = match bits & 7 {
            kind if kind & 1 == 1 => (Space::Io, u64::from(bits & !3)),
            4 => {
                let upper =
                    registers.next().map_or(0, |upper| function.writable_bits(machine, upper));
                (Space::Memory64, u64::from(upper) << 32 | u64::from(bits & !15))
            }
            _ => (Space::Memory32, u64::from(bits & !15)),
        };
        if mask != 0 {
            let prefetchable = if bits & 9 == 8 { PREFETCHABLE } else { 0 };
            let high = prefetchable | space.bits() | function.0 | u32::from(register);
            bars.push((Address { high, low: 0 }, 1 << mask.trailing_zeros()));
        }
    }
    bars
}

fn encode(ranges: impl IntoIterator<Item = Bar>) -> Vec<u8> {
    let entry = |(address, size): Bar| {
        [property::ints(address.cells()), property::wide_ints([size])].concat()
    };
    ranges.into_iter().flat_map(entry).collect()
}

/// The addresses that no BAR has yet: ports, 32-bit memory and 64-bit memory.
struct Free([RangeSet; 3]);

impl Free {
    fn new() -> Self {
        Self([PCI_PORTS, PCI_MEMORY_32, PCI_MEMORY_64].map(|range| {
            let mut set = RangeSet::default();
            set.insert(range);
            set
        }))
    }

    /// Gives a BAR an address, or zero if none is left.
    fn assign(&mut self, machine: &dyn Machine, (bar, size): Bar) -> Option<Bar> {
        let choices = match bar.space() {
            Space::Memory64 => &mut self.0[1..],
            Space::Memory32 => &mut self.0[1..2],
            _ => &mut self.0[..1],
        };
        let low = choices.iter_mut().find_map(|free| free.take_best_fit(size, size, 1));
        let (function, register) = (Function::of(bar.high), bar.high as u8);
        function.write(machine, register, Quadlet, low.unwrap_or(0) as u32);
        if bar.space() == Space::Memory64 {
            function.write(machine, register + 4, Quadlet, (low.unwrap_or(0) >> 32) as u32);
        }
        Some((Address { high: bar.high | ABSOLUTE, low: low? }, size))
    }
}

fn generic_name(class: u32, vendor: u32, device: u32) -> String {
    String::from(match class >> 8 {
        0x0101 => "ide",
        0x0600 => "host",
        0x0601 => "isa",
        _ => return format!("pci{vendor:x},{device:x}"),
    })
}

fn add_function(
    f: &mut Firmware,
    bus: Phandle,
    function: Function,
    ids: u32,
    free: &mut Free,
) -> Result {
    let machine = f.host.machine.clone();
    let (vendor, device) = (ids & 0xffff, ids >> 16);
    let class_and_revision = function.read(&*machine, 0x08, Quadlet);
    let (class, own) = (class_and_revision >> 8, Address { high: function.0, low: 0 });
    let bars = size_bars(&*machine, function);
    let driver = builtin::find(vendor as u16, device as u16);
    let name = driver.map_or_else(|| generic_name(class, vendor, device), |own| own.name.into());
    let node = device::add_node(f, bus, &name)?;
    f.host.tree[node].probe_address = UnitAddress(own.cells().into());
    f.host.tree[node]
        .set_int("vendor-id", vendor)
        .set_int("device-id", device)
        .set_int("revision-id", class_and_revision & 0xff)
        .set_int("class-code", class)
        .set(
            "compatible",
            property::strings([
                format!("pci{vendor:x},{device:x}"),
                format!("pciclass,{class:06x}"),
            ]),
        )
        .set("reg", encode([(own, 0)].into_iter().chain(bars.iter().copied())))
        .set(
            "assigned-addresses",
            encode(bars.iter().filter_map(|&bar| free.assign(&*machine, bar))),
        );
    if let Some(driver) = driver {
        (driver.attach)(f, node, function)?;
    }
    let place = PciFunction {
        device: (function.0 >> 11 & 31) as u8,
        function: (function.0 >> 8 & 7) as u8,
    };
    if let Some((alias, _)) = f.host.plan.aliases.iter().find(|alias| alias.1 == place).cloned() {
        let path = device::package_path(f, node)?;
        device::set_default_alias(f, &alias, &path)?;
    }
    Ok(())
}

pub(super) fn probe_bus(f: &mut Firmware, bus: Phandle) -> Result {
    const MULTI_FUNCTION: u32 = 1 << 23;
    let (machine, mut free) = (f.host.machine.clone(), Free::new());
    for slot in 0..32 {
        for number in 0..8 {
            let function = Function(slot << 11 | number << 8);
            let ids = function.read(&*machine, 0x00, Quadlet);
            let present = ids & 0xffff != 0xffff;
            if present {
                add_function(f, bus, function, ids, &mut free)?;
            }
            if number == 0
                && !(present && function.read(&*machine, 0x0c, Quadlet) & MULTI_FUNCTION != 0)
            {
                break;
            }
        }
    }
    Ok(())
}
