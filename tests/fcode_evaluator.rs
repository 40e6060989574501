//! The FCode evaluator in a real guest, on programs that Debian's `toke` builds.

use std::{collections::BTreeSet, fs, path::PathBuf};

use okvm_fcode::{
    Fcode, TOKENS,
    header::{Header, Sum},
    stream::{Data, Instructions},
};

use crate::support::*;

const CASES: &str = include_str!("fcode_evaluator/tokens.txt");

/// A bus that shows what it is asked, and a support package that shows its arguments.
const RIG: &str = r#"
dev / new-device " bus" device-name
2 encode-int " #address-cells" property 1 encode-int " #size-cells" property
: open true ; : close ; : map-in ." in " . . . 77 ; : map-out ." out " . . ;
: dma-alloc ." dma " . 700 ; finish-device
dev /packages new-device " helper" device-name
: open true ; : close ; : args my-args type ; finish-device device-end
: try ( fcode len -- )
   drop " args" " 5,6" " /bus" begin-package 1 ['] byte-load catch ?dup if .error clear then
   depth if ." left " .s clear then end-package cr ." ====" cr ;
"#;

/// Tokenizes a whole source. `t#NNN` is a token that `toke` may not know, and `b#NN` a byte;
/// they also carry what `toke` would refuse.
pub fn toke(source: &str) -> Vec<u8> {
    let word = |word: &str| match word.split_at_checked(2) {
        Some(("t#", number)) => format!("tokenizer[ h# {number} emit-fcode ]tokenizer"),
        Some(("b#", byte)) => format!("tokenizer[ h# {byte} emit-byte ]tokenizer"),
        _ => word.into(),
    };
    let source = source.split(' ').map(word).collect::<Vec<_>>().join(" ");
    let files = Files::new().with("a.fth", source + "\n");
    let mut toke = tool("toke", "fcode-utils");
    let output = toke.current_dir(files.path()).args(["-o", "a.fc", "a.fth"]).output().unwrap();
    fs::read(files.join("a.fc"))
        .unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)))
}

fn program(body: &str) -> Vec<u8> {
    toke(&format!("fcode-version3 hex {body} fcode-end"))
}

/// Forth that gives the address and length of these bytes.
fn string(bytes: &[u8]) -> String {
    format!("\" \"({})\"", bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
}

fn load(body: &str) -> String {
    format!("{} drop 1 byte-load ", string(&program(body)))
}

fn squeezed(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn cases() -> impl Iterator<Item = (&'static str, &'static str)> {
    let rows = CASES.lines().filter(|line| !line.is_empty() && !line.starts_with("--"));
    rows.map(|line| line.split_once(" | ").expect(line))
}

#[test]
fn each_token_behaves_as_annex_a_says() {
    let tries = cases().map(|(source, _)| format!("{} try\n", string(&program(source))));
    let files = Files::new().with("all.fth", RIG.to_owned() + &tries.collect::<String>());
    under_each_accel(|accel| {
        let command = run_under(accel).option("--script", files.join("all.fth"));
        let output = command.stdin("kline\n").output();
        let mut printed = output.stdout.split("====").map(squeezed);
        let wrong = cases().filter_map(|(source, expected)| {
            let printed = printed.next().unwrap_or_default();
            let part = expected.strip_prefix("~ ");
            let is_right = part.map_or(printed == expected, |part| printed.contains(part));
            (!is_right).then(|| format!("{source}\n  gave {printed}\n   not {expected}\n"))
        });
        let wrong: String = wrong.collect();
        assert!(wrong.is_empty(), "{wrong}{}", output.stderr);
    });
}

/// The numbers in a program, and in the programs that it holds as strings.
fn tokens_in(program: &[u8], used: &mut BTreeSet<Fcode>) {
    let Ok(header) = Header::parse(program) else { return };
    used.insert(header.start.fcode());
    for next in Instructions::new(program, header.start) {
        used.insert(next.fcode);
        match next.data {
            Data::Fcode(named) => drop(used.insert(named)),
            Data::String(bytes) => tokens_in(bytes, used),
            _ => {}
        }
    }
}

#[test]
fn every_assigned_token_is_in_a_test() {
    let mut used = BTreeSet::new();
    let sources = cases().map(|case| case.0).chain(BAD.iter().map(|bad| bad.0));
    sources.for_each(|source| tokens_in(&program(source), &mut used));
    tokens_in(&toke(include_str!("display/tokens.fth")), &mut used);
    let unused: Vec<_> = TOKENS.iter().filter(|token| !used.contains(&token.number)).collect();
    assert!(unused.is_empty(), "{unused:?}");
}

#[test]
fn the_cases_that_trip_other_evaluators_hold() {
    let branches = r#"" "(f108042600000015a5140007a6130005b2a7b29d00)" drop 1 byte-load "#;
    let wide = r#"" "(f108022d0000000ea6a502439d00)" drop 1 byte-load "#;
    let registers = "create b 12 c, b rb@ u. ";
    let base = load(r#"" 1234 to load-base load-base u." evaluate"#);
    let by_hand = r#"0 0 " 4,0" " /pci" begin-package my-space . my-address . . end-package"#;
    let all = [branches, wide, registers, &base, by_hand].concat();
    assert_eq!(forth(&all), "2 1 12 1234 2000 0 0 ");
    run().eval(r#"" PCIR" drop 1 byte-load"#).output().exits(1).logs("this is not FCode");
    run().eval(&load("1 t#7f0")).output().exits(1).logs("offset 0x9: token 0x7f0 is unassigned");
}

#[test]
fn each_dialect_has_its_own_cells_and_byte_order() {
    let probe = load(
        "/n . variable v 1 v ! v c@ . -1 1 rshift 1c rshift . 1 1f lshift 0< .
         : t 0 1 lxjoin if 1 else 0 then ; t . base @ . 7 #out ! #out @ . mask @ .
         4 buffer: r 1 r rl! r c@ . my-self 0= . cr",
    );
    let choices = ["", "fcode-64", "fcode-little-endian", "fcode-32", "fcode-big-endian"];
    let printed = forth(&choices.map(|choice| format!("{choice} {probe}\n")).concat());
    let expected = [
        "4 0 7 -1 0 10 7 -1 1 -1 ",
        "8 0 7ffffffff 0 1 10 7 -1 1 -1 ",
        "8 1 7ffffffff 0 1 10 7 -1 1 -1 ",
        "4 1 7 -1 0 10 7 -1 1 -1 ",
        "4 0 7 -1 0 10 7 -1 1 -1 ",
    ];
    assert_eq!(printed.lines().collect::<Vec<_>>(), expected);
}

#[test]
fn a_length_that_32_bit_code_computes_has_only_32_bits() {
    let size = "4 buffer: b fffffffd b rl! : size b rl@ invert 1+ ;";
    let uses = r#"external : show " abcd" drop size type ; size alloc-mem size free-mem show"#;
    assert_eq!(forth(&(load(&format!("{size} {uses}")) + "show")), "abcabc");
}

#[test]
fn the_prompts_register_words_follow_set_token() {
    let source = "create b 5 c, : old b rb@ ; : more rb@ 1+ ; ' more 0 230 set-token
                  : new b rb@ ; b rb@ . old . new .";
    assert_eq!(forth(source), "6 5 6 ");
}

#[test]
fn names_last_as_their_mode_and_fcode_debug_say() {
    let words = "headerless : a ; headers : b ; external : c ;";
    let find = |name| format!("\" {name}\" node find-method dup if nip then . ");
    let finds = ["a", "b", "c"].map(find).concat();
    let start = r#"dev / new-device " n" device-name my-self ihandle>phandle to node"#;
    let source = [words.into(), load(words)]
        .map(|define| format!("{start} {define} finish-device device-end {finds}\n"));
    let source = format!("0 value node {}", source.concat());
    assert_eq!(forth(&source), "0 0 -1 0 0 -1 ");
    let debugging = run().option("--setenv", "fcode-debug?=true").eval(&source).output();
    assert_eq!(debugging.exits(0).stdout, "0 -1 -1 0 -1 -1 ");
}

#[test]
fn end0_at_the_prompt_ends_its_own_text_only() {
    let output = run().eval("1 . \" 2 . end0 3 .\" evaluate end0 4 .\n5 .").eval("6 .").output();
    assert_eq!(output.exits(0).stdout, "1 2 6 ");
}

/// Programs that fail, each with its cause.
const BAD: &[(&str, &str)] = &[
    ("1 t#7f0", "offset 0x9: token 0x7f0 is unassigned"),
    ("5 throw", "offset 0xd: uncaught exception 5"),
    ("begin drop again", "stack underflow"),
    ("0 0 !", "invalid memory address"),
    ("user-abort", "aborted"),
    ("\" quit\" evaluate", "quit"),
    (": t begin again ; begin ['] t catch drop again", "still running after 1000 ms"),
    ("t#127 t#127", "no new-device to finish"),
    ("my-parent close-package", "a device that is not its own"),
    ("b#b5 b#08 b#00 b#b7 1 2", "ends inside a definition"),
    ("begin 1000 alloc-mem drop again", "out of memory"),
    ("\" begin 1000 allot again\" evaluate", "the dictionary is full"),
    (
        r#"a base ! ['] + false 230 set-token : t ." tick" ; " boot" ['] t (is-user-word)
           " /" " open-dev" evaluate to my-self ['] t 100 alarm 1 2 3 >r
           t#11f " child" device-name abort"#,
        "aborted",
    ),
];

fn cards(files: &Files, programs: impl IntoIterator<Item = Vec<u8>>) -> Okvm {
    let write = |(index, bytes): (usize, Vec<u8>)| -> PathBuf {
        let path = files.join(&format!("{index}.fc"));
        fs::write(&path, bytes).unwrap();
        path
    };
    programs.into_iter().enumerate().map(write).fold(run(), |run, rom| run.option("--card", rom))
}

#[test]
fn a_bad_rom_costs_only_its_own_node() {
    let mut blank = program("1 2 3 2drop drop");
    blank[10..].fill(0xff);
    let bad = BAD.iter().map(|bad| program(bad.0)).chain([blank]);
    let good = program(r#"" good" device-name 1000 alloc-mem drop external : seven 7 ;"#);
    let after = r#"depth . base @ .d " /sbus/good" find-package . " seven" rot find-method . execute .
        here 1 c, 5 over rb! rb@ . 200 ms cr show-devs /sbus
        " status" " /sbus/@1" find-package drop get-package-property drop type cr help boot"#;
    let files = Files::new();
    let command = cards(&files, bad.chain([good])).option("--setenv", "fcode-timeout=1");
    let output = command.eval(after).output().exits(0);
    let causes = BAD.iter().map(|bad| bad.1).chain(["the FCode is truncated"]);
    for ((slot, cause), line) in causes.enumerate().zip(output.stdout.lines()) {
        let start = format!("/sbus/card@{slot:x},0: FCode offset 0x");
        assert!(line.starts_with(&start) && line.contains(cause), "{cause} in {output:?}");
    }
    let output = output.prints("0 16 -1 -1 7 5").prints("fail-FCode offset 0xd").prints("boot (");
    assert!(!output.stdout.contains("child") && !output.stdout.contains("tick"), "{output:?}");
}

#[test]
fn a_rom_that_fills_the_heap_with_nodes_leaves_room_for_the_next() {
    let flood = program(r#"begin new-device " x" device-name finish-device again"#);
    let files = Files::new();
    let command = cards(&files, [flood, program(r#"" good" device-name"#)]);
    command.eval("show-devs /sbus").output().exits(0).prints("FCode offset").prints("/sbus/good");
}

#[test]
fn an_untidy_rom_keeps_what_it_made() {
    let two = r#"" a" device-name t#127 t#11f " b" device-name 1 2 3"#;
    let open = r#"" c" device-name t#11f " d" device-name : t ." tick" ;
                  0 to my-self ['] t 100 alarm"#;
    let mut wrong = program(r#"" e" device-name"#);
    wrong[3] ^= 1;
    assert_ne!(Header::parse(&wrong).unwrap().checksum, Sum::of(&wrong[8..]).plain());
    let files = Files::new();
    let command = cards(&files, [program(two), program(open), wrong]);
    let output = command.eval("200 ms depth . cr show-devs /sbus").output().exits(0);
    let output = output.prints("Warning: the FCode's checksum").prints("\n0 \n");
    for path in ["/sbus/a@0", "/sbus/b\n", "/sbus/c@1,0/d", "/sbus/e@2"] {
        assert!(output.stdout.contains(path) && !output.stdout.contains("tick"), "{output:?}");
    }
}
