//! `--net`: what a network card is plugged into.

use std::{
    path::{Path, PathBuf},
    str::FromStr,
};

use okvm_vmm::{Mac, Network};
use serde::{Deserialize, Deserializer, de};

const FORMS: &str = "it must be tftp=DIR[,file=NAME][,mac=ADDRESS] or tap=NAME[,mac=ADDRESS]";

/// `--net`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NetSpec {
    far_end: FarEnd,
    mac: Option<Mac>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum FarEnd {
    Private { folder: PathBuf, boot_file: Option<String> },
    Tap(String),
}

impl NetSpec {
    pub(super) fn make_relative_to(&mut self, base: &Path) {
        if let FarEnd::Private { folder, .. } = &mut self.far_end {
            *folder = base.join(&folder);
        }
    }

    /// The folder that it serves.
    pub fn folder(&self) -> Option<&Path> {
        match &self.far_end {
            FarEnd::Private { folder, .. } => Some(folder),
            FarEnd::Tap(_) => None,
        }
    }

    /// Opens the network of the machine's card number `index`.
    pub fn open(&self, index: usize) -> Result<Network, okvm_vmm::Error> {
        let mac = |serial: u32| {
            let [_, high, middle, low] = serial.to_be_bytes();
            self.mac.unwrap_or(Mac([0x52, 0x54, 0, high, middle, low]))
        };
        match &self.far_end {
            FarEnd::Private { folder, boot_file } => {
                Network::private(mac(0x12_3456 + index as u32), folder, boot_file.as_deref())
            }
            // Machines on one bridge need different addresses, and each the same at every start.
            FarEnd::Tap(name) => Network::tap(mac(crc32fast::hash(name.as_bytes())), name),
        }
    }
}

impl FromStr for NetSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let [folder, tap, boot_file, mac] = values(text)?;
        let mac = mac.map(|mac| mac.parse().map_err(|cause| format!("mac={mac}: {cause}")));
        let far_end = match (folder, tap) {
            (Some(folder), None) => FarEnd::Private { folder: folder.into(), boot_file },
            (None, Some(_)) if boot_file.is_some() => {
                return Err("file= needs tftp=; on a tap, your DHCP server names the file".into());
            }
            (None, Some(name)) => FarEnd::Tap(name.trim().into()),
            _ => return Err(FORMS.into()),
        };
        Ok(Self { far_end, mac: mac.transpose()? })
    }
}

/// The values of the four keys. A comma that no `key=` follows is part of a value.
fn values(text: &str) -> Result<[Option<String>; 4], String> {
    const KEYS: [&str; 4] = ["tftp", "tap", "file", "mac"];
    let (mut values, mut last) = ([const { None::<String> }; 4], None::<usize>);
    for part in text.split(',') {
        let pair = part.split_once('=').map(|(key, value)| (key.trim(), value));
        match pair.filter(|(key, _)| key.chars().all(char::is_alphabetic)) {
            Some((key, value)) => {
                last = KEYS.iter().position(|known| known.eq_ignore_ascii_case(key));
                let index = last.ok_or_else(|| format!("unknown option `{key}`; {FORMS}"))?;
                if value.is_empty() || values[index].replace(value.into()).is_some() {
                    return Err(format!("{key}= needs one value"));
                }
            }
            None => last.and_then(|index| values[index].as_mut()).ok_or(FORMS)?.extend([",", part]),
        }
    }
    Ok(values)
}

impl<'de> Deserialize<'de> for NetSpec {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let text = String::deserialize(from)?;
        text.parse().map_err(|cause| de::Error::custom(format!("invalid value `{text}`: {cause}")))
    }
}
