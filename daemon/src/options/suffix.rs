//! The options that follow a name, as in `card.rom,order=little,cells=64`.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt, path::Path};

use okvm_abi::link::CardDialect;

/// Splits `spec` into a file's name and its options. A name may hold commas, so it is the longest
/// leading part that names a file.
///
/// `take` gets the options from last to first, trimmed and in lower case, and tells whether it
/// knows each. `known` lists them for the user.
pub fn split_file<'a>(
    spec: &'a Path,
    known: &str,
    mut take: impl FnMut(&str) -> Result<bool, String>,
) -> Result<&'a Path, String> {
    split_file_as_typed(spec, known, |option| take(&option.to_ascii_lowercase()))
}

/// The same, where `take` gets each option in the letter case that it was typed in.
pub fn split_file_as_typed<'a>(
    spec: &'a Path,
    known: &str,
    mut take: impl FnMut(&str) -> Result<bool, String>,
) -> Result<&'a Path, String> {
    let mut path = spec;
    while !path.exists() {
        let bytes = path.as_os_str().as_bytes();
        let Some(comma) = bytes.iter().rposition(|&byte| byte == b',') else { break };
        let before = Path::new(OsStr::from_bytes(&bytes[..comma]));
        let option = String::from_utf8_lossy(&bytes[comma + 1..]);
        let refuse = |cause| format!("{}: {cause}", before.display());
        if !take(option.trim()).map_err(refuse)? {
            if names_a_file(before) {
                return Err(refuse(format!("unknown option `{option}`; use {known}")));
            }
            break;
        }
        path = before;
    }
    Ok(path)
}

/// Whether a file's name ends `text`, or ends at one of its commas.
fn names_a_file(text: &Path) -> bool {
    let bytes = text.as_os_str().as_bytes();
    let ends = (0..=bytes.len()).filter(|&end| bytes.get(end).is_none_or(|&byte| byte == b','));
    ends.map(|end| Path::new(OsStr::from_bytes(&bytes[..end])))
        .any(|path| path.exists() && !path.is_dir())
}

/// Each part of `spec` between commas, and its key in lower case and its value if it has a `=`.
pub fn parts(spec: &OsStr) -> impl Iterator<Item = (&OsStr, Option<(String, &OsStr)>)> {
    spec.as_bytes().split(|&byte| byte == b',').map(|part| {
        let pair = part.iter().position(|&byte| byte == b'=').map(|at| {
            let key = String::from_utf8_lossy(&part[..at]).trim().to_ascii_lowercase();
            (key, OsStr::from_bytes(&part[at + 1..]))
        });
        (OsStr::from_bytes(part), pair)
    })
}

/// Applies `order=big|little` or `cells=32|64`, and tells whether `option` was one of them.
pub fn take_dialect(dialect: &mut CardDialect, option: &str) -> Result<bool, String> {
    match option.split_once('=').map(|(name, value)| (name.trim(), value.trim())) {
        Some(("order", order @ ("big" | "little"))) => dialect.little_endian = order == "little",
        Some(("cells", cells @ ("32" | "64"))) => dialect.wide_cells = cells == "64",
        Some(("order", _)) => return Err(format!("`{option}`: the order is big or little")),
        Some(("cells", _)) => return Err(format!("`{option}`: cells have 32 or 64 bits")),
        _ => return Ok(false),
    }
    Ok(true)
}
