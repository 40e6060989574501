//! FAT12, FAT16 and FAT32, as mkfs.fat and mtools make them.

use std::fs;

use okvm_drivers::format::{Error, Region, Table};

use crate::support::{KIB, MIB, Mount, Scratch, assert_fails, noise};
use crate::tree;

/// Where the first table starts when 32 sectors are reserved.
const TABLE: u64 = 32 * 512;

#[test]
fn files_match_the_host_under_every_option() {
    let scratch = tree::portable();
    scratch.write(&format!("tree/names/{}", "n".repeat(255)), "longest");
    for (name, command) in [
        ("FAT12", "mkfs.fat -C img 1440"),
        ("FAT12", "mformat -C -f 2880 -i img"),
        ("FAT12", "mkfs.fat -C -F 12 -s 64 -f 1 -r 32 -n LABEL img 32768"),
        ("FAT16", "mkfs.fat -C -F 16 -s 1 -R 7 -a --mbr=y img 8192"),
        ("FAT16", "mkfs.fat -C -F 16 -S 4096 -s 1 img 32768"),
        ("FAT32", "mkfs.fat -C -F 32 -n LABEL img 40000"),
        ("FAT32", "mkfs.fat -C -F 32 -S 2048 -s 2 img 300000"),
    ] {
        println!("{command}");
        scratch.sh(&format!("rm -f img; {command}; mcopy -sm -i img tree/* tree/.dot ::"));
        assert!(Table::read(&mut scratch.image()).unwrap().is_none());
        let mut mount = scratch.mount();
        assert_eq!(mount.volume.name(), name);
        mount.assert_same(&scratch);
        mount.assert_holds(r"\NAMES\пРИВЕТ.CFG", "Привет.cfg".as_bytes());
        mount.assert_holds("thirte~1.cha", b"thirteen.char");
    }
}

#[test]
fn a_fat32_volume_with_few_clusters_is_still_fat32() {
    let scratch = Scratch::new();
    scratch.sh("mkfs.fat -C -F 32 img 2048");
    let mut mount = scratch.mount();
    assert_eq!((mount.volume.name(), mount.names("")), ("FAT32", vec![]));
}

#[test]
fn a_file_of_thousands_of_fragments_is_read_in_any_order() {
    let scratch = Scratch::new();
    let contents = noise(6 * MIB + 5);
    scratch.write("file", &contents);
    scratch.sh("mkfs.fat -C -a -F 32 -s 1 -R 32 -f 1 img 40000");
    // mtools has to step around clusters that are marked bad.
    for cluster in (4..20_000).step_by(3) {
        scratch.write_at("img", TABLE + cluster * 4, &0x0fff_fff7_u32.to_le_bytes());
    }
    scratch.sh("mcopy -i img file ::");
    let mut mount = scratch.mount();
    assert!(mount.count_extents("file") > 6000);
    assert!(mount.medium.reads < 8, "{} reads", mount.medium.reads);
    mount.assert_holds("file", &contents);
}

#[test]
fn a_large_file_is_one_extent() {
    let scratch = Scratch::new();
    scratch.write("after", "past cluster 65535");
    scratch
        .sh("truncate -s 64M large; mkfs.fat -C -F 32 -s 1 img 80000; mcopy -i img large after ::");
    let mut mount = scratch.mount();
    assert_eq!(mount.count_extents("large"), 1);
    assert!(mount.medium.reads < 20, "{} reads", mount.medium.reads);
    mount.assert_holds("after", b"past cluster 65535");
}

#[test]
fn deleted_files_and_stale_long_names_are_passed_over() {
    let scratch = Scratch::new();
    scratch.write("a long name", "one");
    scratch.write("deleted long name", "two");
    scratch.sh("mkfs.fat -C img 360; mcopy -i img d* a* ::; mdel -i img '::deleted long name'");
    assert_eq!(scratch.mount().names(""), ["a long name"]);
    scratch.write_at("img", scratch.find(b"ALONGN~1"), b"RENAMED ");
    assert_eq!(scratch.mount().names(""), ["RENAMED"]);
}

#[test]
fn the_active_table_is_used_when_mirroring_is_off() {
    let scratch = Scratch::new();
    scratch.write("file", noise(3 * KIB));
    scratch.sh("mkfs.fat -C -a -F 32 -s 1 -R 32 img 40000; mcopy -i img file ::");
    scratch.write_at("img", TABLE, &[0; 512]);
    scratch.write_at("img", 40, &[0x81]);
    scratch.mount().assert_holds("file", &noise(3 * KIB));
}

#[test]
fn damage_is_named() {
    let scratch = Scratch::new();
    scratch.write("file", noise(3 * KIB));
    scratch.sh("mkfs.fat -C -a -F 16 -s 1 -R 32 good 4096; mcopy -i good file ::");
    // The file has clusters 2 to 7.
    for (offset, value, words) in [
        (TABLE + 4 * 2, 3_u16, "loops"),
        (TABLE + 7 * 2, 7, "loops"),
        (TABLE + 4 * 2, 0xffff, "ends before the file"),
        (TABLE + 4 * 2, 0, "free cluster"),
        (TABLE + 4 * 2, 0xfff7, "bad cluster"),
        (TABLE + 4 * 2, 0x8000, "outside the volume"),
        (11, 100, "boot sector"),
    ] {
        scratch.sh("cp good img");
        scratch.write_at("img", offset, &value.to_le_bytes());
        assert_fails(scratch.try_mount().and_then(|mut mount| mount.read("file")), words);
    }
    scratch.sh("head -c 1M good > img");
    assert_fails(scratch.try_mount(), "truncated");
}

#[test]
fn a_medium_that_does_not_tell_its_size_is_read_to_its_end() {
    let scratch = Scratch::new();
    scratch.write("file", "text");
    scratch.sh("mkfs.fat -C img 360; mcopy -i img file ::; truncate -s 20K img");
    let mut image = scratch.image();
    image.size = None;
    Mount::new(image, Region::WHOLE).unwrap().assert_holds("file", b"text");
}

#[test]
fn a_failed_read_is_reported_and_not_cached() {
    let scratch = Scratch::new();
    scratch.write("file", "text");
    scratch.sh("mkfs.fat -C -F 32 img 40000; mcopy -i img file ::");
    let (mut mount, whole) = (scratch.mount(), fs::read(scratch.path("img")).unwrap());
    scratch.sh("truncate -s 32K img");
    assert!(matches!(mount.read("file"), Err(Error::Read(_))));
    scratch.write("img", &whole[..MIB as usize]);
    mount.assert_holds("file", b"text");
}
