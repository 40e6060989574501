//! Assembles small 32-bit client programs.

use tempfile::{NamedTempFile, TempPath};

use super::{Files, succeed, tool};

/// Keeps the handler, and defines two macros:
/// `service "name", RESULTS, ARGUMENT...` calls a client service and leaves its first result in
/// EAX, and `forth "text"` has the firmware interpret the text.
const PRELUDE: &str = r#"
.macro service name, results, arguments:vararg
    .data
    .balign 4
    array\@: .long name\@, (results\@ - arguments\@) / 4, \results
    arguments\@: .long \arguments
    results\@: .fill \results + 1, 4, 0
    name\@: .asciz "\name"
    .text
    mov $array\@, %eax
    call *handler
    mov results\@, %eax
.endm
.macro forth text
    .data
    text\@: .asciz "\text"
    service "interpret", 1, text\@
.endm
.data
handler: .long 0
.text
.globl _start
_start: mov %eax, handler
"#;

/// An ELF client at 2 MiB, from AT&T assembly that may use the macros of [`PRELUDE`].
pub fn assemble(source: &str) -> TempPath {
    assemble_at(0x20_0000, source)
}

/// As [`assemble`], at this address.
pub fn assemble_at(address: u32, source: &str) -> TempPath {
    let files = Files::new().with("client.s", format!("{PRELUDE}{source}\n"));
    let program = NamedTempFile::with_suffix(".elf").unwrap().into_temp_path();
    let mut assembler = tool("as", "binutils");
    succeed(assembler.current_dir(files.path()).args(["--32", "client.s", "-o", "client.o"]));
    let mut linker = tool("ld", "binutils");
    linker.args(["-m", "elf_i386", "-N", &format!("-Ttext={address:#x}"), "-o"]);
    succeed(linker.arg(&program).arg(files.join("client.o")));
    program
}
