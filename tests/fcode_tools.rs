//! `okvm fcode tokenize`, `detokenize` and `info`, beside `toke`, `detok` and `romheaders`.

use std::{
    fs,
    os::unix::fs::{PermissionsExt, symlink},
};

use okvm_fcode::{Class, Operands, TOKENS};

use crate::support::{Files, Output, okvm, succeed, tool};

const CARD: &str = r#"
tokenizer[ 1234 5678 020000 ]tokenizer pci-header
tokenizer[ 0102 ]tokenizer pci-revision not-last-image
fcode-version3
   " ethernet" device-name
   external : open ( -- ok? ) my-args nip 0= if true else false then ;
fcode-end
fcode-version2 headers variable second-program fcode-end
pci-header-end
f[ 1234 9abc 030000 pci-header ]f last-image
fcode-version1 : first-again ; first-again end1
pci-end
"#;

/// Bodies of programs, a line each.
const BODIES: &str = r#"
-1 0 1 2 3 4 -2 00 10 hex 10 FF ffff.ffff octal 10 decimal 10 h# 0 d# -12 o# 17
: bases decimal 10 hex octal ; 10
char a [char] Bc ascii c control d a# CPU al# CPU a# LotsOfStuff [line-number] [input-file-name]
<< >> /c* /n* ca1+ eval false na1+ not struct true DUP Swap
(.) (u.) .d .h 1+ 1- 2+ 2- 3drop 3dup ? accept allot blank carret decode-bytes erase linefeed
s. space spaces : 3dup 3dup ; 3dup
decode-2int delete-attribute get-my-attribute map-sbus u*x xdr+ xdrint xdrtostring xu/mod
" a"n"l"r"t"f"b"!"^a"""z"(1 23,45)" "  two" " " s" a\n" ." x"(41)" .( y"z) " a\n\t\\\65\b"
: a ; headers : B ; external : c ; headerless 1 constant d create e defer f 4 buffer: g
struct 4 field a drop instance variable b 0 instance value c 1 to c 2 is c 3 to screen-width
: a recurse exit ; : b recursive b ['] b ; ' a ' true f['] rl@ f[ f['] a ]f fliteral
1 if 2 else 3 then begin 1 while 2 while 3 repeat endif begin 1 until begin again
: a 1 0 do i ?leave 1 0 ?do j unloop leave 2 +loop loop ;
1 case 1 of 2 endof 2 of 3 case endcase endof 0 endcase
: b abort" oops" [function-name] ; [function-name]
[flag] nosun-abort-quote : a abort" x" ; [flag] noabort-quote-throw : b abort" y" ;
[flag] always-headers [flag] upper-case-token-names headerless : a ; [flag] always-external headers : b ;
[flag] upper-case-token-names [flag] lower-case-token-names headers : Aa ;
f[ 12 constant x x emit-byte 244 emit-fcode 1 2 swap emit-byte emit-byte false 0= ]f fliteral
f[ 900 next-fcode ]f : a ; fcode-push f[ a00 next-fcode ]f : b ; fcode-pop : c ; fcode-reset : d ;
f[ 0 ]f [if] " [then]" ( [else] ) [ifdef] on 1 [else] 2 [then] [else] 3 [then]
#ifdef ON 1 #else 2 #endif [ifndef] off 3 [endif] [defined] size
[ifexist] dup 1 [then] [ifnexist] a 2 [then] : a ; [ifnexist] a 3 [then]
alias copy dup alias when if : dup ; copy dup when then
: dup ; global-definitions : g ; device-definitions new-device dup g : g ; g finish-device dup g
encode-file data fload included twice twice
"#;

const LOCALS: &str = "[flag] local-values fload LocalValuesSupport.fth
    : a { x y ( note ) | z } x z -> y if exit then ; : b { p q r s t } p t ;";

fn fcode(files: &Files, args: &[&str]) -> Output {
    okvm(["fcode"]).args(args).in_folder(files.path()).output()
}

fn read(files: &Files, name: &str) -> Vec<u8> {
    fs::read(files.join(name)).unwrap()
}

fn fcode_utils(program: &str, files: &Files, args: &[&str]) -> String {
    succeed(tool(program, "fcode-utils").current_dir(files.path()).args(args))
}

#[track_caller]
fn assert_same_as_toke(source: &str) {
    let files = Files::new()
        .with("a.fth", source)
        .with("data", [7; 600])
        .with("included", "[macro] twice 2 * \\ a comment\n");
    let support = "/usr/share/fcode-utils/localvalues";
    let args = ["-d", "on", "-d", "size=h# 20", "-I", ".", "-I", support, "a.fth"];
    fcode_utils("toke", &files, &[&["-o", "theirs"], &args[..]].concat());
    fcode(&files, &[&["tokenize", "-o", "ours"], &args[..]].concat()).exits(0);
    assert_eq!(read(&files, "ours"), read(&files, "theirs"), "{source}");
}

fn card() -> Files {
    let files = Files::new().with("card.fth", CARD);
    fcode(&files, &["tokenize", "card.fth", "-o", "card.rom"]).exits(0);
    files
}

#[test]
fn macros_and_directives_give_the_bytes_of_toke() {
    for body in BODIES.lines().chain([LOCALS]) {
        assert_same_as_toke(&format!("fcode-version2\n{body}\nfcode-end\n"));
    }
}

#[test]
fn headers_and_offset_sizes_give_the_bytes_of_toke() {
    assert_same_as_toke(CARD);
    assert_same_as_toke("fcode-version1 1 if 2 then offset16 1 if 2 then fcode-end\n");
    assert_same_as_toke("start0 end0 start2 end1 start4 1\n");
}

#[test]
fn every_function_has_the_number_that_toke_gives_it() {
    // `toke` has the first three under other names, and not the rest.
    let unknown = "compile, memory-test-suite x, x@ x! /x foreground-color background-color";
    let known = TOKENS.iter().filter(|token| {
        token.class != Class::Vendor
            && token.number.operands() != Operands::Header
            && !unknown.split(' ').any(|name| name == token.name)
    });
    let ticks: String = known.map(|token| format!("['] {}\n", token.name)).collect();
    assert_same_as_toke(&format!("fcode-version2\n{ticks}fcode-end\n"));
}

#[test]
fn detok_and_romheaders_read_our_rom() {
    let files = card();
    let headers = fcode_utils("romheaders", &files, &["card.rom"]);
    for fact in ["Vendor ID: 0x1234", "Device ID: 0x9abc", "Class Code: 0x020000", "Image 2"] {
        assert!(headers.contains(fact), "{fact}: {headers}");
    }
    let listing = fcode_utils("detok", &files, &["card.rom"]);
    assert_eq!(listing.matches("(Ok)").count(), 3, "{listing}");
    assert!(listing.contains("second-program"), "{listing}");
}

#[test]
fn a_detokenized_rom_gives_the_same_bytes_with_either_tokenizer() {
    let files = card();
    fcode(&files, &["detokenize", "card.rom"]).exits(0).prints(": open\n   my-args nip 0= if\n");
    fcode(&files, &["detokenize", "card.rom", "--offsets", "-o", "again.fth"]).exits(0);
    fcode(&files, &["tokenize", "again.fth"]).exits(0);
    fcode_utils("toke", &files, &["-o", "theirs", "again.fth"]);
    assert_eq!(read(&files, "again.fc"), read(&files, "card.rom"));
    assert_eq!(read(&files, "theirs"), read(&files, "card.rom"));
}

#[test]
fn info_shows_each_image_and_program() {
    fcode(&card(), &["info", "card.rom"])
        .exits(0)
        .prints("Image 1 at 0x0: FCode, 512 bytes\n  vendor:device  1234:5678\n")
        .prints("020000 (network)\n  code revision  0x102\n")
        .prints("Image 2 at 0x200: FCode, 512 bytes, last\n")
        .prints("Program at 0x234: 28 bytes\n  start code     version1\n");
}

#[test]
fn damage_is_named_and_a_wrong_checksum_is_only_shown() {
    let files = card();
    let rom = read(&files, "card.rom");
    let files = files.with("cut", &rom[..0x240]).with("sum", b"\xf1\x08\0\x01\0\0\0\x09\0");
    let cause = "its header gives 28 bytes, but only 12 are there";
    fcode(&files, &["info", "cut"]).exits(2).prints("Image 2").logs(cause);
    fcode(&files, &["detokenize", "cut"]).exits(0).prints("device-name").logs(cause);
    fcode(&files, &["info", "sum"]).exits(0).prints("0x0001 (wrong: the bytes sum to 0x0000)");
    for command in ["info", "detokenize"] {
        fcode(&files, &[command, "card.fth"]).exits(2).logs("card.fth: this is neither a PCI ROM");
    }
}

#[test]
fn errors_give_their_place_and_leave_the_old_output() {
    let files = Files::new()
        .with("src/a.fth", "fcode-version3\n  dupp\nfload b.fth\nfcode-end\n")
        .with("src/b.fth", "1 if\n")
        .with("out", "old");
    fcode(&files, &["tokenize", "src/a.fth", "-o", "out"])
        .exits(2)
        .logs("src/a.fth:2:3: error: unknown word `dupp`\n")
        .logs("src/b.fth:1:3: error: this `if` has no `then`\n");
    assert_eq!(read(&files, "out"), b"old");
}

#[test]
fn no_input_is_overwritten_and_a_link_stays_a_link() {
    let files = card().with("main.fth", "fload card.fth").with("real", "old").with("empty", "");
    fcode(&files, &["tokenize", "main.fth", "-o", "./card.fth"]).exits(2).logs("is an input too");
    fcode(&files, &["detokenize", "card.rom", "-o", "card.rom"]).exits(2).logs("is an input too");
    fcode(&files, &["tokenize", "empty", "-o", "real"]).exits(2).logs("makes no FCode");
    assert_eq!(read(&files, "card.fth"), CARD.as_bytes());

    symlink("real", files.join("link")).unwrap();
    fs::set_permissions(files.join("real"), fs::Permissions::from_mode(0o640)).unwrap();
    fcode(&files, &["tokenize", "main.fth", "-o", "link"]).exits(0);
    assert_eq!(read(&files, "real"), read(&files, "card.rom"));
    assert_eq!(fs::metadata(files.join("real")).unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn utf_16_source_and_the_environment_are_understood() {
    let text = "\u{feff}start1 fload ${PARTS}/date.fth\r\nend0\r\n";
    let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let files = Files::new().with("a.fth", utf16).with("lib/date.fth", "[fcode-date]");
    let command = okvm(["fcode", "tokenize", "a.fth"]).in_folder(files.path());
    command.clone().output().exits(2).logs("`PARTS` is not set");
    command.env("PARTS", "lib").env("SOURCE_DATE_EPOCH", "86400").output().exits(0);
    assert_eq!(read(&files, "a.fc")[10..20], *b"01/02/1970");
}
