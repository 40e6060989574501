//! The SCSI adapter (Annex E) with its CD and tape drives, and the clock.

use std::{fs, time::SystemTime};

use crate::support::{Accel, Files, forth, noise, run, run_under, succeed, tool, under_each_accel};

/// A SIMH tape image of these files, cut into records of `record` bytes.
fn simh(files: &[&[u8]], record: usize) -> Vec<u8> {
    let mut image = Vec::new();
    for file in files {
        for bytes in file.chunks(record) {
            let length = (bytes.len() as u32).to_le_bytes();
            image.extend([&length, bytes, &[0][..bytes.len() % 2], &length].concat());
        }
        image.extend([0; 4]);
    }
    image
}

#[test]
fn grub_boots_from_a_cd_and_reads_its_modules_there() {
    let built_in = ["iso9660", "normal", "halt"];
    let files = Files::new().with_grub("ieee1275/cdrom", &built_in, "insmod hello\nhello\nhalt\n");
    let image = files.iso(&["-R"]);
    under_each_accel(|accel| {
        let command = run_under(accel).option("--cdrom", &image);
        command.option("--fail-on", "rescue>").output().exits(0).prints("Hello World");
    });
}

#[test]
fn grub_boots_from_a_plain_tape_and_from_the_second_file_of_an_image() {
    let files = Files::new().with_lone_grub("echo from the tape\nhalt\n");
    let image = simh(&[b"label", &fs::read(files.join("core.elf")).unwrap()], 10240);
    let files = files.with("two.tap", image).with("okvm.toml", "tape = ['core.elf', 'two.tap']");
    under_each_accel(|accel| {
        for device in ["tape", "tape1:1"] {
            let command = run_under(accel).option("--config", files.join("okvm.toml"));
            command.option("--boot", device).output().exits(0).prints("from the tape");
        }
    });
}

#[test]
fn tape_files_are_read_whole_and_found_by_number_and_offset() {
    let (long, odd) = (noise(1, 200_003), noise(2, 1001));
    let mut contents = vec![&b"0123456789"[..]; 11];
    (contents[1], contents[2], contents[10]) = (&long, &odd, b".( ten ) ");
    let files = Files::new().with("image", simh(&contents, 777)).with("plain.tap", &long[..]);
    let files = files.with("large", simh(&[&long], 150_001));
    under_each_accel(|accel| {
        let tapes = ["image", "plain.tap", "large"].map(|name| files.join(name));
        let command = tapes.iter().fold(run_under(accel), |all, it| all.option("--tape", it));
        let wanted = [("tape:1", &long), ("tape:2", &odd), ("tape1", &long), ("tape2:0", &long)];
        command.clone().assert_reads("disk", &wanted.map(|(path, it)| (path.into(), &it[..])));
        let printed = command.probe(
            r#"fload tape:10
            : show read load-base swap type space ;
            " tape" use 3 show 2 show 20 show 1 read .  8 9 seek . 9 show  0 0 seek . 1 show
            b 0 seek .  0 c seek .  1 read .  " tape:12" open-dev .  " tape:x" open-dev .  test tape"#,
        );
        assert_eq!(printed, "ten 012 34 56789 0 0 89 0 0 -1 -1 0 0 0 tape: passed");
    });
}

#[test]
fn the_adapter_has_the_methods_of_annex_e() {
    let files = Files::new().with("x", "x");
    let image = files.iso(&[]);
    under_each_accel(|accel| {
        let command = run_under(accel).option("--cdrom", &image).option("--tape", files.join("x"));
        let printed = command.clone().probe(
            r#"" /pci/scsi" use  " device_type" used ihandle>phandle get-package-property drop 1- type cr
            " 3,1" " decode-unit" ask . .  100 " dma-alloc" ask value buf  0 " set-timeout" ask
            0 0 " set-address" ask  " diagnose" ask .
            8 " "(25000000000000000000)" " short-data-command" ask . 6 + c@ .
            " "(000000000000)" drop " no-data-command" ask .
            load-base 800 true " "(28007fffffff00000100)" drop a " execute-command" ask . .
            buf 12 true " "(030000001200)" " execute-command" ask . . buf c + c@ .
            0 0 true " "(ff0000000000)" 3 " retry-command" ask . . 2 + c@ .
            0 9 " set-address" ask  0 0 true " "(000000000000)" -1 " retry-command" ask . .
            0 0 true " "(000000000000)" " execute-command" ask .  buf 100 " dma-free" ask
            " cdrom" use " block-size" ask .  " x" write .  test cdrom"#,
        );
        assert_eq!(printed, "scsi-2 3 1 0 0 8 0 0 2 0 0 21 2 0 5 -1 -1 -1 800 -1 cdrom: passed");
        let listing = command.probe("dev /pci/scsi show-children devalias cdrom\ndevalias tape");
        let maker = if accel == Accel::Qemu { "QEMU" } else { "okvm" };
        for text in [
            &format!("Target 0 Unit 0 Removable CD-ROM {maker}"),
            "Target 1 Unit 0 Removable Tape okvm",
            "/pci/scsi@2/cdrom@0,0",
            "/pci/scsi@2/tape@1,0",
        ] {
            assert!(listing.contains(text), "{text} in {listing}");
        }
    });
}

#[test]
fn an_unknown_adapter_has_wildcard_children_that_open_only_where_a_unit_answers() {
    let command = run_under(Accel::Qemu).option("--qemu-device", "virtio-scsi-pci");
    let command = command.option("--qemu-device", "scsi-cd,scsi-id=3");
    command.clone().eval("dir /pci/scsi/disk@3,0").output().exits(1).logs("the drive is empty");
    let printed =
        command.probe(r#"" /pci/scsi/disk@0,0" open-dev . " /pci/scsi/tape@3,0" open-dev ."#);
    assert_eq!(printed, "0 0");
}

#[test]
fn an_adapter_may_have_its_doorbells_in_io_space_or_a_page_apart() {
    let mut command = run_under(Accel::Qemu);
    for (id, layout) in [("a", "modern-pio-notify=on"), ("b", "page-per-vq=on")] {
        command = command.option("--qemu-device", format!("virtio-scsi-pci,id={id},{layout}"));
        command = command.option("--qemu-device", format!("scsi-cd,bus={id}.0"));
    }
    let listing = command.probe("dev /pci/scsi@2 show-children dev /pci/scsi@3 show-children");
    assert_eq!(listing.matches("CD-ROM QEMU").count(), 2, "{listing}");
}

#[test]
fn damaged_cds_and_tapes_are_refused_by_name() {
    let (tape, files) = (simh(&[&[7; 3000]], 1000), Files::new().with("x", noise(1, 100_000)));
    let iso = fs::read(files.iso(&["-no-pad"])).unwrap();
    let (mut framed, mut flagged) = (tape.clone(), tape.clone());
    framed[1008] ^= 1;
    (flagged[1011], flagged[2015]) = (0x80, 0x80);
    for (option, name, bytes, message) in [
        ("--cdrom", "cut.iso", &iso[..65536], "cdrom cut.iso: it is truncated: its ISO 9660"),
        ("--tape", "empty", &[], "tape empty: it is empty"),
        ("--tape", "cut", &tape[..1500], "it is truncated"),
        ("--tape", "short.TAP", &tape[..500], "it is truncated"),
        ("--tape", "framed", &framed, "the record at byte 1008"),
    ] {
        fs::write(files.join(name), bytes).unwrap();
        run().in_folder(files.path()).option(option, name).output().exits(2).logs(message);
    }
    let files = files.with("flagged", flagged);
    let command = run().option("--tape", files.join("flagged"));
    command.clone().eval("load tape").output().exits(1).logs("a tape record is unreadable");
    command.eval("load tape:1").output().exits(1).logs("the tape has nothing in file 1");
}

#[test]
fn the_clock_shows_utc_and_keeps_a_time_that_is_set() {
    let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    under_each_accel(|accel| {
        let before = now();
        let printed = run_under(accel).probe(
            r#"decimal " rtc" use  " get-time" ask . . . . . .
            0 0 13 29 2 2104 " set-time" ask  " get-time" ask . . . . 2drop  test rtc"#,
        );
        let words: Vec<_> = printed.splitn(7, ' ').collect();
        let text = format!("{} {}", words[..3].join("-"), words[3..6].join(":"));
        let seconds = succeed(tool("date", "coreutils").args(["-u", "+%s", "-d", &text]));
        assert!((before - 1..=now() + 1).contains(&seconds.trim().parse().unwrap()), "{text}");
        assert_eq!(words[6], "2104 2 29 13 rtc: passed");
    });
    let wrong = r#"decimal 0 0 0 29 2 2100 " set-time" " rtc" open-dev ' $call-method catch 0<> ."#;
    assert_eq!(forth(wrong), "-1 ");
}
