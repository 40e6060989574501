//! Finds the backslash of a path that TOML has read as an escape, as in `"disk:1,\boot"`.

use toml::{Spanned, de::DeValue};

pub(super) const USE_SINGLE_QUOTES: &str = "put text that has backslashes in 'single quotes'";

/// Where the first such backslash is in the value of `key`, and what to say of it.
pub(super) fn check(key: &str, value: &Spanned<DeValue>, source: &str) -> Option<(usize, String)> {
    if let Some(items) = value.get_ref().as_array() {
        return items.iter().find_map(|item| check(key, item, source));
    }
    let text = value.get_ref().as_str().filter(|text| text.contains(char::is_control))?;
    let written = source.get(value.span()).filter(|written| written.starts_with('"'))?;
    let mut characters = written.char_indices();
    while let Some((at, _)) = characters.find(|&(_, character)| character == '\\') {
        let (_, letter) = characters.next()?;
        let starts_name = characters.as_str().starts_with(char::is_alphanumeric);
        let is_slip = match key {
            // A pattern's `\b` is the edge of a word.
            "expect-pattern" | "expect-screen-pattern" => letter == 'b',
            _ if holds_name(key, text) => starts_name && "btnfrex".contains(letter),
            // Other text may well hold tabs and line ends.
            _ => starts_name && "bfe".contains(letter) && ends_in_device(&written[..at]),
        };
        if is_slip {
            let message = format!(
                "in double quotes, `\\{letter}` is a control character; {USE_SINGLE_QUOTES}"
            );
            return Some((value.span().start + at, message));
        }
    }
    None
}

/// Whether the value is a file's name or a device specifier, rather than free text.
fn holds_name(key: &str, text: &str) -> bool {
    match key {
        "setenv" => text.split_once('=').is_some_and(|(variable, _)| {
            ["-device", "-file"].iter().any(|end| variable.trim().to_lowercase().ends_with(end))
        }),
        "eval" | "forth" | "send" | "keys" | "fail-on" | "name" | "credential" => false,
        _ => !key.starts_with("expect"),
    }
}

/// Whether a file's path would come next, as after `host:` or `disk:1,`.
fn ends_in_device(text: &str) -> bool {
    text.strip_suffix(',')
        .map_or(text, |text| text.trim_end_matches(char::is_numeric))
        .ends_with(':')
}
