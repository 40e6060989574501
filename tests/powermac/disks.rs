//! Finding the program on Apple's media.

use std::fs;

use super::{
    loading::{XCOFF_SHOWS, xcoff},
    powermac,
};
use crate::{
    apple_disks::sh,
    support::{Files, powerpc::assemble, succeed, tool},
};

/// Shows `bootpath` and its arguments.
const SHOW_PATH: &str = r#"\ A program
    : chosen " /chosen" find-package drop get-package-property drop 1- type cr ;
    " bootpath" chosen " bootargs" chosen"#;

#[test]
fn the_blessed_script_of_a_hybrid_cd_boots_by_the_maps_numbers() {
    let script = r#"<CHRP-BOOT><BOOT-SCRIPT>
        " screen" output load-base release-load-area
        boot &device;:&partition;,&directory;next from-&filename;
        </BOOT-SCRIPT></CHRP-BOOT>"#;
    let files = Files::new().with("tree/boot/start.b", script).with("tree/boot/next", SHOW_PATH);
    let files =
        files.with("tree/boot/loader", xcoff()).with("map", ".b Raw 'chrp' 'tbxi' \"script\"\n");
    let hfs = "genisoimage -quiet -r -hfs -part -map map -hfs-bless tree/boot";
    // This one has an MBR too, as grub-mkrescue's has.
    let hfs_plus = "xorriso -as mkisofs -hfsplus -hfsplus-file-creator-type chrp tbxi /boot/start.b \
        -hfs-bless-by p /boot -apm-block-size 2048 --protective-msdos-label -chrp-boot-part";
    for (maker, number) in [(hfs, 2), (hfs_plus, 3)] {
        let tools = [("genisoimage", "genisoimage"), ("xorriso", "xorriso")];
        sh(&files, &tools, &format!("rm -f img; {maker} -o img tree"));
        let machine = powermac().option("--cdrom", files.join("img"));
        let path = format!("/pci/scsi@2/cdrom@0,0:{number},\\\\next\nfrom-:tbxi\n");
        machine.clone().output().exits(0).prints(&path);
        for specifier in [
            format!(r"cd:{number},\boot\loader"),
            r"cd:,\boot\loader".into(),
            r"cd:0,\boot\loader".into(),
        ] {
            machine.clone().option("--boot", specifier).output().exits(0).prints(XCOFF_SHOWS);
        }
    }
}

/// A disk whose map's second entry has a 68000's driver, and whose third has boot code that belongs
/// at 0x200000. `change` may alter that entry.
fn with_boot_code(change: impl Fn(&mut [u8])) -> Files {
    let (elf, files) = (
        assemble(r#"address 20, _start; forth "u. bootpath type", 20; service "exit", 0"#),
        Files::new(),
    );
    let mut objcopy = tool("powerpc-linux-gnu-objcopy", "binutils-powerpc-linux-gnu");
    succeed(objcopy.args(["-O", "binary", "-j", ".text"]).arg(&elf).arg(files.join("code")));
    let (code, mut disk) = (fs::read(files.join("code")).unwrap(), vec![0; 1 << 20]);
    disk[..4].copy_from_slice(b"ER\x02\0");
    disk[9 * 512..][..code.len()].copy_from_slice(&code);
    for (number, processor) in [(1, ""), (2, "68000"), (3, "PowerPC")] {
        let entry = &mut disk[number * 512..][..512];
        // NetBSD's installboot gives the partition no true length.
        let fields = [(0, 0x504d_0000), (4, 3), (8, 4), (12, i32::MAX as u32), (88, 0x3b), (92, 5)];
        let boot = [(96, code.len() as u32), (100, 0x20_0000), (108, 0x20_0080)];
        for (at, value) in fields.into_iter().chain(boot) {
            entry[at..][..4].copy_from_slice(&u32::to_be_bytes(value));
        }
        entry[120..][..processor.len()].copy_from_slice(processor.as_bytes());
    }
    change(&mut disk[3 * 512..]);
    files.with("disk", disk)
}

#[test]
fn boot_code_goes_where_its_entry_of_the_map_says() {
    let files = with_boot_code(|_| {});
    let machine = powermac().disk(files.join("disk"));
    let machine = machine.eval(
        r#": bootpath " bootpath" " /chosen" find-package drop get-package-property drop 1- ;"#,
    );
    for specifier in ["", "hd:0", "hd:,%BOOT", "hd:3,%boot", "hd:%BOOT"] {
        let output = machine.clone().eval(&format!("boot {specifier}")).output();
        assert_eq!(output.exits(0).stdout, "200080 /pci/disk@2:0");
    }
    machine.eval("boot hd:2,%BOOT").output().exits(1).logs("partition 2 has no PowerPC boot code");
}

#[test]
fn damaged_boot_code_is_refused_with_the_cause() {
    for (at, value, cause) in [
        (88, 0x33, "the disk has no PowerPC boot code"),
        (92, u32::MAX, "its boot code goes beyond its end"),
        (96, u32::MAX, "its boot code goes beyond its end"),
        (108, 0x1f_fffc, "entry point is outside it"),
    ] {
        let files =
            with_boot_code(|entry| entry[at..][..4].copy_from_slice(&u32::to_be_bytes(value)));
        powermac()
            .disk(files.join("disk"))
            .option("--boot", "hd:,%BOOT")
            .output()
            .exits(1)
            .logs(cause);
    }
    let files = with_boot_code(|entry| [101, 109].into_iter().for_each(|at| entry[at] = 0));
    let output = powermac().disk(files.join("disk")).output().exits(1);
    output.logs("its boot code: 0x0..").logs("overlaps the interrupt vectors");
}
