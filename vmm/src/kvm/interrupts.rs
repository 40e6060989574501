//! Drives the inputs of KVM's interrupt controllers.

use kvm_ioctls::VmFd;

use crate::{
    Error,
    error::Context,
    routes::{Routes, TIMER_IRQ},
};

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

    pub(super) fn pulse_timer(&mut self, vm: &VmFd, routes: &Routes) -> Result<(), Error> {
        // Changing the routes is slow, and most runs never start the timer.
        if !std::mem::replace(&mut self.timer_routed, true) {
            routes.install(vm).to("route the timer interrupt")?;
        }
        [true, false]
            .into_iter()
            .try_for_each(|level| vm.set_irq_line(TIMER_IRQ, level))
            .to("raise the timer interrupt")
    }
}
