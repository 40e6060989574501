//! Debian's unmodified GRUB, loaded by the firmware. The checks are the scenarios in `grub/`; the
//! tests here make the disks that those name.

use std::{collections::BTreeSet, fs, os::unix::fs::symlink, path::Path};

use crate::{
    scenarios::test_under,
    support::{Accel, FileSystem, Files, Label, under_each_accel},
};

const MENU: &str = "
menuentry 'First entry' { echo the wrong entry }
menuentry 'Second entry' { insmod hello; hello; halt }
";

/// A folder with one of the scenarios, and links to what it needs.
fn scenario(name: &str, needs: &[(&str, &Path)]) -> Files {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/grub").join(name);
    let files = Files::new().with(name, fs::read(source).unwrap());
    needs.iter().for_each(|(link, target)| symlink(target, files.join(link)).unwrap());
    files
}

fn menu_on_ext4() -> tempfile::TempPath {
    let files = Files::new().with_grub("ieee1275/disk,msdos1", &["part_msdos", "ext2"], MENU);
    files.disk(Label::Mbr, FileSystem::Ext4)
}

#[test]
fn from_ext4_on_mbr_and_fat_on_gpt_grub_shows_its_menu_takes_keys_and_halts() {
    let fat = Files::new().with_grub("ieee1275/disk,gpt1", &["part_gpt", "fat"], MENU);
    let (ext4, fat) = (menu_on_ext4(), fat.disk(Label::Gpt, FileSystem::Fat16));
    let files = scenario("menu.toml", &[("ext4-on-mbr.img", &ext4), ("fat-on-gpt.img", &fat)]);
    under_each_accel(|accel| {
        test_under(accel, &files).args(["menu.toml"]).output().exits(0).prints("2 passed");
    });
}

#[test]
fn a_disk_as_grub_install_leaves_it_boots_with_no_other_option() {
    let installed = Files::new().with_installed_grub("echo configured on $root\nhalt\n");
    let disk = installed.disk(Label::Mbr, FileSystem::Ext4);
    let files = scenario("installed.toml", &[("installed.img", &disk)]);
    under_each_accel(|accel| {
        test_under(accel, &files).args(["installed.toml"]).output().exits(0).prints("1 passed");
    });
}

#[test]
fn grub_given_as_the_client_reads_its_files_from_the_folder() {
    let folder = Files::new().with_grub("ieee1275/host", &["fat"], "hello\nhalt\n");
    let files = scenario("folder.toml", &[("folder", folder.path())]);
    test_under(Accel::best(), &files).args(["folder.toml"]).output().exits(0).prints("1 passed");
}

#[test]
fn grub_reports_an_injected_read_error_in_the_same_way_on_every_run() {
    let disk = menu_on_ext4();
    let files = scenario("read-error.toml", &[("ext4-on-mbr.img", &disk)]);
    let mut screens = BTreeSet::new();
    under_each_accel(|accel| {
        let command = test_under(accel, &files).args(["read-error.toml", "--logs", "logs"]);
        command.output().exits(0).prints("2 passed");
        for logs in fs::read_dir(files.join("logs")).unwrap() {
            let screen = fs::read_to_string(logs.unwrap().path().join("screen.txt")).unwrap();
            screens.insert(screen[screen.find("error:").unwrap()..].trim_end().to_owned());
        }
    });
    assert_eq!(screens.len(), 1, "{screens:#?}");
}
