//! What vendors' drivers expect of support packages, of their bus, and of the display words.

use std::fs;

use super::*;
use crate::display::screen::Screen;

/// A disk as vendors write it: no `dir`, and a `size` that asks its label. Its blocks follow the
/// program in the card's slot, from offset 10000.
const DISK: &str = r#"" disk" device-name " block" device-type
    0 instance value label  0 instance value start  0 instance value at  0 instance value media
    external
    : seek drop start + to at 0 ;
    : read tuck media at + -rot move  dup at + to at ;
    : size " size" label $call-method ;
    : load " load" label $call-method ;
    : open
       10000 200000 map-low to media
       my-args " disk-label" $open-package dup to label
       dup if 0 0 " offset" label $call-method drop to start then 0<> ;
    : close label close-package media 200000 free-virtual ;"#;

#[test]
fn a_disk_whose_size_asks_its_label_has_partitions_and_files() {
    on_sbus(DISK, "dir /sbus/disk:1").exits(1).logs("there is no partition 1");

    let files = Files::new().with("tree/a.fth", "\\\n.( from the partition)");
    let card = tokenize(&files, &program(DISK));
    let make = "truncate -s 2M img && echo start=64 | sfdisk -q img && \
                mke2fs -qF -t ext2 -E offset=32768 -d tree img 1M && \
                printf mark | dd of=img bs=1 seek=32768 conv=notrunc status=none";
    sh(&files, &[], make);
    let mut slot = fs::read(&card).unwrap();
    slot.resize(0x1_0000, 0);
    fs::write(&card, [slot, fs::read(files.join("img")).unwrap()].concat()).unwrap();
    let first_bytes = r#"pad 4 " read" " /sbus/disk:1" open-dev $call-method pad swap type cr"#;
    let command = run().option("--card", card).eval("dir /sbus/disk").eval("dir /sbus/disk:1");
    let output = command.eval(first_bytes).eval(r"boot /sbus/disk:1,\a.fth").output().exits(0);
    output.prints("32768").prints("a.fth").prints("mark\n").prints("from the partition");
}

const DMA: &str = r#"" x" device-name
    1000 " dma-alloc" $call-parent constant buffer
    buffer dup 1000 " dma-push" $call-parent  buffer dup 1000 " dma-pull" $call-parent
    buffer 10 11223344 " lfill" evaluate  buffer 6 5566 " wfill" $find drop execute
    buffer 4 + l@ .  buffer c + l@ .  buffer 10 + l@ .  " ??cr ??cr" evaluate ." done"
    buffer 1001 " dma-free" $call-parent"#;

#[test]
fn the_checker_notes_each_extension_that_a_driver_uses() {
    let files = Files::new();
    let rom = pci_rom(&files, "1234 5678 ff0000", DMA);
    run().option("--card", &rom).eval("").output().exits(0).prints("55663344 11223344 0 \ndone");
    let report = okvm(["fcode", "check"]).args([&rom]).output().exits(0);
    for name in ["dma-push", "dma-pull", "lfill", "wfill", "??cr", "dma-free with a wrong size"] {
        let is_note = |line: &str| line.contains("note [vendor-word]") && line.contains(name);
        assert!(report.stdout.lines().any(is_note), "{name}: {report:?}");
    }
    let plain = pci_rom(&files, "1234 5678 ff0000", r#"" x" device-name " 1 drop" evaluate"#);
    let report = okvm(["fcode", "check"]).args([plain]).output().exits(0);
    assert!(!report.stdout.contains("vendor-word"), "{report:?}");
}

#[test]
fn disable_interrupts_holds_back_alarms() {
    let source = "variable n : tick 1 n +! ; ' tick 1 alarm
        disable-interrupts 0 n ! 40 ms n @ . enable-interrupts 40 ms n @ 0> . ' tick 0 alarm";
    assert_eq!(forth(source), "0 -1 ");
}

/// QEMU's VGA at 800 by 600, with scan lines of 1024 pixels.
fn vga(depth: u32) -> String {
    format!(
        r#"" vga" device-name " display" device-type  0 value registers
        : bar ( register size -- virt ) >r 0 0 rot my-space + 2000000 + r> " map-in" $call-parent ;
        : mode! ( value index -- ) 2* registers + 500 + rw! ;
        : install
           10 400000 bar to frame-buffer-adr  18 1000 bar to registers
           2 my-space 4 + " config-w!" $call-parent  20 registers 400 + rb!
           320 1 mode!  258 2 mode!  d# {depth} 3 mode!  41 4 mode!  400 6 mode!
           default-font set-font
           320 258 50 18  d# {depth} 80 *  d# {depth}  " fb-install" evaluate ;
        ' install is-install  external : answer 2a ;"#
    )
}

#[test]
fn fb_install_draws_in_direct_colour_and_a_screenshot_takes_a_qemu_display() {
    let files = Files::new();
    for depth in [16, 24, 32] {
        let rom = pci_rom(&files, "1234 1111 030000", &vga(depth));
        let command = run_under(Accel::Qemu).option("--screenshot", files.join("a.png"));
        let command = command.option("--qemu-device", format!("VGA,romfile={}", rom.display()));
        let text = r#"screen-ih . " screen" output " "(0c)gone"r"nplain"r"n"(1b)[31mred"(1b)[m"r"n" type
            " answer" $call-screen . screen-ih stdout @ = . " "(1b)[H"(1b)[M"(1b)[9H" type"#;
        command.eval(text).output().exits(0).prints("0 ");
        let screen = Screen::open(&files.join("a.png"));
        assert_eq!(screen.size, (800, 600));
        assert_eq!(screen.lines()[..3], ["plain", "red", "2a -1"], "{depth}");
        let coarse = |(fore, back): ([u8; 3], [u8; 3])| [fore, back].map(|it| it.map(|c| c >> 4));
        assert_eq!(coarse(screen.colors_of("plain")), [[0; 3], [0xf; 3]]);
        assert_eq!(coarse(screen.colors_of("red")), [[0xa, 0, 0], [0xf; 3]]);
        assert_eq!(screen.cell(8, 0).2, [0; 3], "the cursor");
    }
    run().eval("1 1 1 1 1 5 fb-install").output().exits(1).logs("8, 16, 24 or 32 bits, not 5");
}
