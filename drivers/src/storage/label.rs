//! The `disk-label` support package (clause 3.8.1), for MBR, GPT, Sun labels and Apple maps.
//!
//! Its arguments are `[partition][,file]`. Partition 0, or none, is the whole disk. A file with no
//! partition is taken from the first that has it, the bootable ones first. On a Mac, the file name
//! `%BOOT` asks for the boot code of Apple's map.

use alloc::{format, string::String};

use okvm_ieee1275::{
    Firmware, console,
    device::{self, pop_wide, push_wide, with_state},
    forth::{Result, throw},
};

use super::{
    boot::find_and_load,
    files::{self, OpenFile},
    medium::{Parent, exception},
    place::{Label, Name},
    search::{Found, candidates, search, table_for},
    slices,
};
use crate::format::{self, Medium, Partition, PartitionType, Region, Table, Volume};

fn parse<'a>(f: &mut Firmware, args: &'a str) -> Result<(Option<u32>, Option<&'a str>)> {
    if args == "nolabel" {
        return Ok((Some(0), None));
    }
    if args.starts_with(|first: char| first.is_ascii_lowercase())
        && let Some((number, file)) = slices::parse(&mut Parent::of(f)?, args)?
    {
        return Ok((Some(number), file));
    }
    let (digits, rest) =
        args.split_at(args.find(|c: char| !c.is_ascii_digit()).unwrap_or(args.len()));
    let file = match rest.strip_prefix(',') {
        Some(file) => Some(file),
        None if rest.is_empty() => None,
        None if digits.is_empty() || rest.starts_with('\\') => Some(rest),
        None => return Ok((None, Some(args))),
    };
    match digits.parse() {
        Ok(number) => Ok((Some(number), file)),
        Err(_) if digits.is_empty() => Ok((None, file)),
        Err(_) => throw!(NOT_FOUND, "there is no partition {digits}"),
    }
}

/// Writes what was found into the disk's arguments, so that its path names it exactly.
fn record(f: &mut Firmware, args: String) -> Result {
    let disk = device::parent(f)?;
    f.host.instances.get_mut(disk)?.args = args;
    Ok(())
}

fn open(f: &mut Firmware) -> Result {
    let args = device::current(f)?.args.clone();
    let label = match parse(f, &args)? {
        (number @ (None | Some(0)), None) => Label::of(number.map(|_| Name::WHOLE), Region::WHOLE),
        (Some(number), None) => {
            let mut disk = Parent::of(f)?;
            let table = table_for(&mut disk, number)?;
            let Partition { region, kind, .. } = *table.partition(number).map_err(exception)?;
            // Vendors' drivers do not seek after they have opened the label.
            disk.seek(region.start)?;
            let name = Some(Name::within(&table, number));
            Label { is_prep: kind.is_prep_boot(), ..Label::of(name, region) }
        }
        (number, Some(path))
            if path.eq_ignore_ascii_case("%BOOT") && f.host.platform.boot_search().is_apple =>
        {
            let (mut disk, number) = (Parent::of(f)?, number.filter(|&number| number != 0));
            let Some(code) = disk.run(|medium| Table::boot_code(medium, number))? else {
                let place = number.map_or("the disk".into(), |it| format!("partition {it}"));
                throw!(NOT_FOUND, "{place} has no PowerPC boot code in an Apple partition map");
            };
            disk.seek(code.region.start)?;
            Label { boot_code: Some(code), ..Label::of(None, code.region) }
        }
        (number, Some(path)) => {
            let mut disk = Parent::of(f)?;
            let candidates = candidates(&mut disk, number, path)?;
            let Found { name, region, .. } =
                search(&mut disk, candidates, &[path], &format!("file {path}"))?;
            record(f, format!("{name},{path}"))?;
            let package = device::find_package(f, files::NAME)?;
            device::interpose(f, package, path)?;
            Label::of(Some(name), region)
        }
    };
    device::set_state(f, label)?;
    f.stack.push(true)
}

fn label(f: &mut Firmware) -> Result<Label> {
    with_state(f, |_, label: &mut Label| Ok(*label))
}

/// `load`, for a disk whose arguments name no file.
fn load(f: &mut Firmware) -> Result {
    let (addr, label) = (f.stack.pop_addr()?, label(f)?);
    let (size, args) = find_and_load(&mut Parent::of(f)?, label, addr)?;
    record(f, args)?;
    f.stack.push(size)
}

/// `dir`: the disk's partitions, or if it has none or one is open, the root folder.
fn dir(f: &mut Firmware) -> Result {
    let number = label(f)?.name.map(|name| name.number).filter(|&number| number != 0);
    let mut disk = Parent::of(f)?;
    let table = if number.is_some() { None } else { disk.table()? };
    let Some(table) = table.filter(|table| !table.is_hybrid_iso()) else {
        let volume = disk.run(|medium| Volume::probe(medium, Region::WHOLE))?;
        return OpenFile::new(&mut disk, volume, "\\")?.list(&mut disk);
    };
    disk.f.print_line("Partition        Start         Size  Contents")?;
    for partition in table.partitions() {
        let probe = |medium: &mut dyn Medium| {
            Volume::probe(medium, table.partition(partition.number)?.region)
        };
        let contents: String = match (partition.kind, disk.attempt(probe)?) {
            (kind, _) if kind.is_extended() => "extended".into(),
            (PartitionType::Apple(kind), outcome)
                if !partition.kind.may_hold_files()
                    || matches!(outcome, Err(format::Error::NoFileSystem)) =>
            {
                format!("{kind}")
            }
            (_, Ok(volume)) => volume.name().into(),
            (kind, Err(format::Error::NoFileSystem)) if kind.is_prep_boot() => "PReP boot".into(),
            (PartitionType::Mbr(kind), Err(format::Error::NoFileSystem)) => {
                format!("type {kind:02x}")
            }
            (PartitionType::Gpt(kind), Err(format::Error::NoFileSystem)) => format!("type {kind}"),
            (PartitionType::Sun(tag), Err(format::Error::NoFileSystem)) => format!("tag {tag:02x}"),
            (_, Err(cause)) => format!("{cause}"),
        };
        let (Region { start, len }, mark) =
            (partition.region, if partition.bootable { '*' } else { ' ' });
        let name = console::printable(partition.name.as_bytes());
        let number = Name::within(&table, partition.number);
        if !console::print_paged(
            disk.f,
            format!("{number:>8}{mark} {start:12} {len:12}  {contents} {name}").trim_end(),
        )? {
            return Ok(());
        }
    }
    table.damage().map_or(Ok(()), |cause| Err(exception(cause)))
}

pub(super) fn add(f: &mut Firmware) -> Result {
    let node = super::add_support(f, "disk-label")?;
    device::add_method(f, node, "open", open);
    device::add_method(f, node, "close", |_| Ok(()));
    device::add_method(f, node, "load", load);
    device::add_method(f, node, "dir", dir);
    device::add_method(f, node, "offset", |f| {
        let position = pop_wide(&mut f.stack)?.saturating_add(label(f)?.region.start);
        push_wide(&mut f.stack, position)
    });
    // All ones for the whole disk, whose size the label does not know.
    device::add_method(f, node, "size", |f| {
        label(f).and_then(|label| push_wide(&mut f.stack, label.region.len))
    });
    Ok(())
}
