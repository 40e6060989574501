//! Browsing the device tree, and aliases (clause 7.4.11).

use alloc::{format, string::String, vec, vec::Vec};

use okvm_forth::{Group, IntoCell, Result, throw, word};

use crate::{
    Firmware, System,
    console::{print_paged, printable},
    device::{self, Phandle, Tree, property},
};

/// The most lines that one property takes in `.properties`.
const MAX_LINES: usize = 64;

fn find_device(f: &mut Firmware, specifier: &str) -> Result {
    let node = device::find(f, specifier)?;
    device::select(f, Some(node));
    Ok(())
}

/// The node that the rest of the line names, or the root.
pub(super) fn parse_subtree(f: &mut Firmware) -> Result<Vec<Phandle>> {
    let top = match f.parse_line_text()?.split_whitespace().next() {
        Some(specifier) => device::find(f, specifier)?,
        None => Phandle::ROOT,
    };
    Ok(f.host.tree.subtree(top).collect())
}

fn list(
    f: &mut Firmware,
    nodes: &[Phandle],
    line: fn(&mut Firmware, Phandle) -> Result<String>,
) -> Result {
    for &node in nodes {
        let line = line(f, node)?;
        if !print_paged(f, &printable(line.as_bytes()))? {
            break;
        }
    }
    Ok(())
}

fn devalias(f: &mut Firmware) -> Result {
    let line = f.parse_line_text()?;
    if let Some((name, path)) = line.split_once(char::is_whitespace) {
        return device::set_alias(f, name, path.trim_start());
    }
    let aliases = device::standard_node(&f.host.tree, "aliases");
    if !line.is_empty() && (line == "name" || f.host.tree[aliases].property(&line).is_none()) {
        throw!(NOT_FOUND, "there is no device alias {line}");
    }
    list_properties(f, aliases, |_, name, path| {
        let wanted = name != "name" && (line.is_empty() || name == line);
        let row = || format!("{name:15} {}", printable(property::decode_string(path)));
        wanted.then(row).into_iter().collect()
    })
}

/// Prints the lines that `lines` makes of each property's name and value.
fn list_properties(
    f: &mut Firmware,
    node: Phandle,
    lines: impl Fn(&Tree, &str, &[u8]) -> Vec<String>,
) -> Result {
    for index in 0.. {
        let Some((name, value)) = f.host.tree[node].properties().nth(index) else { break };
        // A string makes one line, which is copied, and an escape takes five times a byte's room.
        let longest = value.split(|&byte| byte == 0).map(<[u8]>::len).max();
        f.need_scratch(16 * longest.unwrap_or(0))?;
        for line in lines(&f.host.tree, name, value) {
            if !print_paged(f, line.trim_end())? {
                return Ok(());
            }
        }
    }
    Ok(())
}

/// How many integers make one entry of a property that is known to hold integers.
fn entry_cells(tree: &Tree, node: Phandle, name: &str) -> Option<usize> {
    let bus = &tree[tree[node].parent().unwrap_or(node)];
    Some(match name {
        "reg" | "available" | "assigned-addresses" | "existing" => {
            bus.address_cells() + bus.size_cells()
        }
        "ranges" => tree[node].address_cells() + bus.address_cells() + tree[node].size_cells(),
        "stdin" | "stdout" | "memory" | "mmu" | "cpu" | "address" | "clock-frequency" => 1,
        _ => return None,
    })
}

fn is_strings(value: &[u8]) -> bool {
    let is_text = |text: &[u8]| {
        str::from_utf8(text).is_ok_and(|text| {
            !text.is_empty() && !text.contains(|c: char| c.is_control() && !c.is_ascii_whitespace())
        })
    };
    value
        .strip_suffix(&[0])
        .is_some_and(|texts| texts.is_empty() || texts.split(|&byte| byte == 0).all(is_text))
}

/// A value's lines: as strings, as integers or as bytes, whichever it seems to hold.
fn value_lines(tree: &Tree, node: Phandle, name: &str, value: &[u8]) -> Vec<String> {
    let known = entry_cells(tree, node, name);
    let group = |size: usize, digits: usize, separator: &str| -> Vec<String> {
        let item =
            |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
        let line =
            |bytes: &[u8]| bytes.chunks(digits).map(item).collect::<Vec<_>>().join(separator);
        value.chunks(size).take(MAX_LINES + 1).map(line).collect()
    };
    let mut lines = match value.len() % 4 {
        _ if value.is_empty() => vec![String::new()],
        _ if name.ends_with("mac-address") => group(16, 1, ":"),
        0 if known.is_some() || !is_strings(value) => group(4 * known.unwrap_or(4).max(1), 4, " "),
        _ if is_strings(value) => {
            let texts = value[..value.len() - 1].split(|&byte| byte == 0);
            texts.take(MAX_LINES + 1).map(|text| format!("\"{}\"", printable(text))).collect()
        }
        _ => group(16, 1, " "),
    };
    if lines.len() > MAX_LINES {
        lines[MAX_LINES] = format!("... ({} bytes in all)", value.len());
    }
    lines
}

fn show_properties(f: &mut Firmware) -> Result {
    let node = device::active(f)?;
    list_properties(f, node, |tree, name, value| {
        let mut label = printable(name.as_bytes());
        let lines = value_lines(tree, node, name, value).into_iter();
        lines.map(|line| format!("{:24} {line}", core::mem::take(&mut label))).collect()
    })
}

pub(super) fn words() -> Group<System> {
    let words = const {
        &[
            word(
                "dev",
                "\"path\" --",
                "Make a node the active package; .. is the parent",
                |f: &mut Firmware| f.parse_name().and_then(|path| find_device(f, &path)),
            ),
            word("find-device", "addr len --", "As dev, from a string", |f| {
                f.pop_text().and_then(|path| find_device(f, &path))
            }),
            word("device-end", "--", "Leave no package active", |f| {
                device::select(f, None);
                Ok(())
            }),
            word("pwd", "--", "Show the active package's path", |f| {
                list(f, &[device::active(f)?], device::package_path)
            }),
            word("ls", "--", "List the active package's children", |f| {
                let children: Vec<_> = f.host.tree.children(device::active(f)?).collect();
                list(f, &children, |f, node| {
                    Ok(format!("{:08x} {}", node.into_cell(), device::node_name(f, node)?))
                })
            }),
            word(".properties", "--", "Show the active package's properties", show_properties),
            word("show-devs", "\"{path}\" --", "List the nodes below one, or all", |f| {
                parse_subtree(f).and_then(|nodes| list(f, &nodes[1..], device::package_path))
            }),
            word(
                "devalias",
                "\"{name} {path}\" --",
                "Make a device alias, or show one or all",
                devalias,
            ),
        ]
    };
    Group { name: "tree", title: "Browse the device tree", words }
}
