//! Drives the inputs of KVM's interrupt controllers.

use kvm_bindings::{
    KVM_IRQ_ROUTING_IRQCHIP, KVM_IRQCHIP_IOAPIC, KvmIrqRouting, kvm_irq_routing_entry,
    kvm_irq_routing_irqchip,
};
use kvm_ioctls::VmFd;

use crate::{Error, error::Context};

const TIMER_IRQ: u32 = 0;
/// The first PIC's input from the second, and the I/O APIC's input from the timer.
const CASCADE_IRQ: u32 = 2;

#[derive(Default)]
pub(super) struct Lines {
    levels: u16,
    timer_routed: bool,
}

impl Lines {
    /// Sets the ISA lines, one bit each.
    pub(super) fn set(&mut self, vm: &VmFd, levels: u16) -> Result<(), Error> {
        let changed = levels ^ std::mem::replace(&mut self.levels, levels);
        (0..16)
            .filter(|irq| changed & 1 << irq != 0)
            .try_for_each(|irq| vm.set_irq_line(irq, levels & 1 << irq != 0))
            .to("raise an interrupt")
    }

    pub(super) fn pulse_timer(&mut self, vm: &VmFd) -> Result<(), Error> {
        // Changing the routes is slow, and most runs never start the timer.
        if !std::mem::replace(&mut self.timer_routed, true) {
            route_as_a_pc(vm)?;
        }
        [true, false]
            .into_iter()
            .try_for_each(|level| vm.set_irq_line(TIMER_IRQ, level))
            .to("raise the timer interrupt")
    }
}

/// KVM wires the timer to pin 0 of the I/O APIC. PCs, QEMU's among them, wire it to pin 2.
fn route_as_a_pc(vm: &VmFd) -> Result<(), Error> {
    let route = |gsi, irqchip, pin| {
        let mut entry =
            kvm_irq_routing_entry { gsi, type_: KVM_IRQ_ROUTING_IRQCHIP, ..Default::default() };
        entry.u.irqchip = kvm_irq_routing_irqchip { irqchip, pin };
        entry
    };
    let pics = (0..16).map(|irq| route(irq, irq / 8, irq % 8));
    let io_apic = (0..24).map(|irq| {
        route(irq, KVM_IRQCHIP_IOAPIC, if irq == TIMER_IRQ { CASCADE_IRQ } else { irq })
    });
    let routes: Vec<_> = pics.chain(io_apic).filter(|entry| entry.gsi != CASCADE_IRQ).collect();
    KvmIrqRouting::from_entries(&routes)
        .map_err(std::io::Error::other)
        .and_then(|table| Ok(vm.set_gsi_routing(&table)?))
        .to("route the timer interrupt")
}
