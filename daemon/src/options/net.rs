//! `--net`: what a network card is plugged into.

use std::{
    ffi::{OsStr, OsString},
    path::{Path, PathBuf},
    str::FromStr,
};

use okvm_abi::platform::Platform;
use okvm_vmm::{BootFile, Forward, Mac, Network};

use super::suffix;

const FORMS: &str = "it must be user[,forward=[ADDRESS:]HOSTPORT:GUESTPORT], tftp=DIR[,file=NAME] or \
                     tap=NAME, and may end in ,mac=ADDRESS or, for one of QEMU's cards, in ,id=NAME";

/// `--net`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NetSpec {
    far_end: FarEnd,
    mac: Option<Mac>,
    /// The name under which one of QEMU's devices takes it, if okvm is not to attach it.
    pub id: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum FarEnd {
    Private { folder: PathBuf, boot_file: Option<String> },
    Tap(String),
    User(Vec<Forward>),
}

impl NetSpec {
    pub(super) const SYNTAX: &str = "user[,forward=[ADDRESS:]HOSTPORT:GUESTPORT]|tftp=DIR[,file=NAME]|\
                                     tap=NAME[,mac=ADDRESS|,id=NAME]";

    pub(super) fn make_relative_to(&mut self, base: &Path) {
        if let FarEnd::Private { folder, .. } = &mut self.far_end {
            *folder = base.join(&folder);
        }
    }

    /// The folder that it serves.
    pub fn folder(&self) -> Option<&Path> {
        match &self.far_end {
            FarEnd::Private { folder, .. } => Some(folder),
            FarEnd::Tap(_) | FarEnd::User(_) => None,
        }
    }

    /// Opens the network of the machine's card number `index`.
    pub fn open(&self, index: usize, platform: Platform) -> Result<Network, okvm_vmm::Error> {
        let mac = |serial: u32| {
            let [_, high, middle, low] = serial.to_be_bytes();
            self.mac.unwrap_or(Mac([0x52, 0x54, 0, high, middle, low]))
        };
        match &self.far_end {
            FarEnd::Private { folder, boot_file } => {
                let file = boot_file.as_deref().map_or(BootFile::Grub(platform), BootFile::Named);
                Network::private(mac(0x12_3456 + index as u32), folder, file)
            }
            FarEnd::User(forwards) => Network::user(mac(0x12_3456 + index as u32), forwards),
            // Machines on one bridge need different addresses, and each the same at every start.
            FarEnd::Tap(name) => Network::tap(mac(crc32fast::hash(name.as_bytes())), name),
        }
    }
}

impl FromStr for NetSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        OsString::from(text).try_into()
    }
}

impl TryFrom<OsString> for NetSpec {
    type Error = String;

    fn try_from(text: OsString) -> Result<Self, String> {
        let (forwards, text) =
            take_user(&text)?.map_or((None, text), |(it, rest)| (Some(it), rest));
        let [folder, others @ ..] = values(&text)?;
        let [tap, boot_file, mac, id] =
            others.map(|value| value.map(OsString::into_string).transpose());
        let as_text = |value: Result<_, _>| value.map_err(|_| "only tftp= may be other than UTF-8");
        let (tap, boot_file, mac): (_, _, Option<String>) =
            (as_text(tap)?, as_text(boot_file)?, as_text(mac)?);
        let id: Option<String> = as_text(id)?;
        if id.is_some() && mac.is_some() {
            return Err(
                "with id=, the address is the card's: give mac= to its --qemu-device".into()
            );
        }
        let mac = mac.map(|mac| mac.parse().map_err(|cause| format!("mac={mac}: {cause}")));
        let far_end = match (folder, tap, forwards) {
            (None, None, Some(forwards)) if boot_file.is_none() => FarEnd::User(forwards),
            (Some(folder), None, None) => FarEnd::Private { folder: folder.into(), boot_file },
            (None, Some(_), None) if boot_file.is_some() => {
                return Err("file= needs tftp=; on a tap, your DHCP server names the file".into());
            }
            (None, Some(name), None) => FarEnd::Tap(name.trim().into()),
            _ => return Err(FORMS.into()),
        };
        Ok(Self { far_end, mac: mac.transpose()?, id })
    }
}

/// If `text` starts with `user`: its forwards, and the rest of its options.
fn take_user(text: &OsStr) -> Result<Option<(Vec<Forward>, OsString)>, String> {
    let mut parts = suffix::parts(text);
    let is_user = |part: &OsStr| part.to_string_lossy().trim().eq_ignore_ascii_case("user");
    if !parts.next().is_some_and(|(first, _)| is_user(first)) {
        return Ok(None);
    }
    let (mut forwards, mut rest) = (Vec::new(), Vec::new());
    for (part, pair) in parts {
        match pair.ok_or(FORMS)? {
            (key, value) if key == "forward" => {
                let value = value.to_string_lossy();
                forwards.push(value.parse().map_err(|cause| format!("forward={value}: {cause}"))?);
            }
            _ => rest.push(part),
        }
    }
    Ok(Some((forwards, rest.join(",".as_ref()))))
}

/// The values of the keys. A comma that no `key=` follows is part of a value.
fn values(text: &OsStr) -> Result<[Option<OsString>; 5], String> {
    const KEYS: [&str; 5] = ["tftp", "tap", "file", "mac", "id"];
    let (mut values, mut last) = ([const { None::<OsString> }; 5], None::<usize>);
    for (part, pair) in suffix::parts(text).filter(|_| !text.is_empty()) {
        match pair.filter(|(key, _)| key.chars().all(char::is_alphabetic)) {
            Some((key, value)) => {
                last = KEYS.iter().position(|known| *known == key);
                let index = last.ok_or_else(|| format!("unknown option `{key}`; {FORMS}"))?;
                if value.is_empty() || values[index].replace(value.into()).is_some() {
                    return Err(format!("{key}= needs one value"));
                }
            }
            None => {
                let value = last.and_then(|index| values[index].as_mut()).ok_or(FORMS)?;
                value.extend([",".as_ref(), part]);
            }
        }
    }
    Ok(values)
}
