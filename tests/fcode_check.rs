//! `okvm fcode check`, on ROMs that break each of its rules.

use serde_json::Value;

use crate::{fcode_evaluator::toke, support::*};

/// What a sound card's program does.
const SOUND: &str = r#"" widget" device-name
    : entry ( phys.hi size -- prop len ) >r 0 0 rot encode-phys 0 encode-int encode+ r> encode-int encode+ ;
    : own my-space + ; : reg! " reg" property ; 0 own 0 entry 2000010 own 1000 entry encode+ reg!
    : map 0 0 2000010 own 1000 " map-in" $call-parent ; : unmap 1000 " map-out" $call-parent ;
    : enable 2 4 own " config-w!" $call-parent ; : disable 0 4 own " config-w!" $call-parent ;
    map unmap "#;

fn rom(body: &str) -> Vec<u8> {
    let header = "tokenizer[ 1234 5678 ff0000 ]tokenizer pci-header";
    toke(&format!("{header} fcode-version3 hex {body} fcode-end pci-end"))
}

fn check(rom: &[u8], suffix: &str, flags: &[&str]) -> Output {
    let files = Files::new().with("card.rom", rom);
    let accel = if Accel::best() == Accel::Kvm { "kvm" } else { "qemu" };
    let command = okvm(["fcode", "check", &format!("card.rom{suffix}"), "--accel", accel]);
    command.args(flags).in_folder(files.path()).output()
}

fn json(output: &Output) -> Value {
    serde_json::from_str(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"))
}

/// Asserts that the findings are these: a rule, and a part of its message.
#[track_caller]
fn assert_finds(report: &Value, expected: &[(&str, &str)]) {
    let findings = report["findings"].as_array().unwrap();
    for (rule, part) in expected {
        let is_it =
            |at: &Value| at["rule"] == *rule && at["message"].as_str().unwrap().contains(part);
        assert!(findings.iter().any(is_it), "no {rule} with {part:?} in {findings:#?}");
    }
    assert_eq!(findings.len(), expected.len(), "{findings:#?}");
}

#[test]
fn a_sound_card_has_no_findings() {
    let methods = "external : open enable true ; : close disable ; : selftest map unmap 0 ;";
    let rom = rom(&format!("{SOUND} {methods}"));
    check(&rom, "", &["--open"])
        .exits(0)
        .prints("open and close passed\n")
        .prints("selftest passed\n")
        .prints("  name                     \"widget\"\n")
        .prints("  vendor-id                00001234  (firmware)\n")
        .prints("methods: open close selftest\n")
        .prints("With order=big,cells=64\n  nothing changes\n")
        .prints("0 errors, 0 warnings\n");
}

#[test]
fn each_breach_is_found_though_probing_passes() {
    let breaches = r#"suspend-fcode " a b" device-name " network" device-type
        " m" encode-bytes " model" property 0 0 " Big" property 1 encode-int " vendor-id" property
        0 own 4 entry 2000010 10 entry encode+ 2000008 own 10 entry encode+ reg!
        headers : load ; external : open true ; : close ; : read ; : write ;
        : unused t#212 t#279 t#7f0 lxjoin b#14 b#00 b#02 noop b#b2 ; b#b5 b#07 b#f1 b#bb
        map drop 10 " dma-alloc" $call-parent 10 false " dma-map-in" $call-parent drop
        20 alloc-mem enable ['] noop 100 alarm 0 0 my-self ihandle>phandle open-package >r
        t#11f " child" device-name 0 0 4 reg"#;
    let mut rom = rom(&format!("{SOUND} {breaches}"));
    let start = usize::from(rom[2]);
    (rom[start + 1], rom[start + 3]) = (3, !rom[start + 3]);
    let report = json(&check(&rom, "", &["--json"]).exits(0));
    assert_eq!(report["probed"], true);
    assert_finds(
        &report,
        &[
            ("header", "format is 3"),
            ("checksum", "the bytes sum to"),
            ("obsolete-token", "fcode-version (0x212)"),
            ("vendor-token", "us (0x279)"),
            ("unassigned-token", "0x7f0"),
            ("64-bit-token", "lxjoin"),
            ("reserved-token", "0x7f1"),
            ("branch-offset", "b?branch"),
            ("suspend-fcode", "before"),
            ("stack", "1 item on the data stack"),
            ("stack", "1 item on the return stack"),
            ("unfinished-node", "1 node"),
            ("open-instance", "1 instance"),
            ("alarm", "1 alarm"),
            ("leaked-mapping", "0x1000 bytes"),
            ("leaked-dma", "no dma-free"),
            ("leaked-dma", "no dma-map-out"),
            ("leaked-memory", "0x20 bytes"),
            ("name", "letters"),
            ("property-name", "Big"),
            ("property-value", "model"),
            ("missing-method", "load; it is defined, but not external"),
            ("missing-method", "decode-unit"),
            ("pci-enables", "0x2"),
            ("pci-property", "vendor-id"),
            ("pci-reg", "first entry"),
            ("pci-reg", "another function"),
            ("pci-reg", "no base address register"),
        ],
    );
}

#[test]
fn a_program_that_makes_nothing_lacks_name_and_reg() {
    let report = json(&check(&rom("drop"), "", &["--json"]).exits(0));
    assert_finds(
        &report,
        &[("stack", "1 item too few"), ("name", "no name"), ("pci-reg", "no reg")],
    );
}

#[test]
fn open_and_selftest_are_judged_too() {
    let methods = "external : open enable map true ; : close ; : selftest 3 ;";
    let report =
        json(&check(&rom(&format!("{SOUND} {methods}")), "", &["--json", "--open"]).exits(1));
    let expected = [
        ("stack", "open and close leaves 1 item"),
        ("leaked-mapping", "open and close"),
        ("pci-enables", "open and close"),
        ("selftest-failed", "code 3"),
    ];
    assert_finds(&report, &expected);
}

#[test]
fn the_report_tells_what_other_dialects_change() {
    let body = r#"" x" device-name create t 1 l, t c@ encode-int " first" property /n 8 = throw"#;
    let program = toke(&format!("fcode-version3 {body} fcode-end"));
    check(&program, "", &[])
        .exits(0)
        .prints("With order=big,cells=64\n  fails: /sbus/x@0,0: FCode offset")
        .prints("With order=little,cells=32\n  /sbus/x@0,0: first is 00000001, not 00000000\n");
    check(&program, ",cells=64", &[]).exits(1).prints("cells=32\n  does not fail with");
}

#[test]
fn a_failed_probe_exits_1_and_a_bad_file_2() {
    let failing = rom(r#"" a"(1b 0a)b" device-name t#7f0"#);
    let output = check(&failing, "", &[]).exits(1).prints("FAILED").logs("0x7f0 is unassigned");
    assert!(!output.stdout.contains('\x1b') && !output.stdout.contains("\nb"), "{output:?}");
    check(&rom(r#"" reset-all" evaluate"#), "", &[]).exits(1).logs("reset the machine");
    check(b"fcode-version3", "", &[]).exits(2).logs("neither a PCI ROM");
    check(&rom(SOUND)[..100], "", &[]).exits(2).logs("truncated");
}
