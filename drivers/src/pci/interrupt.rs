//! Where interrupt pins lead: the Interrupt Line register, and the interrupt tree of the
//! recommended practice "Interrupt Mapping".

use alloc::vec::Vec;

use okvm_abi::layout::pci_irq;
use okvm_ieee1275::{
    Firmware,
    device::{self, Node, Phandle, property},
    forth::{IntoCell, Result, Width},
};

use super::{
    config::{Function, INTERRUPT_LINE},
    domain::Domain,
    header::Header,
};
use crate::isa::IO_SPACE;

/// The second cell of the 8259's specifiers, as the ISA binding numbers them.
const LEVEL_ACTIVE_LOW: u32 = 0;
/// The power manager of QEMU's south bridge, whose pin is wired to the ACPI interrupt.
const POWER_MANAGER: (u16, u16) = (0x8086, 0x7113);
const ACPI_IRQ: u8 = 9;

fn cell(node: Phandle) -> u32 {
    node.into_cell() as u32
}

/// The pin of a bridge that a pin of a slot behind it leads to. Both count from 0.
fn through_bridge(slot: u8, pin: u8) -> u8 {
    (slot + pin) % 4
}

/// The wiring repeats every four slots, so sixteen rows cover a bus.
fn set_map<const N: usize>(bus: &mut Node, parent: impl Fn(u8, u8) -> [u32; N]) {
    let mut cells = Vec::new();
    for (slot, pin) in (0..16).map(|row| (row / 4, row % 4)) {
        cells.extend([u32::from(slot) << 11, 0, 0, u32::from(pin) + 1]);
        cells.extend(parent(slot, pin));
    }
    bus.set_int("#interrupt-cells", 1)
        .set("interrupt-map-mask", property::ints([0x1800, 0, 0, 7]))
        .set("interrupt-map", property::ints(cells));
}

/// Adds the pair of 8259s to the ISA bus, and maps the host bridge's pins to them.
pub(super) fn add_controller(f: &mut Firmware, isa: Phandle, host_bridge: Phandle) -> Result {
    let controller = device::add_node(f, isa, "interrupt-controller")?;
    let ports = [0x20, 0xa0, 0x4d0].into_iter().flat_map(|port| [IO_SPACE, port, 2]);
    f.host.tree[controller]
        .set_string("device_type", "interrupt-controller")
        .set("compatible", property::strings(["intel,8259", "pnpPNP,0", "chrp,iic"]))
        .set("reg", property::ints(ports))
        .set("interrupt-controller", [])
        .set_int("#address-cells", 0)
        .set_int("#interrupt-cells", 2);
    f.host.tree[isa].set_int("interrupt-parent", cell(controller));
    set_map(&mut f.host.tree[host_bridge], |slot, pin| {
        [cell(controller), pci_irq(slot, pin).into(), LEVEL_ACTIVE_LOW]
    });
    Ok(())
}

/// Maps the pins behind a bridge to its own, on the bus `parent`.
pub(super) fn map_bridge(node: &mut Node, bridge: Function, parent: Phandle) {
    set_map(node, |slot, pin| {
        [cell(parent), bridge.0, 0, 0, u32::from(through_bridge(slot, pin)) + 1]
    });
}

/// Tells a function's drivers which ISA interrupt it raises.
pub(super) fn write_line(domain: &Domain, header: &Header) {
    let Some(mut pin) = header.pin.checked_sub(1).filter(|&pin| pin < 4) else { return };
    let mut function = header.function;
    while let Some(bridge) = domain.buses[usize::from(function.bus())].bridge {
        (function, pin) = (bridge, through_bridge(function.slot(), pin));
    }
    let is_acpi = (header.vendor, header.device) == POWER_MANAGER;
    let line = if is_acpi { ACPI_IRQ } else { pci_irq(function.slot(), pin) };
    header.function.write(&*domain.machine, INTERRUPT_LINE, Width::Byte, line.into());
}
