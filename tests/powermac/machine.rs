//! The machine as a loader sees it: its tree, its aliases and its screen.

use super::{boot_on, powermac, shown};
use crate::{
    display::screen::Screen,
    support::{Files, blank, run, run_under, under_each_accel},
};

#[test]
fn it_is_a_g4_with_one_cell_that_starts_with_translation_on() {
    let body = r##"
        char text[64]; uint32_t value;
        prom_phandle root = prom_peer(0), cpu = prom_instance_to_package(CHOSEN("cpu"));
        prom_getprop(root, "compatible", text, sizeof text); prom_puts(text + sizeof "okvm,powermac");
        prom_getprop(prom_finddevice("/openprom"), "model", text, sizeof text); prom_puts(text);
        prom_getprop(prom_finddevice("/options"), "real-mode?", text, sizeof text); prom_puts(text);
        show(prom_getint(root, "#address-cells", 0)); show(prom_getint(root, "#size-cells", 0));
        show(prom_getproplen(prom_finddevice("/memory"), "reg"));
        __asm__("mfpvr %0" : "=r"(value)); show(value); __asm__("mfmsr %0" : "=r"(value)); show(value);
        show(prom_getint(cpu, "timebase-frequency", 0));"##;
    assert_eq!(shown(body), "MacRISCOpenFirmware 3false1 1 8 c0209 3030 17d7840 .");
    powermac().option("--memory", "3G").output().exits(2).logs("a powermac has at most 2 GiB");
}

#[test]
fn apples_aliases_name_the_first_device_of_each_kind() {
    let (disk, files) = (blank(1 << 20), Files::new().with("a", "a"));
    let (cd, net) = (files.iso(&[]), format!("tftp={}", files.path().display()));
    let machine = powermac().disk(&disk).option("--cdrom", &cd).option("--net", net);
    let pairs = [
        ("hd", "disk"),
        ("cd", "cdrom"),
        ("enet", "net"),
        ("keyboard", "ttya"),
        ("screen", "/pci/display"),
    ];
    let same = |(a, b)| format!("\" {a}\" node \" {b}\" node = .\n");
    let words = ": node open-dev dup 0= abort\" none\" ihandle>phandle ;\n";
    assert_eq!(machine.probe(&(words.to_owned() + &pairs.map(same).concat())), "-1 -1 -1 -1 -1");
    assert!(powermac().option("--dir", files.path()).probe(r"dir hd:,\").ends_with(" 1 a"));
}

#[test]
fn a_client_finds_no_key_held_down() {
    let body = r#"show(prom_call_method("get-key-map", prom_open("keyboard"), 0, NULL, 1, out));
        show(WORD(out[0]) | WORD(out[0] + 28));"#;
    assert_eq!(shown(body), "0 0 .");
}

#[test]
fn text_on_the_screen_is_on_the_line_too_with_or_without_the_option() {
    let files = Files::new();
    under_each_accel(|accel| {
        for options in [&[][..], &["--display"]] {
            let machine = run_under(accel).option("--platform", "powermac").args(options);
            let machine = machine.option("--screenshot", files.join("a.png"));
            let output = machine.eval(r#".( before) cr " screen" output .( after) cr"#).output();
            assert_eq!(output.exits(0).stdout, "before\nafter\n");
            assert_eq!(Screen::open(&files.join("a.png")).line(0), "after");
        }
    });
}

#[test]
fn a_client_draws_in_the_frame_buffer_by_its_address_or_by_its_bar() {
    const BLUE: [u8; 3] = [0, 0, 0xaa];
    let files = Files::new();
    let by_address = r#"uint8_t *frame = (uint8_t *)prom_getint(screen, "address", 0);"#;
    let by_bar = r#"prom_getprop(screen, "assigned-addresses", out, sizeof out);
        MAP(out[2], 0xf0000000, 0x80000, 0x2a); uint8_t *frame = (uint8_t *)0xf0000000;"#;
    let pseries = run().option("--platform", "pseries").args(["--display"]);
    for (machine, finding) in
        [(powermac(), by_address), (powermac(), by_bar), (pseries, by_address)]
    {
        let body = format!(
            r#"prom_phandle screen = prom_finddevice("screen"); {finding}
            frame[5 * prom_getint(screen, "linebytes", 0) + 3] = 1; show(frame[5 * 800 + 3]);"#
        );
        boot_on(machine.option("--screenshot", files.join("a.png")), &body).exits(0).prints("1 .");
        let screen = Screen::open(&files.join("a.png"));
        assert_eq!([screen.pixel(3, 5), screen.pixel(4, 5)], [BLUE, [0; 3]]);
    }
}
