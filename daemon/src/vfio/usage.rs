//! Finds out whether the host is using a PCI function, from the devices that its driver has made.

use std::{
    fs::{self, File},
    io::ErrorKind,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use nix::fcntl::OFlag;
use okvm_vmm::{HostFunction, holder_of};

const INTERFACE_UP: u32 = 1;

/// How the host uses the function, and the step that ends that.
pub fn find(function: HostFunction) -> Option<String> {
    function.driver()?;
    let root = fs::canonicalize(function.path()).ok()?;
    let by_hand =
        format!("echo {} > {}/driver/unbind", function.address(), function.path().display());
    if function.number("boot_vga") == 1 || !below(&root, "/sys/class/graphics").is_empty() {
        return Some(format!("it is a display of the host; to take it anyway, run: {by_hand}"));
    }
    if !below(&root, "/sys/class/input").is_empty() {
        return Some(format!(
            "it serves the host's input devices; to take it anyway, run: {by_hand}"
        ));
    }
    if let Some(interface) = below(&root, "/sys/class/net").iter().find(|path| is_up(path)) {
        let name = interface.file_name()?.to_string_lossy();
        return Some(format!("its interface {name} is up; run: sudo ip link set {name} down"));
    }
    let disks: Vec<_> =
        below(&root, "/sys/class/block").iter().flat_map(|d| disk_files(d)).collect();
    if let Some(disk) = disks.iter().find(|disk| is_claimed(disk)) {
        return Some(format!(
            "its disk {} is mounted, is swap or is part of a volume; release it (see lsblk)",
            disk.display()
        ));
    }
    let others = below(&root, "/sys/dev/char").into_iter().filter_map(|path| device_file(&path));
    let files: Vec<_> = disks.into_iter().chain(others).collect();
    holder_of(&files).map(|(file, holder)| format!("{holder} has {} open; end it", file.display()))
}

/// Those of the devices listed in `class` that lie below `root`.
fn below(root: &Path, class: &str) -> Vec<PathBuf> {
    let links = fs::read_dir(class).into_iter().flatten().flatten();
    links.flat_map(|link| fs::canonicalize(link.path())).filter(|to| to.starts_with(root)).collect()
}

fn is_up(interface: &Path) -> bool {
    let flags = fs::read_to_string(interface.join("flags")).unwrap_or_default();
    u32::from_str_radix(flags.trim().trim_start_matches("0x"), 16)
        .is_ok_and(|flags| flags & INTERFACE_UP != 0)
}

fn device_file(device: &Path) -> Option<PathBuf> {
    let facts = fs::read_to_string(device.join("uevent")).ok()?;
    facts.lines().find_map(|line| line.strip_prefix("DEVNAME=")).map(|n| Path::new("/dev").join(n))
}

/// With NVMe multipath, the card has only a hidden nvme0c1n1, and the host uses nvme0n1, with its
/// partitions, elsewhere in sysfs.
fn disk_files(disk: &Path) -> Vec<PathBuf> {
    let shared = || {
        let (subsystem, rest) =
            disk.file_name()?.to_str()?.strip_prefix("nvme")?.split_once('c')?;
        let name = format!("nvme{subsystem}n{}", rest.split_once('n')?.1);
        fs::canonicalize(Path::new("/sys/class/block").join(name)).ok()
    };
    let disks = shared().map_or_else(|| vec![disk.into()], |head| below(&head, "/sys/class/block"));
    disks.iter().filter_map(|disk| device_file(disk)).collect()
}

/// Whatever mounts a disk or builds on it holds it exclusively, in any namespace.
fn is_claimed(disk: &Path) -> bool {
    let flags = OFlag::O_EXCL | OFlag::O_NONBLOCK;
    let opened = File::options().read(true).custom_flags(flags.bits()).open(disk);
    opened.is_err_and(|error| error.kind() == ErrorKind::ResourceBusy)
}
