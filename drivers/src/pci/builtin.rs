//! The drivers that the firmware carries, and which functions they drive. A card's own FCode
//! comes before them (PCI Bus Binding 2.1, section 2.5).

use okvm_ieee1275::{Firmware, device::Phandle, forth::Result};

use super::config::Function;
use crate::virtio;

pub(super) struct Driver {
    vendor: u16,
    devices: &'static [u16],
    /// The node's generic name.
    pub(super) name: &'static str,
    /// Adds methods, children and further properties. The node has its name and `reg` by now,
    /// but its BARs have no addresses yet.
    pub(super) attach: fn(&mut Firmware, Phandle, Function) -> Result,
}

const VIRTIO: u16 = 0x1af4;

const DRIVERS: &[Driver] = &[
    // Each virtio device has a modern ID and a transitional one.
    Driver { vendor: VIRTIO, devices: &[0x1042, 0x1001], name: "disk", attach: virtio::add_disk },
    Driver {
        vendor: VIRTIO,
        devices: &[0x1041, 0x1000],
        name: "ethernet",
        attach: virtio::add_network,
    },
    Driver { vendor: VIRTIO, devices: &[0x1048, 0x1004], name: "scsi", attach: virtio::add_scsi },
];

pub(super) fn find(vendor: u16, device: u16) -> Option<&'static Driver> {
    DRIVERS.iter().find(|driver| driver.vendor == vendor && driver.devices.contains(&device))
}
