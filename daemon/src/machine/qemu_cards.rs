//! Plugs in the cards of `--qemu-device`, and offers them the disks, CDs and networks that have an
//! `id=`.

use okvm_abi::{
    link::{CardDialect, Plan},
    platform::Platform,
};
use okvm_vmm::{Backend, Disk, MachineSpec, OWN_PREFIX};

use crate::{
    exit::Failure,
    options::{Options, take_dialect},
};

/// The longest name that QEMU gives a drive.
const MAX_ID: usize = 31;

pub fn add(options: &Options, spec: &mut MachineSpec, plan: &mut Plan) -> Result<(), Failure> {
    let mut chosen = None;
    for device in &options.qemu_device {
        let refuse = |cause| Failure::input(format!("--qemu-device {}: {cause}", device.0));
        let (rest, dialect) = split_dialect(&device.0).map_err(refuse)?;
        // The firmware cannot tell which option a card came from, since QEMU chooses the slots.
        if dialect.is_some_and(|dialect| *chosen.get_or_insert(dialect) != dialect) {
            return Err(refuse(
                "order= and cells= hold for all of QEMU's cards, and differ".into(),
            ));
        }
        spec.add_qemu_device(&rest);
    }
    plan.other_cards = chosen.unwrap_or_default();
    add_backends(options, plan.platform, spec)
}

/// Takes `order=` and `cells=`, which are okvm's own, out of what goes to QEMU.
fn split_dialect(device: &str) -> Result<(String, Option<CardDialect>), String> {
    // QEMU writes a comma within a value twice, and no argument can hold a NUL.
    let hidden = device.replace(",,", "\0");
    let (mut dialect, mut is_given, mut rest) = (CardDialect::default(), false, Vec::new());
    for part in hidden.split(',') {
        match take_dialect(&mut dialect, part)? {
            true => is_given = true,
            false => rest.push(part.replace('\0', ",,")),
        }
    }
    Ok((rest.join(","), is_given.then_some(dialect)))
}

fn add_backends(
    options: &Options,
    platform: Platform,
    spec: &mut MachineSpec,
) -> Result<(), Failure> {
    let mut taken = Vec::new();
    for (drives, is_cd) in [(&options.disk, false), (&options.cdrom, true)] {
        for drive in drives {
            let Some(id) = drive.id()? else { continue };
            check(options, &id, "drive", &mut taken)?;
            let (path, disk) = drive.resolve()?;
            let sector = disk.sector.map(|_| ("sector", "logical_block_size"));
            if let Some((key, theirs)) = sector.or(disk.serial.map(|_| ("serial", "serial"))) {
                let advice = format!("give {theirs}= to the --qemu-device that takes it");
                return Err(Failure::input(format!("id={id} takes no `{key}=`; {advice}")));
            }
            let disk =
                if is_cd { Disk::open_cdrom(path, disk.format) } else { Disk::open(path, disk) };
            spec.add_backend(&id, Backend::Drive(disk?));
        }
    }
    for (index, net) in options.net.iter().enumerate() {
        let Some(id) = &net.id else { continue };
        check(options, id, "netdev", &mut taken)?;
        spec.add_backend(id, Backend::Network(net.open(index, platform)?));
    }
    Ok(())
}

/// Refuses an ID that QEMU would not take, or that no device names with its property `key`.
fn check(options: &Options, id: &str, key: &str, taken: &mut Vec<String>) -> Result<(), Failure> {
    let refuse = |cause: String| Err(Failure::input(format!("id={id}: {cause}")));
    let is_allowed =
        |character: char| character.is_ascii_alphanumeric() || "-._".contains(character);
    if !id.starts_with(|first: char| first.is_ascii_alphabetic())
        || id.len() > MAX_ID
        || !id.chars().all(is_allowed)
        || id.starts_with(OWN_PREFIX)
    {
        return refuse(format!(
            "an ID is a letter and up to {} more letters, digits and - . _, and does not start \
             with {OWN_PREFIX}",
            MAX_ID - 1
        ));
    }
    let property = format!("{key}={id}");
    if taken.contains(&property) {
        return refuse("it is given twice".into());
    }
    let mut parts = options.qemu_device.iter().flat_map(|device| device.0.split(','));
    if !parts.any(|part| part == property) {
        return refuse(format!("nothing takes it; add a --qemu-device with {property}"));
    }
    taken.push(property);
    Ok(())
}
