//! XCOFF, ELF at virtual addresses, and boot scripts with a program behind them.

use std::fs;

use super::powermac;
use crate::support::{
    Files, Output,
    powerpc::{assemble_with, statements_with},
    run, succeed, tool,
};

/// An XCOFF program as objcopy makes one from ELF, at the usual `load-base`. It shows r2, a word
/// of its data and one of its bss.
pub fn xcoff() -> Vec<u8> {
    let source = r#"mr 20, 2; lis 9, word@ha; lwz 21, word@l(9); lis 9, blank@ha; lwz 22, blank@l(9)
        forth ".( XCOFF) space . . .", 20, 21, 22; service "exit", 0
        .data; .globl descriptor; descriptor: .long _start, 0x1234, 0; word: .long 0x1275
        .bss; blank: .space 4
        .section .stray, "aw"; .long 1"#;
    let (elf, files) = (
        assemble_with(&["-Wl,-Ttext=0x800000,-edescriptor,--section-start=.stray=0"], source),
        Files::new(),
    );
    let mut objcopy = tool("powerpc-linux-gnu-objcopy", "binutils-powerpc-linux-gnu");
    succeed(objcopy.args(["-O", "aixcoff-rs6000", "-S"]).arg(&elf).arg(files.join("a")));
    fs::read(files.join("a")).unwrap()
}

pub const XCOFF_SHOWS: &str = "XCOFF 1234 1275 0 ";

fn boot(file: &[u8]) -> Output {
    let files = Files::new().with("program", file);
    powermac().client(files.join("program")).output()
}

#[test]
fn xcoff_starts_by_its_descriptor_and_chooses_the_platform() {
    let files = Files::new().with("program", xcoff());
    let client = || run().client(files.join("program"));
    client()
        .eval("load client\n%msr . go")
        .output()
        .exits(0)
        .prints(&format!("3030 {XCOFF_SHOWS}"));
    client().option("--platform", "pseries").output().exits(0).prints(XCOFF_SHOWS);
    let output = client().option("--platform", "pc").output();
    output.logs(
        "an XCOFF program for another processor, not x86; start okvm with --platform powermac",
    );
}

#[test]
fn damaged_xcoff_is_refused_with_the_cause() {
    let sound = xcoff();
    let text = sound.windows(6).position(|it| it == b".text\0").unwrap();
    for (at, bytes, cause) in [
        (2, &[0, 17][..], "has 17 sections; the limit is 16"),
        (36, &[0, 0x80, 0, 0], "entry point 0x800000 is no descriptor of its code"),
        (36, &[0xff; 4], "entry point 0xffffffff is no descriptor"),
        (text + 12, &[0xff; 4], "segments need memory up to"),
        (text + 12, &[0; 4], "overlaps the interrupt vectors"),
        (text + 20, &[0xff; 4], "the XCOFF file is truncated: it has"),
    ] {
        let mut file = sound.clone();
        file[at..][..bytes.len()].copy_from_slice(bytes);
        boot(&file).exits(2).logs(cause);
    }
    boot(&sound[..text + 8]).exits(2).logs("truncated within its headers");
}

#[test]
fn an_elf_program_is_mapped_where_it_is_linked() {
    let body = r#"static volatile int word = 0x1275; prom_cell out[3];
        prom_call_method("translate", prom_getint(prom_finddevice("/chosen"), "mmu", 0), PROM_CELLS(0xc0100000), 3, out);
        show((uint32_t)start >> 20); show(word); show(out[2]);"#;
    let files = Files::new().with(
        "link.ld",
        "ENTRY(_start) SECTIONS { . = 0xc0100000; .all : AT(0x100000) { *(.text* .rodata* .data* .sdata* .bss* .sbss*) } /DISCARD/ : { *(*) } }",
    );
    let script = format!("-T{}", files.join("link.ld").display());
    for (option, physical) in [("-Wl,-Ttext-segment=0xc0100000", "400000"), (&script, "100000")] {
        let client = statements_with(&[option], body);
        let output = powermac().client(&client).eval("boot").output();
        assert_eq!(output.exits(0).stdout, format!("c01 1275 {physical} .\n"));
    }
}

#[test]
fn an_entry_point_moves_with_segments_whose_physical_addresses_are_beyond_ram() {
    let sound = fs::read(assemble_with(&[], r#"forth ".( entered)"; service "exit", 0"#)).unwrap();
    let field = |at: usize| u32::from_be_bytes(*sound[at..].first_chunk().unwrap());
    let (segment, offset) = (field(28) as usize, field(24) - 0x20_0000);
    // The first is linked just where it goes. The second names its entry by a physical address.
    for (linked, entry) in [(0x40_0000, 0x40_0000), (0xc000_0000, 0x8000_0000)] {
        let mut file = sound.clone();
        for (at, value) in [(24, entry + offset), (segment + 8, linked), (segment + 12, 1 << 31)] {
            file[at..][..4].copy_from_slice(&u32::to_be_bytes(value));
        }
        boot(&file).exits(0).prints("entered");
    }
}

#[test]
fn programs_that_a_g4_cannot_run_are_refused() {
    for options in [&["-m64", "-mabi=elfv2"][..], &["-mlittle-endian"]] {
        let client = assemble_with(options, "blr");
        powermac().client(&client).output().exits(2).logs("start okvm with --platform pseries");
    }
}

/// A CHRP file with these elements, and then the program.
fn wrapped(elements: &str) -> Vec<u8> {
    let mut file = format!("<CHRP-BOOT>\n{elements}\n</CHRP-BOOT>\n\x04").into_bytes();
    file.extend(xcoff());
    // It must cost the firmware's heap nothing.
    file.resize(40 << 20, 0xff);
    file
}

#[test]
fn a_script_finds_the_program_behind_it_or_leaves_that_to_the_firmware() {
    let moves = "load-base begin 1+ dup c@ 4 = until 1+
        load-base over load-size - over - negate move init-program go";
    for elements in [
        &format!("<BOOT-SCRIPT>\n{moves}\n</BOOT-SCRIPT>"),
        "<BOOT-SCRIPT>init-program go</BOOT-SCRIPT>",
        "<DESCRIPTION>no script</DESCRIPTION>",
    ] {
        boot(&wrapped(elements)).exits(0).prints(XCOFF_SHOWS);
    }
    boot(b"<chrp-boot></chrp-boot>\x04<chrp-boot></chrp-boot>\x04!")
        .exits(2)
        .logs("its first bytes are 3c 63 68");
}

#[test]
fn such_a_file_is_claimed_until_the_script_releases_the_load_area() {
    let script = r#"<BOOT-SCRIPT>
        : free? ( offset -- ) load-base + 10 0 " claim" " /memory" open-dev ['] $call-method catch 0= . clear ;
        1000 free? load-base 2000 + release-load-area 1000 free? 2000 free? load-size .
        load-base release-load-area 1000 free? load-size .
        </BOOT-SCRIPT>"#;
    boot(&wrapped(script)).prints("0 0 -1 2000 -1 0 ");
}
