//! `okvm fcode tokenize`.

use super::{
    Case, KIB, MIB, bench::Bench, count, each, keeps, padded, refuses, refuses_beyond, times,
};
use crate::support::Output;

pub const CASES: &[Case] = &[
    refuses_beyond("The source file", |b, n| b.sparse("t.fs", "", n).okvm("fcode tokenize t.fs")),
    refuses("The output", |b, n| b.tokenize(&format!("f[ 0 {n:x} pad-to ]f"))),
    refuses_beyond("All that `fload` reads", |b, n| {
        b.file("part", padded("\\", MIB)).file("rest", padded("", n % MIB));
        program(b, &format!("{}fload rest", times("fload part\n", n / MIB)))
    }),
    refuses("Uses of `fload`", |b, n| program(b.file("part", ""), &times("fload part\n", n))),
    refuses("All that macros expand to", |b, n| {
        // A macro counts from its name on.
        let comment = |len| format!("( {})", times("x", len - 5));
        let [part, rest] = [KIB, KIB + n % KIB].map(comment);
        program(b, &format!("[macro] m {part}\n[macro] n {rest}\n{}n", times("m ", n / KIB - 1)))
    }),
    refuses("Nested files and macros", |b, n| {
        let chain = each(n - 1, |i| format!("[macro] m{} m{} dup\n", i + 2, i + 1));
        program(b, &format!("[macro] m1 dup\n{chain}m{n}"))
    }),
    refuses("Nested control structures, with their definition", |b, n| {
        program(b, &format!(": x {};", nested("1 if ", "then ", n - 1)))
    }),
    refuses("Nested conditionals", |b, n| program(b, &nested("f[ 1 ]f [if] ", "[then] ", n))),
    refuses("Nested device nodes", |b, n| program(b, &nested("new-device ", "finish-device ", n))),
    refuses("Numbers on its stack", |b, n| {
        program(b, &format!("f[ {}]f", nested("1 ", "drop ", n)))
    }),
    refuses("Local values of a definition", |b, n| {
        let support = ": {push-locals} ; : {pop-locals} ; : _{local} ;";
        let names = each(n, |i| format!("v{i} "));
        program(b, &format!("[flag] local-values\n{support} : x {{ {names}}} ;"))
    }),
    refuses("Local values with `apple-locals`", |b, n| {
        program(b, &format!("[flag] apple-locals\n: x {{ {}}} ;", each(n, |i| format!("v{i} "))))
    }),
    refuses("Definitions in a program", |b, n| program(b, &each(n, |i| format!(": w{i} ;\n")))),
    refuses("A string or a name", |b, n| program(b, &format!("\" {}\"", times("a", n)))),
    refuses("A branch", |b, n| program(b, &format!(": x if {}then ;", times("dup ", n - 3))))
        .between(|n| [n - 1, n]),
    keeps("Errors", |b, n| count(&program(b, &times("zz\n", n)).exits(2).stderr, "unknown word")),
    keeps("Warnings and messages", |b, n| {
        count(&program(b, &times("[message] zz\n", n)).exits(0).stderr, "zz")
    }),
];

fn program(b: &Bench, body: &str) -> Output {
    b.tokenize(&format!("fcode-version3\n{body}\nfcode-end\n"))
}

fn nested(open: &str, close: &str, depth: u64) -> String {
    times(open, depth) + &times(close, depth)
}
