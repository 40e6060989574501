//! The rules `unclaimed-access`, `unflushed-code` and `stack-overflow`.

use std::fs;

use crate::{
    scenarios::test,
    support::{
        Files, Okvm,
        powerpc::{assemble, code_maker},
        run, run_under, under_each_accel,
    },
};

/// `claim` takes r21 and r22 as the address and the size, and `make` writes a function at r21.
const MACROS: &str = r#"
    .macro claim; li 25, 0; service "claim", 1, 21, 22, 25; .endm
    .macro make number
        lis 9, 0x3860; ori 9, 9, \number; stw 9, 0(21); lis 9, 0x4e80; ori 9, 9, 0x20; stw 9, 4(21)
    .endm
    .macro flush; dcbst 0, 21; sync; icbi 0, 21; isync; .endm
    .macro hot; li 23, 1000; 1: mtctr 21; bctrl; addic. 23, 23, -1; bne 1b; .endm
    li 0, 0; stw 0, 0(1); lis 21, 0x50; lis 22, 1
"#;

/// What is logged of each finding, with and without translation. The client must run to its end.
fn findings_of(command: impl Fn() -> Okvm, source: &str) -> Vec<String> {
    let client = assemble(&format!("{MACROS}{source}\nforth \".( done)\"; service \"exit\", 0"));
    let [translated, interpreted] = ["client-jit?=true", "client-jit?=false"].map(|setting| {
        let command = command().client(&client).args(["--check-client", "--setenv", setting]);
        command.output().exits(0).prints("done").stderr
    });
    assert_eq!(translated, interpreted);
    translated.split("okvm: warning: ").skip(1).map(String::from).collect()
}

#[track_caller]
fn assert_findings(found: Vec<String>, expected: &[&[&str]]) {
    let is_like = |(found, parts): (&String, &&[&str])| parts.iter().all(|it| found.contains(it));
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(is_like), "{found:#?}");
}

#[test]
fn a_load_and_a_store_beyond_a_claim_are_found_to_the_byte_even_in_hot_loops() {
    let source = "
        lis 22, 2; addi 22, 22, 2; claim
        addi 9, 21, -1; addi 10, 22, 1; mtctr 10; fill: stbu 0, 1(9); bdnz fill
        lis 21, 0x60; lis 22, 1; claim
        addi 9, 21, -2; li 10, 0x4000; sum: lwzu 3, 4(9); addic. 10, 10, -1; bne sum
        b over; peek: lwz 3, 8(0); blr; over: bl peek";
    under_each_accel(|accel| {
        assert_findings(
            findings_of(|| run_under(accel), source),
            &[
                &[
                    "unclaimed-access: `stbu r0,1(r9)` writes 0x520002, which has not been claimed",
                    "<fill>",
                ],
                &["`lwzu r3,4(r9)` reads 0x610000,", "<sum>"],
                &["reads 0x8,", "<peek>\n  from ", "<over>"],
            ],
        );
    });
}

#[test]
fn released_memory_is_found_with_the_call_that_released_it() {
    let source = r#"
        claim; make 1; flush; hot; stw 0, 0x2000(21)
        free: service "release", 0, 21, 22
        use: stw 0, 0x2000(21); hot
        claim; stw 0, 0x4000(21)"#;
    let release = "0x500000..0x510000 was released\n  at ";
    assert_findings(
        findings_of(run, source),
        &[
            &["writes 0x502000, which has been released", "<use>", release, "<free+"],
            &["`li r3,1` is run from 0x500000, which has been released", release],
        ],
    );
}

#[test]
fn code_that_is_written_patched_or_read_in_needs_a_flush() {
    let files = Files::new().with("disk", [0x4e, 0x80, 0, 0x20].repeat(128));
    let source = r#"
        claim; make 1; hot
        lis 21, 0x60; claim; make 2; flush; hot; make 3; hot
        lis 21, 0x70; claim; make 4; flush; hot
        text 20, "disk:0"; service "open", 1, 20; mr 20, 3
        li 24, 512; service "read", 1, 20, 21, 24; service "close", 0, 20; hot"#;
    assert_findings(
        findings_of(|| run().disk(files.join("disk")), source),
        &[
            &["unflushed-code: `li r3,1` is run with no `icbi`", "at 0x500000\n  from "],
            &["`li r3,3`", "at 0x600000"],
            &["`blr`", "at 0x700000"],
        ],
    );
}

#[test]
fn a_flush_that_comes_before_its_store_is_found_in_a_hot_loop() {
    for flush in ["icbi 0, 21", "bl flush"] {
        let source = format!(
            "lis 22, 0x10; claim; li 23, 300
            1: addi 21, 21, 256; {flush}; make 1; addic. 23, 23, -1; bne 1b
            mtctr 21; bctrl; b 2f; flush: icbi 0, 21; blr; 2:"
        );
        assert_findings(findings_of(run, &source), &[&["unflushed-code", "at 0x512c00"]]);
    }
}

#[test]
fn a_deep_recursion_and_a_large_frame_overflow_the_stack() {
    let recursion = |depth| {
        format!(
            "li 20, {depth}; bl deep; b out
            deep: mflr 0; stw 0, 4(1); push: stwu 1, -1024(1); addic. 20, 20, -1; beq 1f; bl deep
            1: addi 1, 1, 1024; lwz 0, 4(1); mtlr 0; blr; out:"
        )
    };
    assert_findings(findings_of(run, &recursion(255)), &[]);
    let overflow = ["stack-overflow: `stwu r1,-1024(r1)`", "below the 256 KiB", "<push>\n  from "];
    assert_findings(findings_of(run, &recursion(600)), &[&overflow]);
    let large = "mr 20, 1; lis 9, -16; stwux 1, 1, 9; stw 0, 0x4000(1); mr 1, 20";
    assert_findings(findings_of(run, large), &[&["stack-overflow: `stwux"]]);
}

#[test]
fn what_the_binding_allows_is_no_finding() {
    let source = format!(
        r#"stw 0, 0x300(0)
        b 2f; variable: .long 0; 2: address 9, variable
        li 23, 1000; 1: stw 23, 0(9); addic. 23, 23, -1; bne 1b
        lis 21, 0x21; claim; bl maker; b 3f; maker: {}; 3:
        service "quiesce", 0; lis 21, 0x90; make 1; hot"#,
        code_maker(100)
    );
    assert_findings(findings_of(run, &source), &[]);
}

#[test]
fn a_scenario_warns_of_a_finding_or_denies_it() {
    let client = fs::read(assemble("wild: stw 0, 0x5000(0); blr")).unwrap();
    let scenario = |rules| format!("{rules}\nmachine.client = 'client'");
    let files = Files::new().with("client", client).with("warns.toml", scenario(""));
    let files = files.with("denies.toml", scenario("deny = 'unclaimed-access'"));
    let output = test(&files).output().exits(1).prints("ok   warns").prints("FAIL denies");
    output.prints("breaks the contract: unclaimed-access: `stw").prints("<wild>");
}
