//! What a machine is made of, and where its devices sit on the PCI bus.

use std::{borrow::Cow, io};

use okvm_abi::layout::{MAX_CPUS, PciFunction, Ram};

use crate::{
    Backend, Card, Credential, Disk, Error, Network, ScsiAdapter, VfioCard, devices::cmos::Battery,
};

/// Slot 0 is the host bridge. Slot 1 is the south bridge of QEMU's `pc`, so both back ends skip it.
const FIRST_SLOT: usize = 2;
const SLOTS: usize = 32 - FIRST_SLOT;

/// The most devices that one machine holds: eight functions in each free slot.
pub const MAX_DEVICES: usize = SLOTS * 8;

/// Something on the PCI bus.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Device {
    /// A virtio block device.
    Disk(Disk),
    /// A virtio network device.
    Net(Network),
    /// A function of the host.
    Vfio(VfioCard),
    /// A stand-in card.
    Card(Card),
    /// The Bochs graphics adapter, with this expansion ROM. A machine has at most one.
    Display(&'static [u8]),
    /// A virtio SCSI adapter with its drives.
    Scsi(ScsiAdapter),
    /// A virtio entropy device.
    Entropy,
}

/// A machine's parts. It outlives resets, and so do its clock and the contents of its disks.
#[derive(Clone, Debug)]
pub struct MachineSpec {
    pub(crate) ram: Ram,
    pub(crate) cpus: u8,
    pub(crate) image: Cow<'static, [u8]>,
    pub(crate) devices: Vec<(PciFunction, Device)>,
    pub(crate) qemu_devices: Vec<String>,
    pub(crate) backends: Vec<(String, Backend)>,
    pub(crate) battery: Battery,
    pub(crate) credentials: Vec<Credential>,
}

impl MachineSpec {
    /// A machine with no PCI devices, which starts at the first byte of the flat `image`.
    pub fn new(ram: Ram, image: impl Into<Cow<'static, [u8]>>) -> Self {
        let (devices, qemu_devices, backends, battery, credentials) = Default::default();
        Self {
            ram,
            cpus: 1,
            image: image.into(),
            devices,
            qemu_devices,
            backends,
            battery,
            credentials,
        }
    }

    /// Where its RAM lies.
    pub fn ram(&self) -> Ram {
        self.ram
    }

    /// Gives the machine this many processors, from 1 to [`MAX_CPUS`], in place of one.
    pub fn set_cpus(&mut self, count: u8) {
        self.cpus = count.clamp(1, MAX_CPUS);
    }

    /// Plugs a device in and tells where: each slot gets function 0 before any gets function 1.
    pub fn add(&mut self, device: Device) -> Result<PciFunction, Error> {
        let mut places = (0..MAX_DEVICES).map(|index| PciFunction {
            device: (FIRST_SLOT + index % SLOTS) as u8,
            function: (index / SLOTS) as u8,
        });
        self.add_at(places.find(|&at| self.is_free(at)).ok_or(Error::TooManyDevices)?, device)
    }

    fn is_free(&self, place: PciFunction) -> bool {
        self.devices.iter().all(|(at, _)| *at != place)
    }

    /// As [`Self::add`], but at `address` if that is free. Its slot must have a function 0.
    pub fn add_at(&mut self, address: PciFunction, device: Device) -> Result<PciFunction, Error> {
        if !self.is_free(address) {
            return self.add(device);
        }
        self.devices.push((address, device));
        Ok(address)
    }

    /// Adds one of QEMU's devices, written as for its `-device`. QEMU gives it a slot that is left.
    pub fn add_qemu_device(&mut self, spec: &str) {
        self.qemu_devices.push(spec.into());
    }

    /// Offers a disk or a network to QEMU's devices, under a name that QEMU takes as an ID.
    pub fn add_backend(&mut self, id: &str, backend: Backend) {
        self.backends.push((id.into(), backend));
    }

    /// A bit for each slot that is sure to be empty.
    pub fn empty_slots(&self) -> u32 {
        let free = if self.qemu_devices.is_empty() { u32::MAX << FIRST_SLOT } else { 0 };
        self.devices.iter().fold(free, |free, (at, _)| free & !(1 << at.device))
    }

    /// Whether it has a device that QEMU cannot stand in for.
    pub fn needs_kvm(&self) -> bool {
        self.devices.iter().any(|(_, device)| match device {
            Device::Vfio(_) => true,
            Device::Card(card) => card.needs_kvm(),
            _ => false,
        })
    }

    /// Makes all that the guest has written to its disks durable. One failure spares no other disk.
    pub fn flush_disks(&self) -> io::Result<()> {
        let own = self.devices.iter().filter_map(|(_, device)| match device {
            Device::Disk(disk) => Some(disk),
            _ => None,
        });
        let offered = self.backends.iter().filter_map(|(_, backend)| match backend {
            Backend::Drive(disk) => Some(disk),
            Backend::Network(_) => None,
        });
        let written = own.chain(offered).filter(|disk| !disk.is_read_only());
        written.map(Disk::flush).fold(Ok(()), Result::and)
    }

    /// The functions of the host that it passes through.
    pub(crate) fn host_cards(&self) -> Vec<(PciFunction, &VfioCard)> {
        let cards = self.devices.iter().filter_map(|(at, device)| match device {
            Device::Vfio(card) => Some((*at, card)),
            _ => None,
        });
        cards.collect()
    }

    /// The SCSI adapter, of which the link serves only one.
    pub(crate) fn scsi_adapter(&self) -> Option<&ScsiAdapter> {
        self.devices.iter().find_map(|(_, device)| match device {
            Device::Scsi(adapter) => Some(adapter),
            _ => None,
        })
    }

    /// Whether this is function 0 of a slot that has others.
    pub(crate) fn is_multifunction(&self, at: PciFunction) -> bool {
        at.function == 0 && (1..8).any(|function| !self.is_free(PciFunction { function, ..at }))
    }
}
