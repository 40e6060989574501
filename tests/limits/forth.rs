//! The Forth engine and the command line.

use super::{
    Case,
    bench::{Bench, machine},
    count, each, keeps, refuses, times,
};
use crate::support::Output;

pub const CASES: &[Case] = &[
    refuses("The data stack", |b, n| b.prompt(&format!("{}clear", times("1 ", n)))),
    refuses("The return stack", |b, n| {
        b.prompt(&format!(": x {}{}; x", times("1 >r ", n), times("r> drop ", n)))
    }),
    // A call takes from a few bytes to some hundreds.
    refuses("Nested calls", |b, n| b.prompt(&format!(": x ?dup if 1- recurse then ; {n} x")))
        .between(|n| [n / 1024, n]),
    refuses("A name", |b, n| b.prompt(&format!(": {} ;", times("a", n)))),
    refuses("Operations in a definition", |b, n| b.prompt(&format!(": x {};", times("1+ ", n)))),
    refuses("Nested control structures", |b, n| {
        b.prompt(&format!(": x {}{}; x", times("1 if ", n), times("then ", n)))
    }),
    refuses("Locals of a definition", |b, n| {
        b.prompt(&format!(": x {{ ; {}}} ; x", each(n, |i| format!("v{i} "))))
    }),
    refuses("A string outside a definition", |b, n| b.prompt(&format!("\" {}\"", times("a", n)))),
    refuses("A string in a control structure outside a definition", |b, n| {
        b.prompt(&format!("1 if \" {}\" then", times("a", n)))
    }),
    refuses("A counted string", |b, n| b.prompt(&format!("bl word {}", times("a", n)))),
    refuses("Pictured numeric output", |b, n| b.prompt(&format!("<# {n} 0 do bl hold loop"))),
    refuses("A name, path or message that a word takes from the stack", |b, n| {
        b.prompt(&format!("load-base {n} $find"))
    }),
    refuses("Data space", |b, n| b.prompt(&format!("{n} allot"))).between(share),
    refuses("`alloc-mem`, DMA buffers, and source that is being read", |b, n| {
        b.prompt(&format!("{n} alloc-mem"))
    })
    .between(share),
    refuses("Small definitions", |b, n| {
        b.prompt(&format!(": x {n} 0 do \" : a ;\" evaluate loop ; x"))
    })
    .between(share),
    refuses("Alarms", |b, n| b.prompt(&times(":noname ; 99999 alarm\n", n))),
    refuses("An instruction's operands in `code`", |b, n| {
        // A space ahead of them counts.
        b.prompt(&format!("code x push {}1 c;", times("0", n - 2)))
    }),
    refuses("Items that a `code` word adds to a deep stack", |b, n| {
        b.prompt(&format!("code x sub rbp, {} c; {}x clear", 8 * n, times("1 ", 1000)))
    }),
    refuses("A typed line", typed_line),
    keeps("Lines in the history", |b, n| {
        count(&history(b, &each(n, |i| format!("\\ {i}\n"))), "\\")
    }),
    keeps("A line in the history", |b, n| {
        let line = |len| format!("\\ {}\n", times("x", len - 2));
        let listed = history(b, &(line(n - 1) + &line(n)));
        listed.lines().map(|line| count(line, "x") + 2).max().unwrap()
    }),
];

/// The firmware's own size moves these limits a little.
fn share(n: u64) -> [u64; 2] {
    [n, 2 * n]
}

/// What Control-L lists after these lines.
fn history(b: &Bench, lines: &str) -> String {
    let output = b.typing(machine("--setenv auto-boot?=false"), &format!("{lines}mark\x0C\x15"));
    output.exits(0).stdout.split_once("mark").unwrap().1.into()
}

fn typed_line(b: &Bench, len: u64) -> Output {
    // The serial line would take most of the time, so a device types it, and drops the echo.
    let typist = format!(
        r#"decimal 0 value typed  " ttya" open-dev constant serial
        : rest " .( it ran)"n6 7 * .d .( alive) power-off"n" ;
        : next typed {spaces} < if bl else rest drop typed + {spaces} - c@ then typed 1+ to typed ;
        dev / new-device " typist" device-name  : open true ; : close ;
        : read drop next swap c! 1 ;
        : write dup 3 < if nip else " write" serial $call-method then ;
        finish-device device-end " /typist" io"#,
        spaces = len - ".( it ran)".len() as u64
    );
    b.file("source/t.fth", typist);
    let command = machine("--dir source --setenv auto-boot?=false");
    let output = b.typing(command, "fload host:,\\t.fth\n").prints("alive");
    Output { status: (!output.stdout.contains("it ran")).into(), ..output }
}
