//! KVM's table of where each interrupt number leads (`KVM_SET_GSI_ROUTING`).

use std::{
    io,
    sync::{Mutex, MutexGuard, PoisonError},
};

use kvm_bindings::{
    KVM_IRQ_ROUTING_IRQCHIP, KVM_IRQ_ROUTING_MSI, KVM_IRQCHIP_IOAPIC, KvmIrqRouting,
    kvm_irq_routing_entry, kvm_irq_routing_irqchip, kvm_irq_routing_msi,
};
use kvm_ioctls::VmFd;

pub(crate) const TIMER_IRQ: u32 = 0;
/// The first PIC's input from the second, and the I/O APIC's input from the timer.
const CASCADE_IRQ: u32 = 2;
/// Messages have the interrupt numbers after these.
const IO_APIC_PINS: u32 = 24;

/// A message-signalled interrupt, as the guest has described it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Message {
    pub(crate) address: u64,
    pub(crate) data: u32,
}

/// The messages that KVM's interrupt numbers stand for. KVM takes only the whole table at once.
#[derive(Default)]
pub(crate) struct Routes(Mutex<Vec<Option<Message>>>);

impl Routes {
    fn messages(&self) -> MutexGuard<'_, Vec<Option<Message>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Puts the table in the place of KVM's own.
    pub(crate) fn install(&self, vm: &VmFd) -> io::Result<()> {
        route_as_a_pc(vm, &self.messages())
    }

    /// A new interrupt number, with no message yet.
    pub(crate) fn allocate(&self) -> u32 {
        let mut messages = self.messages();
        messages.push(None);
        IO_APIC_PINS + messages.len() as u32 - 1
    }

    pub(crate) fn set(&self, vm: &VmFd, gsi: u32, message: Message) -> io::Result<()> {
        let mut messages = self.messages();
        let old = messages[(gsi - IO_APIC_PINS) as usize].replace(message);
        if old == Some(message) { Ok(()) } else { route_as_a_pc(vm, &messages) }
    }
}

fn message_route(gsi: u32, Message { address, data }: Message) -> kvm_irq_routing_entry {
    let mut entry = kvm_irq_routing_entry { gsi, type_: KVM_IRQ_ROUTING_MSI, ..Default::default() };
    let (address_lo, address_hi) = (address as u32, (address >> 32) as u32);
    entry.u.msi = kvm_irq_routing_msi { address_lo, address_hi, data, ..Default::default() };
    entry
}

/// KVM wires the timer to pin 0 of the I/O APIC. PCs, QEMU's among them, wire it to pin 2.
fn route_as_a_pc(vm: &VmFd, messages: &[Option<Message>]) -> io::Result<()> {
    let route = |gsi, irqchip, pin| {
        let mut entry =
            kvm_irq_routing_entry { gsi, type_: KVM_IRQ_ROUTING_IRQCHIP, ..Default::default() };
        entry.u.irqchip = kvm_irq_routing_irqchip { irqchip, pin };
        entry
    };
    let pics = (0..16).map(|irq| route(irq, irq / 8, irq % 8));
    let io_apic = (0..IO_APIC_PINS).map(|irq| {
        route(irq, KVM_IRQCHIP_IOAPIC, if irq == TIMER_IRQ { CASCADE_IRQ } else { irq })
    });
    let pins = pics.chain(io_apic).filter(|entry| entry.gsi != CASCADE_IRQ);
    let messages = (IO_APIC_PINS..)
        .zip(messages)
        .filter_map(|(gsi, message)| Some(message_route(gsi, (*message)?)));
    let routes: Vec<_> = pins.chain(messages).collect();
    KvmIrqRouting::from_entries(&routes)
        .map_err(io::Error::other)
        .and_then(|table| Ok(vm.set_gsi_routing(&table)?))
}
