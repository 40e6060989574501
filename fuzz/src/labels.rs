//! Partition tables: MBR, GPT, Sun labels, and Apple's map with its boot code.

use okvm_drivers::format::{BootCode, PartitionType, Region, Table, Volume};

use crate::volumes::{Walk, image, seeds::disks};

/// Each disk has two partitions or more. The last is a CD with both an MBR and Apple's map.
const RECIPES: [&str; 5] = [
    r"truncate -s 1M img; printf 'start=64,size=8,type=41\nstart=800,type=f\n,8\n,8\n' | sfdisk img",
    r"truncate -s 1M img; printf 'label: gpt\ntable-length: 4\n64,8\n800,8\n' | sfdisk img",
    r"truncate -s 24M img; printf 'label: sun\n16065,16065,2\n32130,16065,83\n' | sfdisk img",
    r"truncate -s 4M img
      parted -s img mklabel mac mkpart one 1MiB 2MiB mkpart two hfs 2MiB 3MiB set 3 boot on
      put() { printf $2 | dd of=img bs=1 seek=$((1024 + $1)) conv=notrunc; }
      put 88 '\0\0\0\177\0\0\0\1\0\0\4\0\0\40\0\0\0\0\0\0\0\40\0\10'; put 120 PowerPC",
    "xorriso -as mkisofs -no-pad -hfsplus -apm-block-size 2048 --protective-msdos-label -o img tree/folder",
];

/// What a table gives lies on the disk, and a boot code's entry point lies within that code.
pub fn run(data: &[u8]) {
    read(data);
}

/// Gives how many partitions and boot codes it found.
fn read(data: &[u8]) -> (usize, usize) {
    let mut walk = Walk::new(data);
    let tables = [Table::read, Table::read_apple_first].map(|read| walk.call(|image| read(image)));
    let mut regions = Vec::new();
    for table in tables.iter().flatten().flatten() {
        for partition in table.partitions() {
            assert!(partition.name.chars().count() <= 36);
            if let PartitionType::Apple(kind) = partition.kind {
                let name = kind.to_string();
                assert!(name.bytes().all(|byte| (b' '..=b'~').contains(&byte)));
                assert!(partition.kind.may_hold_files() || !partition.bootable, "{name}");
            }
        }
        let is_listed = table.partitions().iter().any(|partition| partition.number == 5);
        assert!(is_listed || table.partition(5).is_err());
        regions = walk.regions(table);
        regions.iter().for_each(|region| walk.image.assert_allowed(region.start, 0));
    }
    let mut codes = 0;
    for number in [None, Some(2), Some(3)] {
        let code = walk.call(|image| Table::boot_code(image, number)).flatten();
        if let Some(BootCode { region, address, entry }) = code {
            walk.image.assert_allowed(region.start, region.len);
            assert!(u64::from(entry.wrapping_sub(address)) < region.len);
            codes += 1;
        }
    }
    // A probe that finds no file system tells of a damaged table.
    for &region in [Region::WHOLE].iter().chain(&regions) {
        walk.image.allowed = region;
        walk.call(|image| Volume::probe(image, region));
    }
    (regions.len(), codes)
}

/// One disk for each recipe.
pub fn seeds() -> Vec<Vec<u8>> {
    let seeds: Vec<_> = disks(&RECIPES).iter().map(|disk| image::encode(disk)).collect();
    let found: Vec<_> = seeds.iter().map(|seed| read(seed)).collect();
    assert!(found.iter().all(|it| it.0 >= 2) && found.iter().any(|it| it.1 != 0), "{found:?}");
    seeds
}
