//! Debian's unmodified GRUB and Linux for ppc64el.

use std::{
    fs,
    os::unix::fs::symlink,
    path::Path,
    process::{Command, Stdio},
};

use super::pseries;
use crate::{
    scenarios::test_under,
    support::{
        Accel, Files,
        powerpc::{debian, grub_core, rescue_cd},
        run, succeed, tool, under_each_accel,
    },
};

pub const MENU: &str = "
menuentry 'First entry' { echo the wrong entry }
menuentry 'Second entry' { insmod hello; hello; halt }
";

/// A scenario that goes through it, but for its machine.
pub const MENU_STEPS: &str = r#"
fail-on = ["error:", "rescue>", "the wrong entry"]
deny = "all"
allow = "nonstandard-method"
step = [
    { expect-screen = "*First entry", keys = ["down"] },
    { expect-screen = "*Second entry", keys = ["enter"] },
    { expect = "Hello World", expect-end = "power-off" },
]"#;

#[test]
fn from_a_prep_disk_and_from_a_cd_grub_shows_its_menu_takes_keys_and_halts() {
    let machines =
        "machine.platform = 'pseries'\nmatrix.disk.disk = 'disk.img'\nmatrix.cd.cdrom = 'cd.iso'";
    let (files, disk) = (
        Files::new().with("menu.toml", [machines, MENU_STEPS].concat()),
        Files::new().prep_disk(MENU),
    );
    symlink(&disk, files.join("disk.img")).unwrap();
    fs::copy(rescue_cd(MENU), files.join("cd.iso")).unwrap();
    under_each_accel(|accel| {
        test_under(accel, &files).args(["menu.toml"]).output().exits(0).prints("2 passed");
    });
    for (option, medium) in [("--disk", "disk.img"), ("--cdrom", "cd.iso")] {
        let output = run().option(option, files.join(medium)).output().exits(1);
        output.logs("(PowerPC), not x86; start okvm with --platform pseries");
    }
}

#[test]
fn grub_loads_by_tftp_when_no_disk_boots() {
    let config = Files::new().with("grub.cfg", "hello\nhalt\n");
    let config = config.join("grub.cfg");
    let core = grub_core(&["-p", "/", "-c", config.to_str().unwrap(), "hello", "halt"]);
    let served = Files::new().with("boot/grub/powerpc-ieee1275/core.elf", core);
    let empty = crate::support::blank(1 << 20);
    let command =
        pseries().disk(&empty).option("--net", format!("tftp={}", served.path().display()));
    command.output().exits(0).prints("Hello World");
}

fn with_linux(files: Files) -> Files {
    let [kernel, initrd] = ["vmlinux", "initrd.gz"].map(|name| debian("linux").join(name));
    files.with("vmlinux", fs::read(kernel).unwrap()).with("initrd.gz", fs::read(initrd).unwrap())
}

fn first_code_block(page: &str, start: &str) -> String {
    let page = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs").join(page);
    let text = fs::read_to_string(page).unwrap();
    text[text.find(start).unwrap()..].split("```").next().unwrap().into()
}

#[test]
fn grub_hands_over_to_linux_and_qemu_takes_the_saved_files_on_to_user_space() {
    const LINE: &str = "console=hvc0 rdinit=/bin/echo panic=-1 -- the word is 1275";
    let config = format!("linux /vmlinux {LINE}\ninitrd /initrd.gz\nboot\n");
    let (disk, files) = (with_linux(Files::new()).prep_disk(&config), Files::new());
    let command = pseries().in_folder(files.path()).disk(&disk).option("--handover", "out");
    let command =
        command.option("--expect", "Booting Linux via __start").option("--fail-on", "error:");
    command.output().exits(0).logs("handed over to a 64-bit little-endian kernel at 0x2000000");

    let original = fs::read(debian("linux").join("initrd.gz")).unwrap();
    assert!(fs::read(files.join("out/initrd")).unwrap() == original);
    let mut dtc = tool("dtc", "device-tree-compiler");
    let tree = succeed(dtc.args(["-q", "-I", "dtb"]).arg(files.join("out/tree.dtb")));
    assert!(tree.contains(&format!("bootargs = \"BOOT_IMAGE=/vmlinux {LINE}\";")), "{tree}");

    tool("qemu-system-ppc64", "qemu-system-ppc");
    let documented = first_code_block("powerpc.md", "qemu-system-ppc64 -M");
    let mut shell = tool("timeout", "coreutils");
    shell.args(["300", "sh", "-c", &documented]).current_dir(files.path()).stdin(Stdio::null());
    let console = succeed(&mut shell).replace('\r', "");
    assert!(console.contains("as init process\nthe word is 1275\n"), "{console}");
}

#[test]
fn a_gzipped_kernel_and_one_given_directly_get_their_command_lines_and_initrds() {
    const SCENARIO: &str = r#"
        timeout = 600
        fail-on = "error:"
        deny = "all"
        allow = "nonstandard-method"
        matrix.grub = { platform = "pseries", disk = "disk.img" }
        matrix.direct = { client = "vmlinux", initrd = "initrd.gz", boot = "root=/dev/vda2", cpus = 4 }
        [[step]]
        expect = "Booting Linux via __start"
        expect-end = "handover"
        expect-command-line = "root=/dev/vda2"
        expect-initrd = "initrd.gz""#;
    let on_disk = with_linux(Files::new());
    succeed(tool("gzip", "gzip").arg("-1").arg(on_disk.join("vmlinux")));
    let disk = on_disk.prep_disk("linux /vmlinux.gz root=/dev/vda2\ninitrd /initrd.gz\nboot\n");
    let files = with_linux(Files::new().with("linux.toml", SCENARIO));
    symlink(&disk, files.join("disk.img")).unwrap();
    test_under(Accel::best(), &files).args(["linux.toml"]).output().exits(0).prints("2 passed");
}

/// A copy of the PowerPC examples, with their disk made.
fn examples() -> Files {
    let (files, root) = (Files::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join(".."));
    for entry in fs::read_dir(root.join("examples-powerpc")).unwrap().map(Result::unwrap) {
        if entry.path().is_file() {
            fs::create_dir_all(files.join("examples")).unwrap();
            fs::copy(entry.path(), files.join("examples").join(entry.file_name())).unwrap();
        }
    }
    for name in ["scripts", "guest-stub"] {
        symlink(root.join(name), files.join(name)).unwrap();
    }
    succeed(&mut Command::new(files.join("examples/make-disk")));
    files
}

#[test]
fn the_examples_pass_and_with_no_quirk_their_failures_are_gone() {
    let files = examples();
    test_under(Accel::best(), &files).args(["examples"]).output().exits(0).prints("15 passed");
    let grub = || pseries().disk(files.join("examples/out/disk.img")).option("--fail-on", "error:");
    let initrd = fs::metadata(debian("linux").join("initrd.gz")).unwrap().len();
    let large = grub().option("--boot", "default=large").output().exits(0);
    large.logs(&format!("initrd: {} bytes", 2 * initrd.next_multiple_of(4) + initrd));
    grub().option("--boot", "default=alias").output().exits(0).logs("handed over");
    let client = run().client(files.join("examples/out/negotiate.elf"));
    client.output().exits(0).prints("The kernel starts");
}

#[test]
fn linux_sees_its_first_range_and_has_it_grown_by_a_reboot() {
    for (quirks, top) in [
        (&["small-rma"][..], 0x800_0000),
        (&["memory-nodes", "one-cell"], 0x1000_0000),
        (&["small-rma", "cas-reboot", "dirty-memory"], 0x2000_0000),
    ] {
        let command = run().client(debian("linux").join("vmlinux"));
        let command = command.args(quirks.iter().flat_map(|quirk| ["--quirk", quirk]));
        let output = command.output().exits(0).logs("handed over");
        output.prints(&format!("rmo_top      : {top:016x}"));
    }
}

#[test]
fn under_ibm_s_names_grub_boots_from_a_cd_and_finds_the_other_disks() {
    let cd = rescue_cd("search --file --set=found /marker\necho at $found\nhalt\n");
    let folder = Files::new().with("marker", "here");
    let command = pseries().option("--quirk", "ibm-names").option("--cdrom", &cd);
    let output = command.option("--dir", folder.path()).output().exits(0);
    output.prints("at ieee1275//vdevice/v-scsi@30000002/disk@8100000000000000");
}

#[test]
fn the_adapter_for_grub_s_tests_gives_just_what_grub_writes_to_the_serial_line() {
    const CONFIG: &str = "insmod serial; serial ieee1275/hvterm
        terminfo serial_ieee1275/hvterm dumb; terminal_output serial_ieee1275/hvterm
        hello; terminal_output console; halt";
    const COMMON: &str = "-M pseries -no-reboot -nographic -monitor file:/dev/null \
        -fw_cfg name=etc/sercon-port,string=0 -serial file:/dev/stdout";
    let image = rescue_cd(CONFIG);
    let adapter = |options: &str| {
        let mut script =
            Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/qemu-for-grub"));
        script.env("OKVM", env!("CARGO_BIN_EXE_okvm")).args(COMMON.split_whitespace());
        script.args(options.split(' ')).arg(&image);
        script
    };
    for options in ["-boot c -m 512M -hda", "-boot d -cdrom"] {
        assert_eq!(succeed(&mut adapter(options)).trim(), "Hello World");
    }
    assert_eq!(adapter("-fda").output().unwrap().status.code(), Some(2));
}
