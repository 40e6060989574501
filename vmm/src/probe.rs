//! Finds out which back ends this host can run.

use std::{
    env,
    ffi::CString,
    fs, io,
    os::unix::{ffi::OsStrExt, fs::PermissionsExt},
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use kvm_ioctls::{Cap, Kvm};

use crate::Error;

/// A usable KVM.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KvmInfo {
    /// The device: `/dev/kvm`, or what `OKVM_KVM_DEVICE` names.
    pub device: PathBuf,
    /// Only 64-bit user code runs natively; the kernel interprets the rest, slowly and without
    /// SSE. That is so under PVM, on hosts with no hardware virtualisation.
    pub interprets_32_bit: bool,
}

/// A usable QEMU.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct QemuInfo {
    /// The program.
    pub path: PathBuf,
    /// Its version, such as `7.2.22`.
    pub version: String,
}

/// Checks that KVM is usable. This takes microseconds: it makes no virtual machine.
pub fn probe_kvm() -> Result<KvmInfo, Error> {
    open_kvm()?;
    Ok(KvmInfo { device: kvm_device(), interprets_32_bit: interprets_32_bit() })
}

impl QemuInfo {
    pub(crate) fn is_at_least(&self, major_and_minor: [u32; 2]) -> bool {
        self.version.split('.').map_while(|part| part.parse::<u32>().ok()).ge(major_and_minor)
    }
}

/// Finds QEMU and runs it to learn its version. [`run`](crate::run) does not need this first.
pub fn probe_qemu() -> Result<QemuInfo, Error> {
    let path = find_qemu()?;
    let failed = |why: &str| Error::Qemu(format!("{} --version: {}", path.display(), why.trim()));
    let output = Command::new(&path).arg("--version").stdin(Stdio::null()).output();
    let output = output.map_err(|error| failed(&error.to_string()))?;
    let text = String::from_utf8_lossy(&output.stdout);
    match text.split_whitespace().skip_while(|&word| word != "version").nth(1) {
        Some(version) => Ok(QemuInfo { version: version.to_owned(), path }),
        None => Err(failed(&format!("no version. {}", String::from_utf8_lossy(&output.stderr)))),
    }
}

/// Whether QEMU is installed. This does not run it.
pub fn has_qemu() -> bool {
    find_qemu().is_ok()
}

pub(crate) fn find_qemu() -> Result<PathBuf, Error> {
    find_program("qemu-system-x86_64").ok_or(Error::NoQemu)
}

/// Where passt is installed. This does not run it.
pub fn find_passt() -> Option<PathBuf> {
    find_program("passt")
}

fn find_program(name: &str) -> Option<PathBuf> {
    let runnable = |file: fs::Metadata| file.is_file() && file.permissions().mode() & 0o111 != 0;
    env::split_paths(&env::var_os("PATH").unwrap_or_else(|| "/usr/local/bin:/usr/bin".into()))
        .map(|folder| folder.join(name))
        .find(|path| fs::metadata(path).is_ok_and(runnable))
}

pub(crate) fn kvm_device() -> PathBuf {
    env::var_os("OKVM_KVM_DEVICE")
        .filter(|path| !path.is_empty())
        .unwrap_or("/dev/kvm".into())
        .into()
}

pub(crate) fn interprets_32_bit() -> bool {
    Path::new("/sys/module/kvm_pvm").exists()
}

pub(crate) fn open_kvm() -> Result<Kvm, Error> {
    open_kvm_at(&kvm_device())
}

fn open_kvm_at(device: &Path) -> Result<Kvm, Error> {
    const USE_QEMU: &str = "use --accel qemu";
    let unusable = |problem: &str, remedy| Error::NoKvm {
        problem: format!("{} {problem}", device.display()),
        remedy,
    };
    let opened = CString::new(device.as_os_str().as_bytes())
        .map_err(io::Error::from)
        .and_then(|path| Ok(Kvm::new_with_path(path)?));
    let kvm = opened.map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => unusable(
            "does not exist",
            "turn virtualisation on in the host's firmware and load kvm_intel or kvm_amd (in a \
             container, pass the device in), or use --accel qemu",
        ),
        io::ErrorKind::PermissionDenied => unusable(
            "cannot be opened: permission denied",
            "join its group (sudo usermod -aG kvm $USER) and log in again, or use --accel qemu",
        ),
        _ => unusable(&format!("cannot be opened: {error}"), USE_QEMU),
    })?;
    if kvm.get_api_version() != kvm_bindings::KVM_API_VERSION as i32 {
        return Err(unusable("is not a KVM device", USE_QEMU));
    }
    let needed = [
        Cap::Irqchip,
        Cap::UserMemory,
        Cap::SetTssAddr,
        Cap::SetIdentityMapAddr,
        Cap::ExtCpuid,
        Cap::IrqRouting,
        Cap::UserNmi,
    ];
    match needed.into_iter().find(|&capability| !kvm.check_extension(capability)) {
        Some(missing) => Err(unusable(&format!("lacks the capability {missing:?}"), USE_QEMU)),
        None => Ok(kvm),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Blame;

    #[test]
    fn a_missing_or_false_kvm_device_is_named_with_the_way_out() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("kvm");
        for problem in ["kvm does not exist", "kvm is not a KVM device"] {
            let error = open_kvm_at(&path).unwrap_err();
            let message = error.to_string();
            assert!(message.contains(problem) && message.contains("--accel qemu"), "{message}");
            assert_eq!(error.blame(), Blame::Host);
            fs::write(&path, "").unwrap();
        }
    }
}
