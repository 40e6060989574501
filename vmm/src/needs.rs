//! What the KVM back end opens anew at each power cycle, so that a confined monitor can keep it.

use std::path::PathBuf;

use crate::{Error, MachineSpec, probe, vfio};

/// All that a machine under KVM reaches by name, but for the folders that it serves by TFTP.
#[derive(Debug)]
pub struct Needs {
    /// Device files, to read, write and control.
    pub devices: Vec<PathBuf>,
    /// Whether it passes cards through, which reads sysfs and locks the guest's RAM.
    pub passes_cards: bool,
}

impl MachineSpec {
    /// What it needs. Fails if another process holds one of its cards.
    pub fn needs(&self) -> Result<Needs, Error> {
        let mut devices = vec![probe::kvm_device()];
        for (_, card) in self.host_cards() {
            devices.push(card.await_group()?.into());
        }
        let passes_cards = devices.len() > 1;
        devices.extend(passes_cards.then(|| vfio::CONTAINER.into()));
        Ok(Needs { devices, passes_cards })
    }
}
