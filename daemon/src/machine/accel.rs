//! Chooses what runs a machine.
//!
//! A KVM without hardware virtualisation runs the firmware at full speed, but interprets x86
//! clients, which QEMU translates. The choice comes before the monitor confines itself and the guest
//! starts, so it rests on what the options foretell.

use okvm_abi::{link::Plan, platform::Platform, settings};
use okvm_vmm::{Accel, Error, MachineSpec};

use crate::{
    exit::Failure,
    machine::requests::Files,
    options::{AccelChoice, Options},
};

/// How the names of files end that the firmware interprets itself.
const INTERPRETED: [&str; 6] = [".fth", ".4th", ".fs", ".forth", ".of", ".fc"];

/// Who drives a machine.
#[derive(Clone, Copy)]
pub enum Driver<'a> {
    /// Its options, and whoever is at its console.
    Console,
    /// A scenario, whose steps type this.
    Scenario(&'a [u8]),
    /// A command that only looks at it, and boots nothing.
    Inspection,
}

/// The accelerator, and whether it interprets x86 clients.
pub fn choose(
    options: &Options,
    spec: &MachineSpec,
    platform: Platform,
    boots_client: impl FnOnce() -> bool,
) -> Result<(Accel, bool), Failure> {
    let qemu = |why: &str| {
        tracing::info!("using QEMU's software emulation, {why}");
        Ok((Accel::Qemu, false))
    };
    let is_auto = match options.accel.unwrap_or_default() {
        AccelChoice::Qemu => return Ok((Accel::Qemu, false)),
        choice => choice == AccelChoice::Auto,
    };
    if !options.qemu_device.is_empty() {
        return if is_auto { qemu("for --qemu-device") } else { Err(Error::NeedsQemu.into()) };
    }
    let interprets = match okvm_vmm::probe_kvm() {
        Err(Error::NoKvm { problem, .. }) if is_auto => {
            return qemu(&format!("since {problem}; see `okvm doctor`"));
        }
        kvm => kvm?.interprets_32_bit && platform.is_native(),
    };
    if is_auto && interprets && !spec.needs_kvm() && boots_client() && okvm_vmm::has_qemu() {
        return qemu("which runs x86 clients faster than this host's KVM; --accel kvm overrides");
    }
    Ok((Accel::Kvm, interprets))
}

/// Whether the run is set to start an x86 program. Any medium is taken to hold one.
pub fn boots_client(options: &Options, plan: &Plan, files: &Files, driver: Driver) -> bool {
    let typed = match driver {
        Driver::Inspection => return false,
        Driver::Console => &[][..],
        Driver::Scenario(typed) => typed,
    };
    let has_drive = options.disk.len() + options.cdrom.len() + options.tape.len() > 0;
    let has_medium = has_drive || options.dir.is_some() || !options.net.is_empty();
    let client = plan.client.as_ref().map(|file| files.contents(file));
    let setting = |name: &str| plan.overrides.get(name).or(plan.stored.get(name));
    let is_changed = |name: &str| {
        let default = settings::variable(name).map(|variable| variable.default.as_bytes());
        setting(name).is_some_and(|value| Some(&value[..]) != default)
    };
    let is_automatic = match (client, &plan.boot) {
        (Some(client), _) => is_x86(client) || says_boot(client),
        (None, Some(boot)) => {
            let device = boot.split_whitespace().next().unwrap_or_default().to_lowercase();
            !INTERPRETED.iter().any(|suffix| device.ends_with(suffix))
        }
        (None, None) => {
            let is_aimed =
                ["boot-device", "boot-command", "diag-switch?"].into_iter().any(is_changed);
            !is_changed("auto-boot?") && (has_drive || is_aimed)
        }
    };
    (has_medium || client.is_some_and(is_x86))
        && (is_automatic && !plan.scripted || files.scripts().chain([typed]).any(says_boot))
}

fn is_x86(file: &[u8]) -> bool {
    Platform::for_program(file) == Some(Platform::Pc)
}

fn says_boot(forth: &[u8]) -> bool {
    let mut words = forth.split(u8::is_ascii_whitespace);
    words.any(|word| {
        ["boot", "$boot", "go"].iter().any(|verb| word.eq_ignore_ascii_case(verb.as_bytes()))
    })
}
