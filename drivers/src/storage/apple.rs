//! Where a path of Apple's forms leads: to HFS, even through a map that another table hides.

use alloc::vec::Vec;

use okvm_ieee1275::forth::Result;

use super::{
    medium::Parent,
    place::{Candidate, Name},
};
use crate::format::{self, Medium, Table, Volume};

/// The HFS partitions to try ahead of the usual places: that of this number, or else all. For a
/// path that starts with `\\` it is only the first that has a blessed folder.
pub(super) fn candidates(
    disk: &mut Parent,
    number: Option<u32>,
    path: &str,
) -> Result<Vec<Candidate>> {
    let table = disk.attempt(Table::read_apple_first)?;
    // What is wrong with the table is told when the usual places are searched.
    let Ok(Some(table)) = table else { return Ok(Vec::new()) };
    let wants_blessed = number.is_none() && format::is_blessed_path(path.as_bytes());
    let mut places = Vec::new();
    for partition in table.partitions() {
        if !partition.kind.may_hold_files() || number.is_some_and(|it| it != partition.number) {
            continue;
        }
        let suits = |medium: &mut dyn Medium| {
            let mut volume = Volume::probe(medium, table.partition(partition.number)?.region)?;
            Ok(volume.is_hfs() && (!wants_blessed || volume.metadata(medium, br"\\").is_ok()))
        };
        let name = Name::within(&table, partition.number);
        match disk.attempt(suits)? {
            Ok(true) if wants_blessed => return Ok(alloc::vec![(name, Ok(partition.region))]),
            Ok(true) => places.push((name, Ok(partition.region))),
            // A hybrid CD's partitions are not among the usual places, so this would go untold.
            Err(cause @ (format::Error::Damaged(_) | format::Error::Unsupported(_)))
                if table.is_hybrid_iso() =>
            {
                places.push((name, Err(cause)));
            }
            _ => {}
        }
    }
    Ok(places)
}
