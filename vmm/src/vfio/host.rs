//! What sysfs tells of the host's PCI functions, and whether one is ready to be passed through.

use std::{
    fs::{self, File},
    io::{self, ErrorKind, Read},
    os::unix::fs::{FileExt, MetadataExt},
    path::{Path, PathBuf},
};

use super::{HostAddress, VfioError};

const DEVICES: &str = "/sys/bus/pci/devices";
/// Drivers that do no DMA of their own, which the kernel therefore tolerates in a group.
const HARMLESS_DRIVERS: [&str; 2] = ["pci-stub", "pcieport"];
const ROM_RESOURCE: usize = 6;
const RESOURCE_IS_SHADOW: u64 = 2;

/// A PCI function that the host has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct HostFunction(HostAddress);

impl HostFunction {
    /// The function at this address.
    pub fn find(address: HostAddress) -> Result<Self, VfioError> {
        let path = Self(address).path();
        let exists = fs::exists(&path).map_err(unreadable(&path))?;
        exists.then_some(Self(address)).ok_or(VfioError::Absent)
    }

    /// Every function, in the order of their addresses.
    pub fn all() -> Result<Vec<Self>, VfioError> {
        let has_bus = fs::exists(DEVICES).map_err(unreadable(DEVICES.as_ref()))?;
        if has_bus { Self::within(DEVICES.as_ref()) } else { Ok(Vec::new()) }
    }

    fn within(folder: &Path) -> Result<Vec<Self>, VfioError> {
        let entries = fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
        let entries = entries.map_err(unreadable(folder))?;
        let mut functions: Vec<_> = entries
            .iter()
            .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
            .map(Self)
            .collect();
        functions.sort();
        Ok(functions)
    }

    /// Where it is.
    pub fn address(self) -> HostAddress {
        self.0
    }

    /// Its folder in sysfs.
    pub fn path(self) -> PathBuf {
        Path::new(DEVICES).join(self.0.to_string())
    }

    /// An attribute that is a number, such as `vendor`; zero if there is none.
    pub fn number(self, attribute: &str) -> u64 {
        fs::read_to_string(self.path().join(attribute)).map_or(0, |text| hex(&text))
    }

    /// The name of its driver.
    pub fn driver(self) -> Option<String> {
        self.link("driver")
    }

    /// Whether its driver is vfio-pci, or a vendor's variant of it.
    pub fn is_bound(self) -> bool {
        self.driver().is_some_and(|driver| driver.replace('_', "-").ends_with("vfio-pci"))
    }

    /// The number of its IOMMU group.
    pub fn group(self) -> Option<u32> {
        self.link("iommu_group")?.parse().ok()
    }

    fn link(self, name: &str) -> Option<String> {
        Some(fs::read_link(self.path().join(name)).ok()?.file_name()?.to_str()?.into())
    }

    /// Checks what no change of driver can mend, and gives the group.
    pub fn check_hardware(self) -> Result<u32, VfioError> {
        if self.path().join("secondary_bus_number").exists() {
            return Err(VfioError::Bridge);
        }
        self.group().ok_or(VfioError::NoIommu)
    }

    /// Checks that it is bound to vfio-pci, and that the host drives nothing else in its group.
    pub fn check_ready(self) -> Result<(), VfioError> {
        let group = self.check_hardware()?;
        if !self.is_bound() {
            return Err(VfioError::Driver { address: self.0, driver: self.driver() });
        }
        let others: Vec<_> = Self::within(&self.path().join("iommu_group/devices"))?
            .into_iter()
            .filter(|member| !member.is_bound())
            .filter_map(|member| Some((member.0, member.driver()?)))
            .filter(|(_, driver)| !HARMLESS_DRIVERS.contains(&driver.as_str()))
            .collect();
        if others.is_empty() { Ok(()) } else { Err(VfioError::NotViable { group, others }) }
    }

    /// Checks that no process has its group open.
    pub fn check_idle(self) -> Result<(), VfioError> {
        let Some(group) = self.group() else { return Ok(()) };
        match File::open(group_file(group)) {
            Err(cause) if cause.kind() == ErrorKind::ResourceBusy => Err(busy(group)),
            Err(cause) => Err(cannot_open(group_file(group), cause)),
            Ok(_) => Ok(()),
        }
    }

    /// Whether the kernel may reset its whole bus: there is a bridge above, and the host needs
    /// nothing below that.
    pub(super) fn has_bus_to_itself(self) -> Result<bool, VfioError> {
        let above = self.path().join("..");
        let is_bridge =
            fs::exists(above.join("secondary_bus_number")).map_err(unreadable(&above))?;
        Ok(is_bridge && Self::within(&above)?.into_iter().all(Self::is_bound))
    }

    /// Checks that the card has a ROM, and that the kernel reads it from the card.
    pub(super) fn check_rom(self) -> Result<(), VfioError> {
        let path = self.path().join("resource");
        let resources = fs::read_to_string(&path).map_err(unreadable(&path))?;
        let line = resources.lines().nth(ROM_RESOURCE).unwrap_or_default();
        match line.split_whitespace().map(hex).collect::<Vec<_>>()[..] {
            [_, _, flags] if flags & RESOURCE_IS_SHADOW != 0 => Err(VfioError::ShadowedRom),
            [_, end, _] if end != 0 => Ok(()),
            _ => Err(VfioError::NoRom),
        }
    }

    /// Reads its ROM through sysfs, which leaves its driver alone.
    pub(super) fn read_sysfs_rom(self) -> Result<Vec<u8>, VfioError> {
        // With no driver, nothing has turned memory decoding on.
        let _enabled = self.driver().is_none().then(|| self.switch_on("enable")).transpose()?;
        let mut file = self.switch_on("rom")?;
        let mut rom = Vec::new();
        match file.0.read_to_end(&mut rom) {
            Ok(1..) => Ok(rom),
            _ => Err(VfioError::HiddenRom),
        }
    }

    fn switch_on(self, attribute: &str) -> Result<Switch, VfioError> {
        let path = self.path().join(attribute);
        let file = File::options().read(true).write(true).open(&path);
        file.and_then(|file| file.write_at(b"1\n", 0).map(|_| Switch(file)))
            .map_err(VfioError::during(format!("write {}", path.display())))
    }
}

/// An attribute that is on until this is dropped.
struct Switch(File);

impl Drop for Switch {
    fn drop(&mut self) {
        let _ = self.0.write_at(b"0\n", 0);
    }
}

fn unreadable(path: &Path) -> impl FnOnce(io::Error) -> VfioError {
    VfioError::during(format!("read {}", path.display()))
}

fn hex(text: &str) -> u64 {
    u64::from_str_radix(text.trim().trim_start_matches("0x"), 16).unwrap_or(0)
}

pub(super) fn cannot_open(path: String, cause: io::Error) -> VfioError {
    match cause.kind() {
        ErrorKind::PermissionDenied => VfioError::Permission(path),
        ErrorKind::NotFound => VfioError::Missing(path),
        _ => VfioError::during(format!("open {path}"))(cause),
    }
}

pub(super) fn group_file(group: u32) -> String {
    format!("/dev/vfio/{group}")
}

pub(super) fn busy(group: u32) -> VfioError {
    let holder = holder_of(&[group_file(group).into()]).map(|(_, process)| process);
    VfioError::Busy { group, holder: holder.unwrap_or_else(|| "another process".into()) }
}

/// One of these device files that is open, and a process that has it open, if any can be seen.
pub fn holder_of(devices: &[PathBuf]) -> Option<(&Path, String)> {
    let identity = |path: &Path| {
        let file = fs::metadata(path).ok().filter(|file| file.rdev() != 0)?;
        Some((file.mode() & libc::S_IFMT, file.rdev()))
    };
    let wanted: Vec<_> = devices.iter().filter_map(|path| Some((identity(path)?, path))).collect();
    // Only links into /dev are followed: a file on a dead server would never answer.
    let is_device = |link: &PathBuf| fs::read_link(link).is_ok_and(|to| to.starts_with("/dev"));
    fs::read_dir("/proc").ok()?.flatten().find_map(|process| {
        let pid: u32 = process.file_name().to_str()?.parse().ok()?;
        let links = fs::read_dir(process.path().join("fd")).ok()?.flatten().map(|fd| fd.path());
        let mut open = links.filter(is_device).filter_map(|link| identity(&link));
        let (_, device) = open.find_map(|file| wanted.iter().find(|(id, _)| *id == file))?;
        let name = fs::read_to_string(process.path().join("comm")).unwrap_or_default();
        Some((device.as_path(), format!("process {pid} ({})", name.trim())))
    })
}
