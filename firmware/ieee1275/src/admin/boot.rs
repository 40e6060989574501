//! Booting and loading (clauses 7.4.3 and 7.6.2): choosing a device and arguments, and having the
//! device load a file.

use alloc::{
    format,
    string::{String, ToString},
    vec::Vec,
};

use okvm_abi::link::{HostFile, Outcome};
use okvm_forth::{Addr, Error, Group, IntoCell, Result, error, throw, word};

use super::{config, security};
use crate::{
    Firmware, System,
    client::{loader, program},
    device::{self, Ihandle, Phandle},
    monitor,
};

/// The node of the program that the user gave the monitor.
pub(crate) const CLIENT: &str = "/client";

/// The node of the initial RAM disk that the user gave the monitor.
pub(crate) const INITRD: &str = "/initrd";

/// The file of the host that a specifier stands for.
fn host_file<'a>(system: &'a System, specifier: &str) -> Option<&'a HostFile> {
    match device::alias(&system.tree, specifier).unwrap_or(specifier) {
        CLIENT => system.plan.client.as_ref(),
        INITRD => system.plan.initrd.as_ref(),
        _ => None,
    }
}

/// What messages call a specifier's file.
pub(crate) fn shown(system: &System, specifier: &str) -> String {
    host_file(system, specifier).map_or(specifier, |file| &file.name).into()
}

/// What the words after `boot` or `load` ask for.
pub(super) struct Choice {
    /// The devices to try.
    pub(super) devices: Vec<String>,
    args: String,
    /// The first argument starts like a device specifier, with this name that is no alias.
    unknown_alias: Option<String>,
}

/// Tells a device from arguments as clause 7.4.3.5 does.
pub(super) fn choose(system: &System, line: &str) -> Choice {
    let is_monitors = line.is_empty() && !system.plan.rebooting;
    let line =
        if line.is_empty() { system.plan.boot.as_deref().unwrap_or("").trim() } else { line };
    let (first, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    let alias = first.split([':', '/']).next().unwrap_or_default();
    let seems_device = first.contains(':') && !alias.contains('=');
    // A mistake in the monitor's `--boot` must not boot something else.
    let is_device = first.starts_with('/')
        || seems_device && is_monitors
        || device::alias(&system.tree, alias).is_some();
    let [default_device, default_args] = if config::diagnostic_mode(system) {
        ["diag-device", "diag-file"]
    } else {
        ["boot-device", "boot-file"]
    }
    .map(|name| config::text(system, name));
    let devices = match &system.plan.client {
        _ if is_device => first,
        Some(_) => CLIENT,
        // A machine with no disk boots from what it has.
        None if default_device == "disk" => {
            let mut media = ["disk", "cdrom", "tape"].into_iter();
            media.find(|name| device::alias(&system.tree, name).is_some()).unwrap_or("disk")
        }
        None => &default_device,
    };
    let args = if is_device { rest.trim_start() } else { line };
    Choice {
        devices: devices.split_whitespace().map(String::from).collect(),
        args: if args.is_empty() { default_args } else { args.into() },
        unknown_alias: (seems_device && !is_device).then(|| alias.into()),
    }
}

/// Runs `work` on a device that is open for just that long.
pub(crate) fn with_device<T>(
    f: &mut Firmware,
    specifier: &str,
    work: impl FnOnce(&mut Firmware, Ihandle) -> Result<T>,
) -> Result<T> {
    let instance = device::open_dev(f, specifier)?;
    let result = work(f, instance);
    let closed = device::close_dev(f, instance);
    result.and_then(|value| closed.map(|()| value))
}

/// Calls an instance's `load`, and gives the file's size.
fn call_load(f: &mut Firmware, instance: Ihandle, addr: Addr) -> Result<u32> {
    match device::call(f, instance, "load", &[addr.into_cell()]).map(|[size]| size as i32)? {
        ..0 => throw!(IO, "the device could not read it"),
        0 => throw!(IO, "the file is empty"),
        size => Ok(size as u32),
    }
}

/// Loads a file that is not the program, and gives its size.
pub(crate) fn load_file(f: &mut Firmware, specifier: &str, addr: Addr) -> Result<u32> {
    let size = with_device(f, specifier, |f, instance| call_load(f, instance, addr));
    size.map_err(|error| blame(&f.host, specifier, error))
}

fn blame(system: &System, specifier: &str, error: Error) -> Error {
    if host_file(system, specifier).is_some() && !error.escapes() {
        error.blaming_input()
    } else {
        error
    }
}

fn load_from(f: &mut Firmware, specifier: &str, args: &str) -> Result {
    let chosen = device::standard_node(&f.host.tree, "chosen");
    f.host.tree[chosen].set_string("bootargs", args);
    if let Ok(path) = f.catch(|f| device::canonical(f, specifier))? {
        f.host.tree[chosen].set_string("bootpath", &path);
    }
    let base = loader::prepare(f);
    let size = with_device(f, specifier, |f, instance| {
        let size = call_load(f, instance, base)?;
        // A disk that has looked for its partition or its file now has that in its arguments.
        let path = device::instance_path(f, instance, false)?;
        f.host.tree[chosen].set_string("bootpath", &path);
        Ok(size)
    })?;
    loader::loaded(f, size)
}

/// Tries each device in turn until `attempt` succeeds. The error gives every device's reason.
fn try_devices(
    f: &mut Firmware,
    line: &str,
    attempt: fn(&mut Firmware, &str, &str) -> Result,
) -> Result {
    program::check_not_running(&f.host)?;
    let Choice { devices, args, unknown_alias } = choose(&f.host, line);
    let (mut reasons, mut code, mut bad_input) = (Vec::new(), error::NOT_FOUND, false);
    for specifier in &devices {
        let Err(error) = f.catch(|f| attempt(f, specifier, &args))? else { return Ok(()) };
        reasons.push(format!("cannot load {}: {}", shown(&f.host, specifier), error.message()));
        code = error.code();
        bad_input |= blame(&f.host, specifier, error).is_bad_input();
    }
    if devices.is_empty() {
        throw!(NOT_FOUND, "boot-device names no device");
    }
    reasons.extend(
        unknown_alias
            .map(|name| format!("there is no device alias {name}, so that is an argument")),
    );
    let error = Error::new(code, reasons.join("\n"));
    Err(if bad_input { error.blaming_input() } else { error })
}

fn load_runnable(f: &mut Firmware, specifier: &str, args: &str) -> Result {
    load_from(f, specifier, args)?;
    loader::check_runnable(f)
}

/// `boot`. A client may have left devices in any state, so after one the machine resets first.
pub(crate) fn boot(f: &mut Firmware, line: &str) -> Result {
    if f.host.program.has_run {
        monitor::reset(f, Some(line.into()));
    }
    try_devices(f, line, load_runnable)?;
    program::go(f)
}

/// The last step of start-up. What the user told the monitor to boot is booted whatever the
/// variables say, and the run has failed if that cannot be done.
pub(crate) fn auto_boot(f: &mut Firmware) -> Result {
    let plan = &f.host.plan;
    if plan.boot.is_some() || plan.client.is_some() {
        return boot(f, "").inspect_err(|error| {
            if error.is_bad_input() {
                monitor::finish(&f.host, Outcome::BadInput(error.message()));
            }
            if !f.host.plan.rebooting && !error.escapes() {
                f.host.program.failure.get_or_insert_with(|| error.to_string());
            }
        });
    }
    if !config::flag(&f.host, "auto-boot?") || security::mode(&f.host) == security::Mode::Full {
        return Ok(());
    }
    let command = config::text(&f.host, "boot-command");
    f.interpret_line(command.as_bytes())
}

fn add_host_file_node(f: &mut Firmware, path: &str) -> Result {
    let Some(file) = host_file(&f.host, path).cloned() else { return Ok(()) };
    let node = device::add_node(f, Phandle::ROOT, &path[1..])?;
    device::add_trivial_open(f, node);
    device::add_method(f, node, "load", move |f| {
        let addr = f.stack.pop_addr()?;
        let target = loader::check_fits(f, addr, file.size)?;
        monitor::read_file(&*f.host.machine, &file, target)?;
        f.stack.push(target.len)
    });
    device::set_alias(f, &path[1..], path)
}

pub(super) fn install(f: &mut Firmware) -> Result {
    f.add_group(words());
    [CLIENT, INITRD].into_iter().try_for_each(|path| add_host_file_node(f, path))
}

fn words() -> Group<System> {
    let words = const {
        &[
            word(
                "boot",
                "\"{device} {arguments}\" --",
                "Load a program and run it",
                |f: &mut Firmware| f.parse_line_text().and_then(|line| boot(f, &line)),
            ),
            word(
                "load",
                "\"{device} {arguments}\" --",
                "Load a file at load-base, ready for go",
                |f| f.parse_line_text().and_then(|line| try_devices(f, &line, load_from)),
            ),
        ]
    };
    Group { name: "booting", title: "Load and run programs", words }
}
