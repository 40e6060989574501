//! Debian's kernel, started by Debian's GRUB and by the firmware. A boot is costly, so each one
//! checks many things.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use tempfile::TempPath;

use crate::{
    rig::Rig,
    support::{
        Accel, FileSystem, Files, Label, Output, interprets, run, run_under, succeed, tool,
        under_each_accel,
    },
};

/// All but the console are there to save time, and to bear with a loaded host.
pub const ARGUMENTS: &str = "console=ttyS0 quiet mitigations=off cryptomgr.notests init_on_alloc=0 \
                         no_timer_check nowatchdog tsc=reliable";
const MODULES: [&str; 6] =
    ["virtio_pci", "virtio_blk", "virtio_net", "virtio_rng", "crc32c_generic", "ext4"];
const MACHINE: &str = "--cpus 2 --disk disk.img,serial=Root-1 --net tftp=.,mac=02:00:00:00:12:75 \
                       --rng --fail-on panic";
/// All but the first page, and the video and BIOS area.
const ALL_OF_2112M: &str = "ram: 00001000-0009ffff 00100000-7fffffff 100000000-103ffffff\n";

pub fn tests(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests").join(name)
}

pub fn kernel() -> PathBuf {
    Path::new(succeed(&mut Command::new(tests("rig/kernel"))).trim_end()).join("vmlinuz")
}

/// The kernel, and an initramfs that runs the script `init` of this folder.
pub fn boot_files(init: &str, modules: &[&str]) -> Files {
    let files = Files::new().with("boot/vmlinuz", fs::read(kernel()).unwrap());
    let mut initramfs = Command::new(tests("rig/initramfs"));
    succeed(initramfs.arg(files.join("boot/initrd.img")).arg(tests(init)).args(modules));
    files
}

fn grub_disk() -> TempPath {
    let config =
        format!("linux /boot/vmlinuz {ARGUMENTS} end=poweroff\ninitrd /boot/initrd.img\nboot\n");
    let files = boot_files("linux/init", &MODULES);
    let files = files.with_grub("ieee1275/disk,msdos1", &["part_msdos", "ext2"], &config);
    files.disk(Label::Mbr, FileSystem::Ext4)
}

#[track_caller]
fn check_life(output: Output, disk: &Path) {
    let output = output.exits(0).prints("cpus: 2\n").prints("card: 02:00:00:00:12:75\n");
    let output = output.prints("the gateway answers").prints("serial: Root-1\nrandom: 99\n");
    assert!(!output.stdout.contains("complaint"), "{output:?}");
    let mut debugfs = tool("debugfs", "e2fsprogs");
    debugfs.args(["-R", "cat /proof", &format!("{}?offset={}", disk.display(), 1 << 20)]);
    assert_eq!(succeed(&mut debugfs), "written by Linux\n");
}

#[test]
fn under_qemu_grub_boots_linux_which_uses_every_device_and_powers_off() {
    let files = Files::new().with("disk.img", fs::read(grub_disk()).unwrap());
    let command = run_under(Accel::Qemu).in_folder(files.path()).args(MACHINE.split(' '));
    let output = command.option("--memory", "2112M").output();
    check_life(output.prints(ALL_OF_2112M), &files.join("disk.img"));
}

#[test]
fn under_kvm_in_the_rig_grub_boots_linux_which_uses_every_device_and_powers_off() {
    let rig = Rig::boot::<&str>([]);
    fs::copy(grub_disk(), rig.file("disk.img")).unwrap();
    // The rig's loopback is its own.
    let output = rig.run(&format!(
        "mkdir /run/www; seq 50000 >/run/www/file; busybox httpd -p 127.0.0.1:8000 -h /run/www
        okvm run --accel kvm {MACHINE} --net user </dev/null"
    ));
    // Shown only if the test fails.
    println!("{}", rig.run("cat /proc/uptime; dmesg | grep -i tsc; dmesg | tail").stdout);
    let output = output.prints("ram: 00001000-0009ffff 00100000-0fffffff\n");
    check_life(
        output.prints("lease of 10.0.2.15").prints("fetched: 1250025000\n"),
        &rig.file("disk.img"),
    );
}

#[test]
fn the_firmware_boots_linux_with_two_initrds_and_linux_can_reboot() {
    let files = boot_files("linux/init", &[]).with("extra", "from the second archive\n");
    let mut cpio = tool("sh", "dash");
    let archive = "echo extra | busybox cpio -o -H newc | gzip >second.img";
    succeed(cpio.current_dir(files.path()).args(["-c", archive]));
    let disk = files.disk(Label::Gpt, FileSystem::Fat16);
    let arguments = format!("{ARGUMENTS} initrd=initrd.img initrd=/second.img end=reboot");
    let command = run_under(Accel::Qemu).disk(&disk).option("--memory", "2112M");
    // The reset ends the first script, and the second runs after it.
    let command = command.eval(&format!(r"boot disk:1,\boot\vmlinuz {arguments}"));
    let output = command.eval(".( after the reset)").option("--fail-on", "panic").output().exits(0);
    let output = output.prints(&format!("cpus: 1\narguments: {arguments}\n"));
    let output = output.prints(ALL_OF_2112M).prints("from the second archive");
    assert!(!output.prints("after the reset").stdout.contains("complaint"));
}

/// A GRUB that runs these commands at once, and so takes little time where it is interpreted.
pub fn small_grub(commands: &str, modules: &[&str]) -> Files {
    let files = Files::new().with("config", commands);
    let mut mkimage = tool("grub-mkimage", "grub-common");
    mkimage.args([
        "-O",
        "i386-ieee1275",
        "-p",
        "(ieee1275/disk)",
        "-c",
        "config",
        "-o",
        "grub.elf",
    ]);
    succeed(mkimage.args(modules).current_dir(files.path()));
    files
}

#[test]
fn only_a_host_that_cannot_run_a_kernel_says_so_as_soon_as_one_is_read() {
    let disk = Files::new().with("vmlinuz", fs::read(kernel()).unwrap());
    let disk = disk.disk(Label::None, FileSystem::Ext4);
    let grub = small_grub("linux (ieee1275/disk)/vmlinuz\nhalt\n", &["ext2", "linux", "halt"]);
    let loading = run().disk(&disk).client(grub.join("grub.elf")).output();
    if !interprets(Accel::best()) {
        assert!(!loading.exits(0).stdout.contains("error"));
        return;
    }
    // These are the boot parameters as any loader leaves them.
    let handing_over = crate::support::assemble("movl $0x53726448, 0x8b202; incb 0x8b210; jmp .");
    let others = [kernel(), handing_over.to_path_buf()].map(|file| run().client(file).output());
    for output in others.into_iter().chain([loading]) {
        output.exits(3).logs("cannot run a Linux kernel").logs("--accel qemu");
    }
}

#[test]
fn grubs_reboot_resets_the_machine_and_its_exit_returns_to_the_firmware() {
    for (command, module, survives) in [("reboot", "reboot", false), ("exit", "minicmd", true)] {
        let grub = small_grub(&format!("echo leaving\n{command}\n"), &["echo", module]);
        under_each_accel(|accel| {
            let run = run_under(accel).client(grub.join("grub.elf")).eval(": mark ; boot");
            let output = run.eval(r#"." mark: " " mark" $find 0<> ."#).output().exits(0);
            output.prints("leaving").prints(if survives { "mark: -1 " } else { "mark: 0 " });
        });
    }
}
