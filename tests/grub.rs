//! Debian's unmodified GRUB, loaded by the firmware from a disk.

use std::path::Path;

use crate::support::{Accel, FileSystem, Files, Label, run, run_under, under_each_accel};

/// `hello` is not built in: its greeting shows that GRUB read a module from the disk.
const MENU: &str = "
menuentry 'First entry' { echo the wrong entry }
menuentry 'Second entry' { insmod hello; hello; halt }
";
const DOWN: &str = "\x1B[B";

fn choose_the_second_entry(accel: Accel, disk: &Path) {
    let command =
        run_under(accel).disk(disk).option("--boot", r"disk:1,\boot\grub\i386-ieee1275\core.elf");
    let mut session = command.option("--fail-on", "rescue>").on_terminal();
    session.expect_screen("GNU GRUB").expect_screen("*First entry").expect_screen(" Second entry");
    session.send(DOWN).expect_screen("*Second entry").send("\r");
    session.finish().exits(0).prints("Hello World");
}

#[test]
fn from_ext4_on_mbr_grub_shows_its_menu_takes_keys_and_halts() {
    let files = Files::new().with_grub("ieee1275/disk,msdos1", &["part_msdos", "ext2"], MENU);
    let disk = files.disk(Label::Mbr, FileSystem::Ext4);
    under_each_accel(|accel| choose_the_second_entry(accel, &disk));
}

#[test]
fn from_fat_on_gpt_grub_shows_its_menu_takes_keys_and_halts() {
    let files = Files::new().with_grub("ieee1275/disk,gpt1", &["part_gpt", "fat"], MENU);
    let disk = files.disk(Label::Gpt, FileSystem::Fat16);
    under_each_accel(|accel| choose_the_second_entry(accel, &disk));
}

#[test]
fn a_disk_as_grub_install_leaves_it_boots_with_no_other_option() {
    let files = Files::new().with_installed_grub("echo configured on $root\nhalt\n");
    let disk = files.disk(Label::Mbr, FileSystem::Ext4);
    under_each_accel(|accel| {
        let command = run_under(accel).disk(&disk).option("--fail-on", "rescue>");
        command.output().exits(0).prints("configured on ieee1275/").prints(",msdos1");
    });
}

#[test]
fn grub_given_as_the_client_reads_its_files_from_the_folder() {
    let files = Files::new().with_grub("ieee1275/host", &["fat"], "hello\nhalt\n");
    let command = run().client(files.join("boot/grub/i386-ieee1275/core.elf"));
    let command = command.option("--dir", files.path()).option("--fail-on", "rescue>");
    command.output().exits(0).prints("Hello World");
}
