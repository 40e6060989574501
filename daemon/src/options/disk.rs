//! The value of `--disk` and `--cdrom`.

use std::{
    convert::Infallible,
    ffi::{OsStr, OsString},
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    str::FromStr,
};

use okvm_vmm::{DiskFormat, DiskOptions, SectorSize};

use super::suffix;
use crate::exit::Failure;

const SERIAL: &str = "serial=";

/// A file's name may hold commas, so only the file system can tell where it ends.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DiskSpec(PathBuf);

impl DiskSpec {
    pub(super) fn new(text: OsString) -> Self {
        Self(text.into())
    }

    pub(super) fn make_relative_to(&mut self, folder: &Path) {
        self.0 = folder.join(&self.0);
    }

    /// Makes the disk a snapshot.
    pub fn discard_writes(&mut self) {
        self.0.as_mut_os_string().push(",snapshot");
    }

    /// The name under which one of QEMU's devices takes it, if okvm is not to attach it.
    pub fn id(&self) -> Result<Option<String>, Failure> {
        let name_len = self.resolve()?.0.as_os_str().len();
        let options = OsStr::from_bytes(&self.0.as_os_str().as_bytes()[name_len..]);
        let id = suffix::parts(options).find_map(|(_, pair)| pair.filter(|(key, _)| key == "id"));
        Ok(id.map(|(_, value)| value.to_string_lossy().trim().into()))
    }

    /// The longest leading part that names a file, and the options that follow it.
    pub fn resolve(&self) -> Result<(&Path, DiskOptions), Failure> {
        let mut options = DiskOptions::default();
        let path = suffix::split_file_as_typed(
            &self.0,
            "ro, snapshot, format=raw|qcow2, sector=512|4096, serial=TEXT or id=NAME",
            |typed| {
                match &*typed.to_ascii_lowercase() {
                    "ro" => options.read_only = true,
                    "snapshot" => options.snapshot = true,
                    "format=raw" => options.format = Some(DiskFormat::Raw),
                    "format=qcow2" => options.format = Some(DiskFormat::Qcow2),
                    "sector=512" => options.sector = Some(SectorSize::Small),
                    "sector=4096" | "sector=4k" => options.sector = Some(SectorSize::Large),
                    option if option.starts_with(SERIAL) => {
                        options.serial.get_or_insert(typed[SERIAL.len()..].trim().parse()?);
                    }
                    option => return Ok(option.starts_with("id=")),
                }
                Ok(true)
            },
        );
        let path = path.map_err(|cause| Failure::input(format!("disk {cause}")))?;
        let name = path.as_os_str().to_string_lossy();
        if !path.exists() && name.split([',', '/']).any(|part| part.starts_with("file=")) {
            let advice = "give the file's name first, with no `file=`, as in disk.img,format=raw";
            return Err(Failure::input(format!("disk {name}: no such file; {advice}")));
        }
        Ok((path, options))
    }
}

impl FromStr for DiskSpec {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(Self(text.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commas_belong_to_a_disks_name_as_far_as_such_a_file_exists() {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        for name in ["a, b.img", "c,ro"] {
            std::fs::write(at(name), "").unwrap();
        }
        let resolve = |name| {
            let spec = DiskSpec(at(name));
            spec.resolve().map(|(path, o)| (path.to_owned(), o.read_only, o.snapshot))
        };
        assert_eq!(resolve("a, b.img,ro,snapshot"), Ok((at("a, b.img"), true, true)));
        assert_eq!(resolve("c,ro"), Ok((at("c,ro"), false, false)));
        assert_eq!(resolve("missing,x,ro"), Ok((at("missing,x"), true, false)));
        assert!(resolve("a, b.img,readonly").unwrap_err().message.contains("`readonly`"));
    }
}
