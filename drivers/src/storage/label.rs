//! The `disk-label` support package (clause 3.8.1), for MBR, GPT, Sun labels and Apple maps.
//!
//! Its arguments are `[partition][,file]`. Partition 0, or none, is the whole disk. A file with no
//! partition is taken from the first that has it, the bootable ones first. A PReP boot
//! partition holds a bare program, which `load` takes before or after the platform's boot files. The
//! boot block of a Sun label's slice comes after both, and so does on a Mac the boot code of Apple's
//! map, which the file name `%BOOT` asks for.

use alloc::{format, string::String, vec};

use okvm_ieee1275::{
    Firmware,
    client::load,
    console,
    device::{self, pop_wide, push_wide, with_state},
    forth::{Addr, Result, error, throw},
    platform::BootSearch,
};

use super::{
    files::{self, OpenFile},
    medium::{Parent, exception},
    search::{Found, candidates, find_bare_program, search, table_for},
    slices::{self, Name},
};
use crate::format::{self, BootCode, Medium, Partition, PartitionType, Region, Table, Volume};

#[derive(Clone, Copy)]
struct Label {
    /// The partition that was asked for, or found.
    name: Option<Name>,
    region: Region,
    is_prep: bool,
    /// What `%BOOT` has opened.
    boot_code: Option<BootCode>,
}

impl Label {
    fn of(name: Option<Name>, region: Region) -> Self {
        Self { name, region, is_prep: false, boot_code: None }
    }
}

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

fn load_bare_program(disk: &mut Parent, region: Region, addr: Addr) -> Result<u32> {
    let mut head = vec![0; region.len.min(4096) as usize];
    disk.f.with_block(head.len() as u32, |f, block| {
        Parent::of(f)?.read_into(region.start, block)?;
        Ok(f.memory.read(block.addr, &mut head)?)
    })?;
    let len = load::bare_length(disk.f, addr, &head).min(region.len);
    let target = load::check_fits(disk.f, addr, len)?;
    disk.load(target, |disk, piece| {
        disk.read_into(region.start + u64::from(piece.addr.0 - addr.0), piece)
    })
}

/// Loads the program of the open PReP partition, or of the disk's first. Gives its size, and the
/// arguments that name it.
fn load_prep(disk: &mut Parent, label: Label, addr: Addr) -> Result<Option<(u32, String)>> {
    let found = match label.name {
        // Once a partition is open, the parent's positions count from its start.
        Some(Name { number, .. }) => {
            label.is_prep.then_some((number, Region { start: 0, ..label.region }))
        }
        None => find_bare_program(disk)?,
    };
    let Some((number, region)) = found else { return Ok(None) };
    Ok(Some((load_bare_program(disk, region, addr)?, format!("{number}"))))
}

/// Loads the first of `files` that the open partition, or any, has. Gives the same.
fn load_file(disk: &mut Parent, label: Label, files: &[&str], addr: Addr) -> Result<(u32, String)> {
    let candidates = match label.name {
        Some(name) => vec![(name, Ok(Region::WHOLE))],
        None => candidates(disk, None, files[0])?,
    };
    let wanted = format!("boot file such as {}", files[0]);
    let Found { name, volume, path, .. } = search(disk, candidates, files, &wanted)?;
    Ok((OpenFile::new(disk, volume, path)?.load(disk, addr)?, format!("{name},{path}")))
}

/// Loads the boot block of the open slice, or of the disk's usual one. Gives the same.
fn load_boot_block(disk: &mut Parent, label: Label, addr: Addr) -> Result<Option<(u32, String)>> {
    let found = match label.name {
        Some(name) if name.is_slice() => {
            let slice = Region { start: 0, ..label.region };
            slices::boot_block(disk, slice)?.map(|block| (name, block))
        }
        Some(_) => None,
        None => slices::find_boot_block(disk)?,
    };
    let Some((name, block)) = found else { return Ok(None) };
    let target = load::check_fits(disk.f, addr, block.len)?;
    disk.read_into(block.start, target)?;
    Ok(Some((target.len, format!("{name}"))))
}

/// Loads boot code that lies at the parent's position `start`. Gives the same.
fn load_boot_code(
    disk: &mut Parent,
    code: BootCode,
    start: u64,
    addr: Addr,
) -> Result<(u32, String)> {
    let target = load::check_fits(disk.f, addr, code.region.len)?;
    disk.read_into(start, target)?;
    load::announce(disk.f, load::BootCode { address: code.address, entry: code.entry });
    // Apple's firmware calls it partition 0, and the next stage goes on to open the whole disk.
    Ok((target.len, "0".into()))
}

fn find_and_load(disk: &mut Parent, label: Label, addr: Addr) -> Result<(u32, String)> {
    if let Some(code) = label.boot_code {
        return load_boot_code(disk, code, 0, addr);
    }
    let BootSearch { files, foreign_files, prefers_prep, is_apple } =
        disk.f.host.platform.boot_search();
    if prefers_prep && let Some(loaded) = load_prep(disk, label, addr)? {
        return Ok(loaded);
    }
    let missing = match load_file(disk, label, files, addr) {
        Err(error) if error.code() == error::NOT_FOUND => error,
        outcome => return outcome,
    };
    if !prefers_prep && let Some(loaded) = load_prep(disk, label, addr)? {
        return Ok(loaded);
    }
    if let Some(loaded) = load_boot_block(disk, label, addr)? {
        return Ok(loaded);
    }
    if is_apple
        && label.name.is_none_or(|name| name.number == 0)
        && let Some(code) = disk.run(|medium| Table::boot_code(medium, None))?
    {
        return load_boot_code(disk, code, code.region.start, addr);
    }
    let foreign = load_file(disk, label, foreign_files, addr);
    foreign.map_err(|error| if error.code() == error::NOT_FOUND { missing } else { error })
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
