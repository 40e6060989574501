//! The kernel's side of a card: its VFIO container and device, its regions, and DMA.

#![allow(unsafe_code)]

use std::{
    fs::File,
    io::{self, ErrorKind},
    ops::Range,
    os::{
        fd::{AsRawFd, BorrowedFd, RawFd},
        unix::fs::FileExt,
    },
    sync::Arc,
    thread,
    time::Duration,
};

use kvm_bindings::{kvm_create_device, kvm_device_type_KVM_DEV_TYPE_VFIO};
use kvm_ioctls::VmFd;
use nix::sys::resource::{Resource, getrlimit};
use vfio_bindings::bindings::vfio::{
    VFIO_BASE, VFIO_DEVICE_FLAGS_RESET, VFIO_IRQ_SET_ACTION_TRIGGER, VFIO_IRQ_SET_DATA_EVENTFD,
    VFIO_PCI_CONFIG_REGION_INDEX as CONFIG, VFIO_PCI_ROM_REGION_INDEX as ROM,
    VFIO_REGION_INFO_FLAG_MMAP, VFIO_TYPE, vfio_device_info, vfio_irq_set,
};
use vfio_ioctls::{VfioContainer, VfioDevice, VfioDeviceFd, VfioError as Raw, VfioRegionInfoCap};
use vm_memory::{FileOffset, GuestMemoryBackend, GuestMemoryRegion, MmapRegion};

use super::{
    HostFunction, VfioError,
    host::{self, cannot_open},
};
use crate::{
    bytes,
    memory::Memory,
    pci::header::{CAPABILITIES, COMMAND, COMMAND_MEMORY, HEADER_END, STATUS, STATUS_CAPABILITIES},
};

pub(crate) const CONTAINER: &str = "/dev/vfio/vfio";
const DEVICE_GET_INFO: u32 = (VFIO_TYPE as u32) << 8 | (VFIO_BASE + 7);
const DEVICE_SET_IRQS: u32 = (VFIO_TYPE as u32) << 8 | (VFIO_BASE + 10);
/// A group stays busy while the kernel resets the cards of a process that has just been killed.
pub(super) const BUSY_TRIES: usize = 10;
pub(super) const BUSY_PAUSE: Duration = Duration::from_millis(100);

/// One address space for DMA, which all cards of a machine share.
pub(super) struct Container(Arc<VfioContainer>);

impl Container {
    /// With `vm`, KVM is told of each group, so that it honours the guest's cache flushes.
    pub(super) fn new(vm: Option<&VmFd>) -> Result<Self, VfioError> {
        let mut kind =
            kvm_create_device { type_: kvm_device_type_KVM_DEV_TYPE_VFIO, ..Default::default() };
        let link = vm.map(|vm| vm.create_device(&mut kind)).transpose();
        let link = link.map_err(VfioError::during("link KVM to VFIO"))?;
        match VfioContainer::new(link.map(|fd| Arc::new(VfioDeviceFd::new_from_kvm(fd)))) {
            Ok(container) => Ok(Self(Arc::new(container))),
            Err(Raw::OpenContainer(cause)) => Err(cannot_open(CONTAINER.into(), cause)),
            Err(Raw::VfioExtension) => Err(VfioError::Missing("VFIO's IOMMU driver".into())),
            Err(other) => Err(failed("use VFIO")(other)),
        }
    }

    /// Opens a function, which the kernel resets if it can.
    pub(super) fn open(&self, function: HostFunction) -> Result<Device, VfioError> {
        function.check_ready()?;
        let group = function.check_hardware()?;
        for _ in 0..BUSY_TRIES {
            return match VfioDevice::new(&function.path(), self.0.clone(), true) {
                Ok(vfio) => Device::new(vfio),
                Err(Raw::OpenGroup(cause, _)) if cause.kind() == ErrorKind::ResourceBusy => {
                    thread::sleep(BUSY_PAUSE);
                    continue;
                }
                Err(Raw::OpenGroup(cause, _)) => Err(cannot_open(host::group_file(group), cause)),
                Err(Raw::ContainerSetIOMMU(cause)) if cause.errno() == libc::EPERM => {
                    Err(VfioError::NoRemapping)
                }
                Err(other) => Err(failed("open it (`dmesg` may say why)")(other)),
            };
        }
        Err(host::busy(group))
    }

    /// Lets the cards reach the guest's RAM, at the guest's addresses, and nothing else.
    pub(super) fn map(&self, memory: &Memory) -> Result<(), VfioError> {
        // SAFETY: Rust reaches guest RAM only by volatile accesses, and the kernel pins the pages
        // until the container closes, so a card can never write to memory that is used again.
        unsafe { self.0.vfio_map_guest_memory(memory) }.map_err(|error| {
            let needed: u64 = memory.iter().map(|region| region.len()).sum();
            match (&error, getrlimit(Resource::RLIMIT_MEMLOCK)) {
                (Raw::IommuDmaMap(cause), Ok((limit, _)))
                    if matches!(cause.errno(), libc::ENOMEM | libc::EPERM) && limit < needed =>
                {
                    VfioError::Memlock { needed: needed >> 10, limit: limit >> 10 }
                }
                _ => failed("map the guest's RAM for DMA (try less --memory)")(error),
            }
        })
    }
}

impl HostFunction {
    /// Reads its ROM: through VFIO if it is bound to that, which resets it, else through sysfs.
    pub fn read_rom(self) -> Result<Vec<u8>, VfioError> {
        self.check_rom()?;
        if self.is_bound() {
            Container::new(None)?.open(self)?.read_rom()
        } else {
            self.read_sysfs_rom()
        }
    }
}

fn failed(action: &'static str) -> impl FnOnce(Raw) -> VfioError {
    move |error| VfioError::during(action)(io::Error::other(error))
}

/// The kernel's answer to a request for interrupt vectors.
pub(super) enum Grant {
    All,
    CouldGive(usize),
}

/// An open function. Closing it stops its DMA and interrupts, and resets it.
pub(super) struct Device {
    /// The same open file as in `vfio`, whose own reads and writes hide their failures.
    file: Arc<File>,
    pub(super) vfio: VfioDevice,
}

impl Device {
    fn new(vfio: VfioDevice) -> Result<Self, VfioError> {
        // SAFETY: `vfio` owns the descriptor, and outlives the borrow.
        let copy = unsafe { BorrowedFd::borrow_raw(vfio.as_raw_fd()) }.try_clone_to_owned();
        Ok(Self { file: Arc::new(copy.map_err(VfioError::during("open it"))?.into()), vfio })
    }

    /// Whether opening the function has reset it.
    pub(super) fn was_reset(&self) -> bool {
        let argsz = size_of::<vfio_device_info>() as u32;
        let mut info = vfio_device_info { argsz, ..Default::default() };
        // SAFETY: the kernel writes at most `argsz` bytes of `info`.
        let status = unsafe { libc::ioctl(self.file.as_raw_fd(), DEVICE_GET_INFO as _, &mut info) };
        status == 0 && info.flags & VFIO_DEVICE_FLAGS_RESET != 0
    }

    /// Has each vector of MSI or MSI-X signal its event. If the host has too few vectors, it turns
    /// none on and tells how many it has, which `vfio-ioctls` would take for success.
    pub(super) fn enable_vectors(&self, index: u32, events: &[RawFd]) -> io::Result<Grant> {
        let argsz = (size_of::<vfio_irq_set>() + size_of_val(events)) as u32;
        let flags = VFIO_IRQ_SET_DATA_EVENTFD | VFIO_IRQ_SET_ACTION_TRIGGER;
        let mut irq_set = vec![argsz, flags, index, 0, events.len() as u32];
        irq_set.extend(events.iter().map(|&event| event as u32));
        // SAFETY: the kernel only reads `irq_set`, which is a `vfio_irq_set` of `argsz` bytes.
        match unsafe { libc::ioctl(self.file.as_raw_fd(), DEVICE_SET_IRQS as _, irq_set.as_ptr()) }
        {
            ..0 => Err(io::Error::last_os_error()),
            0 => Ok(Grant::All),
            count => Ok(Grant::CouldGive(count as usize)),
        }
    }

    /// The size of a BAR; zero if there is none.
    pub(super) fn size(&self, bar: usize) -> u64 {
        self.vfio.get_region_size(bar as u32)
    }

    /// Reads all ones from a card that does not answer, as a bus does.
    pub(super) fn read(&self, region: usize, offset: u64, data: &mut [u8]) {
        if self.file.read_exact_at(data, self.position(region, offset)).is_err() {
            data.fill(0xFF);
        }
    }

    /// A write that the card does not take is lost, as on a bus.
    pub(super) fn write(&self, region: usize, offset: u64, data: &[u8]) {
        let _ = self.file.write_all_at(data, self.position(region, offset));
    }

    fn position(&self, region: usize, offset: u64) -> u64 {
        self.vfio.get_region_offset(region as u32) + offset
    }

    pub(super) fn read_config(&self, offset: usize, data: &mut [u8]) {
        self.read(CONFIG as usize, offset as u64, data);
    }

    pub(super) fn write_config(&self, offset: usize, data: &[u8]) {
        self.write(CONFIG as usize, offset as u64, data);
    }

    /// A configuration register of up to four bytes.
    pub(super) fn config(&self, offset: usize, length: usize) -> u64 {
        let data = &mut [0; 4][..length];
        self.read_config(offset, data);
        bytes::get(data)
    }

    /// The offset of a capability.
    pub(super) fn capability(&self, id: u8) -> Option<usize> {
        let follow = |link: usize| Some(self.config(link, 1) as usize & !3);
        let listed = self.config(STATUS, 1) as u8 & STATUS_CAPABILITIES != 0;
        std::iter::successors(follow(CAPABILITIES), |at| follow(at + 1))
            .take_while(|&at| listed && at >= HEADER_END)
            // A faulty card's list may be a ring.
            .take((256 - HEADER_END) / 4)
            .find(|&at| self.config(at, 1) == u64::from(id))
    }

    /// The parts of a BAR that the kernel lets us map.
    pub(super) fn mappable(&self, bar: usize) -> Vec<Range<u64>> {
        let sparse = self.vfio.get_region_caps(bar as u32).into_iter().find_map(|cap| match cap {
            VfioRegionInfoCap::SparseMmap(sparse) => Some(sparse.areas),
            _ => None,
        });
        match sparse {
            _ if self.vfio.get_region_flags(bar as u32) & VFIO_REGION_INFO_FLAG_MMAP == 0 => vec![],
            Some(areas) => areas.iter().map(|area| area.offset..area.offset + area.size).collect(),
            None => std::iter::once(0..self.size(bar)).collect(),
        }
    }

    pub(super) fn map(&self, bar: usize, part: &Range<u64>) -> Option<MmapRegion> {
        let file = FileOffset::from_arc(self.file.clone(), self.position(bar, part.start));
        let (size, access) = ((part.end - part.start) as usize, libc::PROT_READ | libc::PROT_WRITE);
        MmapRegion::build(Some(file), size, access, libc::MAP_SHARED)
            .inspect_err(|cause| tracing::debug!("BAR {bar} cannot be mapped: {cause}"))
            .ok()
    }

    /// Reads the ROM, which answers only while memory decoding is on.
    pub(super) fn read_rom(&self) -> Result<Vec<u8>, VfioError> {
        let mut rom = vec![0; self.size(ROM as usize).min(16 << 20) as usize];
        let command = self.config(COMMAND, 2) as u16;
        self.write_config(COMMAND, &(command | COMMAND_MEMORY).to_le_bytes());
        let read = self.file.read_exact_at(&mut rom, self.position(ROM as usize, 0));
        self.write_config(COMMAND, &command.to_le_bytes());
        if read.is_ok() && !rom.is_empty() { Ok(rom) } else { Err(VfioError::HiddenRom) }
    }
}
