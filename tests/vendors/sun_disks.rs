//! Sun disk labels, as `sfdisk` writes them, and booting from a slice's boot block.

use std::{fs, os::unix::fs::FileExt};

use super::*;

/// The cylinder of `sfdisk`'s labels, in bytes. Slice a starts at the first, and d at the second.
const CYLINDER: u64 = 16065 * 512;
/// Where in its slice the boot block below finds the next stage.
const STAGE: u64 = 0x1_0000;

/// Reads 64 KiB from its own slice through the client services, and sets no size.
const BLOCK: &str = r#"
    " /openprom/client-services" find-package drop constant services
    : service ( ... name len -- ... ) services find-method drop execute ;
    " bootpath" " /chosen" find-package drop get-package-property drop
    2dup 1- type cr  drop " open" service constant disk
    10000 0 disk " seek" service drop
    10000 " load-base" evaluate disk " read" service drop
    disk " close" service
    " init-program" evaluate  ." prepared" cr  exit"#;

struct SunDisk(Files);

impl SunDisk {
    fn new() -> Self {
        let files = Files::new().with("tree/a.fth", "\\\n.( from slice d)");
        sh(
            &files,
            &[],
            "truncate -s 32M img
             printf 'label: sun\\nimg1: start=16065,size=16065,type=2\\n' > table
             echo 'img4: start=32130,size=16065,type=83' >> table
             sfdisk -q img < table
             mke2fs -qF -t ext2 -E offset=$((32130 * 512)) -d tree img 4M",
        );
        Self(files)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> &Self {
        let image = fs::File::options().write(true).open(self.0.join("img")).unwrap();
        image.write_all_at(bytes, offset).unwrap();
        self
    }

    fn fcode(&self, body: &str) -> Vec<u8> {
        fs::read(tokenize(&self.0, &program(body))).unwrap()
    }

    fn with_block(&self, body: &str) -> &Self {
        self.write(CYLINDER + 512, &self.fcode(body))
    }

    fn run(&self) -> Okvm {
        run().disk(self.0.join("img"))
    }

    fn boot(&self, device: &str) -> Output {
        self.run().option("--boot", device).output()
    }
}

fn a_out(text: &[u8]) -> Vec<u8> {
    [&[1, 3, 1, 7][..], &(text.len() as u32).to_be_bytes(), &[0; 24], text].concat()
}

#[test]
fn slices_go_by_letters_and_by_numbers() {
    let disk = SunDisk::new();
    let listed = disk.run().eval("dir disk").output().exits(0).stdout;
    let rows: Vec<Vec<_>> =
        listed.lines().skip(1).map(|row| row.split_whitespace().collect()).collect();
    assert_eq!(rows[0], ["a", "8225280", "8225280", "tag", "02"]);
    assert_eq!(rows[1][..3], ["d", "16450560", "8225280"]);
    for name in [r"disk:d,\a.fth", r"disk:4,\a.fth", r"disk:\a.fth", "disk:a.fth"] {
        disk.run().eval(&format!("fload {name}")).output().exits(0).prints("from slice d");
    }
    let start = |args| format!(r#"" offset-low" " disk:{args}" open-dev $call-method .d "#);
    let starts = ["a", "d", "nolabel"].map(start).concat();
    disk.run().eval(&starts).output().exits(0).prints("8225280 16450560 0 ");
    disk.run().eval("dir disk:b").output().exits(1).logs("there is no partition b");
    disk.write(3, b"!").run().eval("dir disk").output().exits(1).logs("wrong checksum");
}

#[test]
fn a_letter_is_still_a_file_on_other_disks() {
    let disk = Files::new().with("a", "\\\n.( the file a)").disk(Label::Mbr, FileSystem::Ext2);
    run().disk(&disk).eval("fload disk:a").output().exits(0).prints("the file a");
}

#[test]
fn a_boot_block_reads_the_next_stage_over_itself_and_that_is_started() {
    let disk = SunDisk::new();
    let stage = assemble("forth \".( second stage) cr\"\nservice \"exit\", 0\n.fill 20000");
    disk.with_block(BLOCK).write(CYLINDER + STAGE, &fs::read(&stage).unwrap());
    for device in ["disk", "disk:a"] {
        disk.boot(device).exits(0).prints("disk@2:a\nprepared\nsecond stage");
    }
    disk.boot("disk:d").exits(1).logs("partition d (ext");
    disk.write(CYLINDER + 512, &a_out(&disk.fcode(BLOCK)));
    disk.write(CYLINDER + STAGE, &disk.fcode(r#"." FCode stage""#));
    disk.boot("disk").exits(0).prints("prepared\nFCode stage");
}

#[test]
fn file_size_tells_init_program_the_length() {
    let disk = SunDisk::new();
    let sized = BLOCK.replace("\" init-program", "\" 9 to file-size file-size . init-program");
    disk.with_block(&sized).write(CYLINDER + STAGE, b"\\\n.( cut)nonsense");
    disk.boot("disk").exits(0).prints("9 prepared\ncut");
}

#[test]
fn a_sparc_program_gets_a_clear_stop() {
    let disk = SunDisk::new();
    // An ELF64 header for SPARC V9, with no segments.
    let mut elf = b"\x7fELF\x02\x02\x01\0\0\0\0\0\0\0\0\0\0\x02\0\x2b\0\0\0\x01".to_vec();
    elf.extend([0x10_0000_u64, 64, 0].iter().flat_map(|field| field.to_be_bytes()));
    elf.extend([0, 0, 0, 0, 0, 64, 0, 56]);
    let output = disk.with_block(BLOCK).write(CYLINDER + STAGE, &elf).boot("disk").exits(1);
    output.prints("prepared").logs("a SPARC program (ELF, entry point 0x100000)");
    let output = disk.write(CYLINDER + 512, &a_out(&[0x40, 0, 0, 2])).boot("disk").exits(1);
    output.logs("a SPARC program (a.out), since okvm has no SPARC processor");
}

#[test]
fn a_cd_boots_from_slice_f_and_keeps_its_files() {
    let files = Files::new().with("tree/a.fth", "\\\n.( from the ISO)");
    let block = fs::read(tokenize(
        &files,
        &program(
            r#"." booted " " bootpath" " /chosen"
        find-package drop get-package-property drop 1- type cr"#,
        ),
    ))
    .unwrap();
    fs::write(files.join("block"), [&[0; 512], &block[..], &[0; 8192]].concat()).unwrap();
    sh(&files, &[], "xorriso -as mkisofs -quiet -R -B ,,,,block -o cd tree");
    let command = run().option("--cdrom", files.join("cd")).eval(r"fload cdrom:,\a.fth");
    command.eval("boot cdrom").output().exits(0).prints("from the ISO").prints(":f\n");
}

#[test]
fn client_services_are_methods_with_the_first_argument_on_top() {
    let source = r#"" /openprom/client-services" find-package drop constant services
        : service services find-method drop execute ;
        0 1000 300000 " claim" service .  0 1000 300000 " claim" service .
        1000 300000 " release" service  0 1000 300000 " claim" service .
        20 pad " name"(00)" drop " /chosen"(00)" drop " finddevice" service " getprop" service
        pad swap 1- type"#;
    assert_eq!(forth(source), "300000 -1 300000 chosen");
    assert_eq!(forth(r#"5 " /openprom/client-services" open-dev . ."#), "0 5 ");
}
