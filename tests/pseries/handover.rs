//! The hand-over, with a small kernel that makes it as Linux does.

use std::fs;

use serde_json::Value;
use tempfile::TempPath;

use super::pseries;
use crate::{
    scenarios::test_under,
    support::{Accel, Files, powerpc::assemble, run, succeed, tool},
};

/// Calls `quiesce`, writes, and branches to its own base with a tree that has this `/chosen`.
fn kernel(chosen: &str) -> TempPath {
    kernel_entered_by("mtctr 9; bctr", chosen)
}

/// The same, with another branch to r9.
fn kernel_entered_by(branch: &str, chosen: &str) -> TempPath {
    let files = Files::new().with("tree.dts", format!("/dts-v1/; / {{ chosen {{ {chosen} }}; }};"));
    let mut dtc = tool("dtc", "device-tree-compiler");
    succeed(dtc.current_dir(files.path()).args(["-q", "-o", "tree.dtb", "tree.dts"]));
    assemble(&format!(
        r#"service "quiesce", 0
        forth ".( Booting) cr"
        address 3, tree; address 4, array; li 5, 0
        addi 9, 4, 12; {branch}
        .balign 1024; tree: .incbin "{}""#,
        files.join("tree.dtb").display()
    ))
}

const CHOSEN: &str = r#"bootargs = "root=\"a b\" \x1b[2J";
    linux,initrd-start = <0x210000>; linux,initrd-end = <0x210004>;"#;

#[test]
fn the_files_and_their_summary_are_saved_and_an_earlier_hand_overs_are_replaced() {
    let (files, client) = (Files::new().with("initrd", "1275"), kernel(CHOSEN));
    let machine = run().in_folder(files.path()).option("--handover", "new/out");
    let output = machine.clone().client(&client).option("--initrd", "initrd").output().exits(0);
    let output = output.prints("Booting").logs("a 32-bit big-endian kernel at 0x20000c");
    output.logs("initrd: 4 bytes at 0x210000").logs(r#""root=\"a b\" \u{1b}[2J""#);

    let read = |name: &str| fs::read(files.join("new/out").join(name));
    let summary: Value = serde_json::from_slice(&read("handover.json").unwrap()).unwrap();
    assert_eq!(summary["command-line"], "root=\"a b\" \x1B[2J");
    assert_eq!(
        (&summary["entry"], &summary["registers"]["r3"]),
        (&"0x20000c".into(), &"0x200400".into())
    );
    for (key, name) in [("kernel", "kernel.elf"), ("tree", "tree.dtb"), ("initrd", "initrd")] {
        let sum = succeed(tool("sha256sum", "coreutils").arg(files.join("new/out").join(name)));
        assert_eq!(summary[key]["sha256"], sum[..64]);
        assert_eq!(summary[key]["size"], read(name).unwrap().len());
    }
    assert_eq!(read("initrd").unwrap(), b"1275");
    let headers =
        succeed(tool("readelf", "binutils").arg("-hlW").arg(files.join("new/out/kernel.elf")));
    for part in ["PowerPC", "0x20000c", "0x001000 0x00200000 0x00000000 0x00400 0x00400 RWE"] {
        assert!(headers.contains(part), "{part}: {headers}");
    }

    let bare = kernel("");
    machine.client(&bare).output().exits(0);
    assert!(read("initrd").is_err());
}

#[test]
fn an_rfi_that_turns_translation_off_can_be_the_branch() {
    let client = kernel_entered_by("mtsrr0 9; mtsrr1 5; rfi", "");
    let output = run().option("--platform", "powermac").client(&client).output();
    output.exits(0).logs("a 32-bit big-endian kernel at 0x20000c");
}

#[test]
fn a_run_passes_only_if_all_that_it_waits_for_has_come() {
    let (files, client, quitter) = (Files::new(), kernel(""), assemble("blr"));
    let (machine, saving) = (run().in_folder(files.path()), ["--handover", "out"]);
    let expecting = |text| machine.clone().client(&client).option("--expect", text);
    expecting("never").output().exits(1).logs("handed over before the console showed \"never\"");
    expecting("never").args(saving).output().exits(1);
    fs::remove_dir_all(files.join("out")).unwrap();
    expecting("Boot").args(saving).option("--fail-on", "Booting").output().exits(1);
    assert!(!files.join("out/tree.dtb").exists());
    expecting("Boot").args(saving).output().exits(0);
    assert!(files.join("out/tree.dtb").exists());
    machine.client(&quitter).args(saving).output().exits(1).logs("before a kernel's hand-over");
}

#[test]
fn the_users_own_files_a_pc_and_an_initrd_outside_ram_are_refused() {
    let files = Files::new().with("initrd", "mine");
    let output = pseries().option("--handover", files.path()).output().exits(2);
    output.logs("initrd is not from an earlier hand-over");
    assert_eq!(fs::read(files.join("initrd")).unwrap(), b"mine");
    run().option("--handover", files.join("out")).output().exits(2).logs("see --platform");
    let wild = kernel("linux,initrd-start = <1>; linux,initrd-end = <0xffffffff 0>;");
    run()
        .client(&wild)
        .output()
        .exits(1)
        .logs("its initrd at 0x1..0xffffffff00000000 is not in RAM");
}

#[test]
fn scenarios_check_the_command_line_and_the_initrd() {
    let files = Files::new().with("kernel", fs::read(kernel(CHOSEN)).unwrap());
    let files = files.with("initrd", "1275").with("other", "1285").with("longer", "12750");
    for (step, status, told) in [
        ("expect-end = 'handover'\nexpect-initrd = 'initrd'", 0, "1 passed"),
        (
            "expect-command-line = 'root=\"a'\nexpect-command-line-pattern = '^root=.*J$'",
            0,
            "1 passed",
        ),
        ("send = ''", 0, "1 passed"),
        ("expect-command-line = 'quiet'", 1, "the kernel's command line is \"root="),
        ("expect-initrd = 'other'", 1, "the initrd first differs from the file at offset 0x2"),
        ("expect-initrd = 'longer'", 1, "the initrd has 4 bytes, and the file 5"),
        ("expect-initrd = 'absent'", 2, "cannot read absent"),
        ("expect-end = 'power-off'", 1, "the client has handed over to a kernel"),
    ] {
        let machine = "machine = { client = 'kernel', initrd = 'initrd', handover = 'out' }";
        fs::write(files.join("a.toml"), format!("{machine}\n[[step]]\n{step}")).unwrap();
        test_under(Accel::best(), &files).args(["a.toml"]).output().exits(status).prints(told);
    }
    assert_eq!(fs::read(files.join("out/initrd")).unwrap(), b"1275");
}

#[test]
fn rtas_reboots_and_powers_off() {
    let source = r#"
        #include "prom.h"
        static void start(const char *arguments, size_t length) {
            prom_cell base = 0x100000, again = 0, call[6] = {0, 0, 1};
            prom_call_method("instantiate-rtas", prom_open("/rtas"), 1, &base, 1, &base);
            prom_interpret("oem-banner? setenv oem-banner? true", 0, NULL, 1, &again);
            prom_puts(again ? "second\n" : "first\n");
            call[0] = prom_getint(prom_finddevice("/rtas"), again ? "power-off" : "system-reboot", 0);
            call[1] = again ? 2 : 0;
            ((void (*)(prom_cell *))base)(call);
            prom_puts("returned\n");
        }
        PROM_ENTRY(start)"#;
    let files = Files::new().with("client.c", source);
    let client = crate::support::powerpc::build(&files.join("client.c"), &["-O1"]);
    let output =
        run().client(&client).option("--fail-on", "returned").option("--timeout", "60").output();
    output.exits(0).prints("first\n").prints("second\n");
}
