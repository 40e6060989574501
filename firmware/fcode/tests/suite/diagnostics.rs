//! Errors and warnings: their places, their causes, and the limits that raise them.

use crate::run_with;

/// What the tokenizer says, and whether it failed.
fn said(text: &str, files: &[(&str, &str)]) -> (Vec<String>, bool) {
    let (diagnostics, failed) = match run_with(text, files) {
        Ok(output) => (output.diagnostics, false),
        Err(failure) => (failure.diagnostics, true),
    };
    (diagnostics.iter().map(ToString::to_string).collect(), failed)
}

/// Each case is the second line of a program, the column of its one diagnostic, and part of that.
fn check(severity: &str, cases: &[(&str, usize, &str)]) {
    for (line, column, cause) in cases {
        let (lines, failed) = said(&format!("fcode-version3\n{line}\nfcode-end"), &[]);
        let start = format!("main.fth:2:{column}: {severity}: ");
        assert!(
            matches!(&lines[..], [only] if only.starts_with(&start) && only.contains(cause)),
            "{line}: {lines:#?}"
        );
        assert_eq!(failed, severity == "error");
    }
}

#[test]
fn one_mistake_gives_one_error_at_its_place() {
    check(
        "error",
        &[
            ("( é ) dupp", 7, "unknown word `dupp`"),
            ("1\u{a0}2", 1, "`1\\u{a0}2`"),
            ("\x1b1 a\u{9b}", 4, "`a\\u{9b}`"),
            ("ff", 1, "write `h# ff`"),
            ("h# 100000000", 1, "does not fit in 32 bits"),
            ("d# 1g", 1, "not a number in base 10"),
            ("1 h#", 3, "on the same line"),
            (": a 1 if 2 ;", 7, "this `if` has no `then`"),
            (": a then ;", 5, "no `if` before it"),
            (": a begin loop again ;", 11, "the `begin` of line 2"),
            (": a leave ;", 5, "outside any `do` loop"),
            (": a a ;", 5, "write `recurse`"),
            (": a : b ;", 5, "`a`, which has no `;`"),
            (": a variable b ;", 5, "inside a definition"),
            ("  : a", 3, "this `:` has no `;`"),
            (";", 1, "no `:` before it"),
            ("1 to dup", 3, "needs a value or a defer"),
            ("' 1+", 1, "has no FCode number"),
            ("5 emit-byte", 3, "only between `tokenizer[`"),
            ("f[ emit-byte ]f", 4, "which holds 0"),
            ("f[ 1000 emit-byte ]f", 9, "no FCode number"),
            ("f[ 7ff next-fcode ]f", 8, "0x800 to 0xfff"),
            ("f[ 0 4 pad-to ]f", 8, "at 0x8 already"),
            ("f[ fff next-fcode ]f variable a variable b", 33, "no FCode number is left"),
            ("[then]", 1, "no conditional"),
            ("[ifndef] x [else] [else] [then]", 19, "an `[else]` already"),
            (" [ifndef] x", 2, "has no `[then]`"),
            ("fload gone", 1, "cannot load `gone`: no such file"),
            ("start1", 1, "inside another"),
            ("[flag] nonsense", 1, "unknown flag"),
            (": a { b } ;", 5, "[flag] local-values"),
            (&format!("\" {}\"", "a".repeat(256)), 1, "256 bytes"),
        ],
    );
}

#[test]
fn doubtful_source_gives_a_warning_at_its_place() {
    check(
        "warning",
        &[
            ("1 dma-alloc", 3, "obsolete"),
            ("pop-package", 1, "vendor"),
            (": a ; overload : a ; : a ;", 22, "defined again"),
            ("variable a 1 to a", 14, "only some firmware"),
            (": a ; new-device a finish-device", 18, "another device node"),
            ("1 new-device", 3, "without a `finish-device`"),
            ("instance : a ;", 10, "stays in force"),
            ("( a\n)", 1, "runs on to line 3"),
            (r#"" a\q""#, 4, "backslash"),
            ("\" é\"", 1, "UTF-8"),
        ],
    );
}

#[test]
fn errors_in_loaded_files_and_macros_are_all_reported_where_they_stand() {
    let text = "start1 one\n[macro] m two\nfload inner\n  m end0";
    let (lines, _) = said(text, &[("inner", "\n\n   three")]);
    let expected = [
        "main.fth:1:8: error: unknown word `one`",
        "inner:3:4: error: unknown word `three`",
        "main.fth:4:3: error: unknown word `two` (in macro `m`)",
    ];
    assert_eq!(lines, expected);
}

#[test]
fn a_chain_of_images_that_firmware_cannot_follow_gives_a_warning() {
    let image = "f[ 1 2 3 ]f pci-header start1 end0 pci-end ";
    assert!(said(&image.repeat(2), &[]).0[0].contains("lacks `not-last-image`"));
    assert!(said(&format!("not-last-image {image}"), &[]).0[0].contains("put `last-image`"));
}

#[test]
fn a_branch_beyond_its_offset_size_is_an_error() {
    let text = |start, count| format!("{start} if {} then end0", "dup ".repeat(count));
    assert!(!said(&text("version1", 125), &[]).1);
    assert!(said(&text("version1", 126), &[]).0[0].contains("use `offset16`"));
    assert!(!said(&text("start1", 0x7ffc), &[]).1);
    assert!(said(&text("start1", 0x7ffd), &[]).0[0].contains("too far"));
}

#[test]
fn runaway_sources_stop_at_a_limit() {
    let doubling: String = (1..40).map(|n| format!("[macro] m{n} m{0} m{0}\n", n - 1)).collect();
    let cases = [
        ("fload loop".into(), "does a file load itself?"),
        ("[macro] a b\n[macro] b a\na".into(), "invokes itself"),
        (format!("[macro] m0 \\ {}\n{doubling} m39", "x".repeat(9000)), "macros expand to more"),
        ("begin ".repeat(300), "nest more than 256"),
        ("[ifndef] a ".repeat(300), "nest more than 256"),
        ("new-device ".repeat(300), "nest more than 256"),
        (format!("f[ {}", "1 ".repeat(2000)), "more than 1024 numbers"),
        ("f[ 0 ffffffff pad-to".into(), "larger than 16 MiB"),
        ("what ".repeat(1000), "too many errors"),
    ];
    for (text, cause) in cases {
        let (lines, failed) = said(&text, &[("loop", "fload loop")]);
        assert!(failed && lines.iter().any(|line| line.contains(cause)), "{cause}: {lines:#?}");
    }
}
