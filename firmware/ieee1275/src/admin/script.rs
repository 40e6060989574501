//! The start-up script (clause 7.4.4.2), its draft, and the aliases kept in it (7.4.11.1).

use alloc::{format, vec::Vec};

use okvm_forth::{Group, Result, throw, word};

use super::script_editor::{capacity, edit};
use crate::{
    Firmware, System,
    console::{self, Key},
    device::{self, config},
};

#[derive(Default)]
pub(crate) struct Script {
    /// The editor's temporary buffer, from `nvedit` until `nvstore` or `nvquit`.
    pub(super) draft: Option<Vec<Vec<u8>>>,
    /// The script that `set-defaults` last cleared.
    pub(super) lost: Option<Vec<u8>>,
}

fn lines(text: &[u8]) -> Vec<Vec<u8>> {
    let without_return = |line: &[u8]| line.strip_suffix(b"\r").unwrap_or(line).to_vec();
    text.split(|&byte| byte == b'\n').map(without_return).collect()
}

/// Evaluates the stored script. It leaves no package active, whatever becomes of it.
pub(crate) fn run_stored(f: &mut Firmware) -> Result {
    let text = config::value(&f.host, "nvramrc").to_vec();
    let result = f.include_bytes("nvramrc", &text);
    device::select(f, None);
    f.host.my_self = None;
    // A script that fails before it has a console gets the usual sequence after all.
    f.host.startup.abbreviated &= result.is_ok();
    result
}

/// Stores the script whole, with any other change, or not at all.
fn store(f: &mut Firmware, lines: &[Vec<u8>], also: &[(&str, Option<&[u8]>)]) -> Result {
    let text = lines.join(&b'\n');
    if text.len() > capacity() {
        throw!(
            NO_MEMORY,
            "the script would have {} bytes; the limit is {}",
            text.len(),
            capacity()
        );
    }
    config::store(&mut f.host, &[&[("nvramrc", Some(&text[..]))], also].concat())
}

fn draft(f: &Firmware) -> Result<Vec<Vec<u8>>> {
    match &f.host.script.draft {
        Some(lines) => Ok(lines.clone()),
        None => throw!(UNSUPPORTED, "the script is not being edited; start with nvedit"),
    }
}

fn nvquit(f: &mut Firmware) -> Result {
    draft(f)?;
    f.print("Discard the edits? [y/n] ")?;
    let confirmed = matches!(console::read_key(f)?, Key::Byte(b'y' | b'Y'));
    if confirmed {
        f.host.script.draft = None;
    }
    f.print(if confirmed { "y\n" } else { "n\n" })
}

/// The stored script without an alias's line, and where that stood.
fn without_alias(f: &Firmware, name: &str) -> Result<(Vec<Vec<u8>>, Option<usize>)> {
    if f.host.script.draft.is_some() {
        throw!(UNSUPPORTED, "the script is being edited; finish with nvstore or nvquit");
    }
    let defines = |line: &Vec<u8>| {
        let mut words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        words.next().is_some_and(|word| word.eq_ignore_ascii_case(b"devalias"))
            && words.next() == Some(name.as_bytes())
    };
    let mut lines = lines(config::value(&f.host, "nvramrc"));
    let row = lines.iter().position(defines);
    lines.retain(|line| !defines(line));
    Ok((lines, row))
}

fn nvalias(f: &mut Firmware, name: &str, path: &str) -> Result {
    let (mut lines, row) = without_alias(f, name)?;
    device::check_alias(name, path)?;
    lines.insert(row.unwrap_or(0), format!("devalias {name} {path}").into());
    store(f, &lines, &[("use-nvramrc?", Some(b"true"))])?;
    device::set_alias(f, name, path)
}

fn nvunalias(f: &mut Firmware, name: &str) -> Result {
    match without_alias(f, name)? {
        (lines, Some(_)) => store(f, &lines, &[]),
        (_, None) => Ok(()),
    }
}

pub(super) fn words() -> Group<System> {
    let words = const {
        &[
            word("nvedit", "--", "Edit the script; Control-C ends", |f: &mut Firmware| {
                edit(f, draft(f).unwrap_or_else(|_| lines(config::value(&f.host, "nvramrc"))))
            }),
            word("nvstore", "--", "Store the edited script", |f| {
                store(f, &draft(f)?, &[]).map(|()| f.host.script.draft = None)
            }),
            word("nvquit", "--", "Discard the edits, after asking", nvquit),
            word("nvrun", "--", "Evaluate the edited script", |f| {
                f.include_bytes("nvramrc", &draft(f)?.join(&b'\n'))
            }),
            word("nvrecover", "--", "Edit the script that set-defaults cleared", |f| {
                match f.host.script.lost.take() {
                    Some(text) => edit(f, lines(&text)),
                    None => throw!(NOT_FOUND, "no script has been lost since the last nvedit"),
                }
            }),
            word("nvalias", "\"name path\" --", "Make a device alias that lasts", |f| {
                let (name, path) = (f.parse_name()?, f.parse_line_text()?);
                nvalias(f, &name, &path)
            }),
            word("$nvalias", "name len path len --", "As nvalias, from strings", |f| {
                let (path, name) = (f.pop_text()?, f.pop_text()?);
                nvalias(f, &name, &path)
            }),
            word("nvunalias", "\"name\" --", "Take an alias out of the script", |f| {
                f.parse_name().and_then(|name| nvunalias(f, &name))
            }),
            word("$nvunalias", "name len --", "As nvunalias, from a string", |f| {
                f.pop_text().and_then(|name| nvunalias(f, &name))
            }),
        ]
    };
    Group { name: "script", title: "The start-up script, and aliases that last", words }
}
