//! The boot script of a `bootinfo.txt` file, after the CHRP binding.

use alloc::string::String;

use okvm_forth::{Result, throw};

use super::origin::Origin;

/// The longest entity's name, with room to spare.
const MAX_ENTITY: usize = 16;
const START: &str = "<boot-script>";

pub(super) fn is_bootinfo(head: &str) -> bool {
    head.starts_with('<') && head.to_ascii_lowercase().contains("<chrp-boot")
}

pub(super) fn has_script(text: &[u8]) -> bool {
    text.windows(START.len()).any(|it| it.eq_ignore_ascii_case(START.as_bytes()))
}

fn entity(name: &str, origin: &Origin) -> Option<String> {
    let character = |digits, radix| char::from_u32(u32::from_str_radix(digits, radix).ok()?);
    Some(match name {
        "device" => origin.device.clone(),
        "partition" => origin.before.clone(),
        "directory" => origin.directory.clone(),
        "filename" => origin.file.clone(),
        "full-path" => origin.path.clone(),
        "lt" => "<".into(),
        "gt" => ">".into(),
        "amp" => "&".into(),
        "quot" => "\"".into(),
        "apos" => "'".into(),
        _ => match name.strip_prefix("#x") {
            Some(digits) => character(digits, 16)?.into(),
            None => character(name.strip_prefix('#')?, 10)?.into(),
        },
    })
}

/// The Forth source in a file's text, on the lines where the file has it. What is not a known
/// entity stays as it is, since Forth may use an ampersand. `room` bounds the result.
pub(super) fn script(
    text: &str,
    origin: &Origin,
    room: impl Fn(usize) -> Result,
) -> Result<String> {
    let lower = text.to_ascii_lowercase();
    let Some(start) = lower.find(START).map(|tag| tag + START.len()) else {
        throw!(IO, "the bootinfo file has no {START}");
    };
    let Some(len) = lower[start..].find("</boot-script>") else {
        throw!(IO, "the bootinfo file's {START} has no end tag");
    };
    let blank = |character| if matches!(character, '\r' | '\n') { character } else { ' ' };
    let mut script: String = text[..start].chars().map(blank).collect();
    let mut parts = text[start..start + len].split('&');
    script.extend(parts.next());
    for part in parts {
        let known = part
            .split_once(';')
            .filter(|(name, _)| name.len() <= MAX_ENTITY)
            .and_then(|(name, rest)| Some((entity(&name.to_ascii_lowercase(), origin)?, rest)));
        let (value, rest) = known.unwrap_or(("&".into(), part));
        room(2 * (script.len() + value.len() + rest.len()))?;
        script.extend([&value, rest]);
    }
    Ok(script)
}
