//! Reads a register model: TOML that says how a stand-in card's registers answer.

mod keys;

use okvm_abi::bench::{Change, Model, Register, Seat, Space, ones};
use toml::de::{DeTable, DeValue};

use crate::text::pasting_advice;
use keys::{Keys, Value, Wrong, number, wrong};

/// The most registers of a model, the most changes, and the most values in all its `reads`.
const MAX_REGISTERS: usize = 1024;
const MAX_CHANGES: usize = 1024;
const MAX_VALUES: usize = 8192;

const CONFIG_SIZE: u64 = 256;
const PORTS: u64 = 1 << 16;
const SLOT_SIZE: u64 = 1 << 28;
/// What the firmware needs of configuration space to place a card: the command register, the
/// BARs and the ROM's.
const FIRMWARES: [(u64, u64); 3] = [(0x04, 0x06), (0x10, 0x28), (0x30, 0x34)];

const REGISTER_KEYS: [&str; 11] = [
    "name",
    "bar",
    "offset",
    "size",
    "value",
    "first",
    "read-only",
    "write-1-to-clear",
    "reads",
    "repeat",
    "change",
];
const CHANGE_KEYS: [&str; 6] =
    ["set", "clear", "after-reads", "after-write", "with-bits", "with-value"];

/// A mistake in a model.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{file}:{line}: {message}")]
pub struct Mistake {
    /// What messages call the file.
    pub file: String,
    /// The line that it is in.
    pub line: usize,
    /// What is wrong, and what to write.
    pub message: String,
}

/// Reads the text of `file`, as the model of the card in `seat`. Letter case does not count.
pub fn parse(file: &str, text: &str, seat: &Seat) -> Result<Model, Mistake> {
    let text = text.to_ascii_lowercase();
    let line_ends: Vec<_> = text.match_indices('\n').map(|end| end.0).collect();
    let line_of = |at: usize| 1 + line_ends.partition_point(|&end| end < at);
    let registers = DeTable::parse(&text)
        .map_err(|error| explain(&error, &text))
        .and_then(|root| registers(root.get_ref(), seat, &line_of));
    match registers {
        Ok(registers) => Ok(Model { file: file.into(), registers }),
        Err(Wrong(at, message)) => Err(Mistake { file: file.into(), line: line_of(at), message }),
    }
}

/// TOML's own complaint, with what is likely to be behind it.
fn explain(error: &toml::de::Error, text: &str) -> Wrong {
    let at = error.span().unwrap_or_default().start;
    let start = text.get(..at).and_then(|before| before.rfind('\n')).map_or(0, |end| end + 1);
    let line = text[start..].lines().next().unwrap_or_default();
    let value = line.split('#').next().and_then(|it| it.split_once('=')).map(|it| it.1.trim());
    let is_hex = |it: &str| !it.is_empty() && it.chars().all(|c| c.is_ascii_hexdigit() || c == '.');
    let advice = match value {
        _ if !pasting_advice(line).is_empty() => pasting_advice(line),
        _ if line.trim_start().starts_with("```") => "; remove the Markdown fence",
        _ if error.message() == "duplicate key" => {
            "; start each register with [[register]], and each change with [[register.change]]"
        }
        Some(value) if is_hex(value) || line.contains("= h#") => {
            "; write a hexadecimal number as 0x1f or 0x8000_0000"
        }
        _ => "",
    };
    Wrong(at, format!("{}{advice}", error.message()))
}

/// What to do about a key in a table that does not take it.
fn misplaced(key: &str, own: &[&str]) -> String {
    match key {
        "change" => "write `change` as [[register.change]], below its register".into(),
        _ if CHANGE_KEYS.contains(&key) => format!("put `{key}` under [[register.change]]"),
        _ if REGISTER_KEYS.contains(&key) => {
            format!("put `{key}` under [[register]], above that register's changes")
        }
        _ => format!("unknown key `{key}`; use {}", own.join(", ")),
    }
}

fn registers<'a>(
    root: &'a DeTable<'a>,
    seat: &Seat,
    line_of: &dyn Fn(usize) -> usize,
) -> Result<Vec<Register>, Wrong> {
    let top = Keys::new(0, root, &["register"], |key| misplaced(key, &["[[register]]"]))?;
    let (mut found, mut values) = (Vec::<(Keys, Register)>::new(), 0);
    for (at, table) in top.tables("register", "[[register]]")? {
        let keys = Keys::new(at, table, &REGISTER_KEYS, |key| misplaced(key, &REGISTER_KEYS))?;
        let new = register(&keys, seat, line_of(at) as u32)?;
        values += new.reads.len();
        if found.len() == MAX_REGISTERS {
            return Err(Wrong(at, format!("a model has at most {MAX_REGISTERS} registers")));
        }
        if values > MAX_VALUES {
            return Err(Wrong(at, format!("a model's `reads` have at most {MAX_VALUES} values")));
        }
        let name = name_of(&keys)?;
        for (other, old) in &found {
            let fault =
                if old.space == new.space && old.offset < new.end() && new.offset < old.end() {
                    "overlaps"
                } else if name.is_some() && name == name_of(other)? {
                    "has the name of"
                } else {
                    continue;
                };
            return Err(Wrong(at, format!("this register {fault} the one in line {}", old.line)));
        }
        found.push((keys, new));
    }
    found.sort_by_key(|(_, register)| (register.space, register.offset));
    let mut count = 0;
    for index in 0..found.len() {
        for (at, table) in found[index].0.tables("change", "[[register.change]]")? {
            count += 1;
            if count > MAX_CHANGES {
                return Err(Wrong(at, format!("a model has at most {MAX_CHANGES} changes")));
            }
            let keys = Keys::new(at, table, &CHANGE_KEYS, |key| misplaced(key, &CHANGE_KEYS))?;
            let change = change(&keys, index, &found)?;
            found[index].1.changes.push(change);
        }
    }
    Ok(found.into_iter().map(|(_, register)| register).collect())
}

fn name_of<'a>(keys: &Keys<'a>) -> Result<Option<&'a str>, Wrong> {
    let text = |value: Value<'a>| {
        value
            .get_ref()
            .as_str()
            .map(str::trim)
            .ok_or_else(|| wrong(value, "`name` takes text in quotes"))
    };
    keys.get("name").map(text).transpose()
}

/// The space that a register lies in, and its size.
fn space(keys: &Keys, seat: &Seat) -> Result<(Space, u64), Wrong> {
    let (bars, given) = match (seat, keys.get("bar")) {
        (Seat::Sbus { .. }, None) => return Ok((Space::Slot, SLOT_SIZE)),
        (Seat::Sbus { .. }, Some(value)) => {
            return Err(wrong(
                value,
                "an SBus card has no BARs; `offset` counts from its slot's start",
            ));
        }
        (Seat::Pci(_, bars), given) => (bars, given),
    };
    let index = match given.map(|value| (value, value.get_ref().as_str().map(str::trim))) {
        None => Some(0),
        Some((_, Some("config"))) => return Ok((Space::Config, CONFIG_SIZE)),
        Some((_, Some("io"))) => return Ok((Space::Ports, PORTS)),
        Some((_, Some(text))) => text.trim_start_matches("bar").parse().ok(),
        Some((value, None)) => number("bar", value, 8).ok(),
    };
    let bar = bars.iter().find(|bar| Some(bar.index.into()) == index);
    bar.map(|bar| (Space::Bar(bar.index), bar.size)).ok_or_else(|| {
        let choices: String = bars.iter().map(|bar| format!("{}, ", bar.index)).collect();
        let at = given.map_or(keys.at, |value| value.span().start);
        Wrong(at, format!("the card has no such BAR; `bar` is one of {choices}\"config\", \"io\""))
    })
}

fn register(keys: &Keys, seat: &Seat, line: u32) -> Result<Register, Wrong> {
    let (space, room) = space(keys, seat)?;
    let size = match keys.get("size").map(|value| (value, number("size", value, 8))) {
        None => 4,
        Some((_, Ok(size @ (1 | 2 | 4 | 8)))) => size as u8,
        Some((value, _)) => return Err(wrong(value, "`size` counts bytes: 1, 2, 4 or 8")),
    };
    let given = keys.get("offset").ok_or(Wrong(keys.at, "this register has no `offset`".into()))?;
    let offset = number("offset", given, 8)?;
    let Some(end) = offset.checked_add(size.into()).filter(|&end| end <= room) else {
        return Err(wrong(given, format!("{space} has only {room:#x} bytes")));
    };
    if space == Space::Config && FIRMWARES.iter().any(|&(from, to)| offset < to && from < end) {
        return Err(wrong(given, "the command register and the BARs cannot be modelled"));
    }
    let held = ["first", "read-only", "write-1-to-clear"];
    keys.excludes("value", &held, "which no write changes")?;
    keys.excludes("reads", &[&held[..], &["value", "change"]].concat(), "which gives every value")?;
    let reads = match keys.get("reads").map(|value| (value, value.get_ref().as_array())) {
        None => Vec::new(),
        Some((_, Some(items))) if !items.is_empty() => {
            items.iter().map(|item| number("reads", item, size)).collect::<Result<_, _>>()?
        }
        Some((value, _)) => return Err(wrong(value, "`reads` takes a list, such as [0, 0, 0x80]")),
    };
    let repeats = match keys.get("repeat").map(|value| (value, value.get_ref().as_bool())) {
        None => false,
        Some((value, _)) if reads.is_empty() => return Err(wrong(value, "`repeat` needs `reads`")),
        Some((value, flag)) => flag.ok_or_else(|| wrong(value, "`repeat` is true or false"))?,
    };
    let fixed = keys.number("value", size)?;
    Ok(Register {
        line,
        space,
        offset,
        size,
        first: fixed.or(keys.number("first", size)?).unwrap_or(0),
        read_only: fixed.map(|_| ones(size)).or(keys.number("read-only", size)?).unwrap_or(0),
        write_1_to_clear: keys.number("write-1-to-clear", size)?.unwrap_or(0),
        reads,
        repeats,
        changes: Vec::new(),
    })
}

/// A change of the register with index `own`.
fn change(keys: &Keys, own: usize, all: &[(Keys, Register)]) -> Result<Change, Wrong> {
    let register = &all[own].1;
    let set = keys.number("set", register.size)?.unwrap_or(0);
    let clear = keys.number("clear", register.size)?.unwrap_or(0);
    if set | clear == 0 {
        return Err(Wrong(keys.at, "this change has no bits; give `set` or `clear`".into()));
    }
    if set & clear != 0 {
        let message = format!("this change both sets and clears {:#x}", set & clear);
        return Err(Wrong(keys.at, message));
    }
    let cause = keys.get("after-write");
    let written = cause.map_or(Ok(own), |value| find(value, own, all))?;
    let size = all[written].1.size;
    keys.excludes("with-value", &["with-bits"], "which gives every bit")?;
    let (bits, value) = (keys.number("with-bits", size)?, keys.number("with-value", size)?);
    Ok(Change {
        set,
        clear,
        after_reads: keys.number("after-reads", 4)?.unwrap_or(0) as u32,
        at_power_on: cause.is_none() && bits.or(value).is_none(),
        written: written as u32,
        mask: value.map(|_| ones(size)).or(bits).unwrap_or(0),
        pattern: value.or(bits).unwrap_or(0),
    })
}

/// The register that `after-write` names.
fn find(value: Value, own: usize, all: &[(Keys, Register)]) -> Result<usize, Wrong> {
    let by_name = |name: &str| {
        all.iter().position(|(keys, _)| name_of(keys).is_ok_and(|it| it == Some(name.trim())))
    };
    let by_offset = || {
        let place = (all[own].1.space, number("after-write", value, 8).ok()?);
        all.iter().position(|(_, register)| (register.space, register.offset) == place)
    };
    let found = match value.get_ref() {
        DeValue::Boolean(true) => Some(own),
        other => other.as_str().and_then(by_name).or_else(by_offset),
    };
    let advice = "`after-write` takes the name or the offset of a [[register]] of this model, or \
                  true for the change's own";
    found.ok_or_else(|| wrong(value, advice))
}

#[cfg(test)]
mod tests;
