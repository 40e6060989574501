//! What the KVM back end opens anew at each power cycle, so that a confined monitor can keep it.

use std::path::PathBuf;

use crate::{Device, Error, MachineSpec, probe};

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
        let mut needs = Needs { devices: vec![probe::kvm_device()], passes_cards: false };
        for (_, device) in &self.devices {
            if let Device::Vfio(card) = device {
                needs.devices.push(card.await_group()?.into());
                needs.passes_cards = true;
            }
        }
        needs.devices.extend(needs.passes_cards.then(|| "/dev/vfio/vfio".into()));
        Ok(needs)
    }
}
