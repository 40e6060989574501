//! Load formats, client calls, and what watches them.

use std::fs;

use serde_json::Value;

use super::{
    Case,
    bench::{Bench, failed_if, machine},
    checks, count, each, keeps, padded, refuses, refuses_beyond, times,
};
use crate::support::{Output, assemble};

const LOAD: &str = r"load host:,\client";
/// Registers a callback that succeeds, and leaves the client suspended.
const LISTENER: &str = r#"service "set-callback", 1, called
    service "enter", 0
called: mov 4(%eax), %ecx; movl $0, 12(%eax,%ecx,4); movl $1, 8(%eax); ret"#;

pub const CASES: &[Case] = &[
    refuses("`--boot`", |b, n| {
        b.file("c", format!("boot = '{}'", times("x", n))).start("--config c")
    }),
    refuses("Segments of an ELF file", |b, n| b.file("source/client", elf(n)).prompt(LOAD)),
    refuses("Sections of an XCOFF file", |b, n| {
        let mut file = crate::powermac::loading::xcoff();
        // The sections that follow its own have no name, and are not loaded.
        let (own, first) = (usize::from(file[3]), 20 + usize::from(file[17]));
        let headers = file[..first + 40 * own].to_vec();
        file.splice(..0, [headers, vec![0; 0x1000 - first - 40 * own]].concat());
        (0..own).for_each(|index| file[first + 40 * index + 22] += 0x10);
        file[3] = n as u8;
        b.file("source/client", file).prompt_with("--platform powermac --memory 256M", LOAD)
    }),
    checks("A boot script's text ahead of an appended program", |b, n| {
        const END: &str = "</chrp-boot>\x04";
        let boot = |len| {
            let text = padded("<chrp-boot>", len - END.len() as u64);
            b.file("source/client", format!("{text}{END}\\\n.( appended)"));
            b.prompt(&format!("{LOAD}\ngo"))
        };
        boot(n).exits(0).prints("appended");
        boot(n + 1).exits(-37).prints("has no <boot-script>");
    }),
    refuses("A Linux kernel's arguments", |b, n| {
        b.file("source/client", bz_image()).prompt(&format!("{LOAD} {}", times("x", n)))
    }),
    refuses("Arguments of a call", |b, n| interpret(b, "clear", n, 1)),
    refuses("Results of a call", |b, n| interpret(b, "", 1, n)),
    refuses("A string in a call", |b, n| interpret(b, &padded("", n), 1, 1))
        .between(|n| [n - 1, n]),
    refuses("Pieces of free memory", |b, n| {
        let claim = "h# 200.0000 i 2* + 0 1 0 0 \" claim\" memory $call-method 2drop";
        b.prompt(&format!("\" /memory\" open-dev constant memory {n} 0 do {claim} loop"))
    })
    .between(|n| [n - 8, n]),
    refuses("Pieces that the memory node's `claim` has given out", |b, n| {
        let service = r#"" claim" " /openprom/client-services" find-package drop find-method drop"#;
        let by_node = "h# 200.0000 i 2* + 0 1 0 0 \" claim\" memory $call-method 2drop";
        // The service takes each gap, so that free memory stays in few pieces.
        let by_service = "0 1 h# 200.0001 i 2* + service execute drop";
        b.prompt(&format!(
            "\" /memory\" open-dev constant memory {service} constant service
            {n} 0 do {by_node} {by_service} loop"
        ))
    }),
    refuses("Pieces of the `mmu`'s virtual addresses", |b, n| {
        let claim = "h# 10.0000 i 2* + 1 0 \" claim\" mmu $call-method drop";
        let claims = format!("\" /mmu\" open-dev constant mmu {n} 0 do {claim} loop");
        b.prompt_with("--platform pseries --memory 256M", &claims)
    }),
    refuses("Processors in `ibm,client-architecture-support`", |b, n| {
        let list = format!("load-base {n} 8 * 0 fill  1 load-base {n} 8 * + 1- c!");
        let call = "load-base \" ibm,client-architecture-support\" \" /\" open-dev $call-method";
        b.prompt_with("--platform pseries --memory 256M", &format!("{list} {call} drop"))
    }),
    refuses("Arguments of a callback", |b, n| {
        with_client(b, LISTENER, &format!("go {}{n} \" f\" $callback", times("0 ", n)))
    }),
    checks("Results of `$callback`", |b, n| {
        // The callback claims one more than it is offered.
        let greedy = LISTENER.replace("movl $1, 8(%eax)", "incl 8(%eax)");
        let source = r#"go 0 " f" $callback depth .( results=) . clear"#;
        with_client(b, &greedy, source).exits(0).prints(&format!("results={n} "));
    }),
    refuses("A callback's name and text, with a NUL after each", |b, n| {
        with_client(b, LISTENER, &format!("go callback f {}", times("x", n - 3)))
    }),
    refuses("Breakpoints", |b, n| {
        with_client(b, "ret", &format!("{n} 0 do load-base i + +bp loop"))
    }),
    refuses_beyond("A file with DWARF", |b, n| b.sparse("big", "", n).okvm("run --debug-file big")),
    keeps("A string in a trace", |b, n| {
        count(
            traced(b, &format!("forth \"\\\\ {}\"", times("x", n - 2))).0["args"]["cmd"]
                .as_str()
                .unwrap(),
            "x",
        ) + 2
    }),
    keeps("A buffer in a trace", |b, n| {
        let source = format!(
            r#"forth "dev / d# {n} alloc-mem dup d# {n} ascii z fill d# {n} \" p\" property"
            service "peer", 1, 0
            mov %eax, 1f + 12; mov $1f, %eax; call *handler
            .data; 1: .long 2f, 4, 1, 0, 3f, 4f, {n}, 0; 2: .asciz "getprop"
            3: .asciz "p"; 4: .fill {n}; .text"#
        );
        count(&traced(b, &source).0["results"].to_string().replace("size", ""), "z")
    }),
    keeps("The checker's findings for one rule", |b, n| {
        count(
            &traced(b, &each(n, |i| format!("service \"x{i}\", 0\n"))).1.stderr,
            "nonstandard-service",
        )
    }),
    refuses("A line for `okvm trace`", |b, n| {
        let call = traced(b, "service \"peer\", 1, 0").0.to_string();
        b.file("long", times(" ", n - call.len() as u64) + &call).okvm("trace long")
    }),
];

fn install(b: &Bench, source: &str) {
    b.file("source/client", fs::read(assemble(source)).unwrap());
}

/// Loads the client at the prompt, and goes on with this Forth.
fn with_client(b: &Bench, client: &str, forth: &str) -> Output {
    install(b, client);
    b.prompt(&format!("{LOAD}\n{forth}"))
}

/// Runs a client to its end, and gives the last call before its `exit`.
fn traced(b: &Bench, source: &str) -> (Value, Output) {
    install(b, &format!("{source}\nservice \"exit\", 0"));
    let output =
        b.typing(machine("--client source/client --check-client --trace-client calls"), "");
    (serde_json::from_str(b.read("calls").lines().nth_back(1).unwrap()).unwrap(), output.exits(0))
}

/// A call of `interpret` with so many cells. The message is the one that the trace gets.
fn interpret(b: &Bench, text: &str, arguments: u64, results: u64) -> Output {
    let source = format!(
        r#"mov $1f, %eax; call *handler; test %eax, %eax; jz 4f; forth ".( refused)"
        .data; 1: .long 2f, {arguments}, {results}, 3f; .fill {arguments} + {results}, 4, 0
        2: .asciz "interpret"; 3: .asciz "{text}"; .text; 4:"#
    );
    let output = failed_if(traced(b, &source).1, "refused");
    let error = |line| serde_json::from_str::<Value>(line).unwrap()["error"].to_string();
    Output { stderr: b.read("calls").lines().map(error).collect(), ..output }
}

/// An ELF32 program whose segments each have a byte of memory.
fn elf(segments: u64) -> Vec<u8> {
    const START: u32 = 0x20_0000;
    let words =
        |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    let header =
        [0x0001_0101, 0, 0, 0x0003_0002, 1, START, 52, 0, 0, 0x0020_0034, segments as u32, 0];
    let table = (START..).take(segments as usize).flat_map(|at| words(&[1, 0, at, at, 0, 1, 7, 1]));
    b"\x7FELF".iter().copied().chain(words(&header)).chain(table).collect()
}

/// A kernel of boot protocol 2.15 that would take arguments of any length.
fn bz_image() -> Vec<u8> {
    let mut image = vec![0; 1040];
    let header: [(usize, &[u8]); 6] = [
        (0x1F1, &[1, 0, 0, 1]),
        (0x1FE, b"\x55\xAA\xEB\x6AHdrS\x0F\x02"),
        (0x211, &[1]),
        (0x234, &[1, 0, 0, 0, 0xFF, 0xFF, 0xFF]),
        (0x258, &[0, 0, 0, 1]),
        (0x260, &[0, 0, 0x10]),
    ];
    for (offset, bytes) in header {
        image[offset..][..bytes.len()].copy_from_slice(bytes);
    }
    image
}
