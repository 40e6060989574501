//! Finds what to open or load on a disk: a partition, or a file on one.

use alloc::{format, vec, vec::Vec};

use okvm_ieee1275::forth::{Error, Result, error, throw};

use super::{
    apple,
    medium::Parent,
    place::{Candidate, Name},
};
use crate::format::{self, Region, Table, Volume};

/// The table that partition `number` should be in.
pub(super) fn table_for(disk: &mut Parent, number: u32) -> Result<Table> {
    if let Some(table) = disk.table()? {
        let name = Name::within(&table, number);
        if name.is_slice() && table.partitions().iter().all(|slice| slice.number != number) {
            throw!(NOT_FOUND, "there is no partition {name}");
        }
        return Ok(table);
    }
    match disk.attempt(|medium| Volume::probe(medium, Region::WHOLE))? {
        Ok(_) | Err(format::Error::NoFileSystem) => {
            throw!(NOT_FOUND, "there is no partition {number}: the disk has no partition table")
        }
        Err(cause) => throw!(NOT_FOUND, "partition {number} cannot be found on the disk: {cause}"),
    }
}

fn prefers_hfs(disk: &Parent, path: &str) -> bool {
    disk.is_apple() || format::is_apple_path(path.as_bytes())
}

/// Where to look for the file at `path`.
pub(super) fn candidates(
    disk: &mut Parent,
    number: Option<u32>,
    path: &str,
) -> Result<Vec<Candidate>> {
    if !prefers_hfs(disk, path) {
        return usual_candidates(disk, number);
    }
    let mut places = apple::candidates(disk, number, path)?;
    let usual = match usual_candidates(disk, number) {
        // The number may be one that only the Apple map has.
        Err(error) if error.code() == error::NOT_FOUND && !places.is_empty() => Vec::new(),
        usual => usual?,
    };
    let is_new = |(_, region): &Candidate| places.iter().all(|(_, known)| known != region);
    let usual: Vec<_> = usual.into_iter().filter(is_new).collect();
    places.extend(usual);
    Ok(places)
}

fn usual_candidates(disk: &mut Parent, number: Option<u32>) -> Result<Vec<Candidate>> {
    let place = |table: &Table, number| {
        (Name::within(table, number), table.partition(number).map(|partition| partition.region))
    };
    let table = match number {
        Some(0) => None,
        Some(number) => return Ok(vec![place(&table_for(disk, number)?, number)]),
        None => disk.table()?.filter(|table| !table.is_hybrid_iso()),
    };
    let Some(table) = table else { return Ok(vec![(Name::WHOLE, Ok(Region::WHOLE))]) };
    let mut partitions: Vec<_> =
        table.partitions().iter().filter(|partition| partition.kind.may_hold_files()).collect();
    partitions.sort_by_key(|partition| !partition.bootable);
    let places = partitions.into_iter().map(|partition| place(&table, partition.number));
    Ok(places.chain(table.damage().map(|cause| (Name::WHOLE, Err(cause)))).collect())
}

/// A file, and the partition that it is on.
pub(super) struct Found<'a> {
    pub(super) name: Name,
    pub(super) region: Region,
    pub(super) volume: Volume,
    pub(super) path: &'a str,
}

/// The first of `paths` on the first partition that has one. The error tells of each partition.
///
/// HFS comes last unless the path or the platform is Apple's: on a disk for several kinds of
/// machine, it holds the Mac's files.
pub(super) fn search<'a>(
    disk: &mut Parent,
    candidates: Vec<Candidate>,
    paths: &[&'a str],
    wanted: &str,
) -> Result<Found<'a>> {
    let (mut reasons, mut on_hfs) = (Vec::new(), None);
    for (name, region) in candidates {
        let outcome = disk.attempt(|medium| {
            let region = region?;
            let mut volume = Volume::probe_for(medium, region, paths[0].as_bytes())?;
            let mut tries =
                paths.iter().map(|&path| volume.metadata(medium, path.as_bytes()).map(|_| path));
            let path = tries
                .find(|outcome| !matches!(outcome, Err(format::Error::NotFound)))
                .transpose()?;
            Ok((volume, region, path))
        })?;
        let place = if name.number == 0 { "the disk".into() } else { format!("partition {name}") };
        reasons.push(match outcome {
            Ok((volume, region, Some(path))) => {
                let found = Found { name, region, volume, path };
                if !found.volume.is_hfs() || prefers_hfs(disk, path) {
                    return Ok(found);
                }
                on_hfs.get_or_insert(found);
                continue;
            }
            Ok((volume, ..)) => format!("{place} ({}) has no {wanted}", volume.name()),
            Err(cause @ (format::Error::NoPartition(_) | format::Error::TruncatedDisk { .. })) => {
                format!("{cause}")
            }
            Err(cause) if name.number == 0 => format!("{cause}"),
            Err(cause) => format!("{place}: {cause}"),
        });
    }
    if let Some(found) = on_hfs {
        return Ok(found);
    }
    reasons.truncate(8);
    Err(Error::new(
        error::NOT_FOUND,
        if reasons.is_empty() { "the partition table is empty".into() } else { reasons.join("; ") },
    ))
}
