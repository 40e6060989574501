//! Assembles small PowerPC clients, and lays out Debian's PowerPC GRUB.

use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    process::Command,
};

use tempfile::{NamedTempFile, TempPath};

use super::{Files, blank, succeed, tool};

/// Keeps the handler in r31, and defines macros that work in any mode and at any address:
/// `address R, LABEL`; `cell R, LABEL`, which stores a register as a cell; `service "name",
/// RESULTS, ARGUMENT...`, which leaves the first result in r3; and `forth "text", ARGUMENT...`,
/// whose arguments are registers, the top of the stack first.
const PRELUDE: &str = r#"
.macro address register, label
    bcl 20, 31, 9f
9:  mflr \register
    addis \register, \register, (\label - 9b)@ha
    addi \register, \register, (\label - 9b)@l
.endm
.macro cell register
    rotlwi 0, \register, 8; stb 0, 0(11); rotlwi 0, 0, 8; stb 0, 1(11)
    rotlwi 0, 0, 8; stb 0, 2(11); stb \register, 3(11)
    addi 11, 11, 4
.endm
.macro service name, results, registers:vararg
    b 8f
    .Lname\@: .asciz "\name"
    .balign 4
8:  address 11, array
    address 12, .Lname\@
    cell 12
    .set count, 0
    .irp register, \registers
    .ifnb \register
    .set count, count + 1
    .endif
    .endr
    li 12, count; cell 12
    li 12, \results; cell 12
    .irp register, \registers
    .ifnb \register
    cell \register
    .endif
    .endr
    mr 30, 11
    address 3, array
    mtctr 31
    bctrl
    lbz 3, 0(30)
    .irp offset, 1, 2, 3
    lbz 0, \offset(30); slwi 3, 3, 8; or 3, 3, 0
    .endr
.endm
.macro text register, string
    b 8f
    .Ltext\@: .asciz "\string"
    .balign 4
8:  address \register, .Ltext\@
.endm
.macro forth string, registers:vararg
    text 29, "\string"
    service "interpret", 1, 29, \registers
.endm
.text
array: .fill 32, 4, 0
.globl _start
_start: mr 31, 5
"#;

/// An ELF client from assembly that may use the macros of [`PRELUDE`]: 32-bit, big-endian, at 2 MiB.
pub fn assemble(source: &str) -> TempPath {
    assemble_with(&[], source)
}

/// The same, with further options for gcc.
pub fn assemble_with(options: &[&str], source: &str) -> TempPath {
    let files = Files::new().with("client.s", format!("{PRELUDE}{source}\n"));
    build(&files.join("client.s"), &[&["-Wl,-N,-Ttext=0x200000", "-Wa,-many"], options].concat())
}

/// A client that writes `count` functions in turn, all in one place. It flushes each, runs it a
/// hundred times, and traps if it gives an earlier one's result.
pub fn code_maker(count: usize) -> String {
    format!(
        "mflr 28; lis 20, {count}@h; ori 20, 20, {count}@l; lis 21, 0x21
        lis 9, 0x4e80; ori 9, 9, 0x20; stw 9, 4(21)
        next: andi. 22, 20, 0x7fff; oris 9, 22, 0x3860; stw 9, 0(21); dcbst 0, 21; sync; icbi 0, 21; isync
        li 23, 100
        again: mtctr 21; bctrl; twne 3, 22; addic. 23, 23, -1; bne again
        addic. 20, 20, -1; bne next
        mtlr 28; blr"
    )
}

/// Compiles and links one file, which may include the C library's header.
pub fn build(source: &Path, options: &[&str]) -> TempPath {
    let program = NamedTempFile::with_suffix(".elf").unwrap().into_temp_path();
    let mut gcc = tool("powerpc-linux-gnu-gcc", "gcc-powerpc-linux-gnu");
    gcc.args(["-nostdlib", "-static", "-fno-pie", "-ffreestanding", "-Wl,--build-id=none", "-I"]);
    gcc.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/../guest-stub/prom/include"));
    succeed(gcc.args(options).arg("-o").arg(&program).arg(source));
    program
}

/// A client that runs these statements of C, and then prints a full stop. `show` prints a cell in
/// hexadecimal.
pub fn statements(body: &str) -> TempPath {
    statements_with(&["-Wl,-Ttext-segment=0x400000"], body)
}

/// The same, with these options for gcc.
pub fn statements_with(options: &[&str], body: &str) -> TempPath {
    let source = format!(
        r#"#include "prom.h"
        static void show(uint32_t cell) {{
            char text[10] = "", *first = text + 8;
            *first = ' ';
            do *--first = "0123456789abcdef"[cell & 15]; while (cell >>= 4);
            prom_puts(first);
        }}
        static void start(const char *arguments, size_t length) {{ {body} prom_puts(".\n"); }}
        PROM_ENTRY(start)"#
    );
    let files = Files::new().with("client.c", source);
    build(&files.join("client.c"), &[&["-O1", "-msdata=none"], options].concat())
}

/// The folder of Debian's `grub` modules, or of its `linux` and initrd, for ppc64el.
pub fn debian(package: &str) -> PathBuf {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/ppc64el");
    succeed(Command::new(script).arg(package)).trim_end().into()
}

/// GRUB's core image, made with these arguments.
pub fn grub_core(arguments: &[&str]) -> Vec<u8> {
    let (core, mut mkimage) = (blank(0), tool("grub-mkimage", "grub-common"));
    mkimage.args(["-O", "powerpc-ieee1275", "-d"]).arg(debian("grub")).arg("-o").arg(&core);
    succeed(mkimage.args(arguments));
    fs::read(core).unwrap()
}

/// A CD as grub-mkrescue makes it.
pub fn rescue_cd(config: &str) -> TempPath {
    let (files, image) = (Files::new().with("boot/grub/grub.cfg", config), blank(0));
    let mut mkrescue = tool("grub-mkrescue", "grub-common");
    mkrescue.args(["--fonts=", "--locales=", "-d"]).arg(debian("grub"));
    succeed(mkrescue.arg("-o").arg(&image).arg(files.path()));
    image
}

impl Files {
    /// A disk with Debian's GRUB, this configuration, and the files at the top of this folder.
    pub fn prep_disk(&self, config: &str) -> TempPath {
        let (disk, config) = (blank(0), Files::new().with("grub.cfg", config));
        let files = fs::read_dir(self.path()).unwrap().map(|entry| entry.unwrap().path());
        let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/prep-disk"));
        succeed(script.arg(&disk).arg(config.join("grub.cfg")).args(files));
        disk
    }

    /// A GPT disk with `program` in a PReP partition, and then these files on ext4.
    pub fn behind_prep(&self, program: &[u8]) -> TempPath {
        const PREP: &str = "9E1A2D38-C612-4316-AA26-8B49521E5A8B";
        let mib = self.partition_mib();
        let disk = blank((mib + 10) << 20);
        let table = format!("label: gpt\nstart=2048, size=8MiB, type={PREP}\nsize={mib}MiB\n");
        super::disk::write_table(&disk, &table);
        File::options().write(true).open(&disk).unwrap().write_all_at(program, 1 << 20).unwrap();
        self.make_ext(&disk, 9 << 20, "ext4");
        disk
    }
}
