//! Debian's unmodified GRUB.

use std::fs;

use crate::{
    apple_disks::sh,
    pseries::debian::{MENU, MENU_STEPS},
    scenarios::test_under,
    support::{
        Files,
        powerpc::{debian, grub_core, rescue_cd},
        under_each_accel,
    },
};

fn passes_the_menu(files: Files, medium: &str) {
    let scenario = format!("machine = {{ platform = 'powermac', {medium} = 'img' }}\n{MENU_STEPS}");
    let files = files.with("menu.toml", scenario);
    under_each_accel(|accel| {
        test_under(accel, &files).args(["menu.toml"]).output().exits(0).prints("1 passed");
    });
}

#[test]
fn grub_boots_from_its_rescue_cd() {
    passes_the_menu(Files::new().with("img", fs::read(rescue_cd(MENU)).unwrap()), "cdrom");
}

/// Laid out as `grub-install --macppc-directory` does, with the modules on ext4.
#[test]
fn grub_boots_from_an_hfs_bootstrap_partition() {
    let core = grub_core(&["-p", "(,apple3)/grub", "part_apple", "ext2"]);
    let files = Files::new().with("grub.elf", core).with("root/grub/grub.cfg", MENU);
    let script = format!(
        "cp -r '{}' root/grub; truncate -s 1M hfs; truncate -s 20M img
        hformat -l bootstrap hfs; folder=:System:Library:CoreServices
        hmkdir :System :System:Library $folder
        hcopy -r grub.elf $folder; hcopy -r root/grub/*/grub.chrp $folder:BootX
        hattrib -t tbxi -c chrp $folder:BootX; hattrib -b $folder; humount
        parted -s img mklabel mac mkpart boot hfs 1MiB 2MiB set 2 boot on mkpart root ext4 2MiB 18MiB
        dd if=hfs of=img bs=1M seek=1 conv=notrunc; mke2fs -qF -t ext4 -d root -E offset=2097152 img 16M",
        debian("grub").display()
    );
    sh(&files, &[("hformat", "hfsutils"), ("parted", "parted"), ("mke2fs", "e2fsprogs")], &script);
    passes_the_menu(files, "disk");
}
