//! The value of `--vfio`.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
    str::FromStr,
};

use okvm_abi::link::CardDialect;
use okvm_vmm::HostAddress;

use super::suffix;

const KNOWN: &str = "rom=FILE, order=big|little or cells=32|64";

/// `--vfio`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VfioSpec {
    pub address: HostAddress,
    pub rom: Option<PathBuf>,
    pub dialect: CardDialect,
}

impl VfioSpec {
    pub(super) fn make_relative_to(&mut self, folder: &Path) {
        self.rom.iter_mut().for_each(|rom| *rom = folder.join(&rom));
    }
}

impl TryFrom<OsString> for VfioSpec {
    type Error = String;

    fn try_from(text: OsString) -> Result<Self, String> {
        let mut parts = suffix::parts(&text);
        let address = parts.next().unwrap_or_default().0.to_string_lossy().parse()?;
        let (mut dialect, mut rom) = (CardDialect::default(), None::<OsString>);
        let mut after_rom = false;
        for (part, pair) in parts {
            let option = part.to_string_lossy().trim().to_ascii_lowercase();
            match (pair, &mut rom) {
                (Some((key, file)), _) if key == "rom" => {
                    (rom, after_rom) = (Some(file.into()), true)
                }
                _ if suffix::take_dialect(&mut dialect, &option)? => after_rom = false,
                // A file's name may hold commas.
                (None, Some(file)) if after_rom => file.extend([",".as_ref(), part]),
                _ => return Err(format!("unknown option `{}`; use {KNOWN}", part.display())),
            }
        }
        if rom.as_ref().is_some_and(|rom| rom.is_empty()) {
            return Err("rom= must name a file".into());
        }
        Ok(Self { address, rom: rom.map(Into::into), dialect })
    }
}

impl FromStr for VfioSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        OsString::from(text).try_into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_come_in_any_order_and_a_roms_name_may_hold_commas() {
        let spec: VfioSpec = "3:0.1, Cells=64,ROM=My card, v2.rom,order=little".parse().unwrap();
        assert_eq!(spec.address.to_string(), "0000:03:00.1");
        assert_eq!(spec.rom, Some("My card, v2.rom".into()));
        assert!(spec.dialect.little_endian && spec.dialect.wide_cells);
        for text in ["3:0.1,romfile=a", "3:0.1,a.rom", "3:0.1,rom=", "3:0.1,rom=a,cell=64"] {
            assert!(text.parse::<VfioSpec>().is_err(), "{text}");
        }
    }
}
