//! ISO 9660 with Joliet and Rock Ridge, as xorriso makes it.

use okvm_drivers::format::{Extent, Table};

use crate::support::{KIB, Mount, Scratch, assert_fails, noise};
use crate::tree;

fn master(scratch: &Scratch, options: &str) {
    println!("{options}");
    scratch.sh(&format!("rm -f img; xorriso -outdev img -padding 0 -map tree / {options}"));
}

#[test]
fn rock_ridge_files_match_the_host() {
    let scratch = tree::posix();
    for options in [
        "",
        "-joliet on -compliance iso_9660_level=1:old_rr:aaip_susp_1_10",
        "-rr_reloc_dir rr_moved -compliance deep_paths_off:long_paths_off",
        "-rr_reloc_dir '' -compliance deep_paths_off:new_rr:iso_9660_1999",
    ] {
        master(&scratch, options);
        let mut mount = scratch.mount();
        assert_eq!(mount.volume.name(), "ISO 9660");
        mount.assert_same(&scratch);
        mount.assert_links_are_followed();
        mount.assert_holds("SIZES/1.BIN", &noise(1));
    }
}

#[test]
fn joliet_files_match_the_host() {
    let scratch = tree::portable();
    for options in ["omit_version", "omit_version_off"] {
        master(
            &scratch,
            &format!("-rockridge off -joliet on -compliance joliet_long_names:{options}"),
        );
        scratch.mount().assert_same(&scratch);
    }
}

#[test]
fn plain_names_lose_their_version_and_their_case() {
    let scratch = Scratch::new();
    scratch.write("tree/boot/core.elf", noise(5000));
    scratch.write("tree/boot/readme", "text");
    master(&scratch, "-rockridge off");
    let mut mount = scratch.mount();
    assert_eq!(mount.names("boot"), ["core.elf", "readme"]);
    mount.assert_holds(r"\BOOT\Core.elf", &noise(5000));
}

#[test]
fn local_times_are_given_in_utc() {
    let scratch = tree::portable();
    scratch.sh("TZ=EAST-5:30 xorriso -outdev img -compliance always_gmt_off -map tree /");
    scratch.mount().assert_same(&scratch);
}

#[test]
fn a_later_session_replaces_the_first() {
    let scratch = Scratch::new();
    scratch.write("tree/first", "one");
    scratch.write("second", "two");
    master(&scratch, "");
    scratch.sh("xorriso -dev img -map second /second");
    let mut mount = scratch.mount();
    mount.assert_holds("first", b"one");
    mount.assert_holds("second", b"two");
}

#[test]
fn the_sections_of_a_file_are_joined() {
    // xorriso splits only files of 4 GiB, so the records of three small ones are marked instead.
    let scratch = Scratch::new();
    let parts = [noise(4 * KIB), noise(2 * KIB), noise(100)];
    for (name, part) in ["part1", "part2", "part3"].iter().zip(&parts) {
        scratch.write(&format!("tree/{name}"), part);
    }
    master(&scratch, "-rockridge off");
    for name in [b"PART1.;1", b"PART2.;1"] {
        scratch.write_at("img", scratch.find(name) - 8, &[0x80]);
    }
    let mut mount = scratch.mount();
    assert_eq!(mount.names(""), ["part1"]);
    mount.assert_holds("part1", &parts.concat());
    let mut file = mount.open("part1").unwrap();
    assert!(matches!(mount.extent(&mut file, 0), Ok(Some(Extent::Data { len: 6244, .. }))));
    scratch.write_at("img", scratch.find(b"PART3.;1") - 8, &[0x80]);
    assert_fails(scratch.mount().list(""), "last section");
}

#[test]
fn a_hybrid_image_is_read_whole_and_by_partition() {
    let scratch = Scratch::new();
    scratch.write("tree/file", "on the CD");
    scratch.write("loader", "in the FAT");
    scratch.sh("mkfs.fat -C esp 360; mcopy -i esp loader ::");
    for options in ["", "-partition_offset 16", "-appended_part_as_gpt -partition_offset 16"] {
        scratch
            .sh(&format!("xorriso -as mkisofs -o img -append_partition 2 0xef esp {options} tree"));
        for sector_size in [512, 2048] {
            let mut image = scratch.image();
            image.sector_size = sector_size;
            let table = Table::read(&mut image).unwrap().unwrap();
            assert!(table.is_hybrid_iso());
            let mount =
                |number| Mount::new(scratch.image(), table.partition(number).unwrap().region);
            scratch.mount().assert_holds("file", b"on the CD");
            mount(1).unwrap().assert_holds("file", b"on the CD");
            mount(2).unwrap().assert_holds("loader", b"in the FAT");
        }
    }
}

#[test]
fn a_file_may_have_32_continuations() {
    let scratch = Scratch::new();
    scratch.write(&format!("tree/{}", "n".repeat(255)), "");
    master(&scratch, "");
    let end = scratch.image().size.unwrap();
    let leading_to = |index: u32| {
        let both = |number: u32| [number.to_le_bytes(), number.to_be_bytes()].concat();
        [b"CE\x1c\x01".into(), both((end / 2048) as u32), both(index * 28), both(28)].concat()
    };
    // The root's own record has the first continuation, and the file's has the last.
    let image = std::fs::read(scratch.path("img")).unwrap();
    let entry = image.windows(4).rposition(|window| window == b"CE\x1c\x01").unwrap();
    scratch.write_at("img", entry as u64, &leading_to(0));
    scratch.write_at("img", end, &[0; 2048]);
    scratch.write_at("img", end, &(1..32).flat_map(leading_to).collect::<Vec<_>>());
    assert_eq!(scratch.mount().names("").len(), 1);
    scratch.write_at("img", end + 31 * 28, &leading_to(32));
    assert_fails(scratch.mount().list(""), "32 Rock Ridge continuations");
}

#[test]
fn compression_and_truncation_are_named() {
    let scratch = Scratch::new();
    scratch.write("tree/packed", "text".repeat(50_000));
    scratch.write("tree/whole", noise(500 * KIB));
    master(&scratch, "-set_filter --zisofs /packed");
    assert_fails(scratch.mount().open("packed"), "zisofs");
    scratch.sh("truncate -s 200K img");
    assert_fails(scratch.mount().open("whole"), "truncated");
}
