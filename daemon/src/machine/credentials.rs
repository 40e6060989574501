//! Gathers the credentials for the guest's systemd. No message here holds a value.

use std::{collections::BTreeMap, fs, io, os::unix::ffi::OsStrExt, path::Path};

use okvm_abi::platform::Platform;
use okvm_vmm::{Credential, MAX_CREDENTIAL_BYTES, MachineSpec};

use crate::{
    exit::Failure,
    options::{CredentialSource, Options},
    util::files,
};

/// The longest name of a file, which is what a credential becomes in the guest.
const MAX_NAME: usize = 255;

/// Adds those of the service manager, and then those of `--credential`. The last of a name holds.
pub fn add(options: &Options, platform: Platform, spec: &mut MachineSpec) -> Result<(), Failure> {
    if platform != Platform::Pc {
        return match options.credential.is_empty() {
            true => Ok(()),
            false => Err(Failure::input("--credential needs SMBIOS, which only --platform pc has")),
        };
    }
    let inherited = options.inherited_credentials.as_deref().map(read_folder);
    let mut values = inherited.transpose()?.unwrap_or_default();
    for (number, credential) in (1..).zip(&options.credential) {
        // What stands in a name's place may be a secret that lacks its name.
        let refuse = |cause: &str| Failure::input(format!("--credential number {number}: {cause}"));
        let (name, source) =
            credential.split().ok_or_else(|| refuse("it must be NAME=VALUE or NAME=@FILE"))?;
        let name = check_name(name).map_err(|cause| refuse(&cause))?;
        let value = match source {
            CredentialSource::Given(value) => value.into(),
            CredentialSource::File(path) => read(&name, &path)?,
        };
        values.insert(name, value);
    }
    let credentials = values.into_iter().map(|(name, value)| Credential { name, value });
    Ok(spec.set_credentials(credentials.collect())?)
}

/// The rule of systemd's `credential_name_valid`. Its reader of SMBIOS ends a name at `=`.
fn check_name(name: &[u8]) -> Result<String, String> {
    let is_allowed = |byte: &u8| matches!(byte, b' '..=b'~') && !b"/:=".contains(byte);
    if matches!(name, b"" | b"." | b"..") || name.len() > MAX_NAME || !name.iter().all(is_allowed) {
        return Err(format!(
            "a name is a file's name of 1 to {MAX_NAME} printable ASCII characters, with no / : or ="
        ));
    }
    Ok(String::from_utf8_lossy(name).into())
}

fn read(name: &str, path: &Path) -> Result<Vec<u8>, Failure> {
    files::read_bytes(path, MAX_CREDENTIAL_BYTES as u64).map_err(|error| {
        let cause = match error {
            files::Error::TooLarge(..) => {
                let limit = MAX_CREDENTIAL_BYTES >> 10;
                format!("{} is larger than the limit of {limit} KiB", path.display())
            }
            other => other.to_string(),
        };
        Failure::input(format!("credential {name}: {cause}"))
    })
}

/// A folder as systemd fills it for a service: a file for each credential.
fn read_folder(folder: &Path) -> Result<BTreeMap<String, Vec<u8>>, Failure> {
    let unlisted = |error: io::Error| {
        Failure::input(format!("cannot list CREDENTIALS_DIRECTORY {}: {error}", folder.display()))
    };
    let take = |entry: io::Result<fs::DirEntry>| {
        let entry = entry.map_err(unlisted)?;
        let path = entry.path();
        let name = check_name(entry.file_name().as_bytes())
            .map_err(|cause| Failure::input(format!("credential {}: {cause}", path.display())))?;
        tracing::info!("the guest gets this service's credential {name}");
        read(&name, &path).map(|value| (name, value))
    };
    fs::read_dir(folder).map_err(unlisted)?.map(take).collect()
}
