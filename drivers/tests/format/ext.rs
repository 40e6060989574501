//! ext2, ext3 and ext4, as mke2fs and debugfs make them.

use std::fs;

use okvm_drivers::format::{Error, Extent};

use crate::support::{GIB, KIB, MIB, Scratch, assert_fails, noise};
use crate::tree;

fn format(scratch: &Scratch, options: &str, size: &str) {
    scratch.sh(&format!("mkdir -p tree; rm -f img; mke2fs -qF {options} -d tree img {size}"));
}

fn debugfs(scratch: &Scratch, commands: &str) -> String {
    scratch.sh(&format!("debugfs -w -f - img <<'END'\n{commands}\nEND"))
}

#[test]
fn files_match_the_host_under_every_option() {
    let scratch = tree::posix();
    for options in [
        "-t ext2 -b 1024",
        "-t ext2 -b 1024 -O none -I 128",
        "-t ext3 -b 2048",
        "-t ext4 -b 4096",
        "-t ext4 -b 1024 -O ^64bit,^flex_bg,^metadata_csum",
        "-t ext4 -b 65536 -O ^has_journal,^metadata_csum -N 512",
        "-t ext4 -b 1024 -O meta_bg,^resize_inode -g 256 -N 256 -E desc_size=512",
        "-t ext4 -b 1024 -O meta_bg,^resize_inode,sparse_super2 -g 256 -N 256 -E desc_size=1024",
        "-t ext4 -b 1024 -O meta_bg,^resize_inode -g 256 -N 256 -E desc_size=1024",
        "-t ext2 -b 1024 -O meta_bg,^resize_inode,^sparse_super -g 256 -N 256",
        "-t ext4 -b 1024 -O bigalloc -C 4096",
        "-t ext4 -b 1024 -O bigalloc,meta_bg,^resize_inode -C 2048 -g 256 -N 256 -E desc_size=512",
        "-t ext4 -b 4096 -O inline_data",
        "-t ext4 -b 4096 -O inline_data -I 1024",
        "-t ext4 -b 4096 -O large_dir,ea_inode,metadata_csum_seed,encrypt,fast_commit,verity",
    ] {
        println!("{options}");
        format(&scratch, options, "32M");
        // With inline_data, some releases of mke2fs drop a hole at the end of a file.
        debugfs(&scratch, &format!("sif sparse size {}", 1500 * KIB));
        let mut mount = scratch.mount();
        assert_eq!(mount.volume.name(), scratch.sh("blkid -p -o value -s TYPE img").trim());
        mount.assert_same(&scratch);
        mount.assert_links_are_followed();
        assert_eq!(mount.list("lost+found"), Ok(vec![]));
        assert_eq!(mount.read("LOWER.TXT"), Err(Error::NotFound));
    }
}

#[test]
fn a_hashed_directory_of_two_levels_is_read_whole() {
    let scratch = Scratch::new();
    let names: Vec<_> = (0..900).map(|number| format!("{number:0200}")).collect();
    for name in &names {
        scratch.write(&format!("tree/big/{name}"), &name[197..]);
    }
    format(&scratch, "-t ext4 -b 1024", "8M");
    scratch.sh("e2fsck -fyD img || test $? = 1");
    assert!(debugfs(&scratch, "htree big").contains("Indirect levels: 1"));
    let mut mount = scratch.mount();
    assert_eq!(mount.names("big"), names);
    for name in names.iter().step_by(29) {
        mount.assert_holds(&format!("big/{name}"), &name.as_bytes()[197..]);
    }
}

#[test]
fn a_file_of_thousands_of_fragments_is_read_in_any_order() {
    let scratch = Scratch::new();
    for (block, bytes) in (0..).zip(noise(2000 * KIB).chunks(1024)) {
        scratch.write_at("tree/comb", block * 2 * KIB, bytes);
    }
    for options in ["-t ext2 -b 1024", "-t ext4 -b 1024"] {
        format(&scratch, options, "16M");
        let mut mount = scratch.mount();
        assert_eq!(mount.count_extents("comb"), 3999);
        assert!(mount.medium.reads < 40, "{} reads", mount.medium.reads);
        mount.assert_holds("comb", &fs::read(scratch.path("tree/comb")).unwrap());
    }
}

#[test]
fn a_sparse_file_reaches_past_4_gib() {
    let scratch = Scratch::new();
    let places = [0, 70 * MIB + 1, 5 * GIB - 2];
    for offset in places {
        scratch.write_at("tree/huge", offset, b"mark");
    }
    for options in ["-t ext2 -b 1024", "-t ext4 -b 4096"] {
        format(&scratch, options, "8M");
        let mut mount = scratch.mount();
        assert_eq!(mount.count_extents("huge"), 5);
        let mut file = mount.open("huge").unwrap();
        assert_eq!(file.metadata().size, 5 * GIB + 2);
        for offset in places {
            assert_eq!(mount.read_at(&mut file, offset, 4).unwrap(), b"mark");
        }
    }
}

#[test]
fn a_large_file_takes_a_few_reads() {
    let scratch = Scratch::new();
    scratch.write("tree/large", noise(64 * MIB));
    format(&scratch, "-t ext4 -b 4096", "1G");
    let mut mount = scratch.mount();
    let reads = mount.count_extents("large") + mount.medium.reads;
    assert!(reads <= 6, "{reads} reads");
}

#[test]
fn unwritten_extents_read_as_zeros() {
    let scratch = Scratch::new();
    scratch.write("tree/file", noise(4096));
    format(&scratch, "-t ext4 -b 4096", "8M");
    let output = debugfs(&scratch, "fallocate file 1 8\nsif file size 36864\nex file");
    assert!(output.contains("Uninit"), "{output}");
    let mut mount = scratch.mount();
    let mut file = mount.open("file").unwrap();
    assert_eq!(mount.extent(&mut file, 4096), Ok(Some(Extent::Hole { len: 32768 })));
}

#[test]
fn times_run_from_1901_to_2446() {
    let scratch = Scratch::new();
    scratch.write("tree/file", "");
    format(&scratch, "-t ext4 -I 256", "8M");
    for seconds in [-2147483648_i64, -2, 0, 951782400, 978307199, 4107542400, 15032385535] {
        let epoch = (seconds - i64::from(seconds as i32)) >> 32;
        debugfs(&scratch, &format!("sif file mtime @{seconds}\nsif file mtime_extra {epoch}"));
        let modified = scratch.mount().open("file").unwrap().metadata().modified.unwrap();
        assert_eq!(
            modified.to_string(),
            scratch.sh(&format!("date -d @{seconds} '+%F %T'")).trim()
        );
    }
}

/// Leaves new contents for `file` and `folder` in the journal alone, as a crash would.
fn crash(scratch: &Scratch, options: &str, journal_options: &str) {
    scratch.write("tree/file", noise(6 * KIB));
    scratch.write("tree/folder/old", "text");
    format(scratch, &format!("-b 1024 {options}"), "4M");
    let blocks = |path| scratch.sh(&format!("debugfs -R 'blocks {path}' img"));
    let (file, folder) = (blocks("file"), blocks("folder"));
    let (file, folder): (Vec<_>, _) = (file.split_whitespace().collect(), folder.trim());
    scratch.sh(&format!(
        "cp img renamed; printf 'ln folder/old folder/new\\nunlink folder/old' | debugfs -w -f - renamed
         dd if=renamed of=folder bs=1024 skip={folder} count=1"
    ));
    scratch.write("first", noise(4 * KIB));
    // A block that starts like one of the journal's own is stored in disguise.
    scratch.write("second", [b"\xc0\x3b\x39\x98", &noise(1020)[..]].concat());
    let [_, b, c, d, e, f] = file[..] else { panic!("{file:?}") };
    debugfs(
        scratch,
        &format!(
            "jo {journal_options}\njw -b {b},{c},{d},{e} first\njw -b {folder} folder\n\
             jw -b {c} second\njw -r {d} /dev/null\njw -b {f} -c first\njc"
        ),
    );
}

#[test]
fn a_journal_that_needs_recovery_reads_as_e2fsck_would_leave_it() {
    for (options, journal_options) in [
        ("-t ext3", ""),
        ("-t ext4 -O ^metadata_csum", ""),
        ("-t ext4", "-c -v 2"),
        ("-t ext4", "-c -v 3"),
        ("-t ext4 -O ^64bit", "-c -v 3"),
    ] {
        println!("{options} {journal_options}");
        let scratch = Scratch::new();
        crash(&scratch, options, journal_options);
        scratch.sh(
            "cp img mended; e2fsck -y -E journal_only mended; debugfs -R 'dump file out' mended",
        );
        let expected = fs::read(scratch.path("out")).unwrap();
        assert_ne!(expected, noise(6 * KIB));
        let mut mount = scratch.mount();
        mount.assert_holds("file", &expected);
        assert_eq!(mount.names("folder"), ["new"]);
    }
}

#[test]
fn a_casefold_directory_ignores_letter_case() {
    let scratch = Scratch::new();
    scratch.write("tree/folded/Ärger", "text");
    format(&scratch, "-t ext4 -O casefold", "8M");
    debugfs(&scratch, "sif folded flags 0x40080000");
    scratch.mount().assert_holds("folded/äRGER", b"text");
}

#[test]
fn damage_and_unreadable_features_are_named() {
    let scratch = Scratch::new();
    scratch.write("tree/folder/file", noise(5000));
    format(&scratch, "-t ext4 -b 1024 -O encrypt", "4M");
    scratch.sh("mv img good");
    for (command, words) in [
        ("sif folder flags 0x80800", "encrypted"),
        ("feature compression", "compression"),
        ("ssv feature_incompat 0x400002c2", "feature that it does not know"),
        ("ssv inodes_per_group 0", "groups are empty"),
        ("ssv blocks_count 8192", "truncated"),
        ("sif folder/file block[0] 0", "extent tree"),
        ("sif folder/file block[5] 99999", "outside the file system"),
        ("clri folder/file", "blank"),
        ("zap_block -f folder -o 4 -l 2 0", "directory entry"),
    ] {
        scratch.sh("cp good img");
        debugfs(&scratch, command);
        assert_fails(scratch.try_mount().and_then(|mut mount| mount.read("folder/file")), words);
    }
    // One letter of the volume's name.
    scratch.sh("cp good img");
    scratch.write_at("img", 1024 + 0x78, b"x");
    assert_fails(scratch.try_mount(), "superblock fails its checksum");
}

#[test]
fn paths_past_the_limits_are_refused() {
    let scratch = Scratch::new();
    scratch.sh(&format!("mkdir -p tree/{}; ln -s . tree/here", "d/".repeat(513)));
    format(&scratch, "-t ext2 -b 1024", "4M");
    let mut mount = scratch.mount();
    assert_eq!(mount.names(&"d/".repeat(512)), ["d"]);
    assert_fails(mount.list(&"d/".repeat(513)), "512 names");
    assert_eq!(mount.names(&"here/".repeat(40)), mount.names(""));
    assert_fails(mount.list(&"here/".repeat(41)), "40 symbolic links");
    assert_eq!(mount.names(&"/".repeat(16384)), mount.names(""));
    assert_fails(mount.list(&"/".repeat(16385)), "16 KiB");
}
