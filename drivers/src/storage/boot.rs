//! Finds and loads the program of a disk whose arguments name no file.
//!
//! A PReP boot partition holds a bare program, which comes before or after the platform's boot
//! files. The boot block of a Sun label's slice comes after both, and so does on a Mac the boot code
//! of Apple's map.

use alloc::{format, string::String, vec};

use okvm_ieee1275::{
    client::load,
    forth::{Addr, Result, error},
    platform::BootSearch,
};

use super::{
    files::OpenFile,
    medium::Parent,
    place::{Label, Name},
    search::{Found, candidates, search},
    slices,
};
use crate::format::{BootCode, Region, Table};

/// The first PReP boot partition that has been written to.
fn find_bare_program(disk: &mut Parent) -> Result<Option<(u32, Region)>> {
    let table = match disk.table() {
        Err(error) if error.code() == error::IO => None,
        table => table?,
    };
    let Some(table) = table else { return Ok(None) };
    let found = disk.attempt(|medium| {
        let mut head = [0; 4];
        let mut boot = table.partitions().iter().filter(|it| it.kind.is_prep_boot());
        let used =
            boot.find(|it| medium.read_at(it.region.start, &mut head).is_ok() && head != [0; 4]);
        Ok(used.map(|it| (it.number, it.region)))
    })?;
    Ok(found.ok().flatten())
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

/// Loads the program of the open partition, or of the disk. Gives the same.
pub(super) fn find_and_load(disk: &mut Parent, label: Label, addr: Addr) -> Result<(u32, String)> {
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
