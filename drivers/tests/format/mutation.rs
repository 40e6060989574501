//! Damages each kind of image in many seeded ways. Reading it may fail, but must not panic or hang.

use std::collections::BTreeSet;
use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};

use okvm_drivers::format::{Error, Extent, Kind, Medium, ReadFailed, Region, Table};

use crate::support::{KIB, MIB, Mount, Random, Scratch};
use crate::{ext, partitions};

const ROUNDS: u64 = 800;
/// What files are filled with, so that the damage can be aimed at the metadata.
const FILLER: u8 = 0xa5;

struct Memory<'a> {
    bytes: &'a [u8],
    /// The offset and length of each read.
    reads: &'a mut BTreeSet<(usize, usize)>,
}

impl Medium for Memory<'_> {
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> Result<(), ReadFailed> {
        buffer.copy_from_slice(&self.bytes[offset as usize..][..buffer.len()]);
        self.reads.insert((offset as usize, buffer.len()));
        Ok(())
    }

    fn size(&self) -> Option<u64> {
        Some(self.bytes.len() as u64)
    }

    fn sector_size(&self) -> u32 {
        512
    }
}

/// Reads all that there is, and fails if any of it did.
fn explore(mut medium: Memory) -> Result<(), Error> {
    if let Some(table) = Table::read(&mut medium)? {
        return table.partitions().iter().try_for_each(|p| table.partition(p.number).map(drop));
    }
    let mut mount = Mount::new(medium, Region::WHOLE)?;
    let mut paths = vec![(String::new(), Kind::Directory)];
    let mut outcome = Ok(());
    // A damaged directory may hold itself.
    for _ in 0..40 {
        let Some((path, kind)) = paths.pop() else { break };
        let result = if kind == Kind::Directory {
            let child = |name| format!("{path}/{name}");
            mount.list(&path).map(|entries| {
                paths.extend(
                    entries.into_iter().map(|entry| (child(entry.name), entry.metadata.kind)),
                );
            })
        } else {
            map_file(&mut mount, &path)
        };
        outcome = outcome.and(result);
    }
    outcome
}

fn map_file(mount: &mut Mount<Memory>, path: &str) -> Result<(), Error> {
    let mut file = mount.open(path)?;
    let size = file.metadata().size;
    for mut position in [size / 2, 0] {
        while let Some(extent) = mount.extent(&mut file, position)? {
            assert!((1..=size - position).contains(&extent.size()));
            if let Extent::Data { offset, len } = extent {
                assert!(offset + len <= mount.medium.bytes.len() as u64);
            }
            position += extent.size();
        }
    }
    Ok(())
}

fn mutate(scratch: &Scratch) {
    let mut bytes = fs::read(scratch.path("img")).unwrap();
    let reads = &mut BTreeSet::new();
    explore(Memory { bytes: &bytes, reads }).unwrap();
    let read = reads.iter().flat_map(|&(offset, len)| offset..offset + len);
    let targets: Vec<_> = read.filter(|&at| !matches!(bytes[at], 0 | 0xff | FILLER)).collect();
    let mut refused = 0;
    for seed in 0..ROUNDS {
        let mut random = Random(seed);
        let mut undo = Vec::new();
        for _ in 0..1 + random.below(12) {
            let start = targets[random.below(targets.len())] + random.below(2) * random.below(8);
            let old = bytes[start.min(bytes.len() - 1)];
            let values = [
                0,
                1,
                0x80,
                0xff,
                old.wrapping_add(1),
                old.wrapping_sub(1),
                random.below(256) as u8,
            ];
            let value = values[random.below(values.len())];
            let len = [1, 1, 2, 4, 8][random.below(5)];
            for (at, byte) in bytes.iter_mut().enumerate().skip(start).take(len) {
                undo.push((at, std::mem::replace(byte, value)));
            }
        }
        // The tools put times and UUIDs in their images, so the seed alone would not repeat it.
        let result = catch_unwind(AssertUnwindSafe(|| explore(Memory { bytes: &bytes, reads })));
        let changes = || undo.iter().map(|&(at, _)| (at, bytes[at])).collect::<Vec<_>>();
        let result = result.unwrap_or_else(|_| panic!("with these bytes set: {:x?}", changes()));
        refused += u64::from(result.is_err());
        for (at, old) in undo.into_iter().rev() {
            bytes[at] = old;
        }
    }
    assert!(refused > ROUNDS / 50, "only {refused} damaged images were noticed");
}

fn mutate_each(commands: &[&str]) {
    let scratch = Scratch::new();
    scratch.write("tree/folder/a file with a long näme", [FILLER; 100]);
    scratch.write("tree/folder/b", [FILLER; 3000]);
    for block in [0, 2, 4, 6, 14, 300] {
        scratch.write_at("tree/sparse", block * KIB, &[FILLER; 1024]);
    }
    scratch.sh(&format!("ln -s sparse tree/fast; ln -s /{}folder/b tree/slow", "./".repeat(80)));
    for command in commands {
        println!("{command}");
        scratch.sh(&format!("rm -f img; {command}"));
        mutate(&scratch);
    }
}

#[test]
fn damaged_partition_tables_are_survived() {
    for script in [partitions::MBR, partitions::GPT] {
        mutate(&partitions::partitioned(script, 16 * MIB, 512));
    }
}

#[test]
fn damaged_fat_is_survived() {
    mutate_each(&[
        "mkfs.fat -C img 720; mcopy -s -i img tree/folder ::",
        "mkfs.fat -C -F 16 -s 1 img 4096; mcopy -s -i img tree/folder ::",
        "mkfs.fat -C -F 32 -s 1 img 34000; mcopy -s -i img tree/folder ::",
    ]);
}

#[test]
fn damaged_ext_is_survived() {
    mutate_each(&[
        "mke2fs -q -t ext2 -b 1024 -O ^resize_inode -d tree img 1M",
        "mke2fs -q -t ext4 -b 1024 -O ^resize_inode,^has_journal,meta_bg -g 256 -N 32 -d tree img 1M",
        "mke2fs -q -t ext4 -b 1024 -O ^resize_inode,^has_journal,inline_data -d tree img 1M",
    ]);
}

#[test]
fn a_damaged_journal_is_survived() {
    let scratch = Scratch::new();
    ext::crash(&scratch, "-t ext4 -O ^resize_inode", "-c -v 3");
    mutate(&scratch);
}

#[test]
fn damaged_iso_9660_is_survived() {
    mutate_each(&[
        "xorriso -outdev img -map tree / -mkdir /1/2/3/4/5/6/7/8/9 -- -compliance deep_paths_off",
        "xorriso -outdev img -rockridge off -joliet on -map tree/folder /folder",
    ]);
}
