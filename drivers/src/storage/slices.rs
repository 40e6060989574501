//! The slices of a Sun disk label: their letters, and the boot block that one may start with.

use okvm_ieee1275::{client::load, forth::Result};

use super::{medium::Parent, place::Name};
use crate::format::{Region, Table};

/// Sectors 1 to 15 of a slice.
const BOOT_BLOCK: Region = Region { start: 512, len: 15 * 512 };
/// The slice that sun4u firmware boots from a CD: f. From a disk it is the first.
const CD_SLICE: u32 = 6;

/// The slice's number and the file, if `args` start with a letter and the disk has a Sun label.
/// On any other disk a letter is the name of a file.
pub(super) fn parse<'a>(
    disk: &mut Parent,
    args: &'a str,
) -> Result<Option<(u32, Option<&'a str>)>> {
    let (first, file) = args.split_once(',').map_or((args, None), |(at, file)| (at, Some(file)));
    let &[letter @ b'a'..=b'h'] = first.as_bytes() else { return Ok(None) };
    let is_sun = disk.attempt(Table::read)?.ok().flatten().is_some_and(|table| table.is_sun());
    Ok(is_sun.then_some((u32::from(letter - b'a') + 1, file)))
}

/// Where a slice's boot block lies, if it has one.
pub(super) fn boot_block(disk: &mut Parent, slice: Region) -> Result<Option<Region>> {
    let block = Region { start: slice.start.saturating_add(BOOT_BLOCK.start), ..BOOT_BLOCK };
    let mut head = [0; 512];
    let is_read = slice.len >= BOOT_BLOCK.end()
        && disk.attempt(|medium| Ok(medium.read_at(block.start, &mut head).is_ok()))? == Ok(true);
    Ok((is_read && load::is_boot_block(disk.f, &head)).then_some(block))
}

/// The boot block of the disk's usual slice, or else of the first that has one.
pub(super) fn find_boot_block(disk: &mut Parent) -> Result<Option<(Name, Region)>> {
    let table = disk.attempt(Table::read)?.ok().flatten();
    let Some(table) = table.filter(Table::is_sun) else { return Ok(None) };
    for number in table.is_hybrid_iso().then_some(CD_SLICE).into_iter().chain(1..=8) {
        if let Ok(slice) = table.partition(number)
            && let Some(block) = boot_block(disk, slice.region)?
        {
            return Ok(Some((Name::within(&table, number), block)));
        }
    }
    Ok(None)
}
