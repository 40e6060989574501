//! Joins a card's interrupts to KVM's controllers by event files, so that none passes through us.

use std::{io, os::fd::AsRawFd, sync::Arc};

use kvm_ioctls::VmFd;
use vfio_bindings::bindings::vfio::{
    VFIO_PCI_INTX_IRQ_INDEX, VFIO_PCI_MSI_IRQ_INDEX, VFIO_PCI_MSIX_IRQ_INDEX,
};
use vfio_ioctls::VfioDevice;
use vmm_sys_util::eventfd::{EFD_CLOEXEC, EFD_NONBLOCK, EventFd};

use super::{
    device::{Device, Grant},
    msi::Targets,
};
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
    routes: Arc<Routes>,
    /// The line that the card's pin is wired to, if it has a pin.
    line: Option<u32>,
    /// While the pin is connected, its event and that of the guest's end of interrupt. The kernel
    /// stops listening to an event that is closed.
    pin: Option<(EventFd, EventFd)>,
    vectors: Vec<Vector>,
    /// What the kernel has been asked for: the mode, and how many vectors.
    enabled: Option<(Mode, usize)>,
    /// How many of those vectors it gave.
    granted: usize,
}

fn new_event() -> io::Result<EventFd> {
    EventFd::new(EFD_CLOEXEC | EFD_NONBLOCK)
}

impl Interrupts {
    pub(super) fn new(vm: &Arc<VmFd>, routes: &Arc<Routes>, line: Option<u32>) -> Self {
        let (vm, routes) = (vm.clone(), routes.clone());
        Self { vm, routes, line, pin: None, vectors: Vec::new(), enabled: None, granted: 0 }
    }

    /// Makes the card signal as the guest has set it up to.
    pub(super) fn set(&mut self, card: &Device, mode: Mode, targets: Targets) -> io::Result<()> {
        let kept = self.enabled.filter(|&(old, _)| old == mode).map(|(_, count)| count);
        if kept.is_none_or(|count| count < targets.len()) {
            self.disable(&card.vfio)?;
            self.enabled = Some((mode, targets.len()));
            match mode {
                Mode::Intx => self.connect_pin(&card.vfio)?,
                _ => self.connect_vectors(card, mode, targets.len(), kept.unwrap_or(0))?,
            }
        }
        (0..self.vectors.len()).try_for_each(|n| self.aim(n, targets.get(n).copied().flatten()))?;
        check_grant(&targets, self.granted)
    }

    /// Whether a masked vector has been signalled.
    pub(super) fn is_pending(&self, vector: usize) -> bool {
        let masked = self.vectors.get(vector).filter(|vector| !vector.listening);
        masked.is_some_and(|vector| vector.event.read().and_then(|_| vector.event.write(1)).is_ok())
    }

    fn disable(&mut self, card: &VfioDevice) -> io::Result<()> {
        self.granted = 0;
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
        card: &Device,
        mode: Mode,
        count: usize,
        kept: usize,
    ) -> io::Result<()> {
        while self.vectors.len() < count {
            let (event, gsi) = (new_event()?, self.routes.allocate());
            self.vectors.push(Vector { event, gsi, listening: false });
        }
        self.vectors[kept..].iter().for_each(|stale| drop(stale.event.read()));
        let events: Vec<_> = self.vectors.iter().map(|vector| vector.event.as_raw_fd()).collect();
        self.granted =
            negotiate(count, |count| card.enable_vectors(mode as u32, &events[..count]))?;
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

/// Asks for `count` vectors, and then for as many as the host has. Gives how many are on.
fn negotiate(
    mut count: usize,
    mut ask: impl FnMut(usize) -> io::Result<Grant>,
) -> io::Result<usize> {
    loop {
        match ask(count)? {
            Grant::All => return Ok(count),
            Grant::CouldGive(fewer) if fewer < count => count = fewer,
            Grant::CouldGive(_) => return Err(io::Error::other("the host gives no vectors")),
        }
    }
}

/// A vector that the host did not give is missed only once the guest unmasks it.
fn check_grant(targets: &Targets, granted: usize) -> io::Result<()> {
    match targets.iter().skip(granted).any(Option::is_some) {
        true => Err(io::Error::other(format!("from vector {granted} on, which the host lacks"))),
        false => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_with_too_few_vectors_is_asked_again_for_those_that_it_has() {
        let mut asked = Vec::new();
        let host = |count| {
            asked.push(count);
            Ok(if count > 3 { Grant::CouldGive(3) } else { Grant::All })
        };
        assert_eq!((negotiate(8, host).unwrap(), asked), (3, vec![8, 3]));
        assert!(negotiate(8, |_| Ok(Grant::CouldGive(3))).is_err());
    }

    #[test]
    fn only_an_unmasked_vector_beyond_the_grant_is_reported() {
        let targets = vec![None, Some(Message { address: 0xFEE0_0000, data: 0x50 }), None];
        assert!(check_grant(&targets, 2).is_ok());
        assert!(check_grant(&targets, 1).unwrap_err().to_string().contains("from vector 1 on"));
    }
}
