//! ROM files, the evaluator, and `okvm fcode check`.

use std::{
    fs,
    time::{Duration, Instant},
};

use serde_json::Value;

use super::{
    Case, GIB,
    bench::{Bench, failed_if},
    checks, count, declares, each, keeps, lasts, padded, refuses, times,
};
use crate::support::Output;

const END0: u8 = 0x00;
const BRANCH: u8 = 0x13;
const NOOP: u8 = 0x7B;
const HEADER: u64 = 8;
const MAP: &str = "10.0000 my-space 100 \" map-in\" $call-parent constant regs";
const REGISTER: &str = "[[register]]\noffset = 0\n";

pub const CASES: &[Case] = &[
    refuses("A ROM file that is read", |b, n| {
        let rom = fs::read(b.pci_rom("").path("rom")).unwrap();
        b.sparse("rom", rom, n).start("--card rom")
    }),
    refuses("A program in a PCI ROM", |b, n| {
        // The program starts at 0x34 of the image, and `fcode-end` adds a byte.
        let padding = format!("f[ 0 {:x} pad-to ]f", 0x34 + n - 1);
        b.pci_rom(&padding);
        failed_if(b.allow(GIB).start("--memory 1G --card rom"), "limit")
    }),
    refuses("A program for `byte-load`", |b, n| {
        // Branches pass over most of it.
        let mut body = Vec::new();
        while (body.len() as u64) < n - 0x8000 {
            body.extend([BRANCH, 0x3F, 0xFF]);
            body.resize(body.len() + 0x3FFD, END0);
        }
        body.resize((n - HEADER - 1) as usize, NOOP);
        byte_load(b, &body)
    }),
    refuses("Programs within programs", |b, n| {
        b.tokenize("fcode-version3 1- dup if over 1 byte-load then fcode-end").exits(0);
        load_rom(b, &format!("load-base {n}"))
    }),
    refuses("Boot blocks that start one another", |b, n| {
        b.tokenize(r#"fcode-version3 1- dup if " init-program" evaluate then fcode-end"#).exits(0);
        b.prompt_with("--tape rom", &format!("load tape\n{n} go"))
    }),
    refuses("Nested control structures", |b, n| {
        const MARK: u8 = 0xB1;
        // Each is `begin … -1 until`.
        let mut body = vec![MARK; n as usize];
        for level in 0..n as i16 {
            body.extend([0xA4, 0x14]);
            body.extend((-2 - 5 * level).to_be_bytes());
        }
        byte_load(b, &body)
    }),
    refuses("A message of Sun's `cmn-` words", |b, n| {
        b.tokenize("fcode-version3 cmn-type[ cmn-append fcode-end").exits(0);
        load_rom(b, &format!("{n} alloc-mem {n} 2dup ascii x fill"))
    }),
    lasts("A card's probing", |b| {
        b.pci_rom("begin 100 ms again");
        let start = Instant::now();
        b.start("--card rom").exits(0).prints("fcode-timeout");
        start.elapsed()
    }),
    refuses("A register model's file", |b, n| with_model(b, &padded("# empty", n))),
    refuses("Registers of a model", |b, n| {
        with_model(b, &each(n, |index| format!("[[register]]\noffset = {}\n", 4 * index)))
    }),
    refuses("Changes in a model", |b, n| {
        with_model(b, &format!("{REGISTER}{}", times("[[register.change]]\nset = 1\n", n)))
    }),
    refuses("Values in all `reads` of a model", |b, n| {
        with_model(b, &format!("{REGISTER}reads = [{}]", times("0xffffffff,", n)))
    }),
    keeps("Lines of `--trace-card`", |b, n| {
        // The first line tells of the power-on.
        b.tokenize(&format!("fcode-version3 hex {MAP} {n:x} 1 do 0 regs rl! loop fcode-end"));
        let log = b.start("--card rom --trace-card trace --setenv fcode-timeout=0").exits(0).stderr;
        let lines = count(&b.read("trace"), "\n");
        assert_eq!(log.contains(&format!("its limit of {lines} lines")), lines < n, "{log}");
        lines
    }),
    keeps("Reads in a row that repeat earlier ones in that trace", |b, n| {
        let map = "10.0000 my-space 4 \" map-in\" $call-parent";
        b.tokenize(&format!(
            "fcode-version3 hex {map} {n:x} -1 do dup l@ drop loop drop fcode-end"
        ));
        b.start("--card rom --trace-card trace").exits(0);
        count(&b.read("trace"), "\"read\"") - 1
    }),
    checks("Looking into code whose time has run out", |b, n| {
        // Watching as many rounds as of a quick loop would take far longer.
        let slow = ": slow begin dup dup h# 10.0000 comp drop again ; h# 10.0000 alloc-mem slow";
        b.tokenize(&format!("fcode-version3 headers {slow} fcode-end"));
        let start = Instant::now();
        b.start("--card rom --setenv fcode-timeout=1").exits(0).prints("the loop in slow");
        let waited = start.elapsed();
        assert!(waited >= Duration::from_millis(1000 + n), "it gave up after {waited:?}");
    }),
    keeps("Polled registers that such a message names", |b, n| {
        let reads = each(n, |index| format!("regs {:x} + rl@ drop ", 4 * index));
        b.tokenize(&format!("fcode-version3 hex {MAP} : x begin {reads} again ; x fcode-end"));
        count(&b.start("--card rom --setenv fcode-timeout=1").exits(0).stdout, "polls offset")
    }),
    keeps("The console in a report of `okvm fcode check`", |b, n| {
        let body = format!("{n} alloc-mem dup {n} ascii z fill {n} type");
        count(report(b, &body)["console"].as_str().unwrap(), "z")
    }),
    keeps("A failure's message in that report", |b, n| {
        let failure = |len| {
            let text = format!("{len} alloc-mem dup {len} ascii z fill {len}");
            let report = report(b, &format!("true {text} (abort\")"));
            let mut findings = report["findings"].as_array().unwrap().iter();
            let failed = findings.find(|it| it["rule"] == "probe-failed").unwrap();
            failed["message"].as_str().unwrap().len() as u64
        };
        failure(n - (failure(1000) - 1000))
    }),
    keeps("A property's bytes in that report", |b, n| {
        let report = report(b, &format!("{n} alloc-mem {n} \" p\" property"));
        let mut properties = report["nodes"][0]["properties"].as_array().unwrap().iter();
        properties.find(|it| it["name"] == "p").unwrap()["hex"].as_str().unwrap().len() as u64 / 2
    }),
    declares("All that one machine tells for that report", "daemon/src", |n| {
        format!("const MAX_FACTS: usize = {} << 20;", n >> 20)
    }),
    declares(
        "Each of the three machines of `okvm fcode check`",
        "daemon/src/commands/fcode",
        |n| format!("const TIME_LIMIT: Duration = Duration::from_secs({n});"),
    ),
];

fn with_model(b: &Bench, model: &str) -> Output {
    b.pci_rom("").file("model", model).start("--card rom,model=model")
}

/// Evaluates a program of these tokens.
fn byte_load(b: &Bench, body: &[u8]) -> Output {
    let sum = body.iter().fold(0u16, |sum, &byte| sum.wrapping_add(byte.into()));
    let len = body.len() as u32 + HEADER as u32 + 1;
    let program = [&[0xF1, 8][..], &sum.to_be_bytes(), &len.to_be_bytes(), body, &[END0]];
    load_rom(b.file("rom", program.concat()), "")
}

/// Evaluates the file `rom`, with what this Forth leaves on the stack.
fn load_rom(b: &Bench, arguments: &str) -> Output {
    let read = "load-base \" load\" \" tape\" open-dev $call-method drop";
    b.prompt_with("--tape rom", &format!("{read} {arguments} load-base 1 byte-load"))
}

fn report(b: &Bench, body: &str) -> Value {
    serde_json::from_str(&b.pci_rom(body).allow(2 * GIB).okvm("fcode check rom --json").stdout)
        .unwrap()
}
