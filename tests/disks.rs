//! Disks: their methods, partitions, sector sizes and image formats.

use std::{
    fs::{self, File},
    io::{Seek, Write},
    os::unix::fs::FileExt,
    path::Path,
};

use crate::support::{
    FileSystem, Files, Label, Okvm, blank, noise, run, run_under, succeed, suffixed, tool,
    under_each_accel,
};

const MIB: u64 = 1 << 20;

/// Types these answers to fdisk, which alone of its family takes a sector size for a file.
fn fdisk(image: &Path, sector: u32, answers: &str) {
    let mut script = tempfile::tempfile().unwrap();
    writeln!(script, "{}\nw", answers.replace(',', "\n")).and_then(|()| script.rewind()).unwrap();
    succeed(tool("fdisk", "fdisk").args(["-b", &sector.to_string()]).arg(image).stdin(script));
}

/// Puts a small file system at `offset`, whose file `x` holds `text`.
fn put_volume(image: &Path, offset: u64, text: &str) {
    let (files, mut mke2fs) = (Files::new().with("x", text), tool("mke2fs", "e2fsprogs"));
    mke2fs.args(["-qF", "-E", &format!("offset={offset},nodiscard"), "-d"]);
    succeed(mke2fs.args([files.path(), image]).arg("1M"));
}

fn qemu_img(folder: &Files, line: &str) -> String {
    succeed(tool("qemu-img", "qemu-utils").current_dir(folder.path()).args(line.split(' ')))
}

fn open(image: &Path) -> File {
    File::options().read(true).write(true).open(image).unwrap()
}

#[test]
fn bytes_are_read_and_written_at_any_offset_and_only_within_the_partition() {
    under_each_accel(|accel| {
        for sector in [512, 4096] {
            let image = blank(4 * MIB);
            let (first, last) = (MIB / sector, 2 * MIB / sector - 1);
            fdisk(&image, sector as u32, &format!("o,n,p,1,{first},{last}"));
            open(&image).write_all_at(&noise(1, 2 << 20), MIB).unwrap();
            let mut model = fs::read(&image).unwrap();
            let mut source = String::from("\" disk:1\" use\n");
            for (from, len, to) in
                [(1, 1, 511), (509, 7, 4093), (3, 20_001, 70_001), (0, 8192, 8192)]
            {
                source += &format!("{from:x} 0 seek {len:x} read {to:x} 0 seek ");
                source += "or or load-base swap write drop\n";
                model.copy_within((1 << 20) + from..(1 << 20) + from + len, (1 << 20) + to);
            }
            model[(2 << 20) - 3..2 << 20].copy_from_slice(b"abc");
            source += r#"ffffd 0 seek . " abcdef" write .  1 read .  100001 0 seek .
                " size" ask . .  " offset-low" ask .  " offset-high" ask .
                " #blocks" ask " block-size" ask dup .d * .  test disk"#;
            let disk = suffixed(&image, &format!("sector={sector}"));
            assert_eq!(
                run_under(accel).disk(disk).probe(&source),
                format!("0 3 0 -1 0 100000 100000 0 {sector} 400000 disk: passed")
            );
            assert!(fs::read(&image).unwrap() == model);
        }
    });
}

#[test]
fn a_read_only_disk_refuses_writes_and_a_snapshot_forgets_them() {
    let image = blank(MIB);
    under_each_accel(|accel| {
        let command = run_under(accel).disk(suffixed(&image, "ro"));
        let printed = command.disk(suffixed(&image, "snapshot")).probe(
            r#"" disk" use " abc" write .
            " disk1" use " abc" write . " flush" ask . 0 0 seek drop 3 read load-base swap type"#,
        );
        assert_eq!(printed, "-1 3 -1 abc");
    });
    assert!(fs::read(&image).unwrap().iter().all(|&byte| byte == 0));
}

#[test]
fn a_closed_disk_or_adapter_is_off_the_bus_and_works_again_even_if_it_was_reset_meanwhile() {
    let files = Files::new().with("disk", [7; 4096]);
    under_each_accel(|accel| {
        let command = run_under(accel).in_folder(files.path()).disk("disk,ro");
        let printed = command.option("--cdrom", "disk").probe(
            r#"" /pci" open-dev value pci
            : config@ ( register -- value ) " config-l@" pci $call-method ;
            : command ( slot -- ) d# 11 lshift 4 + config@ 7 and . ;
            : try ( slot path$ -- ) use 1 read . dup command  used close-dev 0 to used command ;
            2 " disk" try  2 " disk" try  3 " cdrom" try  3 " cdrom" try  test disk  2 command
            \ As a client's own driver would, clear the device's status.
            0 0 3001020 20 " map-in" pci $call-method  2 1004 " config-w!" pci $call-method
            0 swap 14 + rb!  2 " disk" try"#,
        );
        assert_eq!(printed, format!("{}disk: passed 0 1 6 0", "1 6 0 ".repeat(4)));
    });
}

#[test]
fn logical_partitions_a_gpt_of_large_sectors_and_one_beyond_two_tebibytes_are_read() {
    let (logical, large, huge) = (blank(8 * MIB), blank(4 * MIB), blank(3 << 40));
    fdisk(&logical, 512, "o,n,e,1,2048,16383,n,4096,6143,n,8192,10239");
    put_volume(&logical, 2 * MIB, ".( five ) ");
    put_volume(&logical, 4 * MIB, ".( six ) ");
    fdisk(&large, 4096, "g,n,1,256,511");
    put_volume(&large, MIB, ".( large ) ");
    fdisk(&huge, 512, &format!("g,n,1,{},", 5_u64 << 30));
    put_volume(&huge, 5 << 39, ".( huge ) ");
    under_each_accel(|accel| {
        let printed = run_under(accel).disk(&logical).disk(&large).disk(&huge).probe(
            r#"fload disk:5,\x  fload disk:6,\x  fload disk1:1,\x  fload disk2:1,\x
            " disk1" use " block-size" ask .  " disk2:1" use " offset-high" ask .  " #blocks" ask .
            " disk2" use -3 2ff seek . " end" write ."#,
        );
        assert_eq!(printed, "five six large huge 1000 280 180000000 0 3");
        let mut end = [0; 3];
        open(&huge).read_exact_at(&mut end, (3 << 40) - 3).unwrap();
        assert_eq!(&end, b"end");
    });
}

#[test]
fn the_last_of_64_disks_boots_the_bare_program_in_its_prep_partition() {
    let files = Files::new().with_lone_grub("echo booted bare\nhalt\n");
    let (image, other) = (blank(4 * MIB), blank(MIB));
    fdisk(&image, 512, "o,n,p,1,2048,6143,t,41");
    open(&image).write_all_at(&fs::read(files.join("core.elf")).unwrap(), MIB).unwrap();
    let command = (0..63).fold(run(), |command, _| command.disk(suffixed(&other, "ro")));
    let command = command.disk(&image);
    command.clone().option("--boot", "disk63").output().exits(0).prints("booted bare");
    assert_eq!(command.probe("load disk63:1\nload-base 1+ 3 type"), "ELF");
}

#[test]
fn the_label_passes_on_block_size_and_names_what_is_missing() {
    let disk = Files::new().with("there", "").disk(Label::Mbr, FileSystem::Ext4);
    let command = run().disk(&disk);
    assert_eq!(command.clone().probe(r#"" block-size" " disk:0" open-dev $call-method ."#), "200");
    let missing = command.clone().eval(r"boot disk:1,\missing").output().exits(1);
    missing.logs(r"disk:1,\missing: partition 1 (ext4) has no file \missing");
    command.eval(r"boot disk:2,\there").output().exits(1).logs("there is no partition 2");
}

/// A driver with nothing but the standard's methods, which keeps its partition's offset itself.
const CARD: &str = r#"
fcode-version3 hex
" ramdisk" device-name  " block" device-type
0 instance value deblocker  0 instance value label  0 instance value start  0 instance value real
external
: block-size 200 ;  : max-transfer 2000 ;
: read-blocks " read-blocks" real $call-method ;
: seek swap start + swap " seek" deblocker $call-method ;
: read " read" deblocker $call-method ;
: load " load" label $call-method ;
: open
   " disk" " open-dev" evaluate to real
   " " " deblocker" $open-package to deblocker
   my-args " disk-label" $open-package dup to label
   dup if 0 0 " offset" label $call-method drop to start then 0<>
;
: close label close-package deblocker close-package real " close-dev" evaluate ;
fcode-end
"#;

#[test]
fn an_fcode_driver_over_the_deblocker_and_the_label_gets_files() {
    let (big, files) = (noise(2, 100_001), Files::new().with("card.fth", CARD));
    succeed(tool("toke", "fcode-utils").current_dir(files.path()).arg("card.fth"));
    let files = files.with("big", &big).with("boot/grub/ofwx86.elf", &big);
    let disk = files.disk(Label::Gpt, FileSystem::Fat16);
    let command = run().disk(&disk).eval(
        r#"load disk:1,\card.fc
        0 0 " " " /" begin-package load-base 1 byte-load end-package"#,
    );
    let wanted = [r"/ramdisk:1,\big", r"/ramdisk:,\big"].map(|path| (path.into(), &big[..]));
    command.clone().assert_reads("disk1", &wanted);
    let sizes =
        r#"" /ramdisk" use load-base " load" ask .d " /ramdisk:1" use load-base " load" ask .d"#;
    assert_eq!(command.probe(sizes), "100001 100001");
}

#[test]
fn qcow2_images_are_read_and_written_as_qemu_img_sees_them() {
    let base = noise(3, 1 << 20).iter().map(|byte| b'a' + byte % 4).collect::<Vec<_>>();
    let files = Files::new().with("base.raw", &base);
    let on = |command: Okvm, disk| command.in_folder(files.path()).disk(disk);
    qemu_img(&files, "convert -c -O qcow2 base.raw packed");
    qemu_img(&files, "convert -O qcow2 -o compat=0.10,cluster_size=512 base.raw old");
    qemu_img(&files, "create -f qcow2 -b base.raw -F raw middle");
    let mut written = base.clone();
    written[0xfffe..0x10003].copy_from_slice(b"hello");
    under_each_accel(|accel| {
        qemu_img(&files, "create -f qcow2 -b middle -F qcow2 top");
        qemu_img(&files, "convert -c -O qcow2 base.raw plain");
        let disks = ["plain", "top,format=qcow2", "packed,snapshot", "old,ro"];
        let printed = disks.into_iter().fold(run_under(accel), on).probe(
            r#": try use fffe 0 seek drop " hello" write . fffd 0 seek drop 7 read load-base swap type cr ;
            " disk" try " disk1" try " disk2" try " disk3" try"#,
        );
        let text = |bytes: &[u8]| String::from_utf8(bytes[0xfffd..0x10004].into()).unwrap();
        let changed = format!("5 {} ", text(&written));
        assert_eq!(printed, format!("{}-1 {}", changed.repeat(3), text(&base)));
        for (name, wanted) in [("plain", &written), ("top", &written), ("packed", &base)] {
            qemu_img(&files, &format!("check {name}"));
            qemu_img(&files, &format!("convert {name} seen"));
            assert!(fs::read(files.join("seen")).unwrap() == *wanted, "{name}");
        }
    });
}

#[test]
fn a_qcow2_image_that_is_unsafe_or_unreadable_is_refused_by_name() {
    let files = Files::new().with("base", noise(4, 1 << 20));
    for line in [
        "create -f qcow2 -b base -F raw backed",
        "create -f qcow2 -u -b lost -F raw orphan 1M",
        "create -f qcow2 -u -b ./circle -F qcow2 circle 1M",
        "create -f qcow2 -u -b base -F vmdk alien 1M",
        "create -f qcow2 -o data_file=data split 1M",
        "create -f qcow2 -o extended_l2=on subclusters 1M",
        "convert -O qcow2 base cut",
        "create -f qcow2 uncounted 1M",
        "create -f qcow2 --object secret,id=s,data=x -o encrypt.format=aes,encrypt.key-secret=s aes 1M",
    ] {
        qemu_img(&files, line);
    }
    open(&files.join("cut")).set_len(MIB / 2).unwrap();
    open(&files.join("uncounted")).write_all_at(&[0; 8], 1 << 16).unwrap();
    let command = run().in_folder(files.path());
    for (disk, message) in [
        ("backed", "backing file \"base\"; add `,format=qcow2`"),
        ("orphan,format=qcow2", "lost\": no such file"),
        ("circle,ro,format=qcow2", "circle"),
        ("alien,format=qcow2", "does not record it as raw or qcow2"),
        ("split,format=qcow2", "data is in another file"),
        ("subclusters", "extended L2"),
        ("aes", "it is encrypted"),
        ("uncounted", "reference counts are damaged"),
        ("cut", "truncated"),
        ("base,format=qcow2", "not a qcow2 image"),
    ] {
        command.clone().disk(disk).output().exits(2).logs(message);
    }
    let disguise = r#"" disk" use " QFI"(fb)" write ."#;
    assert_eq!(command.clone().disk("base").probe(disguise), "-1");
    assert_eq!(command.disk("base,format=raw").probe(disguise), "4");
}

#[test]
fn a_serial_number_that_cannot_be_passed_on_is_refused() {
    let files = Files::new().with("img", [0; 4096]);
    for (option, value, message) in [
        ("--disk", "img,serial=", "a serial number is 1 to 20 ASCII characters"),
        ("--disk", "img,serial=a b", "with no space"),
        ("--disk", "img,serial=\u{e9}", "a serial number is"),
        ("--disk", "img,serial=a,addr=9", "unknown option `addr=9`"),
        ("--cdrom", "img,serial=a", "--cdrom takes no `serial=`"),
        ("--disk", "img,serial=a,id=d", "give serial= to the --qemu-device"),
    ] {
        let command = run().in_folder(files.path()).option("--qemu-device", "nvme,drive=d");
        command.option(option, value).output().exits(2).logs(message);
    }
}

#[test]
fn the_entropy_device_takes_the_slot_after_all_others() {
    let files = Files::new().with("img", [0; 4096]);
    let devices = |rng: &[&str]| {
        let command = run().in_folder(files.path()).args(rng).args(["--disk", "img", "--display"]);
        command.eval("show-devs /pci").output().exits(0).stdout
    };
    let (without, with) = (devices(&[]), devices(&["--rng"]));
    let added = Vec::from_iter(with.lines().filter(|line| !without.lines().any(|it| it == *line)));
    assert!(matches!(added[..], [node] if node.ends_with("@4")), "{without}{with}");
    assert_eq!(with.lines().count(), without.lines().count() + 1);
}
