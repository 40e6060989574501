//! Debian's GRUB and Linux, beside the firmware that their maintainers use under QEMU.

use std::{fs, path::Path, process::Command};

use tempfile::TempPath;

use crate::{
    AtPrompt, idle_load, kvm, medians, milliseconds, programs, row,
    support::{powerpc::*, *},
    time_to,
};

pub const ROWS: [(&str, fn()); 7] = [
    ("menu", menu),
    ("linux", linux),
    ("programs", programs::rows),
    ("checks", checks),
    ("scenarios", scenarios),
    ("waiting", waiting),
    ("x86", x86_menu),
];

const MENU: &str = "menuentry 'First entry' { halt }\nmenuentry 'Last entry' { halt }\n";
const MENU_SHOWN: &str = "Last entry";
pub const BOOT_LINUX: &str = "linux /kernel\ninitrd /initrd\nboot\n";
pub const HANDING_OVER: &str = "Booting Linux via __start";

pub fn okvm_on(accel: Accel, disk: &Path) -> Command {
    run_under(accel).option("--platform", "pseries").disk(disk).command()
}

fn qemu(program: &str, machine: &str, drive: String) -> Command {
    let mut qemu = tool(program, "qemu-system-ppc");
    qemu.args(["-M", machine, "-m", "1G", "-nographic", "-vga", "none", "-nic", "none"]);
    qemu.arg("-drive").arg(drive + ",format=raw,snapshot=on");
    qemu
}

fn slof_on(disk: &Path) -> Command {
    qemu("qemu-system-ppc64", "pseries", format!("file={},if=virtio", disk.display()))
}

pub fn time_until(text: &str, mut command: Command) -> f64 {
    time_to(|| AtPrompt::start(&mut command, text))
}

/// The median of several runs, for each one of a slow peer's.
fn typical(runs: usize, text: &str, command: impl Fn() -> Command) -> f64 {
    medians(runs, || [time_until(text, command())])[0]
}

fn menu() {
    const MEASURE: &str = "Process start to GRUB's menu";
    let (disk, cd) = (Files::new().prep_disk(MENU), rescue_cd(MENU));
    let drive = format!("file={},media=cdrom", cd.display());
    let [ours, emulated, slof, on_mac, open_bios] = medians(3, || {
        let mut open_bios = qemu("qemu-system-ppc", "mac99", drive.clone());
        open_bios.args(["-boot", "d"]);
        let on_mac = || kvm().option("--platform", "powermac").option("--cdrom", &cd).command();
        [
            typical(9, MENU_SHOWN, || okvm_on(Accel::Kvm, &disk)),
            typical(3, MENU_SHOWN, || okvm_on(Accel::Qemu, &disk)),
            time_until(MENU_SHOWN, slof_on(&disk)),
            typical(9, MENU_SHOWN, on_mac),
            time_until(MENU_SHOWN, open_bios),
        ]
    });
    row(&format!("{MEASURE}, from a PReP disk"), "ms", ours, "SLOF", slof);
    row("The same with `--accel qemu`", "ms", emulated, "SLOF", slof);
    row(&format!("{MEASURE}, on `powermac` from a CD"), "ms", on_mac, "OpenBIOS", open_bios);
}

/// With Debian's kernel as it is, and gzipped.
fn linux_disks() -> [TempPath; 2] {
    let [kernel, initrd] = ["vmlinux", "initrd.gz"].map(|name| debian("linux").join(name));
    let gzipped = tool("gzip", "gzip").arg("-c").arg(&kernel).output().unwrap().stdout;
    [fs::read(kernel).unwrap(), gzipped].map(|kernel| {
        let files = Files::new().with("kernel", kernel).with("initrd", fs::read(&initrd).unwrap());
        files.prep_disk(BOOT_LINUX)
    })
}

fn checks() {
    let ([plain, gzipped], menu) = (linux_disks(), Files::new().prep_disk(MENU));
    for (measure, disk, text) in [
        ("To GRUB's menu with `--check-client`", menu, MENU_SHOWN),
        ("To Linux's hand-over with it", plain, HANDING_OVER),
        ("With it and a gzipped kernel", gzipped, HANDING_OVER),
    ] {
        let [with, without] = medians(7, || {
            [&["--check-client"][..], &[]].map(|options| {
                let mut okvm = okvm_on(Accel::Kvm, &disk);
                okvm.args(options);
                time_until(text, okvm)
            })
        });
        row(measure, "ms", with, "without", without);
    }
}

fn linux() {
    let measures = ["Process start to Linux's hand-over", "The same with a gzipped kernel"];
    for (measure, disk) in measures.into_iter().zip(linux_disks()) {
        let [ours, slof] = medians(3, || {
            let ours = typical(5, HANDING_OVER, || okvm_on(Accel::Kvm, &disk));
            [ours, time_until(HANDING_OVER, slof_on(&disk))]
        });
        row(measure, "ms", ours, "SLOF", slof);
    }
}

fn scenarios() {
    const COUNT: usize = 200;
    let disk = Files::new().prep_disk(MENU);
    let files = (0..COUNT).fold(Files::new(), |files, number| {
        let scenario = format!(
            r#"fail-on = "error:"
            machine = {{ platform = "pseries", disk = '{}' }}
            step = [
                {{ expect-screen = "{MENU_SHOWN}", send = "c" }},
                {{ expect = "grub> ", send = "set n={number}; echo =$n\r" }},
                {{ expect = "={number}\n" }},
            ]"#,
            disk.display()
        );
        files.with(&format!("{number}.toml"), scenario)
    });
    let mut test = okvm(["test", "--accel", "kvm", "--jobs", "2"]).args([files.path()]).command();
    let passes = || assert!(succeed(&mut test).contains(&format!("{COUNT} passed")));
    let rate = 1000.0 * COUNT as f64 / milliseconds(passes);
    println!(
        "| {COUNT} scenarios that each boot GRUB and run a command, on two jobs | {rate:.1} a second | | |"
    );
}

fn waiting() {
    let disk = Files::new().prep_disk(MENU);
    let [ours, slof] = [okvm_on(Accel::Kvm, &disk), slof_on(&disk)].map(|mut command| {
        let machine = [AtPrompt::start(&mut command, MENU_SHOWN)];
        (idle_load(&machine), machine[0].resident_mib())
    });
    row("GRUB at its menu: of a core", "%", ours.0, "SLOF", slof.0);
    row("GRUB at its menu: resident", "MiB", ours.1, "SLOF", slof.1);
}

fn x86_menu() {
    let disk = Files::new().with_installed_grub(MENU).disk(Label::Mbr, FileSystem::Ext4);
    let [under_kvm, under_qemu] = medians(3, || {
        [Accel::Kvm, Accel::Qemu]
            .map(|it| time_until(MENU_SHOWN, run_under(it).disk(&disk).command()))
    });
    row("Process start to x86 GRUB's menu", "ms", under_kvm, "`--accel qemu`", under_qemu);
}
