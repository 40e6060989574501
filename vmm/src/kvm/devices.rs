//! What the processors share, behind one lock: the board, its wires into KVM, and the host.
//!
//! Each processor makes its own accesses, so none depends on another's thread being scheduled.

use std::{
    ops::ControlFlow,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Instant,
};

use kvm_ioctls::VmFd;

use super::{interrupts::Lines, slots::Slots};
use crate::{
    Error, Host, Stop,
    devices::{Access, Board},
    routes::Routes,
};

pub(super) struct Devices<'a> {
    pub(super) board: &'a mut Board,
    host: &'a mut dyn Host,
    vm: &'a VmFd,
    slots: &'a mut Slots,
    lines: Lines,
    /// An access has ended the power cycle, and no other may follow it.
    stop: Option<Stop>,
}

pub(super) fn lock<'a, 'b>(devices: &'a Mutex<Devices<'b>>) -> MutexGuard<'a, Devices<'b>> {
    devices.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<'a> Devices<'a> {
    pub(super) fn new(
        board: &'a mut Board,
        host: &'a mut dyn Host,
        vm: &'a VmFd,
        slots: &'a mut Slots,
    ) -> Self {
        Self { board, host, vm, slots, lines: Lines::default(), stop: None }
    }

    /// Makes one processor's access. A line that this clears falls before the lock is given up, or
    /// a handler could end its interrupt while the line is still high.
    pub(super) fn access(
        &mut self,
        access: Access,
        data: &mut [u8],
    ) -> Result<ControlFlow<Stop>, Error> {
        if self.stop.is_none() {
            self.stop = self.board.access(access, data, self.host).break_value();
            self.lines.set(self.vm, self.board.interrupt_levels())?;
        }
        Ok(self.stop.clone().map_or(ControlFlow::Continue(()), ControlFlow::Break))
    }

    /// Hands the guest what has arrived, and brings its interrupts and BARs up to date. A processor
    /// does this before it enters the guest.
    pub(super) fn settle(&mut self) -> Result<(), Error> {
        self.board.serial.refill();
        self.board.pci.deliver_input();
        self.lines.set(self.vm, self.board.interrupt_levels())?;
        let windows = self.board.pci.take_mappings();
        windows.map_or(Ok(()), |windows| self.slots.map_bars(self.vm, windows))
    }

    /// Raises the timer's interrupt if that is due, and tells when the next one is.
    pub(super) fn tick(&mut self, routes: &Routes) -> Result<Option<Instant>, Error> {
        if self.board.pit.take_interrupt(Instant::now()) {
            self.lines.pulse_timer(self.vm, routes)?;
        }
        Ok(self.board.pit.deadline())
    }
}
