//! The PCI drivers that the firmware carries.

use crate::{pci::Driver, virtio};

const VIRTIO: u16 = 0x1af4;

pub(crate) const DRIVERS: &[Driver] = &[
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
