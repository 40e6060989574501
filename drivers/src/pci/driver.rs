//! A driver that the firmware carries, and which functions it drives. A card's own FCode
//! comes before it (PCI Bus Binding 2.1, section 2.5).

use okvm_ieee1275::{Firmware, device::Phandle, forth::Result};

use super::config::Function;

pub(crate) struct Driver {
    pub(crate) vendor: u16,
    pub(crate) devices: &'static [u16],
    /// The node's generic name.
    pub(crate) name: &'static str,
    /// Adds methods, children and further properties. The node has its name and `reg` by now,
    /// but its BARs have no addresses yet.
    pub(crate) attach: fn(&mut Firmware, Phandle, Function) -> Result,
}

impl Driver {
    pub(super) fn drives(&self, vendor: u16, device: u16) -> bool {
        self.vendor == vendor && self.devices.contains(&device)
    }
}
