//! Command completion (clause 7.2.3.3), for words, device paths and aliases.

use alloc::{format, string::String, vec::Vec};

use okvm_forth::{Result, Wordlist, number, text};

use super::{LineEditor, attended, input, listing::print_columns};
use crate::{
    Firmware,
    device::{self, config},
};

/// The words after which a device is named, and not a word.
const TAKE_A_DEVICE: [&str; 8] =
    ["boot", "dev", "dir", "fload", "load", "show-devs", "test", "test-all"];

fn names_device(previous: &str) -> bool {
    TAKE_A_DEVICE.iter().any(|word| word.eq_ignore_ascii_case(previous))
}

/// How many candidates count.
const MAX_CANDIDATES: usize = 4096;

/// The word that ends at the cursor, and the one before it.
fn typed(editor: &LineEditor) -> (String, String) {
    let mut words = editor.halves().0.rsplit(u8::is_ascii_whitespace);
    let last = text(words.next().unwrap_or_default());
    (last, text(words.find(|word| !word.is_empty()).unwrap_or_default()))
}

fn starts_with(name: &str, prefix: &str) -> bool {
    name.as_bytes()
        .get(..prefix.len())
        .is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes()))
}

/// The candidates that have been found so far.
#[derive(Default)]
struct Found {
    names: Vec<String>,
    bytes: usize,
}

impl Found {
    fn add(&mut self, f: &Firmware, name: &str) -> Result {
        if self.names.len() < MAX_CANDIDATES {
            self.bytes += name.len() + 2 * size_of::<String>();
            f.need_scratch(self.bytes)?;
            self.names.push(name.into());
        }
        Ok(())
    }
}

fn add_paths(f: &mut Firmware, prefix: &str, found: &mut Found) -> Result {
    let Some((above, start)) = prefix.rsplit_once('/') else {
        let aliases = &f.host.tree[device::standard_node(&f.host.tree, "aliases")];
        let names = aliases.properties().map(|(name, _)| name).filter(|&name| name != "name");
        return names
            .filter(|name| name.starts_with(prefix))
            .try_for_each(|name| found.add(f, name));
    };
    let Ok(parent) = f.catch(|f| device::find(f, &format!("{above}/")))? else { return Ok(()) };
    for child in f.host.tree.children(parent).collect::<Vec<_>>() {
        let name = device::node_name(f, child)?;
        if name.starts_with(start) {
            found.add(f, &format!("{above}/{name}"))?;
        }
    }
    Ok(())
}

/// What `prefix` could become, in order.
fn candidates(f: &mut Firmware, prefix: &str, previous: &str) -> Result<Vec<String>> {
    if config::locked(&f.host) {
        return Ok(Vec::new());
    }
    let names_device = names_device(previous);
    let mut found = Found::default();
    if names_device || prefix.contains('/') {
        add_paths(f, prefix, &mut found)?;
    }
    if !names_device {
        let visible = [f.dictionary.current, Wordlist::FORTH]
            .into_iter()
            .flat_map(|list| f.dictionary.visible(list));
        let mut names =
            visible.map(|(_, word)| &*word.name).filter(|name| starts_with(name, prefix));
        names.try_for_each(|name| found.add(f, name))?;
    }
    let mut found = found.names;
    found.sort_unstable();
    found.dedup();
    Ok(found)
}

/// Types what all candidates have in common beyond `prefix`; false if that is nothing.
fn extend(
    f: &mut Firmware,
    editor: &mut LineEditor,
    prefix: &str,
    found: &[String],
) -> Result<bool> {
    let Some(first) = found.first() else { return Ok(false) };
    let shared = |end: &usize| {
        first.get(..*end).is_some_and(|start| found.iter().all(|other| starts_with(other, start)))
    };
    let end = (prefix.len()..=first.len()).rev().find(shared).unwrap_or(prefix.len());
    editor.insert(f, &first.as_bytes()[prefix.len()..end])?;
    Ok(end > prefix.len())
}

/// Control-Space: completes the word, after erasing characters until some name starts with it.
pub(super) fn complete(f: &mut Firmware, editor: &mut LineEditor) -> Result {
    let mut erased = false;
    loop {
        let (prefix, previous) = typed(editor);
        let found = candidates(f, &prefix, &previous)?;
        if prefix.is_empty() || !found.is_empty() {
            return if erased { Ok(()) } else { extend(f, editor, &prefix, &found).map(drop) };
        }
        editor.edit(f, super::Key::Control(b'h'))?;
        erased = true;
    }
}

/// Control-/: lists what the word could become.
pub(super) fn show(f: &mut Firmware, editor: &mut LineEditor) -> Result {
    let (prefix, previous) = typed(editor);
    let found = candidates(f, &prefix, &previous)?;
    editor.leave(f)?;
    print_columns(f, &found)?;
    editor.retype(f)
}

/// Tab completes a part of a name, or lists what it could become. Otherwise it is white space, so
/// that pasted text keeps its meaning: after a whole word, and when more text is on its way.
pub(super) fn tab(f: &mut Firmware, editor: &mut LineEditor) -> Result {
    let (prefix, previous) = typed(editor);
    let whole_word = !names_device(&previous) && f.dictionary.find(&prefix).is_some();
    if !attended(f) || prefix.is_empty() || whole_word {
        return editor.insert(f, b"\t");
    }
    let is_number = number::parse_plain(&prefix, 16).is_some();
    let pasted = input::peek_soon(f)?
        .is_some_and(|next| is_number || next.is_ascii_graphic() || next == b'\t');
    let found = if pasted { Vec::new() } else { candidates(f, &prefix, &previous)? };
    match (extend(f, editor, &prefix, &found)?, found.len()) {
        (true, _) => Ok(()),
        (false, 2..) if !is_number => show(f, editor),
        (false, _) => editor.insert(f, b"\t"),
    }
}
