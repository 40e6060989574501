//! The words and habits of Sun's and FirmWorks' tokenizers.

use okvm_fcode::detokenizer::{Options, detokenize};

use crate::{bytes_of, run_with};

/// The bytes of a program, and its warnings.
#[track_caller]
fn made(text: &str) -> (Vec<u8>, String) {
    let text = format!("fcode-version3 {text}\nfcode-end");
    let output = run_with(&text, &[("one", "1")]).unwrap_or_else(|failure| panic!("{failure}"));
    (output.bytes, output.diagnostics.iter().map(|it| format!("{it}\n")).collect())
}

/// Asserts that `text` gives the bytes of `plain`, and gives its warnings.
#[track_caller]
fn same(text: &str, plain: &str) -> String {
    let (bytes, warnings) = made(text);
    assert_eq!(bytes, made(plain).0, "{text}");
    warnings
}

#[test]
fn vendors_words_give_the_standard_s_functions() {
    for (text, plain) in [
        ("cmove cmove> <<a ['] cmove", "move move lshift ['] move"),
        (".x", ".h"),
        ("th 7f td 12 d# d# 13", "h# 7f d# 12 d# 13"),
        ("binary 101", "h# 5"),
        (": a push-hex pop-base ;", ": a base @ >r hex r> base ! ;"),
        (": a package( )package ;", ": a my-self >r to my-self r> to my-self ;"),
        ("string-property", "2swap encode-string 2swap property"),
        ("integer-property +i", "rot encode-int 2swap property encode-int encode+"),
        ("internal lvariable a 16\\ 1", "headers variable a"),
        (": a f[ reveal ]f a ;", ": a recurse ;"),
        ("ahead 1 then", "f[ 13 emit-byte 0 emit-byte 4 emit-byte ]f 1 b(>resolve)"),
        ("[define] A [ifdef] a 1 [then] [undef] a [ifdef] a 2 [then]", "1"),
        ("depend-load a none [define] a depend-load a one", "1"),
    ] {
        assert_eq!(same(text, plain), "");
    }
    assert!(same("htrap", "f[ 638 emit-fcode ]f").contains("Sun's function 0x638"));
}

#[test]
fn apple_s_locals_are_its_numbers_from_407_on() {
    let source = "[flag] apple-locals : x { a b ; c -- n } b -> c a to b exit c ; : y { ; z } z ;";
    let plain = |numbers: &str| {
        let numbers = numbers.split(' ').map(|number| format!("{number} emit-fcode "));
        format!("tokenizer[ hex {}]tokenizer", numbers.collect::<String>())
    };
    let [x, y] = ["409 411 41a 410 419 33 412", "407 410"].map(plain);
    assert_eq!(same(source, &format!(": x {x} ; : y {y} ;")), "");
}

#[test]
fn a_vendor_s_word_takes_no_name_from_a_source() {
    assert_eq!(same("[ifnexist] cmove : cmove ; [then] cmove", ": a ; a"), "");
    same(": th ; new-device th finish-device", ": a ; new-device a finish-device");
}

#[test]
fn a_name_of_an_enclosing_node_is_not_misread_in_silence() {
    let (number, built_in) = (
        "hex 1 constant add new-device add finish-device",
        "overload : dump ; : reg ; new-device reg finish-device",
    );
    let warnings = same(number, "1 constant a new-device h# add finish-device");
    assert!(warnings.contains("`add` is taken for a number"), "{warnings}");
    assert!(made(built_in).1.contains("`reg` is taken for the built-in word"));
    let plain = "headers global-definitions 1 constant add new-device add finish-device";
    assert_eq!(same(&format!("[flag] sun {number}"), plain), "");
}

#[test]
fn ifdef_of_a_word_warns_or_sees_it() {
    let text = "create big [ifdef] big 1 [else] 2 [then]";
    assert!(same(text, "create big 2").contains("does not see the word `big`"));
    assert_eq!(same(&format!("[flag] ifdef-words {text}"), "create big 1"), "");
}

#[test]
fn a_final_period_makes_a_double_number_for_vendors() {
    assert!(same("h# 10.", "h# 10").contains("gives one number"));
    same("[flag] sun h# 10. -5.", "h# 10 h# 0 -5 h# -1");
    same("h# 8.0000.0001.", "h# 1 h# 8");
}

#[test]
fn sun_s_older_programs_print_single_numbers() {
    let old = |version, body| bytes_of(&format!("[flag] sun fcode-version{version} {body} end0"));
    assert_eq!(old(2, "# #s #>"), old(3, "u# u#s u#>"));
    assert_ne!(old(3, "#"), old(3, "u#"));
}

#[test]
fn a_firmworks_build_script_is_source() {
    let script = "command: &tokenize &this\nin: a.fc\nbuild-now\nsilent on\nbegin-tokenizing a.fc\n\
        FCode-version2\n: dup ; [ifdef] dup \" \\n\n[then] [then]\nend0\nend-tokenizing\nconvert a.fc";
    let output = run_with(script, &[]).unwrap();
    assert_eq!(output.bytes, made(r#"headers : dup ; " \\n""#).0);
    let warnings: Vec<_> = output.diagnostics.iter().map(|it| &it.message).collect();
    let expected = ["ends with its line", "has no conditional", "from `convert a.fc` on"];
    assert!(warnings.len() == 3, "{warnings:?}");
    assert!(warnings.iter().zip(expected).all(|(it, part)| it.contains(part)), "{warnings:?}");
}

#[test]
fn an_edit_under_a_spelled_out_header_gives_a_warning() {
    let mut odd = made("1 .").0;
    odd[1] = 3;
    let source = detokenize(&odd, Options::default());
    assert_eq!(run_with(&source, &[]).unwrap().diagnostics, []);
    let edited = run_with(&source.replace("1 .", "1 dup . ."), &[]).unwrap();
    assert!(edited.diagnostics[0].message.contains("its length 0xb and checksum"), "{edited:?}");
}
