//! Why a machine cannot be built or run, and whose fault that is.

use std::{io, path::PathBuf};

use crate::{
    DiskError, HostAddress, MAX_CREDENTIAL_BYTES, MAX_CREDENTIALS, MAX_DEVICES, NetworkError,
    VfioError,
};

/// Who can mend an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blame {
    /// An option or a file that the user gave is wrong.
    Input,
    /// This host cannot do it.
    Host,
}

/// A failure of the monitor. The message is whole: it includes its cause.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A disk cannot be used.
    #[error("{role} {}: {problem}", path.display())]
    Disk {
        /// `disk`, `cdrom` or `tape`.
        role: &'static str,
        /// The disk's file.
        path: PathBuf,
        /// What is wrong with it.
        problem: DiskError,
    },
    /// A network cannot be used.
    #[error("network {name}: {problem}")]
    Network {
        /// Its folder, its tap, or `user`.
        name: String,
        /// What is wrong with it.
        problem: NetworkError,
    },
    /// The SCSI bus is full.
    #[error("too many CDs and tapes: a machine holds at most {}", okvm_abi::link::MAX_DRIVES)]
    TooManyDrives,
    /// A function of the host cannot be used.
    #[error("{address}: {problem}")]
    Vfio {
        /// The function.
        address: HostAddress,
        /// What is wrong with it.
        problem: VfioError,
    },
    /// The host's cards were asked of QEMU.
    #[error("--vfio needs KVM, and cannot be used with --accel qemu or --qemu-device")]
    NeedsKvm,
    /// PCI bus 0 is full.
    #[error("too many disks and cards: a machine holds at most {MAX_DEVICES}")]
    TooManyDevices,
    /// The SMBIOS table is full.
    #[error(
        "too many credentials: a machine takes at most {MAX_CREDENTIALS}, with {} KiB of names and \
         values together",
        MAX_CREDENTIAL_BYTES >> 10
    )]
    TooManyCredentials,
    /// The firmware does not fit in its part of RAM.
    #[error("the firmware image of {0} bytes does not fit in this machine; give it more --memory")]
    ImageTooLarge(usize),
    /// There is nothing to take a picture of.
    #[error("the machine has no display, or has not been on yet; add --display")]
    NoDisplay,
    /// The display's last picture could not be kept as the machine stopped.
    #[error("the display's picture is lost: {0}")]
    PictureLost(String),
    /// KVM cannot be used at all.
    #[error("KVM is not usable: {problem}; {remedy}")]
    NoKvm {
        /// What is wrong.
        problem: String,
        /// How to mend it.
        remedy: &'static str,
    },
    /// The guest has come to a Linux kernel, on a host whose KVM would interpret it.
    #[error(
        "this host's KVM cannot run a Linux kernel: it has no hardware virtualisation, and \
         interprets kernel code; use --accel qemu"
    )]
    CannotRunKernel,
    /// QEMU is not installed.
    #[error(
        "qemu-system-x86_64 is not on the PATH; install it (Debian and Ubuntu: apt install \
         qemu-system-x86)"
    )]
    NoQemu,
    /// QEMU did not start, or ended by itself.
    #[error("QEMU failed: {0}")]
    Qemu(String),
    /// QEMU's devices were asked of another accelerator.
    #[error("--qemu-device needs --accel qemu")]
    NeedsQemu,
    /// QEMU cannot reach a stand-in card above 4 GiB.
    #[error("a --card with a BAR larger than 1G needs --accel kvm")]
    BarNeedsKvm,
    /// QEMU did not take one of the devices that the user named.
    #[error("QEMU refuses a --qemu-device: {0}")]
    QemuDevice(String),
    /// The host refused the guest's RAM.
    #[error("cannot get {mib} MiB of RAM for the guest: {cause}; give it less --memory")]
    Memory {
        /// How much was asked for.
        mib: u64,
        /// What the host said.
        cause: String,
    },
    /// A system call failed.
    #[error("cannot {action}: {cause}")]
    System {
        /// What the monitor was doing.
        action: &'static str,
        /// What the host said.
        cause: io::Error,
    },
}

impl Error {
    /// For `map_err`: names the function that a problem is with.
    pub fn vfio(address: HostAddress) -> impl FnOnce(VfioError) -> Self {
        move |problem| Self::Vfio { address, problem }
    }

    /// Whose fault this is.
    pub fn blame(&self) -> Blame {
        match self {
            Self::Disk { problem, .. } => problem.blame(),
            Self::Network { problem, .. } => problem.blame(),
            Self::TooManyDevices | Self::TooManyDrives | Self::ImageTooLarge(_) => Blame::Input,
            Self::Vfio { problem, .. } => problem.blame(),
            Self::NeedsKvm | Self::TooManyCredentials => Blame::Input,
            Self::NeedsQemu | Self::BarNeedsKvm | Self::QemuDevice(_) | Self::NoDisplay => {
                Blame::Input
            }
            _ => Blame::Host,
        }
    }
}

/// Names the action that a failed system call was part of.
pub(crate) trait Context<T> {
    fn to(self, action: &'static str) -> Result<T, Error>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn to(self, action: &'static str) -> Result<T, Error> {
        self.map_err(|cause| Error::System { action, cause: cause.into() })
    }
}
