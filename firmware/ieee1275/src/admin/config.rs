//! Configuration variables (clause 7.4.4.1): as words, as the properties of `/options`, and as
//! settings that the monitor stores.

use alloc::{collections::BTreeMap, format, rc::Rc, string::String, vec::Vec};

use okvm_abi::{
    link::{Plan, Reply, Request},
    settings::{self, CAPACITY, Kind, Settings, VARIABLES},
};
use okvm_forth::{Behavior, Cell, Doc, Error, Group, Result, Span, error, throw, word};

use crate::{
    Firmware, System, console,
    device::{self, property},
};

/// How much of a value `printenv` shows in its list.
const LISTED: usize = 28;

pub(crate) struct Config {
    stored: Settings,
    /// Values for this run only. They hide stored ones until the variable is set.
    overrides: Settings,
    /// The sizes of the variables that `nodefault-bytes` has made.
    custom: BTreeMap<String, usize>,
    /// The machine has the built-in display.
    has_display: bool,
}

impl Config {
    pub(crate) fn new(plan: &Plan) -> Self {
        Self {
            stored: plan.stored.clone(),
            overrides: plan.overrides.clone(),
            custom: BTreeMap::new(),
            has_display: plan.aliases.iter().any(|(alias, _)| alias == "screen"),
        }
    }

    fn value(&self, name: &str) -> &[u8] {
        match self.overrides.get(name).or_else(|| self.stored.get(name)) {
            Some(value) => value,
            None => settings::variable(name)
                .map_or(b"", |variable| default_of(variable, self.has_display).as_bytes()),
        }
    }

    /// A variable's own spelling and its type. One that a client made holds text.
    fn find(&self, name: &str) -> Option<(String, Kind)> {
        if let Some(variable) = settings::variable(name) {
            return Some((variable.name.into(), variable.kind));
        }
        let name = self
            .custom
            .keys()
            .chain(self.stored.keys())
            .find(|own| own.eq_ignore_ascii_case(name))?;
        Some((
            name.clone(),
            self.custom.get(name).map_or(Kind::Text(CAPACITY), |&size| Kind::Bytes(size)),
        ))
    }

    fn lookup(&self, name: &str) -> Result<(String, Kind)> {
        self.find(name).ok_or_else(|| {
            Error::new(error::BAD_NAME, format!("there is no configuration variable {name}"))
        })
    }

    /// Every variable's name, the built-in ones first.
    fn names(&self) -> Vec<String> {
        let mut others: Vec<_> = self
            .custom
            .keys()
            .chain(self.stored.keys())
            .filter(|name| settings::variable(name).is_none())
            .collect();
        others.sort_unstable();
        others.dedup();
        VARIABLES
            .iter()
            .map(|variable| variable.name.into())
            .chain(others.into_iter().cloned())
            .collect()
    }

    /// What anyone may see of a value.
    fn public(&self, name: &str, kind: Kind) -> &[u8] {
        if kind == Kind::Password { b"" } else { self.value(name) }
    }
}

fn default_of(variable: &settings::Variable, has_display: bool) -> &'static str {
    if has_display && variable.name == "output-device" { "screen" } else { variable.default }
}

/// A variable's value in its stored form.
pub fn value<'a>(system: &'a System, name: &str) -> &'a [u8] {
    system.config.value(name)
}

/// Whether nobody has set a variable.
pub(crate) fn is_default(system: &System, name: &str) -> bool {
    !system.config.overrides.contains_key(name) && !system.config.stored.contains_key(name)
}

/// A text variable.
pub fn text(system: &System, name: &str) -> String {
    okvm_forth::text(value(system, name))
}

/// A Boolean variable.
pub fn flag(system: &System, name: &str) -> bool {
    value(system, name) == b"true"
}

/// An integer variable.
pub fn integer(system: &System, name: &str) -> Cell {
    settings::integer(value(system, name)).unwrap_or_default()
}

/// `diagnostic-mode?`
pub fn diagnostic_mode(system: &System) -> bool {
    flag(system, "diag-switch?")
}

/// Brings a variable's property up to date.
fn publish(system: &mut System, name: &str) {
    let Some((name, kind)) = system.config.find(name).filter(|(name, _)| name != "name") else {
        return;
    };
    let value = system.config.public(&name, kind);
    let encoded = if let Kind::Bytes(_) = kind { value.into() } else { property::string(value) };
    let options = device::standard_node(&system.tree, "options");
    system.tree[options].set(name, encoded);
}

/// Stores changes, all or none. No value means the default. When this returns they are durable.
pub(super) fn store(system: &mut System, changes: &[(&str, Option<&[u8]>)]) -> Result {
    let mut stored = system.config.stored.clone();
    for &(name, value) in changes {
        match value {
            Some(value) => stored.insert(name.into(), value.into()),
            None => stored.remove(name),
        };
    }
    if !settings::fits(&stored) {
        throw!(NO_MEMORY, "the settings would take more than the {CAPACITY} bytes of NVRAM");
    }
    if let Reply::Failed(reason) = system.machine.ask(&Request::Store(stored.clone())) {
        throw!(IO, "the setting was not stored: {reason}");
    }
    system.config.stored = stored;
    for (name, _) in changes {
        system.config.overrides.remove(*name);
        publish(system, name);
    }
    Ok(())
}

fn set_as(system: &mut System, name: &str, kind: Kind, text: &[u8]) -> Result {
    let mut salt = system.plan.seed;
    salt.iter_mut()
        .zip(system.machine.now().as_nanos().to_le_bytes())
        .for_each(|(byte, time)| *byte ^= time);
    match kind.parse(text, &salt) {
        Ok(value) => store(system, &[(name, Some(&value))]),
        Err(cause) => throw!(BAD_NUMBER, "{name}: {cause}"),
    }
}

/// Sets a variable from its input text representation.
pub(super) fn set(system: &mut System, name: &str, text: &[u8]) -> Result {
    let (name, kind) = system.config.lookup(name)?;
    set_as(system, &name, kind, text)
}

/// Sets a variable as a property of `/options`. An unknown name makes a new variable.
pub(crate) fn set_encoded(f: &mut Firmware, name: &str, value: &[u8]) -> Result {
    let (name, kind) = f.host.config.find(name).unwrap_or((name.into(), Kind::Text(CAPACITY)));
    let text =
        if let Kind::Bytes(_) = kind { value } else { value.strip_suffix(&[0]).unwrap_or(value) };
    set_as(&mut f.host, &name, kind, text)
}

/// What executing a variable's name does.
fn push_value(f: &mut Firmware, name: &str) -> Result {
    match f.host.config.lookup(name)?.1 {
        Kind::Boolean => f.stack.push(flag(&f.host, name)),
        Kind::Integer => f.stack.push(integer(&f.host, name)),
        Kind::SecurityMode => f.stack.push(super::security::mode(&f.host) as Cell),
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
    let has_display = f.host.config.has_display;
    let default = |name: &str| {
        settings::variable(name)
            .filter(|variable| !variable.keeps_value)
            .map(|variable| default_of(variable, has_display))
    };
    if !name.is_empty() {
        show_value(f, &name)?;
        return default(&name)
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
            default(&name).unwrap_or("")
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
    super::security::warn_if_open(f, name)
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
                if text.len == 0 {
                    throw!(NAME_MISSING, "a value must follow {name}; set-default clears one");
                }
                setenv(f, &name, text)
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
