//! The PowerPC platforms' programs, their hand-overs, and the memory checks.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    os::unix::net::UnixStream,
};

use serde_json::Value;
use tempfile::TempPath;

use super::{Case, GIB, MIB, bench::Bench, checks, keeps, refuses};
use crate::support::{
    Output,
    powerpc::{assemble, assemble_with, statements},
    run,
};

pub const CASES: &[Case] = &[
    refuses("`--memory` on `powermac`", |b, n| {
        b.allow(n).start(&format!("--platform powermac --memory {}M", n.div_ceil(MIB)))
    }),
    checks("`--memory` up to which PowerPC code is only interpreted", |b, n| {
        // Only translated code misses a change that no `icbi` tells of.
        let source = r#"li 23, 1000; 1: bl it; addic. 23, 23, -1; bne 1b
            address 9, it; li 10, 2; sth 10, 2(9); bl it
            mr 20, 3; forth ".( version) .", 20; service "exit", 0
            it: li 3, 1; blr"#;
        for (size, shown) in [(n, "version2"), (n + 16 * MIB, "version1")] {
            boot(b, assemble(source), &format!("--memory {}M", size / MIB)).exits(0).prints(shown);
        }
    }),
    checks("A PowerPC program's notes, in each segment", |b, n| {
        // The last note ends at `end`, and asks for translation.
        let starts_mapped = |end: u64| {
            let padding = end - 36;
            let source = format!(
                r#"mfmsr 20; forth "hex u.", 20; service "exit", 0
                .section .note, "a", @note
                .long 0, {padding}, 1; .fill {padding}; .long 8, 4, 0x1275; .asciz "PowerPC"; .long 0"#
            );
            let client = assemble_with(&["-Wl,--section-start=.note=0x210000"], &source);
            boot(b, client, "").exits(0).stdout.contains("3030")
        };
        assert_eq!([n, n + 4].map(starts_mapped), [true, false]);
    }),
    checks("A PowerPC client's stack", |b, n| {
        let overflows = |size: u64| {
            let size = size - 128;
            let source =
                format!("lis 9, {size}@h; ori 9, 9, {size}@l; neg 9, 9; stwux 1, 1, 9; blr");
            boot(b, assemble(&source), "--check-client").exits(0).stderr.contains("stack-overflow")
        };
        assert_eq!([n, n + 4].map(overflows), [false, true]);
    }),
    checks("Its frames that are searched for callers", |b, n| {
        // Only the last frame has a return address.
        let finds_caller = |frames: u64| {
            let source = format!(
                "lis 1, 0x100; mr 9, 1; lis 10, ({frames} - 1)@h; ori 10, 10, ({frames} - 1)@l; mtctr 10
                1: addi 10, 9, 8; stw 10, 0(9); mr 9, 10; bdnz 1b
                caller: bl 2f; nop; 2: mflr 10; stw 10, 4(9); li 10, 0; mtlr 10; trap"
            );
            boot(b, assemble(&source), "").exits(1).stderr.contains("<caller>")
        };
        assert_eq!([n, n + 1].map(finds_caller), [true, false]);
    }),
    checks("Arguments and results of an RTAS call", |b, n| {
        for (cells, status) in [(n, 0), (n + 1, -4)] {
            let source = format!(
                r#"address 4, 1f; li 3, 0; ori 3, 3, 0xf000; sc 1
                mr 20, 3; forth ".( status=) .d", 20; service "exit", 0
                1: .long 1, 0, {cells}; .fill {cells}, 4, 0"#
            );
            boot(b, assemble(&source), "").exits(0).prints(&format!("status={status} "));
        }
    }),
    checks("The part of a kernel's device tree that is searched for `/chosen`", |b, n| {
        assert_eq!([n, n + 4].map(|end| command_line_kept(b, end, 3)), [3, 0]);
    }),
    keeps("The command line of a hand-over", |b, n| command_line_kept(b, 1 << 16, n)),
    checks("Releases whose callers a finding can name", |b, n| {
        let names_release = |releases: u64| {
            let body = format!(
                "prom_claim(0x1000000, {releases} * 16, 0);
                for (int n = 0; n < {releases}; n++) prom_release(0x1000000 + 16 * n, 16);
                *(volatile char *)0x1000000 = 0;"
            );
            let output = boot(b, statements(&body), "--check-client").exits(0);
            output.logs("writes 0x1000000").stderr.contains("0x1000000..0x1000010 was released")
        };
        assert_eq!([n, n + 1].map(names_release), [true, false]);
    }),
    checks("Flushed blocks of 128 bytes that have been stored to", |b, n| {
        // Every other block is flushed and then gets a `blr`. The last of those is run.
        let is_found = |blocks: u64| {
            let source = format!(
                "mflr 28; address 9, area; mtlr 28; li 10, {blocks}; mtctr 10; lis 10, 0x4e80; ori 10, 10, 0x20
                1: addi 9, 9, 256; icbi 0, 9; stw 10, 0(9); bdnz 1b
                mtctr 9; bctr
                .bss; .balign 4096; area: .space 256 * ({blocks} + 2)"
            );
            boot(b, assemble(&source), "--check-client").exits(0).stderr.contains("unflushed-code")
        };
        assert_eq!([n, n + 1].map(is_found), [true, false]);
    }),
    keeps("gdb's watchpoints", watchpoints_taken),
    checks("Code whose coverage is measured", |b, n| {
        // It runs one instruction in each 512 bytes of so much code, and then its last line.
        let covers_last_line = |code: u64| {
            let source = format!(
                "mflr 28; lis 21, 0x100; mtlr 21; lis 20, {0}@h; ori 20, 20, {0}@l; mtctr 20
                lis 9, 0x4800; ori 9, 9, 512; 1: stw 9, 0(21); addi 21, 21, 512; bdnz 1b
                lis 9, 0x4e80; ori 9, 9, 0x20; stw 9, 0(21); blrl
                mtlr 28; b last; .balign 512
                last: blr",
                code / 512 - 3
            );
            boot(b, assemble_with(&["-g"], &source), "--coverage lcov").exits(0);
            b.read("lcov").lines().rfind(|line| line.starts_with("DA:")).unwrap().ends_with(",1")
        };
        assert_eq!([n, n + 512].map(covers_last_line), [true, false]);
    }),
];

fn watchpoints_taken(b: &Bench, count: u64) -> u64 {
    let (client, path) = (assemble("blr"), b.path("socket"));
    let mut session = run().client(&client).option("--gdb", &path).on_pipes();
    session.expect_log("target remote");
    let mut socket = BufReader::new(UnixStream::connect(path).unwrap());
    let is_taken = |index: &u64| {
        let packet = format!("Z2,{:x},4", 0x30_0000 + 4 * index);
        let sum = packet.bytes().fold(0, u8::wrapping_add);
        write!(socket.get_mut(), "+${packet}#{sum:02x}").unwrap();
        let mut reply = Vec::new();
        socket.read_until(b'#', &mut reply).unwrap();
        reply.ends_with(b"$OK#")
    };
    (0..count).filter(is_taken).count() as u64
}

/// Runs a client on `pseries`, with its usual memory.
fn boot(b: &Bench, client: TempPath, options: &str) -> Output {
    b.allow(GIB).file("client", fs::read(client).unwrap());
    b.eval(&format!("--client client {options}"), "boot")
}

/// How much is told of a command line of `len` bytes, whose property ends `end` bytes into its tree.
fn command_line_kept(b: &Bench, end: u64, len: u64) -> u64 {
    let start = end - (len + 1).next_multiple_of(4);
    let body = format!(
        "static const uint32_t head[] = {{ 0xd00dfeed, {end} + 12, 28, 16, 0x626f6f74, 0x61726773, 0,
            1, 0, 3, {start} - 72, 1 }};
        static const uint32_t chosen[] = {{ 1, 0x63686f73, 0x656e0000, 3, {len} + 1, 0 }};
        volatile uint32_t *tree = (uint32_t *)0x1000000;
        for (int n = 0; n < 12; n++) tree[n] = head[n];
        for (int n = 0; n < 6; n++) tree[{start} / 4 - 6 + n] = chosen[n];
        for (int n = 0; n < {len}; n++) ((volatile char *)tree)[{start} + n] = 'x';
        prom_quiesce();
        ((void (*)(volatile void *, int, int))0x400000)(tree, 0x400000, 0);"
    );
    boot(b, statements(&body), "--handover out").exits(0);
    let summary: Value = serde_json::from_str(&b.read("out/handover.json")).unwrap();
    summary["command-line"].as_str().unwrap().len() as u64
}
