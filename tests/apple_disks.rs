//! Apple's partition map, HFS, HFS+ and Apple's forms of a path, on images of the host's own tools.

use std::{fs, path::Path};

use crate::support::{Files, Okvm, noise, run, succeed, tool};

/// Runs a script in the folder. hfsutils keeps its state in `$HOME`.
pub fn sh(files: &Files, packages: &[(&str, &str)], script: &str) {
    packages.iter().for_each(|(program, package)| drop(tool(program, package)));
    let mut sh = tool("sh", "dash");
    sh.current_dir(files.path()).env("HOME", files.path()).env("LC_ALL", "C.UTF-8");
    succeed(sh.args(["-ec", &format!("PATH=$PATH:/usr/sbin:/sbin\n{script}")]));
}

/// Asserts that each specifier gives the bytes of a file in the folder.
fn assert_reads(command: Okvm, out: &str, files: &Files, pairs: &[(impl AsRef<str>, &str)]) {
    let contents: Vec<_> = pairs.iter().map(|it| fs::read(files.join(it.1)).unwrap()).collect();
    let paths = pairs.iter().map(|it| it.0.as_ref().to_owned());
    command.assert_reads(out, &paths.zip(contents.iter().map(Vec::as_slice)).collect::<Vec<_>>());
}

fn with_cd(image: &Path) -> Okvm {
    run().option("--cdrom", image)
}

#[test]
fn files_that_hfsutils_wrote_are_the_hosts_bytes() {
    let files = Files::new()
        .with("big", noise(1, 300_001))
        .with("small", noise(2, 3000))
        .with("script", ".( blessed)")
        .with("empty", "");
    // Freeing every second file of a full volume leaves only gaps, for the catalog too.
    sh(
        &files,
        &[("hformat", "hfsutils"), ("parted", "parted")],
        r#"truncate -s 1M first second; truncate -s 4M img
        hformat first; hcopy -r big :only; hcopy -r empty :script; humount
        hformat second; hmkdir :many :System :System:Boot
        n=1000; while hcopy -r small :many:$n; do n=$((n + 1)); done
        hdel ':many:*[02468]'
        hcopy -r big :big
        hcopy -r small ":$(echo 'Größe à 31 letters, with Spaces' | iconv -f utf-8 -t macintosh)"
        hcopy -r empty :System:Boot:aaa; hcopy -r script :System:Boot:script
        hcopy -r small :System:Boot:zzz
        hattrib -t tbxi :System:Boot:script :System:Boot:zzz; hattrib -b :System:Boot
        hls -1 :many >listed; humount
        parted -s img mklabel mac mkpart data hfs 1MiB 2MiB mkpart boot hfs 2MiB 3MiB
        dd if=first of=img bs=1M seek=1 conv=notrunc; dd if=second of=img bs=1M seek=2 conv=notrunc"#,
    );
    let command = run().disk(files.join("img")).disk(files.join("second"));
    let pairs = [
        (r"disk:3,\big", "big"),
        (r"disk1:\BIG", "big"),
        (r"disk:,\only", "big"),
        (r"disk:3,\GRÖßE À 31 letters, with spaces", "small"),
        (r"disk:3,\many\1101", "small"),
        (r"disk:2,\script", "empty"),
        (r"disk:3,\\:tbxi", "script"),
        (r"disk:,\\:tbxi", "script"),
        (r"disk:\\script", "script"),
        (r"disk1:,\\:tbxi", "script"),
        (r"disk:,\system\boot\:tbxi", "script"),
        (r"disk:3,\\..\..\big", "big"),
    ];
    assert_reads(command.clone(), "disk2", &files, &pairs);
    let listing = command.clone().eval(r"dir disk:3,\many").output().exits(0).stdout;
    let names: Vec<_> = listing.lines().filter_map(|line| line.rsplit(' ').next()).collect();
    assert_eq!(names, Vec::from_iter(fs::read_to_string(files.join("listed")).unwrap().lines()));
    let table = command.clone().probe("dir disk");
    assert!(table.contains("1 512 32256 Apple_partition_map Apple 2 1048576 1048576 HFS data"));
    command.clone().eval(r"fload disk:,\\:tbxi").output().exits(0).prints("blessed");
    let unblessed = command.eval(r"load disk:2,\\:tbxi").output().exits(1);
    assert!(format!("{unblessed:?}").contains("no blessed folder"), "{unblessed:?}");
}

fn cd_tree() -> Files {
    Files::new()
        .with("tree/boot/a", noise(1, 10))
        .with("tree/boot/start.b", noise(2, 5000))
        .with("tree/größe/é", noise(3, 70_001))
        .with("tree/top", noise(4, 100))
}

const ON_EVERY_CD: [(&str, &str); 5] = [
    (r"cdrom:,\\:tbxi", "tree/boot/start.b"),
    (r"cdrom:,\\A", "tree/boot/a"),
    (r"cdrom:,\boot\:tbxi", "tree/boot/start.b"),
    (r"cdrom:,\top", "tree/top"),
    (r"cdrom:,\\top", "tree/top"),
];

#[test]
fn genisoimages_hybrid_cds_give_hfs_to_apples_paths_and_iso_9660_to_others() {
    let files = cd_tree().with("map", ".b Raw 'chrp' 'tbxi' \"script\"\n");
    for (options, more) in [("-part", r"cdrom:2,\BOOT\a"), ("", r"cdrom:0,\\a")] {
        let script = format!(
            "genisoimage -quiet -r -hfs {options} -map map -hfs-bless tree/boot -hide-hfs top \
            -o img tree"
        );
        sh(&files, &[("genisoimage", "genisoimage")], &script);
        let command = with_cd(&files.join("img"));
        let pairs = [&ON_EVERY_CD[..], &[(more, "tree/boot/a")]].concat();
        assert_reads(command.clone(), "disk", &files, &pairs);
        assert!(command.probe("dir cdrom").ends_with(" 100 top"));
    }
}

#[test]
fn xorrisos_hybrid_cds_keep_the_numbers_of_an_mbr_or_a_gpt_for_other_paths() {
    let files = cd_tree().with("tree/efi", noise(5, 2048));
    let hfs_plus =
        "-hfsplus -hfsplus-file-creator-type chrp tbxi /boot/start.b -hfs-bless-by p /boot";
    let make = |options: &str| {
        let script = format!("rm -f img; xorriso -as mkisofs -R {hfs_plus} {options} -o img tree");
        sh(&files, &[("xorriso", "xorriso")], &script);
        files.join("img")
    };
    for size in [512, 2048] {
        let image = make(&format!("-apm-block-size {size}"));
        let pairs = [&ON_EVERY_CD[..], &[(r"cdrom:3,\GRÖßE\É", "tree/größe/é")]].concat();
        assert_reads(with_cd(&image), "disk", &files, &pairs);
    }
    // The first is how grub-mkrescue makes a CD for PowerPC.
    for (options, table) in [
        ("--protective-msdos-label -chrp-boot-part", "dos"),
        ("-e efi -no-emul-boot -efi-boot-part --efi-boot-image", "gpt"),
    ] {
        let image = make(&format!("-apm-block-size 2048 {options}"));
        let pairs = [&ON_EVERY_CD[..], &[(r"cdrom:3,\\:tbxi", "tree/boot/start.b")]].concat();
        assert_reads(with_cd(&image), "disk", &files, &pairs);
        let dump = succeed(tool("sfdisk", "fdisk").arg("-d").arg(&image));
        assert!(dump.contains(&format!("label: {table}")), "{dump}");
        let first = dump.split("start=").nth(1).unwrap().split(',').next().unwrap();
        let start = with_cd(&image).probe(r#"" cdrom:1" use " offset-low" ask 200 / .d"#);
        assert_eq!(start, first.trim());
    }
}

#[test]
fn on_a_disk_with_an_mbr_hfs_is_searched_last_except_by_apples_paths() {
    let files = Files::new().with("mac/x", "mac").with("mac/y", "only").with("pc/x", "pc");
    sh(
        &files,
        &[("genisoimage", "genisoimage"), ("parted", "parted"), ("mke2fs", "e2fsprogs")],
        "genisoimage -quiet -hfs -hfs-bless mac -graft-points -o hfs mac/=mac; truncate -s 8M img
        dd if=/dev/zero of=hfs bs=2048 seek=16 count=1 conv=notrunc
        parted -s img mklabel msdos mkpart primary 1MiB 4MiB mkpart primary 4MiB 6MiB
        dd if=hfs of=img bs=1M seek=1 conv=notrunc
        mkdir root; cp -r pc root/mac; mke2fs -qF -d root -E offset=4194304 img 2M",
    );
    let pairs = [
        (r"disk:,\mac\x", "pc/x"),
        (r"disk:,\mac\y", "mac/y"),
        (r"disk:1,\mac\x", "mac/x"),
        (r"disk:,\\x", "mac/x"),
        (r"disk:2,\\mac\x", "pc/x"),
    ];
    assert_reads(run().disk(files.join("img")), "disk1", &files, &pairs);
}
