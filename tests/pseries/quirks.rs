//! What each quirk changes for a client, and the faults of `open` and `seek`.

use std::fs;

use super::pseries;
use crate::{
    scenarios::test_under,
    support::{Accel, Files, Okvm, blank, okvm, powerpc::statements, run, succeed, tool},
};

const QUIRKS: [&str; 8] = [
    "small-rma",
    "memory-nodes",
    "one-cell",
    "cas-reboot",
    "ibm-names",
    "slow-devices",
    "few-instances",
    "dirty-memory",
];
const FIRST_UNIT: &str = "/vdevice/v-scsi@30000002/disk@8100000000000000";

fn with(command: Okvm, quirks: &[&str]) -> Okvm {
    quirks.iter().fold(command, |command, quirk| command.option("--quirk", quirk))
}

/// A folder with `client`, which runs these statements of C, and an empty disk.
fn client(body: &str) -> Files {
    Files::new()
        .with("client", fs::read(statements(body)).unwrap())
        .with("disk.img", vec![0; 1 << 20])
}

/// What that client has shown, on a machine with a blank disk.
fn shown(files: &Files, quirks: &[&str]) -> String {
    let command = pseries().in_folder(files.path()).client("client").disk("disk.img");
    let output = with(command, quirks).output().exits(0);
    output.stdout.lines().find_map(|line| line.strip_suffix(" .")).unwrap().into()
}

/// A machine's device tree, as libfdt reads it.
struct Tree(Files);

impl Tree {
    fn of(options: &[&str], quirks: &[&str]) -> Self {
        let (files, command) = (Files::new(), okvm(["dump-tree", "-o", "tree.dtb"]));
        with(command.args(options).in_folder(files.path()), quirks).output().exits(0);
        Self(files)
    }

    fn get(&self, option: &str, query: &[&str]) -> String {
        let mut fdtget = tool("fdtget", "device-tree-compiler");
        succeed(fdtget.arg(option).arg(self.0.join("tree.dtb")).args(query)).trim_end().into()
    }

    fn cells(&self, node: &str, property: &str) -> String {
        self.get("-tx", &[node, property])
    }

    /// The `reg` of each memory node.
    fn memory(&self) -> Vec<String> {
        let nodes = self.get("-l", &["/"]);
        let nodes = nodes.lines().filter(|node| node.starts_with("memory@"));
        nodes.map(|node| self.cells(&format!("/{node}"), "reg")).collect()
    }
}

const PSERIES: &[&str] = &["--platform", "pseries"];

#[test]
fn the_list_the_manual_and_the_matrix_have_each_quirk() {
    let listed = okvm(["quirks"]).output().exits(0).stdout;
    let names: Vec<_> = listed.lines().filter_map(|line| line.split(' ').next()).collect();
    assert_eq!(names, QUIRKS);
    let manual = include_str!("../../docs/quirks.md");
    let matrix = include_str!("../../examples-powerpc/all-quirks.toml");
    for name in names {
        assert!(manual.contains(&format!("\n### `{name}`\n")), "{name}");
        assert!(matrix.contains(&format!("\n{name}.quirk = [\"{name}\"]")), "{name}");
    }
}

#[test]
fn a_wrong_quirk_is_refused_with_advice() {
    with(pseries(), &["smal-rma"]).output().exits(2).logs("did you mean `small-rma`?");
    with(run(), &["IBM-Names"]).output().exits(2).logs("ibm-names is for --platform pseries");
    let large = with(pseries(), &["one-cell"]).option("--memory", "3G");
    large.output().exits(2).logs("use --memory 2G or less");
    let files = Files::new().with("vm.toml", "\nquirk = ['one-cel']");
    let output = run().in_folder(files.path()).option("--config", "vm.toml").output().exits(2);
    output.logs("vm.toml:2").logs("did you mean `one-cell`?");
}

#[test]
fn in_a_small_first_range_nothing_above_it_can_be_claimed() {
    let tree = Tree::of(PSERIES, &["small-rma"]);
    assert_eq!(tree.memory(), ["0 0 0 8000000", "0 8000000 0 38000000"]);
    assert_eq!(tree.cells("/memory@0", "available"), "0 4000 0 7ffc000");
    let files = client(
        "show(prom_claim(0x7fff000, 0x2000, 0)); show(prom_claim(0x10000000, 0x1000, 0));
        show(prom_claim(0, 0x8000000, 0x1000)); show(prom_claim(0, 0x1000, 0x1000) < 0x8000000);",
    );
    assert_eq!(shown(&files, &["small-rma"]), "ffffffff ffffffff ffffffff 1");
    assert_eq!(shown(&files, &[]), "7fff000 10000000 2ffb0000 0");
}

#[test]
fn each_of_several_memory_nodes_tells_only_of_its_own_range() {
    let tree = Tree::of(PSERIES, &["memory-nodes"]);
    let quarters = [0, 1, 2, 3].map(|index| format!("0 {:x} 0 10000000", index << 28));
    assert_eq!(tree.memory(), quarters);
    assert_eq!(tree.cells("/memory@0", "available"), "0 4000 0 fffc000");
    assert_eq!(tree.cells("/memory@30000000", "available"), "0 30000000 0 7fb0000");
    let files = client(
        r#"uint32_t free[4];
        show(prom_claim(0xffff000, 0x2000, 0));
        prom_getprop(prom_finddevice("/memory@10000000"), "available", free, sizeof free);
        show(free[1]); show(free[3]);"#,
    );
    assert_eq!(shown(&files, &["memory-nodes"]), "ffff000 10001000 ffff000");
}

#[test]
fn the_memory_nodes_cover_all_ram_whatever_its_size() {
    for (memory, expected) in [
        ("32M", &["0 0 0 2000000"][..]),
        ("129M", &["0 0 0 8000000", "0 8000000 0 100000"]),
        (
            "3G",
            &[
                "0 0 0 8000000",
                "0 8000000 0 28000000",
                "0 30000000 0 28000000",
                "0 58000000 0 28000000",
                "1 0 0 40000000",
            ],
        ),
    ] {
        let options = [PSERIES, &["--memory", memory]].concat();
        assert_eq!(Tree::of(&options, &["small-rma", "memory-nodes"]).memory(), expected);
    }
}

#[test]
fn with_one_cell_the_root_s_children_and_their_methods_agree() {
    let tree = Tree::of(PSERIES, &["one-cell"]);
    assert_eq!(["#address-cells", "#size-cells"].map(|name| tree.cells("/", name)), ["1", "1"]);
    assert_eq!(tree.memory(), ["0 40000000"]);
    assert_eq!(tree.cells("/memory@0", "available"), "4000 37fac000");
    assert_eq!(tree.cells("/pci", "ranges"), "2000000 0 80000000 80000000 0 60000000");
    assert_eq!(Tree::of(&[], &["one-cell"]).cells("/isa", "ranges"), "0 a0000 a0000 60000");
    let files = client(
        r#"prom_ihandle memory = prom_getint(prom_finddevice("/chosen"), "memory", 0);
        prom_ihandle mmu = prom_getint(prom_finddevice("/chosen"), "mmu", 0);
        prom_cell got[3] = {0};
        show(prom_call_method("claim", memory, PROM_CELLS(0, 0x1000, 0x800000), 1, got));
        show(got[0]);
        show(prom_call_method("release", memory, PROM_CELLS(0x1000, 0x800000), 0, got));
        show(prom_claim(0x800000, 0x1000, 0));
        prom_call_method("translate", mmu, PROM_CELLS(0x800000), 3, got);
        show(got[2]);"#,
    );
    assert_eq!(shown(&files, &["one-cell"]), "0 800000 0 800000 800000");
}

#[test]
fn a_new_request_reboots_the_same_program_into_a_larger_first_range() {
    let files = client(
        r#"static const uint8_t request[48] = {
            255, 255, 255, 254, 15, 0, 0, 5, 1, 1, 0, 0, 32, [38] = 1, [39] = 0x80,
        };
        prom_phandle chosen = prom_finddevice("/chosen");
        uint32_t reg[4];
        char text[16];
        prom_cell failed = -1;
        prom_getprop(chosen, "bootargs", text, sizeof text);
        prom_puts(text);
        prom_getprop(prom_finddevice("/options"), "ibm,fw-nbr-reboots", text, sizeof text);
        prom_puts(text);
        show(prom_getint(chosen, "ibm,client-architecture-support-reboot", -1));
        prom_getprop(prom_finddevice("/memory"), "reg", reg, sizeof reg);
        show(reg[3]);
        prom_setprop(chosen, "bootargs", "lost", 5);
        prom_call_method("ibm,client-architecture-support", prom_open("/"),
            PROM_CELLS((prom_cell)request), 1, &failed);
        show(failed);"#,
    );
    let command = with(pseries(), &["cas-reboot", "small-rma"]).in_folder(files.path());
    let command = command.client("client").eval("boot kept=");
    // That reboot is a part of booting, so it does not end the run as the next one does.
    let once = command.clone().args(["--no-reboot"]).eval("reset-all").eval(".( later)").output();
    assert!(!once.exits(0).prints("kept=11 18000000 0 .").stdout.contains("later"));
    let output = command.eval("boot again=").output().exits(0);
    let expected = "kept=00 8000000 kept=11 18000000 0 .\nagain=00 18000000 0 .";
    output.prints(expected).logs("makes reboot number 1");
}

#[test]
fn the_pair_that_ends_a_requests_processors_matches_under_its_mask() {
    // GRUB's pair for any processor, and then one that only a POWER5 matches.
    let files = client(
        r#"static const uint32_t requests[][3] = { { 0, -1 }, { 0xffff0000, 0x3a0001 } };
        for (int n = 0; n < 2; n++) {
            prom_cell failed = 1;
            prom_call_method("ibm,client-architecture-support", prom_open("/"),
                PROM_CELLS((prom_cell)requests[n]), 1, &failed);
            show(failed);
        }
        show(prom_getint(prom_child(prom_finddevice("/cpus")), "cpu-version", 0));"#,
    );
    assert_eq!(shown(&files, &[]), "0 ffffffff 4e1202");
}

#[test]
fn under_ibm_s_names_disks_are_virtual_scsi_units_with_no_aliases() {
    let program = client(
        r#"char path[100];
        prom_getprop(prom_finddevice("/chosen"), "bootpath", path, sizeof path);
        prom_puts(path);
        prom_ihandle blank = prom_open("/vdevice/v-scsi@30000002/disk@8100000000000000:0");
        show(prom_open("disk")); show(prom_seek(blank, 510)); show(prom_write(blank, "IBM", 3));
        prom_close(blank);"#,
    );
    let boot = Files::new().behind_prep(&fs::read(program.join("client")).unwrap());
    let empty = blank(1 << 20);
    let output = with(pseries(), &["ibm-names"]).disk(&empty).disk(&boot).output().exits(0);
    output.prints("/vdevice/v-scsi@30000002/disk@8200000000000000:10 0 3 .");
    assert_eq!(&fs::read(&empty).unwrap()[509..514], b"\0IBM\0");

    let tree = Tree::of(&[PSERIES, &["--disk", empty.to_str().unwrap()]].concat(), &["ibm-names"]);
    assert!(tree.get("-ts", &["/", "model"]).starts_with("IBM,"));
    assert_eq!(tree.get("-ts", &[FIRST_UNIT, "device_type"]), "block");
    assert!(!tree.get("-p", &["/aliases"]).contains("disk"));
}

#[test]
fn slow_devices_take_their_time_to_open_read_and_close() {
    let files = client(
        r#"char byte;
        prom_cell begun = prom_milliseconds();
        prom_ihandle disk = prom_open("disk:0");
        prom_cell opened = prom_milliseconds();
        for (int i = 0; i < 200; i++)
            prom_read(disk, &byte, 1);
        prom_cell read = prom_milliseconds();
        prom_close(disk);
        show(opened - begun >= 100); show(read - opened >= 200);
        show(prom_milliseconds() - read >= 100);"#,
    );
    assert_eq!(shown(&files, &["slow-devices"]), "1 1 1");
}

#[test]
fn few_instances_can_be_open_and_a_disk_only_once() {
    let files = client(
        r#"prom_ihandle disk = prom_open("disk:0");
        int count = 0;
        show(prom_open("/pci/disk:0") != 0);
        while (count < 16 && prom_open("/"))
            count++;
        show(count);
        prom_close(disk);
        show(prom_open("disk:0") != 0);"#,
    );
    assert_eq!(shown(&files, &["few-instances"]), "0 7 1");
    assert_eq!(shown(&files, &[]), "1 10 1");
}

#[test]
fn dirty_memory_is_in_claims_in_the_bss_and_in_low_ram_but_spares_data() {
    let files = client(
        "static volatile uint32_t bss[64], data = 0x1275;
        show(bss[63]); show(data); show(*(uint32_t *)0x1000000);
        show(((uint32_t *)prom_claim(0, 0x10000, 0x1000))[0x3fff]);",
    );
    assert_eq!(shown(&files, &["dirty-memory"]), "a5a5a5a5 1275 a5a5a5a5 a5a5a5a5");
    assert_eq!(shown(&files, &[]), "0 1275 0 0");
}

#[test]
fn the_faults_of_open_and_seek_strike_the_calls_that_they_name() {
    const SCENARIO: &str = r#"
        machine = { client = "client", disk = "disk.img" }
        matrix = { plain.quirk = [], ibm.quirk = "ibm-names" }
        fault = [
            { fail-open = 2, device = "disk" },
            { fail-open = 6, onward = true },
            { fail-seek = 2 },
            { fail-seek = 4, device = "disk", onward = true },
        ]
        step = [{ expect = "1 1 0 1 1 0 0 0 ffffffff 1 0 ffffffff ffffffff ." }]"#;
    let files = client(
        r#"const char *path = prom_finddevice("disk") == -1 ? "/vdevice/v-scsi/disk:0" : "disk:0";
        prom_ihandle disk = prom_open(path);
        char byte;
        show(disk != 0); show(prom_open("/") != 0);
        for (int i = 0; i < 5; i++)
            show(prom_open(path) != 0);
        show(prom_seek(disk, 0xfffff)); show(prom_seek(disk, 0));
        show(prom_read(disk, &byte, 1) + prom_read(disk, &byte, 1));
        for (int i = 0; i < 3; i++)
            show(prom_seek(disk, 0));"#,
    );
    let files = files.with("faults.toml", SCENARIO);
    test_under(Accel::best(), &files).args(["faults.toml"]).output().exits(0).prints("2 passed");
}
