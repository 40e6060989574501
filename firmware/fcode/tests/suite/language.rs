//! What the tokenizer does where `toke` is no guide; `tests/fcode_tools.rs` compares the rest.

use okvm_fcode::tokenizer::{NoFiles, Options, Source, tokenize};

use crate::{bytes_of, hex, run_with};

#[track_caller]
fn body(text: &str) -> Vec<u8> {
    let bytes = bytes_of(&format!("fcode-version3 {text}\nfcode-end"));
    bytes[8..bytes.len() - 1].into()
}

#[test]
fn branches_outside_a_definition_count_from_the_offset() {
    let expected = hex("f108042600000015 a5 140007 a6 130005 b2 a7 b2 9d 00");
    assert_eq!(bytes_of("start1 0 if 1 else 2 then . end0"), expected);
}

#[test]
fn emit_byte_takes_an_fcode_number_as_annex_c_shows() {
    assert_eq!(
        body("tokenizer[ 244 emit-byte 1 emit-byte -1 emit-byte ]tokenizer"),
        hex("0244 01 ff")
    );
}

#[test]
fn escape_mode_computes_and_restores_the_base() {
    let text = "f[ 3 4 * 1 + 4 lshift f or 2 - constant x x emit-byte 1 2 < emit-byte ]f 10";
    assert_eq!(body(text), hex("dd ff 10 0000000a"));
}

#[test]
fn a_standard_macro_is_not_changed_by_a_redefinition() {
    assert_eq!(body(": fill ; erase"), hex("b5 0800 b7 c2 a5 79"));
}

#[test]
fn old_names_give_the_functions_of_h7() {
    assert_eq!(
        body("attribute flip lflips version wflips x+ x-"),
        hex("0110 80 0237 87 0236 d8 d9")
    );
}

#[test]
fn the_headings_and_stack_comments_of_sun_s_sources_are_comments() {
    assert_eq!(body("id: @(#)a.fth 1.1\npurpose: a\ncopyright: b\n(s -- n ) 1"), hex("a6"));
}

#[test]
fn a_source_may_define_a_name_that_only_some_firmware_has() {
    assert_eq!(body("[ifnexist] us : us ; [then] us"), hex("b5 0800 b7 c2 0800"));
}

#[test]
fn a_backslash_that_begins_no_escape_stays_in_the_string() {
    assert_eq!(body(r#"hex " \boot\x""#)[2..], *br"\boot\x");
}

#[test]
fn the_topmost_64_bit_numbers_are_literals_since_those_sign_extend() {
    assert_eq!(body("h# ffff.ffff.8000.0000"), hex("10 80000000"));
}

#[test]
fn line_ends_and_a_byte_order_mark_change_nothing() {
    let clean = "start1 1 \\ x\n2 \" a\"\n+ end0\n";
    for end in ["\r", "\r\n"] {
        assert_eq!(bytes_of(&format!("\u{feff}{}", clean.replace('\n', end))), bytes_of(clean));
    }
}

#[test]
fn an_empty_file_encodes_as_an_empty_array() {
    let output = run_with("encode-file empty", &[("empty", "")]).unwrap();
    assert_eq!(output.bytes, hex("12 00 0115"));
}

#[test]
fn the_date_and_time_are_those_of_the_options() {
    // From `date -u -d @951868799`.
    let options = Options { time: 951_868_799, ..Options::default() };
    let output = tokenize(Source::new("a", "[fcode-date] [fcode-time]"), &options, &mut NoFiles);
    assert_eq!(output.unwrap().bytes, b"\x12\x0a02/29/2000\x12\x0c23:59:59 UTC");
}
