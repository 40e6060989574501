//! Joins a card's interrupts to KVM's controllers by event files, so that none passes through us.

use std::{io, rc::Rc, sync::Arc};

use kvm_ioctls::VmFd;
use vfio_bindings::bindings::vfio::{
    VFIO_PCI_INTX_IRQ_INDEX, VFIO_PCI_MSI_IRQ_INDEX, VFIO_PCI_MSIX_IRQ_INDEX,
};
use vfio_ioctls::VfioDevice;
use vmm_sys_util::eventfd::{EFD_CLOEXEC, EFD_NONBLOCK, EventFd};

use super::msi::Targets;
use crate::routes::{Message, Routes};

/// How a card signals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub(super) enum Mode {
    Intx = VFIO_PCI_INTX_IRQ_INDEX,
    Msi = VFIO_PCI_MSI_IRQ_INDEX,
    MsiX = VFIO_PCI_MSIX_IRQ_INDEX,
}

/// While a vector is masked, KVM does not listen to its event, which so keeps what is pending.
struct Vector {
    event: EventFd,
    gsi: u32,
    listening: bool,
}

pub(super) struct Interrupts {
    vm: Arc<VmFd>,
    routes: Rc<Routes>,
    /// The line that the card's pin is wired to, if it has a pin.
    line: Option<u32>,
    /// While the pin is connected, its event and that of the guest's end of interrupt. The kernel
    /// stops listening to an event that is closed.
    pin: Option<(EventFd, EventFd)>,
    vectors: Vec<Vector>,
    /// What the kernel has been asked for: the mode, and how many vectors.
    enabled: Option<(Mode, usize)>,
}

fn new_event() -> io::Result<EventFd> {
    EventFd::new(EFD_CLOEXEC | EFD_NONBLOCK)
}

impl Interrupts {
    pub(super) fn new(vm: &Arc<VmFd>, routes: &Rc<Routes>, line: Option<u32>) -> Self {
        let (vm, routes) = (vm.clone(), routes.clone());
        Self { vm, routes, line, pin: None, vectors: Vec::new(), enabled: None }
    }

    /// Makes the card signal as the guest has set it up to.
    pub(super) fn set(
        &mut self,
        card: &VfioDevice,
        mode: Mode,
        targets: Targets,
    ) -> io::Result<()> {
        let kept = self.enabled.filter(|&(old, _)| old == mode).map(|(_, count)| count);
        if kept.is_none_or(|count| count < targets.len()) {
            self.disable(card)?;
            self.enabled = Some((mode, targets.len()));
            match mode {
                Mode::Intx => self.connect_pin(card)?,
                _ => self.connect_vectors(card, mode, targets.len(), kept.unwrap_or(0))?,
            }
        }
        (0..self.vectors.len()).try_for_each(|n| self.aim(n, targets.get(n).copied().flatten()))
    }

    /// Whether a masked vector has been signalled.
    pub(super) fn is_pending(&self, vector: usize) -> bool {
        let masked = self.vectors.get(vector).filter(|vector| !vector.listening);
        masked.is_some_and(|vector| vector.event.read().and_then(|_| vector.event.write(1)).is_ok())
    }

    fn disable(&mut self, card: &VfioDevice) -> io::Result<()> {
        if let Some((mode, _)) = self.enabled.take() {
            // This fails only if the mode never came on.
            let _ = card.disable_irq(mode as u32);
        }
        if let Some(((event, _), line)) = self.pin.take().zip(self.line) {
            self.vm.unregister_irqfd(&event, line)?;
        }
        Ok(())
    }

    /// The kernel masks the pin each time it fires. KVM unmasks it at the guest's end of interrupt.
    fn connect_pin(&mut self, card: &VfioDevice) -> io::Result<()> {
        let Some(line) = self.line else { return Ok(()) };
        let (event, ended) = (new_event()?, new_event()?);
        self.vm.register_irqfd_with_resample(&event, &ended, line)?;
        let (event, ended) = self.pin.insert((event, ended));
        card.enable_irq(Mode::Intx as u32, vec![event])
            .and_then(|()| card.set_irq_resample_fd(Mode::Intx as u32, vec![ended]))
            .map_err(io::Error::other)
    }

    /// The first `kept` vectors were on a moment ago.
    fn connect_vectors(
        &mut self,
        card: &VfioDevice,
        mode: Mode,
        count: usize,
        kept: usize,
    ) -> io::Result<()> {
        while self.vectors.len() < count {
            let (event, gsi) = (new_event()?, self.routes.allocate());
            self.vectors.push(Vector { event, gsi, listening: false });
        }
        self.vectors[kept..].iter().for_each(|stale| drop(stale.event.read()));
        let events = self.vectors[..count].iter().map(|vector| &vector.event).collect();
        card.enable_irq(mode as u32, events).map_err(io::Error::other)?;
        // One of them may have missed a message meanwhile, and a spare one does no harm.
        self.vectors[..kept].iter().try_for_each(|vector| vector.event.write(1))
    }

    fn aim(&mut self, vector: usize, target: Option<Message>) -> io::Result<()> {
        let Vector { event, gsi, listening } = &mut self.vectors[vector];
        if let Some(message) = target {
            self.routes.set(&self.vm, *gsi, message)?;
        }
        match (*listening, target.is_some()) {
            (false, true) => self.vm.register_irqfd(event, *gsi)?,
            (true, false) => self.vm.unregister_irqfd(event, *gsi)?,
            _ => {}
        }
        *listening = target.is_some();
        Ok(())
    }
}
