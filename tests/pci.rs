//! The PCI bus against the PCI Bus Binding 2.1, on our own devices and on QEMU's.

use std::fs::File;

use crate::support::{Accel, Files, Okvm, okvm, run, run_under, under_each_accel};

/// `ints` and `strings` print the property that a path and a name give; `pci` calls a method of
/// the host bridge.
const PRELUDE: &str = r#"
" /pci" open-dev constant pci-ih
: pci pci-ih $call-method ;
: prop ( path len name len -- value len ) 2swap find-package 0= abort" no such node"
   get-package-property if ." absent" 0 0 then ;
: ints prop begin dup while decode-int ffffffff and u. repeat 2drop ;
: strings prop begin dup while decode-string type space repeat 2drop ;
: exists? find-package dup if nip then . ;
: why ( xt -- ) catch 0<> . ;
: c@@ " config-l@" pci u. ;
: map " map-in" pci ;
: enable ( config-addr -- ) 3 swap 4 + " config-w!" pci ;
"#;

/// Runs each line of Forth in one machine, and compares what it prints. Gives what came before.
#[track_caller]
pub fn check(machine: Okvm, cases: &[(&str, &str)]) -> String {
    let add = |machine: Okvm, case: &(&str, &str)| machine.eval(".( |)").eval(case.0);
    let output = cases.iter().fold(machine.eval(PRELUDE), add).output().exits(0).stdout;
    let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let mut printed = output.split('|');
    let before = printed.next().unwrap().to_owned();
    for (forth, expected) in cases {
        assert_eq!(words(printed.next().unwrap()), words(expected), "{forth}\nafter {before}");
    }
    before
}

fn qemu_with(devices: &[&str]) -> Okvm {
    let add = |machine: Okvm, device: &&str| machine.option("--qemu-device", device);
    devices.iter().fold(run_under(Accel::Qemu), add)
}

pub fn with_disks(machine: Okvm, files: &Files, count: usize) -> Okvm {
    File::create(files.join("blank")).unwrap().set_len(1 << 20).unwrap();
    let disk = format!("{},ro", files.join("blank").display());
    (0..count).fold(machine, |machine, _| machine.disk(&disk))
}

#[test]
fn the_host_bridge_has_the_bindings_properties_and_methods() {
    let cases = [
        (r#"" /pci" " device_type" strings"#, "pci"),
        (r#"" /pci" " #address-cells" ints " /pci" " #size-cells" ints"#, "3 2"),
        (r#"" /pci" " bus-range" ints " /pci" " bus-master-capable" ints"#, "0 0 ffffffff"),
        (r#"" /pci" " clock-frequency" prop decode-int .d 2drop"#, "33333333"),
        (
            r#"" /pci" " slot-names" prop decode-int ffffffff and u. decode-string type 2drop"#,
            "fffffffc slot2",
        ),
        (
            r#"" /pci" " ranges" ints"#,
            "2000000 0 80000000 0 80000000 0 60000000 3000000 40 0 40 0 40 0",
        ),
        (r#"" add-range" pci-ih ihandle>phandle find-method ."#, "0"),
        (
            r#"0 c@@ 2 " config-w@" pci u. b " config-b@" pci u. f800 c@@"#,
            "12378086 1237 6 ffffffff",
        ),
        (r#": odd 1 " config-w@" pci ; ' odd why"#, "-1"),
        (r#"5a 103c " config-b!" pci 103c " config-b@" pci u."#, "5a"),
        (r#": d " decode-unit" pci u. u. u. ; " 1F" d " 04,3" d"#, "f800 0 0 2300 0 0"),
        (r#"" nit2,1,0,3C0" d " mp2,0,10,8" d"#, "a1001100 0 3c0 42001010 0 8"),
        (r#"" xp2,0,20,100000004" d"#, "43001020 1 4"),
        (r#": bad " 20" d ; ' bad why : far " m2,0,10,100000000" d ; ' far why"#, "-1 -1"),
        (r#": e " encode-unit" pci type space ; 0 0 f800 e 0 0 2300 e"#, "1f 4,3"),
        (r#"3c0 0 a1001100 e 4 1 43001020 e"#, "nit2,1,0,3c0 xp2,0,20,100000004"),
        (r#"" intr-ack" pci 1234 0 " special-!" pci depth ."#, "0"),
        (
            r#"1000 " dma-alloc" pci dup 1000 false " dma-map-in" pci 2dup = .
               2dup 1000 " dma-sync" pci over swap 1000 " dma-map-out" pci 1000 " dma-free" pci"#,
            "-1",
        ),
        (
            r#"0 0 " 4,0" " /pci" begin-package my-space . my-address . . " x" device-name end-package"#,
            "2000 0 0",
        ),
        (r#"" /pci/host@0" " assigned-addresses" prop nip ."#, "0"),
        (r#"" /aliases" " disk" strings 1004 " config-w@" pci 7 and ."#, "/pci/disk@2 0"),
    ];
    let files = Files::new();
    under_each_accel(|accel| drop(check(with_disks(run_under(accel), &files, 1), &cases)));
}

#[test]
fn functions_without_fcode_get_the_bindings_names_and_ranges() {
    let devices = ["e1000,romfile=", "VGA,romfile=", "pci-testdev,membar=4G", "ES1370", "pci-ohci"];
    let cases = [
        (
            r#"" /pci/ethernet@2" " compatible" strings"#,
            "pci8086,100e.1af4.1100.3 pci8086,100e.1af4.1100 pci1af4,1100 pci8086,100e.3
             pci8086,100e pciclass,020000 pciclass,0200",
        ),
        (
            r#": e " /pci/ethernet" 2swap ints ; " vendor-id" e " device-id" e " revision-id" e
               " class-code" e " interrupts" e " subsystem-vendor-id" e " subsystem-id" e
               " min-grant" e " max-latency" e " devsel-speed" e"#,
            "8086 100e 3 20000 1 1af4 1100 0 0 0",
        ),
        (r#"" fcode-rom-offset" e space " cache-line-size" e"#, "absent absent"),
        (r#"" reg" e"#, "1000 0 0 0 0 2001010 0 0 0 20000 1001014 0 0 0 40"),
        (
            r#"" /pci/display@3" " reg" ints"#,
            "1800 0 0 0 0 42001810 0 0 0 1000000 2001818 0 0 0 1000
             a1001800 0 3b0 0 c a1001800 0 3c0 0 20 a2001800 0 a0000 0 20000",
        ),
        (r#"" /pci/display" " interrupts" ints"#, "absent"),
        (
            r#"" /pci/ide@1,1" " reg" ints"#,
            "900 0 0 0 0 1000920 0 0 0 10
             81000900 0 1f0 0 8 81000900 0 3f6 0 1 81000900 0 170 0 10 81000900 0 376 0 1",
        ),
        (r#"" /pci/ide" " fast-back-to-back" prop nip . " /pci/ide" " devsel-speed" ints"#, "0 1"),
        (r#"" /pci/isa@1" exists? " /pci/sound@5" exists? " /pci/usb@6" exists?"#, "-1 -1 -1"),
        // Ports keep bits 8 and 9 clear, and 4 GiB do not fit below 4 GiB.
        (
            r#"" /pci/pci1b36,5@4" " assigned-addresses" ints"#,
            "82002010 0 81021000 0 1000 81002014 0 1000 0 100 c3002018 40 0 1 0",
        ),
        ("2018 c@@ 201c c@@ 2810 c@@ 1014 c@@", "c 40 1401 1801"),
        // The sound card asks for a grant, so it is a master and learns the cache line: 64 bytes.
        (r#"" /pci/sound" " min-grant" ints 280c " config-b@" pci .d"#, "c 16"),
    ];
    check(qemu_with(&devices), &cases);
}

#[test]
fn nested_bridges_are_numbered_depth_first_and_forward_their_windows() {
    let devices = [
        "pci-bridge,id=a,chassis_nr=1,shpc=off",
        "pci-bridge,id=b,chassis_nr=2,shpc=off,bus=a,addr=1",
        "pci-bridge,id=empty,chassis_nr=3,shpc=off",
        "edu,bus=b,addr=2.0,multifunction=on",
        "pci-serial,bus=b,addr=2.5",
        "pci-testdev,bus=a,addr=3,membar=8G",
    ];
    let cases = [
        (r#": r " bus-range" ints ; " /pci" r " /pci/pci@2" r"#, "0 3 1 2"),
        (r#"" /pci/pci@2/pci@1" r " /pci/pci@3" r 1018 c@@"#, "2 2 3 3 20020100"),
        (r#"" /pci/pci@3" " ranges" ints space " /pci/pci@3" " min-grant" ints"#, "absent absent"),
        (
            r#"" /pci/pci@2" " ranges" ints"#,
            "1000000 0 1000 1000000 0 1000 0 2000 2000000 0 80000000 2000000 0 80000000 0 200000
             43000000 40 0 43000000 40 0 2 0",
        ),
        ("1020 c@@ 1024 c@@ 1028 c@@ 102c c@@", "80108000 fff10001 40 41"),
        (
            r#"" /pci/pci@2/pci@1" open-dev constant b : inner b $call-method ;
               " 2,5" " decode-unit" inner u. 2drop 21000 " config-l@" inner u."#,
            "21500 11e81234",
        ),
        // The teaching device's first register is its version.
        (r#"21000 enable 0 0 2021010 100 " map-in" inner constant edu edu rl@ u."#, "10000ed"),
        (r#"21500 enable 0 0 1021510 8 " map-in" inner 7 + 5a over rb! rb@ u."#, "5a"),
        (r#"" /pci/pci@2/pci@1/serial@2,5" exists?"#, "-1"),
        // Pin A of slot 2 is pin C of the inner bridge, and pin D of the outer one in slot 2.
        (
            r#"2103c " config-b@" inner .d 1 edu 60 + rl!
               a0 0 81000000 1 map a over rb! rb@ c and u."#,
            "10 4",
        ),
        (
            r#": row ( path len n -- ) >r " interrupt-map" prop r> 0 ?do decode-int drop loop ;
               : .cells 0 do decode-int u. loop ;
               " /pci/pci@2/pci@1" 48 row 4 .cells
               decode-int " /pci/pci@2" find-package drop = . 4 .cells 2drop"#,
            "1000 0 0 1 -1 10800 0 0 3",
        ),
        (
            r#"" /pci" 4d row 4 .cells decode-int
               " /isa/interrupt-controller" find-package drop = . 2 .cells 2drop
               " /pci" " interrupt-map-mask" ints"#,
            "1000 0 0 4 -1 a 0 1800 0 0 7",
        ),
        (
            r#": i " /isa/interrupt-controller" 2swap ; " interrupt-controller" i prop nip .
               " #interrupt-cells" i ints"#,
            "0 2",
        ),
    ];
    check(qemu_with(&devices), &cases);
}

#[test]
fn the_probe_list_chooses_slots_and_the_rest_can_be_probed_by_hand() {
    let files = Files::new();
    let cases = [
        (
            r#"" /pci" find-package drop child " reg" rot get-package-property drop decode-int u. 2drop"#,
            "1800",
        ),
        (r#"" /pci/@4" exists? " /pci/@5" exists? " /pci/@6" exists?"#, "0 0 0"),
        (r#"0 0 " 4" 2dup " probe-self" pci " disk2:0" open-dev 0<> ."#, "-1"),
        (r#"0 0 " 1c" 2dup " probe-self" pci " /pci/@1c" exists?"#, "0"),
        (
            r#"0 0 " 5" " /pci" begin-package " mine" device-name make-properties
               " assigned-addresses" get-my-property . assign-addresses end-package
               " /pci/mine@5" " vendor-id" ints " /pci/mine" " assigned-addresses" prop nip 0<> ."#,
            "-1 1af4 -1",
        ),
        (
            r#"" 2,6" " pci-probe-list" $setenv probe-pci " disk4:0" open-dev 0<> ."#,
            "pci-probe-list = 2,6 -1",
        ),
    ];
    let machine = with_disks(run(), &files, 5).option("--setenv", "pci-probe-list=3,2,zz");
    assert!(check(machine, &cases).contains("zz is not a slot"));
}

#[test]
fn a_package_is_interposed_on_a_pci_device_and_hidden_from_its_path() {
    let cases = [
        (
            r#"dev /packages
               new-device " filter" device-name : open true ; : close ;
               : who my-args type " who" $call-parent ; finish-device device-end
               0 0 " 9" " /pci" begin-package " disk" device-name
               my-address my-space encode-phys 0 encode-int encode+ 0 encode-int encode+ " reg" property
               : open " top" " filter" find-package drop interpose true ; : close ;
               : who ."  of the card" ; end-package
               " /pci/@9" open-dev constant card " who" card $call-method"#,
            "top of the card",
        ),
        (
            r#"" who" " /pci/disk@9/%filter:by-hand" open-dev $call-method"#,
            "by-handtop of the card",
        ),
    ];
    check(run(), &cases);
}

#[test]
fn qemu_devices_leave_our_slots_alone_and_need_qemu() {
    let files = Files::new();
    let machine = with_disks(okvm(["run", "--qemu-device", "edu"]), &files, 1);
    check(machine, &[(r#"" /pci/disk@2" exists? " /pci/pci1234,11e8@3" exists?"#, "-1 -1")]);

    let kvm = run_under(Accel::Kvm).option("--qemu-device", "edu");
    kvm.output().exits(2).logs("--qemu-device needs --accel qemu");
    qemu_with(&["no such,x=a b"]).output().exits(2).logs("'no such' is not a valid device");
    qemu_with(&["edu,romfile=missing"]).output().exits(2).logs("failed to find romfile");
    with_disks(qemu_with(&["edu,addr=2"]), &files, 1).output().exits(2).logs("not available");
    qemu_with(&["edu,help"]).output().exits(2).logs("it must name a device");
}
