//! HFS as genisoimage makes it, HFS+ as xorriso does, and Apple's partition map.

use okvm_drivers::format::{Error, Kind, PartitionType, Region, Table};

use crate::hfs_plus_image::{
    BLOCK, BLOCKS, CATALOG, HEADER, SIZE, journaled, set, volume_with, wrapped,
};
use crate::support::{Image, MIB, Mount, Random, Scratch, assert_fails, noise};

fn partition(scratch: &Scratch, number: u32) -> Mount<Image> {
    let table = Table::read_apple_first(&mut scratch.image()).unwrap().unwrap();
    Mount::new(scratch.image(), table.partition(number).unwrap().region).unwrap()
}

fn contents() -> Vec<u8> {
    noise(SIZE as u64)
}

fn volume() -> Vec<u8> {
    volume_with(&contents())
}

fn holding(image: &[u8]) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("img", image);
    scratch
}

#[test]
fn a_large_folder_is_listed_whole_with_its_times_and_each_file_is_found() {
    let scratch = Scratch::new();
    let names: Vec<_> = (0..1500).map(|n| format!("file {n:04}")).collect();
    names.iter().for_each(|name| scratch.write(&format!("tree/many/{name}"), name));
    scratch.write("tree/next/one", noise(70_000));
    scratch.sh("touch -d '2001-02-03 04:05:06' tree/next/one");
    for (maker, number, format) in
        [("genisoimage -hfs -part", 2, "HFS"), ("xorriso -as mkisofs -hfsplus", 3, "HFS+")]
    {
        scratch.sh(&format!("rm -f img; {maker} -quiet -o img tree"));
        let mut mount = partition(&scratch, number);
        assert_eq!(mount.volume.name(), format);
        assert_eq!(mount.names("many"), names);
        for name in names.iter().step_by(107).chain(names.last()) {
            mount.assert_holds(&format!("MANY/{}", name.to_uppercase()), name.as_bytes());
        }
        mount.assert_holds("many/../next/one", &noise(70_000));
        let time = mount.list("next").unwrap()[0].metadata.modified.unwrap();
        assert_eq!(time.to_string(), "2001-02-03 04:05:06");
        assert_eq!(mount.read("many/file 1500"), Err(Error::NotFound));
        assert_eq!(mount.read(r"\\one"), Err(Error::NotBlessed));
    }
}

#[test]
fn names_that_hfs_plus_decomposes_are_found_as_they_are_typed_and_links_are_followed() {
    let scratch = Scratch::new();
    let long = "long ".repeat(50) + "name.";
    let names = ["Éléphant", "tiếng việt", "йод", "がぎパ", "한글 가", "Žluťoučký", "a:b", &long];
    names.iter().for_each(|name| scratch.write(&format!("tree/in/{name}"), name));
    scratch.sh("ln -s in/a:b tree/near; ln -s /in tree/in/far
        xorriso -as mkisofs -quiet -R -hfsplus -o img tree");
    let mut mount = partition(&scratch, 3);
    assert!(mount.names("in").contains(&"E\u{301}le\u{301}phant".into()));
    for name in names {
        for typed in [name.into(), name.to_uppercase(), name.to_lowercase()] {
            mount.assert_holds(&format!("in/far/{typed}"), name.as_bytes());
        }
    }
    assert_eq!(mount.read("in/Elephant"), Err(Error::NotFound));
    mount.assert_holds("near", b"a:b");
}

#[test]
fn overflowing_extents_and_hard_links_are_read_as_grub_reads_them() {
    let mut plus = volume();
    plus[HEADER..][..4].copy_from_slice(b"H+\0\x04");
    let bare = holding(&volume());
    bare.write("expected", contents());
    bare.sh("grub-fstest img cmp '(loop0)/pieces' expected");
    let inside = holding(&wrapped(&volume()));
    inside.write("expected", contents());
    inside.sh("grub-fstest img cmp '(loop0)/pieces' expected");
    for (scratch, name) in [(bare, "HFSX"), (inside, "HFSX"), (holding(&wrapped(&plus)), "HFS+")] {
        let mut mount = scratch.mount();
        assert_eq!(mount.volume.name(), name);
        assert_eq!(mount.count_extents("pieces"), 30);
        mount.assert_holds("pieces", &contents());
        for path in ["hard", "sub/inner", "case", r"\\inner", r"\\:tbxi", r"\\..\dir_19\:tbxi"] {
            mount.assert_holds(path, &contents()[..100]);
        }
        mount.assert_holds("Case", b"");
        assert_eq!(mount.read(r"\\:TBXI"), Err(Error::NotFound));
        assert_eq!(mount.names(""), ["Case", "case", "compressed", "hard", "pieces", "sub"]);
        assert_eq!(mount.list("").unwrap()[5].metadata.kind, Kind::Directory);
        assert_fails(mount.read("compressed"), "compressed HFS+ file");
    }
}

#[test]
fn a_journal_is_refused_only_if_it_holds_transactions() {
    let mut image = journaled(volume());
    holding(&wrapped(&image)).mount().assert_holds("pieces", &contents());
    set(&mut image, 2 * BLOCK + 20, 1024);
    assert_fails(holding(&wrapped(&image)).try_mount(), "journal needs replaying");
}

fn read_all(scratch: &Scratch) -> Result<(), Error> {
    let mut mount = scratch.try_mount()?;
    mount.list("")?;
    mount.list(r"\\")?;
    let mut file = mount.open("pieces")?;
    let mut position = 0;
    while let Some(extent) = mount.extent(&mut file, position)? {
        position += extent.size();
    }
    Ok(())
}

#[test]
fn damage_is_named() {
    let node = |number| CATALOG + number * BLOCK;
    let after = |text: &str| {
        let name: Vec<_> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        volume().windows(name.len()).rposition(|it| it == name).unwrap() + name.len()
    };
    for (at, value, words) in [
        (HEADER + 40, 0, "block size"),
        (HEADER + 44, 40, "outside the volume"),
        (node(0) + 16, 0, "catalog is empty"),
        (node(0) + 16, usize::MAX, "outside its file"),
        (node(0) + 32, 0, "header of an HFS B-tree"),
        (node(1) + 14 + 20, 1, "may form a loop"),
        (node(1) + 8, 0x0002_ffff, "does not fit its node"),
        (node(3), 2, "form a loop"),
        (node(3), 3, "form a loop"),
        (node(3), 1, "wrong kind"),
        (after("hard") + 44, 78, "hard link leads nowhere"),
        (after("pieces"), 0x0009_0000, "wrong type"),
        (after("pieces") + 88, usize::MAX, "longer than its extents"),
        (after("dir_19") - 18, 19, "do not end"),
    ] {
        let mut image = volume();
        set(&mut image, at, value);
        assert_fails(read_all(&holding(&image)), words);
    }
    assert_fails(read_all(&holding(&volume()[..BLOCKS * BLOCK / 2])), "truncated");
    assert_fails(holding(&wrapped(&[0; BLOCK])).try_mount(), "wrapper lacks");
}

#[test]
fn no_change_to_the_metadata_makes_the_reader_panic_or_hang() {
    let (image, mut random) = (volume(), Random(1150));
    let used: Vec<_> = (0..24 * BLOCK).filter(|&at| image[at] != 0).collect();
    let (scratch, mut refused) = (holding(&image), 0);
    for _ in 0..3000 {
        let at = used[random.below(used.len())] - random.below(4);
        scratch.write_at("img", at as u64, &[[0, 1, 2, 3, 0x80, 0xff][random.below(6)]]);
        refused += u32::from(read_all(&scratch).is_err());
        scratch.write_at("img", at as u64, &image[at..=at]);
    }
    assert!((100..2900).contains(&refused), "{refused}");
}

#[test]
fn an_apple_map_is_numbered_as_parted_numbers_it_and_its_damage_is_named() {
    let scratch = Scratch::new();
    scratch.sh("truncate -s 8M img
        parted -s img mklabel mac mkpart one 1MiB 2MiB mkpart two hfs 3MiB 7MiB set 3 boot on");
    let read = || Table::read(&mut scratch.image()).unwrap();
    let table = read().unwrap();
    let [map, one, two] = [1, 2, 3].map(|number| table.partition(number).unwrap());
    assert!(
        matches!(map.kind, PartitionType::Apple(it) if it.to_string() == "Apple_partition_map")
    );
    assert_eq!((one.region, &*one.name), (Region { start: MIB, len: MIB }, "one"));
    assert_eq!(two.region, Region { start: 3 * MIB, len: 4 * MIB });
    assert_eq!([one.bootable, two.bootable], [false, true]);
    assert_eq!(table.partitions().iter().filter(|it| it.kind.may_hold_files()).count(), 2);

    scratch.write_at("img", 516, &[0xff; 4]);
    scratch.write_at("img", 3 * 512, b"XX");
    assert_eq!(read().unwrap().partition(2), Ok(one));
    assert_fails(read().unwrap().partition(3), "entry of its Apple partition map");
    scratch.write_at("img", 0, b"XX");
    assert!(read().is_none());
    assert_fails(scratch.try_mount(), "lacks a sound block 0");
}
