//! The configuration variables as words, and the commands that show and set them (clause 7.4.4.1).

use alloc::{format, rc::Rc, string::String, vec::Vec};

use okvm_abi::settings::{self, CAPACITY, Kind, VARIABLES};
use okvm_forth::{Behavior, Cell, Doc, Group, Owner, Result, Span, throw, word};

use super::security;
use crate::{
    Firmware, System, console,
    device::{
        self,
        config::{diagnostic_mode, flag, integer, publish, security_mode, set, store, value},
    },
};

/// How much of a value `printenv` shows in its list.
const LISTED: usize = 28;
/// A logo has 64 by 64 bits.
const LOGO_BYTES: u32 = 512;

/// `oem-logo`: always the whole field, with zeros after what was set.
pub(super) fn oem_logo(f: &mut Firmware) -> Result<Span> {
    let field =
        f.host.config.logo.map_or_else(|| f.allocate(LOGO_BYTES, 1, Owner::Firmware), Ok)?;
    f.host.config.logo = Some(field);
    let mut bits = value(&f.host, "oem-logo").to_vec();
    bits.resize(LOGO_BYTES as usize, 0);
    f.memory.write(field.addr, &bits)?;
    Ok(field)
}

/// What executing a variable's name does.
fn push_value(f: &mut Firmware, name: &str) -> Result {
    match f.host.config.lookup(name)?.1 {
        Kind::Boolean => f.stack.push(flag(&f.host, name)),
        Kind::Integer => f.stack.push(integer(&f.host, name)),
        Kind::SecurityMode => f.stack.push(security_mode(&f.host) as Cell),
        _ if name == "oem-logo" => oem_logo(f).and_then(|logo| f.stack.push_span(logo)),
        kind => {
            let len = f.host.config.public(name, kind).len() as u32;
            let options = device::standard_node(&f.host.tree, "options");
            let copy = device::property_copy(f, options, name)?.unwrap_or_default();
            f.stack.push_span(Span { len, ..copy })
        }
    }
}

/// A value for the console, with its lines as lines.
fn shown(value: &[u8], kind: Kind) -> String {
    if matches!(kind, Kind::Bytes(_)) && !value.iter().all(|byte| (b' '..=b'~').contains(byte)) {
        return value.iter().map(|byte| format!("{byte:02x} ")).collect();
    }
    let lines: Vec<String> = okvm_forth::text(value)
        .lines()
        .map(|line| console::printable(line.replace('\t', " ").as_bytes()))
        .collect();
    lines.join("\n")
}

fn show_value(f: &mut Firmware, name: &str) -> Result {
    let (name, kind) = f.host.config.lookup(name)?;
    f.print_line(format!("{name} = {}", shown(f.host.config.public(&name, kind), kind)).trim_end())
}

fn printenv(f: &mut Firmware) -> Result {
    let name = f.parse_line_text()?;
    let default = |f: &Firmware, name: &str| {
        settings::variable(name)
            .filter(|variable| !variable.keeps_value)
            .map(|variable| f.host.config.default_of(variable))
    };
    if !name.is_empty() {
        show_value(f, &name)?;
        return default(f, &name)
            .map_or(Ok(()), |default| f.print_line(format!("  (default: {default})").as_str()));
    }
    f.print_line(&format!("{:20} {:LISTED$} Default", "Variable", "Value"))?;
    for name in f.host.config.names() {
        let kind = f.host.config.lookup(&name)?.1;
        let mut value = shown(f.host.config.public(&name, kind), kind).replace('\n', " ");
        if let Some((end, _)) =
            value.char_indices().nth(LISTED - 3).filter(|_| value.chars().count() > LISTED)
        {
            value.replace_range(end.., "...");
        }
        let line = format!(
            "{:20} {value:LISTED$} {}",
            console::printable(name.as_bytes()),
            default(f, &name).unwrap_or("")
        );
        if !console::print_paged(f, line.trim_end())? {
            break;
        }
    }
    Ok(())
}

fn setenv(f: &mut Firmware, name: &str, text: Span) -> Result {
    let text = f.bytes(text)?;
    set(&mut f.host, name, &text)?;
    show_value(f, name)?;
    if let (name, Kind::Text(most) | Kind::Bytes(most)) = f.host.config.lookup(name)?
        && text.len() > most
    {
        f.print_line(&format!("{name} is cut to {most} bytes"))?;
    }
    security::warn_if_open(f, name)
}

/// Returns variables to their defaults. The script can still be recovered.
fn reset(f: &mut Firmware, names: &[&str]) -> Result {
    let script = value(&f.host, "nvramrc").to_vec();
    store(&mut f.host, &names.iter().map(|&name| (name, None)).collect::<Vec<_>>())?;
    if !script.is_empty() && names.contains(&"nvramrc") {
        f.host.script.lost = Some(script);
    }
    Ok(())
}

fn set_default(f: &mut Firmware) -> Result {
    let name = f.parse_name()?;
    let name = f.host.config.lookup(&name)?.0;
    match settings::variable(&name) {
        Some(variable) if !variable.keeps_value => reset(f, &[variable.name]),
        _ => f.print_line(&format!("{name} has no default, and keeps its value")),
    }
}

fn nodefault_bytes(f: &mut Firmware) -> Result {
    let (size, name) = (f.stack.pop()? as usize, f.parse_name()?.to_ascii_lowercase());
    if settings::variable(&name).is_some() || name == "name" {
        throw!(BAD_NAME, "{name} is a built-in variable");
    }
    let others = f.host.config.custom.iter().filter(|(other, _)| **other != name);
    if size.saturating_add(others.map(|(name, size)| name.len() + size).sum()) > CAPACITY / 2 {
        throw!(NO_MEMORY, "custom variables may take {} bytes of NVRAM in all", CAPACITY / 2);
    }
    let own = name.clone();
    f.define(&name, Behavior::Closure(Rc::new(move |f| push_value(f, &own))))?;
    f.host.config.custom.insert(name.clone(), size);
    publish(&mut f.host, &name);
    Ok(())
}

pub(super) fn install(f: &mut Firmware) {
    f.add_group(words());
    let add = |f: &mut Firmware, for_cards: bool| {
        let is_for_cards = |name: &str| name.starts_with("fcode-") || name.starts_with("pci-");
        for variable in VARIABLES.iter().filter(|one| is_for_cards(one.name) == for_cards) {
            let effect = match variable.kind {
                Kind::Boolean => "-- flag",
                Kind::Integer | Kind::SecurityMode => "-- n",
                Kind::Text(_) | Kind::Bytes(_) | Kind::Password => "-- addr len",
            };
            let behavior = Behavior::Closure(Rc::new(|f| push_value(f, variable.name)));
            f.add_builtin(variable.name, Doc { effect, help: variable.help }, behavior, false);
        }
    };
    f.category("variables", "The configuration variables", |f| add(f, false));
    f.category("probing", "The configuration variables for cards", |f| add(f, true));
    f.host.config.names().iter().for_each(|name| publish(&mut f.host, name));
}

fn words() -> Group<System> {
    let words = const {
        &[
            word("printenv", "\"{name}\" --", "Show one variable, or all", printenv),
            word("setenv", "\"name value\" --", "Set a variable to the rest of the line", |f| {
                let (name, text) = (f.parse_name()?, f.parse_line()?);
                match text.len {
                    0 => f.print_line(&format!("{name} is unchanged: a value must follow it")),
                    _ => setenv(f, &name, text),
                }
            }),
            word("$setenv", "value len name len --", "Set a variable from strings", |f| {
                let (name, text) = (f.pop_text()?, f.stack.pop_span()?);
                setenv(f, &name, text)
            }),
            word("set-default", "\"name\" --", "Return a variable to its default", set_default),
            word("set-defaults", "--", "Return all variables to their defaults", |f| {
                let resettable = VARIABLES.iter().filter(|variable| !variable.keeps_value);
                reset(f, &resettable.map(|variable| variable.name).collect::<Vec<_>>())
            }),
            word(
                "nodefault-bytes",
                "size \"name\" --",
                "Define a variable of your own",
                nodefault_bytes,
            ),
            word("diagnostic-mode?", "-- flag", "Tests are long, and diag-device boots", |f| {
                f.stack.push(diagnostic_mode(&f.host))
            }),
        ]
    };
    Group { name: "nvram", title: "Show and set configuration variables", words }
}
