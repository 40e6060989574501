//! okvm's virtual machine monitor: a small PC, under KVM or under QEMU's software emulation.
//!
//! Describe the machine in a [`MachineSpec`], make a [`Handle`] for the threads that feed and stop
//! it, and call [`run`] once for each power cycle. `docs/machine.md` describes what the guest sees.

mod acpi;
mod breaking;
mod bytes;
mod card;
mod devices;
mod disk;
mod error;
mod handle;
mod kvm;
mod link;
mod load;
mod memory;
mod needs;
mod net;
mod pci;
mod picture;
mod probe;
mod qemu;
mod registers;
mod routes;
mod scsi;
mod smbios;
mod spec;
mod stop;
mod vfio;

use std::ops::ControlFlow;

use okvm_abi::link::{Reply, Request};

pub use card::{BarSpace, Card, CardBar};
#[doc(hidden)]
pub use devices::bare::BareBoard;
pub use disk::{Disk, DiskError, DiskFormat, DiskOptions, SectorSize, Serial};
pub use error::{Blame, Error};
pub use handle::Handle;
pub use memory::GuestRam;
pub use needs::Needs;
pub use net::{BootFile, Forward, Network, NetworkError, PrivateNetwork};
pub use okvm_packet::Mac;
pub use picture::Picture;
pub use probe::{KvmInfo, QemuInfo, find_passt, has_qemu, probe_kvm, probe_qemu};
pub use qemu::backend::{Backend, OWN_PREFIX, is_qemu_display};
pub use scsi::{Drive, ScsiAdapter, Tape};
pub use smbios::{Credential, MAX_CREDENTIAL_BYTES, MAX_CREDENTIALS};
pub use spec::{Device, MAX_DEVICES, MachineSpec};
pub use stop::{Crash, Stop};
pub use vfio::{HostAddress, HostFunction, VfioCard, VfioError, VfioTrace, holder_of};

/// What executes the guest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Accel {
    /// Our own device models on the kernel's KVM.
    Kvm,
    /// `qemu-system-x86_64` in software emulation.
    Qemu,
}

/// The program that runs the machine. Its methods are called on the thread of whichever processor
/// asks, one at a time; [`ControlFlow::Break`] ends [`run`] with [`Stop::Stopped`].
pub trait Host: Send {
    /// Takes console output, from the 16550 and from [`Request::Print`], in the guest's order.
    fn output(&mut self, bytes: &[u8]) -> ControlFlow<()>;

    /// Answers the firmware. The monitor itself serves [`Request::Print`], [`Request::Poll`],
    /// [`Request::TimedOut`], [`Request::HoldInput`] and [`Request::ReturnInput`]; they never come
    /// here.
    fn request(&mut self, request: Request, ram: GuestRam) -> ControlFlow<(), Reply>;
}

/// Powers a fresh machine on and runs it, on this thread, until it stops.
///
/// To reset the machine, call this again: disks, the clock and unread console input carry over.
pub fn run(
    accel: Accel,
    spec: &MachineSpec,
    handle: &Handle,
    host: &mut dyn Host,
) -> Result<Stop, Error> {
    match accel {
        Accel::Kvm if !spec.qemu_devices.is_empty() => Err(Error::NeedsQemu),
        Accel::Kvm => kvm::run(spec, handle, host),
        Accel::Qemu => qemu::run(spec, handle, host),
    }
}
