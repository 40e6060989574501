//! What okvm says of a Linux that will not fit in RAM. `linux` checks the map of one that does.

use std::fs;

use crate::{
    linux::{ARGUMENTS, boot_files, kernel, small_grub},
    support::{Accel, FileSystem, Files, Label, Okvm, run_under, succeed, tool},
};

const INIT_SIZE: usize = 0x260;

/// The size that okvm advises, in a warning that has these words.
fn advice(command: Okvm, memory: &str, words: &str) -> String {
    let rest = command.option("--memory", memory).on_pipes().log_after(words);
    rest.split_once("--memory ").unwrap().1.split(' ').next().unwrap().into()
}

#[test]
fn an_initrd_that_unpacks_to_too_much_is_foretold_and_the_advised_size_boots() {
    let files = boot_files("linux/init", &[]);
    let archive =
        "truncate -s 100M zeros; echo zeros | busybox cpio -o -H newc | zstd >>boot/initrd.img";
    succeed(tool("sh", "dash").current_dir(files.path()).args(["-ec", archive]));
    let command = run_under(Accel::Qemu).in_folder(files.path()).client("boot/vmlinuz");
    let command = command.option("--initrd", "boot/initrd.img");
    let command = command.option("--boot", format!("{ARGUMENTS} end=poweroff"));
    let size = advice(command.clone(), "160M", "Linux is likely to run out of memory");
    let command = command.args(["--memory", &size, "--fail-on", "panic", "--fail-on", "failed"]);
    assert_eq!(command.output().exits(0).prints("cpus: 1").stderr, "");
}

#[test]
fn a_kernel_or_an_initrd_that_grub_has_no_room_for_gets_a_size_that_grub_loads_both_in() {
    // It never gets far, so its header can ask for the same room in each release.
    let mut kernel = fs::read(kernel()).unwrap();
    kernel[INIT_SIZE..][..4].copy_from_slice(&(32_u32 << 20).to_le_bytes());
    let files = Files::new().with("vmlinuz", kernel);
    let disk = files.with("initrd", vec![1; 64 << 20]).disk(Label::None, FileSystem::Ext4);
    let command = |then: &str| {
        let root = "(ieee1275/disk)";
        let config = format!("linux {root}/vmlinuz root=/dev/vda\ninitrd {root}/initrd\n{then}\n");
        let grub = small_grub(&config, &["ext2", "linux", "boot", "halt"]);
        (run_under(Accel::Qemu).disk(&disk).client(grub.join("grub.elf")), grub)
    };
    let (booting, _grub) = command("boot");
    let size = advice(booting.clone(), "40M", "no room for Linux");
    assert_eq!(advice(booting, "144M", "gives Linux no initrd"), size);
    let (halting, _grub) = command("halt");
    let output = halting.option("--memory", size).output().exits(0);
    assert!(!output.stdout.contains("error") && output.stderr.is_empty(), "{output:?}");
}
