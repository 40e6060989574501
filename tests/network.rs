//! The network card, `obp-tftp` and `ping`, on the private network.

use std::{fs, os::unix::fs::symlink};

use crate::support::{Files, Okvm, run, run_under, succeed, tool, under_each_accel};

/// Prints the size and a hash of the loaded file, as [`summary`] does.
pub const SUMMARY: &str =
    ": summary load-size .d 0 load-base load-size bounds ?do 1f * i c@ + ffffff and loop .d ;";

pub fn summary(bytes: &[u8]) -> String {
    let hash = bytes.iter().fold(0, |hash, &byte| (hash * 31 + u32::from(byte)) & 0xff_ffff);
    format!("{} {hash} ", bytes.len())
}

pub fn pattern(size: u32) -> Vec<u8> {
    (0..size).map(|at| (at.wrapping_mul(2_654_435_761) >> 24) as u8).collect()
}

/// A folder with a GRUB at `name` that greets and halts. Debian's GRUB finds no network cards, so
/// its configuration is built in.
pub fn with_grub(name: &str) -> Files {
    let files = Files::new().with("early.cfg", "hello\nhalt\n").with(name, "");
    let mut mkimage = tool("grub-mkimage", "grub-common");
    mkimage.current_dir(files.path()).args(["-O", "i386-ieee1275", "-p", "/", "-c", "early.cfg"]);
    succeed(mkimage.args(["-o", name, "hello", "halt"]));
    files
}

fn serving(command: Okvm, files: &Files, options: &str) -> Okvm {
    command.option("--net", format!("tftp={}{options}", files.path().display()))
}

#[test]
fn grub_boots_over_tftp_from_where_grub_mknetdir_puts_it() {
    let files = with_grub("boot/grub/i386-ieee1275/core.elf");
    under_each_accel(|accel| {
        let command = serving(run_under(accel), &files, "").option("--boot", "net");
        command.option("--fail-on", "rescue>").output().exits(0).prints("Hello World");
    });
}

#[test]
fn files_load_by_dhcp_bootp_and_static_addresses_and_the_reply_is_published() {
    let (offered, whole_blocks) = (pattern(5000), pattern(2 * 1428));
    let files = Files::new().with("offered", &offered).with("a/b", &whole_blocks);
    let script = r#"
        : reply " bootp-response" " /chosen" find-package drop get-package-property
          if ." none" else drop dup 13 + c@ .d f0 + c@ .d then cr ;
        load net
        summary reply
        load net:bootp
        summary reply
        load net:,\a\b
        summary reply
        load net:10.0.2.2,/a/b,10.0.2.77
        summary reply
        ping 10.0.2.2
        ping net:,,10.0.2.77 10.0.2.2"#;
    let (first, second) = (summary(&offered), summary(&whole_blocks));
    // The address's last byte, and the first option: DHCP's message type, or else the mask.
    let expected = format!("{first}15 53 \n{first}15 1 \n{second}15 53 \n{second}none\n");
    under_each_accel(|accel| {
        let command = serving(run_under(accel), &files, ",file=offered").eval(SUMMARY).eval(script);
        let output = command.output().exits(0).prints(&expected);
        output.prints("10.0.2.2 answers 10.0.2.15 in ").prints("10.0.2.2 answers 10.0.2.77 in ");
    });
}

#[test]
fn a_file_of_more_than_65535_blocks_arrives_whole() {
    let bytes = pattern(8 * 66_000 + 3);
    let files = Files::new().with("big", &bytes);
    let command = serving(run(), &files, "").eval(SUMMARY).eval("load net:,big,,,,,,8\nsummary");
    assert_eq!(command.output().exits(0).stdout, summary(&bytes));
}

#[test]
fn failed_loads_name_their_cause_and_leave_the_prompt_working() {
    let outer = Files::new().with("secret", "x").with("root/huge", "");
    symlink("../secret", outer.join("root/link")).unwrap();
    fs::File::create(outer.join("root/huge")).unwrap().set_len(5 << 30).unwrap();
    let mut session = run().option("--net", "tftp=root").in_folder(outer.path()).on_pipes();
    for (line, message) in [
        ("boot net", "the server offers no boot file"),
        ("boot net:,missing", "missing on 10.0.2.2: the server has no such file"),
        (r"boot net:,..\secret", "error 2: it is outside the directory"),
        ("boot net:,link", "error 2: it is outside the directory"),
        ("boot net:,huge", "its 5368709120 bytes do not fit in memory"),
        ("boot net:10.0.2.3,x,,,,0", "10.0.2.3 does not answer ARP requests"),
        ("boot net:10.0.2,x", "the server 10.0.2 is not an address"),
        ("ping", "give an address"),
        ("ping /pci 10.0.2.2", "it is not a network device"),
    ] {
        session.expect("ok ").send(format!("{line}\n")).expect(message);
    }
    session.close_input().finish().exits(0);
}

#[test]
fn the_abort_sequence_ends_a_wait_for_a_server() {
    let files = Files::new();
    let mut session = serving(run(), &files, "").on_terminal();
    session.expect("ok ").send(".( waiting) cr boot net:10.0.2.3,x,,,,9999\r").expect("\nwaiting");
    session
        .send("\x03")
        .expect("interrupted")
        .expect("ok ")
        .send("ping 10.0.2.2\r")
        .expect("answers");
}

#[test]
fn the_card_reads_and_writes_raw_frames_with_the_arguments_of_grub() {
    let script = r#"
        " net:speed=auto,duplex=auto,1.1.1.1,dummy,1.1.1.1,1.1.1.1,5,5,1.1.1.1,512" open-dev value card
        create frame 40 allot  frame 40 erase
        : get ( len -- actual ) frame swap " read" card $call-method ;
        : put ( addr len -- actual ) " write" card $call-method ;
        : await ( len -- actual ) begin dup get ?dup 0= while 1 ms repeat nip ;
        : arp " "(ffffffffffff 020000000007 0806 0001 0800 0604 0001 020000000007 0a00020f 000000000000 0a000202)" ;
        : .bytes bounds do i c@ . loop cr ;
        : .value card ihandle>phandle get-package-property drop .bytes ;
        40 get .d  arp put .d  8 await .d  frame a .bytes
        frame 4 put .d  load-base 1000 put .d cr
        : burst 20 0 do arp put drop loop  20 0 do 40 await drop loop ;
        " net" open-dev close-dev  burst  40 get .d cr
        " local-mac-address" .value  " mac-address" .value  " max-frame-size" .value
        card close-dev
        test net
        test net1"#;
    let files = Files::new();
    under_each_accel(|accel| {
        let command = serving(run_under(accel), &files, ",mac=02:00:00:00:00:07");
        let output = serving(command, &files, "").eval(script).output().exits(0);
        let frames = "0 42 60 2 0 0 0 0 7 52 55 0 0 \n-1 -1 \n0 \n";
        let properties = "2 0 0 0 0 7 \n2 0 0 0 0 7 \n0 0 5 ea \n";
        assert_eq!(output.stdout, format!("{frames}{properties}net: passed\nnet1: passed\n"));
    });
}

#[test]
fn a_flood_of_requests_whose_answers_nobody_reads_does_not_grow_the_monitor() {
    // An echo request of 1500 bytes, and a request for the file `f`.
    let script = r#"
        " net" open-dev value card
        create echo d# 1514 allot  echo d# 1514 erase
        " "(52550a000202 020000000007 0800 450005dc 00000000 40015d11 0a00020f 0a000202 0800f7ff)"
        echo swap move
        : request " "(52550a000202 020000000007 0800 45000026 00000000 401162b7 0a00020f 0a000202 c0000045 00120000 0001 6600)octet"(00)" ;
        : put ( addr len -- ) " write" card $call-method drop ;
        : flood ( n -- ) 0 do echo d# 1514 put request put loop ." ov" ." er" cr ;
        : get ( -- len ) begin load-base 800 " read" card $call-method ?dup until ;"#;
    let files = Files::new().with("f", pattern(5000));
    let command = serving(run(), &files, "").option("--setenv", "auto-boot?=false");
    let mut session = command.on_pipes();
    session.expect("ok ").send(format!("{script}\n"));
    let monitor = format!("/proc/{}", session.pid());
    let mut flood = |count: u32| {
        session.send(format!("d# {count} flood\n")).expect("over");
        let status = fs::read_to_string(format!("{monitor}/status")).unwrap();
        let mut words = status.split_whitespace().skip_while(|&word| word != "RssAnon:");
        let kib: u64 = words.nth(1).unwrap().parse().unwrap();
        (kib, fs::read_dir(format!("{monitor}/fd")).unwrap().count())
    };
    let (before, after) = (flood(400), flood(4000));
    // The answers come to 8 MB.
    assert!(after.0 < before.0 + 2048 && after.1 == before.1, "{before:?}, then {after:?}");
    session.send("get .d get .d\n").expect("1514 558");
}

#[test]
fn the_last_close_resets_the_card() {
    let script = r#"
        " /pci" open-dev value bus  0 0 3001020 1000 " map-in" bus $call-method value common
        : .status 1004 " config-w@" bus $call-method 2 or 1004 " config-w!" bus $call-method
          common 14 + rb@ . ;
        .status  " net" open-dev " net" open-dev .status  close-dev .status  close-dev .status"#;
    let files = Files::new();
    let output = serving(run(), &files, "").eval(script).output();
    assert_eq!(output.exits(0).stdout, "0 f f 0 ");
}

#[test]
fn the_support_package_needs_only_its_parents_read_and_write() {
    // A driver in Forth whose wire is the card, and which says -2 for no frame.
    let script = r#"
        " net" open-dev value wire
        dev / new-device
          " relay" device-name  " network" device-type
          " "(020000000042)" encode-bytes " local-mac-address" property
          0 instance value tftp
          : open my-args " obp-tftp" $open-package dup to tftp 0<> ;
          : close tftp close-package ;
          : read " read" wire $call-method ?dup 0= if -2 then ;
          : write " write" wire $call-method ;
          : load " load" tftp $call-method ;
        finish-device device-end
        load /relay:,file
        summary
        ping /relay 10.0.2.2"#;
    let bytes = pattern(4000);
    let files = Files::new().with("file", &bytes);
    let output = serving(run(), &files, "").eval(SUMMARY).eval(script).output();
    output.exits(0).prints(&summary(&bytes)).prints("10.0.2.2 answers");
}

#[test]
fn the_option_is_a_key_too_and_its_mistakes_are_named() {
    let config = "net = 'TFTP=a, b,File=x.fth'\neval = 'fload net'\n";
    let files = Files::new().with("vm.toml", config).with("a, b/x.fth", ".( fetched)");
    run().option("--config", files.join("vm.toml")).output().exits(0).prints("fetched");
    for (value, message) in [
        ("bridge", "tftp=DIR[,file=NAME] or tap=NAME"),
        ("tftp=.,tap=x", "tftp=DIR[,file=NAME] or tap=NAME"),
        ("tftp=", "tftp= needs one value"),
        ("tftp=.,bootfile=x", "unknown option `bootfile`"),
        ("tftp=.,mac=52:54:00", "it must be six bytes"),
        ("tftp=.,mac=01:00:00:00:00:01", "an even first byte"),
        ("tap=x,file=y", "file= needs tftp="),
        ("tftp=missing", "network missing: cannot open the directory"),
        ("tftp=vm.toml", "Not a directory"),
        ("tftp=.,file=missing", "the boot file missing cannot be served: file not found"),
        ("tap=a-name-of-16-char", "1 to 15 characters"),
    ] {
        run().in_folder(files.path()).option("--net", value).output().exits(2).logs(message);
    }
}
