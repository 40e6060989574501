//! The values of the configuration variables (clause 7.4.4.1), which are the properties of
//! `/options`, and which the monitor stores.

use alloc::{collections::BTreeMap, format, string::String, vec::Vec};

use okvm_abi::{
    link::{Plan, Reply, Request},
    settings::{self, CAPACITY, Kind, Settings, VARIABLES},
};
use okvm_forth::{Cell, Error, Result, Span, error, throw};

use super::{property, standard_node};
use crate::{Firmware, System};

pub(crate) struct Config {
    stored: Settings,
    /// Values for this run only. They hide stored ones until the variable is set.
    overrides: Settings,
    /// The sizes of the variables that `nodefault-bytes` has made.
    pub(crate) custom: BTreeMap<String, usize>,
    /// The default of `output-device` is the built-in display.
    console_on_screen: bool,
    /// The field that `oem-logo` gives, from its first use.
    pub(crate) logo: Option<Span>,
}

impl Config {
    pub(crate) fn new(plan: &Plan) -> Self {
        Self {
            stored: plan.stored.clone(),
            overrides: plan.overrides.clone(),
            custom: BTreeMap::new(),
            console_on_screen: plan.console_on_screen,
            logo: None,
        }
    }

    fn value(&self, name: &str) -> &[u8] {
        match self.overrides.get(name).or_else(|| self.stored.get(name)) {
            Some(value) => value,
            None => settings::variable(name)
                .map_or(b"", |variable| self.default_of(variable).as_bytes()),
        }
    }

    pub(crate) fn default_of(&self, variable: &settings::Variable) -> &'static str {
        let is_screen = self.console_on_screen && variable.name == "output-device";
        if is_screen { "screen" } else { variable.default }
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

    pub(crate) fn lookup(&self, name: &str) -> Result<(String, Kind)> {
        self.find(name).ok_or_else(|| {
            Error::new(error::BAD_NAME, format!("there is no configuration variable {name}"))
        })
    }

    /// Every variable's name, the built-in ones first.
    pub(crate) fn names(&self) -> Vec<String> {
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
    pub(crate) fn public(&self, name: &str, kind: Kind) -> &[u8] {
        if kind == Kind::Password { b"" } else { self.value(name) }
    }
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
pub(crate) fn diagnostic_mode(system: &System) -> bool {
    flag(system, "diag-switch?")
}

/// The value of `security-mode` (clause 7.4.6).
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SecurityMode {
    None,
    Command,
    Full,
}

pub(crate) fn security_mode(system: &System) -> SecurityMode {
    match value(system, "security-mode") {
        b"none" => SecurityMode::None,
        b"command" => SecurityMode::Command,
        _ => SecurityMode::Full,
    }
}

/// Whether the prompt asks for the password.
pub(crate) fn locked(system: &System) -> bool {
    !system.security.unlocked && security_mode(system) != SecurityMode::None
}

/// Brings a variable's property up to date.
pub(crate) fn publish(system: &mut System, name: &str) {
    let Some((name, kind)) = system.config.find(name).filter(|(name, _)| name != "name") else {
        return;
    };
    let value = system.config.public(&name, kind);
    let encoded = if let Kind::Bytes(_) = kind { value.into() } else { property::string(value) };
    let options = standard_node(&system.tree, "options");
    system.tree[options].set(name, encoded);
}

/// Stores changes, all or none. No value means the default. When this returns they are durable.
pub(crate) fn store(system: &mut System, changes: &[(&str, Option<&[u8]>)]) -> Result {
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
pub(crate) fn set(system: &mut System, name: &str, text: &[u8]) -> Result {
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
