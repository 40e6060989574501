//! Detokenizing then tokenizing gives the same bytes, and no input makes either tool panic.

use okvm_fcode::detokenizer::{self, detokenize};
use okvm_fcode::header::{Header, Start, Sum};
use okvm_fcode::rom::{self, Identity};
use okvm_fcode::summary::summarize;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use proptest::{collection::vec, prop_oneof};

use crate::{bytes_of, hex, run_with};

#[track_caller]
fn round_trip(file: &[u8]) -> String {
    let source = detokenize(file, detokenizer::Options { offsets: file.len() % 2 == 1 });
    assert!(bytes_of(&source) == file, "{file:02x?} became\n{source}");
    source
}

fn words(text: &'static str) -> impl Strategy<Value = &'static str> {
    select(text.split(' ').collect::<Vec<_>>())
}

/// Source whose control structures nest properly.
fn structured() -> impl Strategy<Value = String> {
    let leaf =
        select(&["", "dup", "0", "17", "rl@", "\" a\"(00)\"", "['] +", "v", "to v", "offset16"]);
    let shapes = [
        "A B C",
        "A if B then",
        "A if B else C then",
        "begin A until",
        "begin A again",
        "begin A while B repeat",
        "begin A while B while C repeat A else then",
        "begin A while B until C then",
        "do A leave loop",
        "?do A +loop",
        "case A of B endof of endof C endcase",
    ];
    leaf.prop_map(String::from).prop_recursive(3, 12, 3, move |inner| {
        (select(shapes.to_vec()), inner.clone(), inner.clone(), inner)
            .prop_map(|(shape, a, b, c)| shape.replace('A', &a).replace('B', &b).replace('C', &c))
    })
}

fn program() -> impl Strategy<Value = Vec<u8>> {
    let definition =
        (words("headers headerless external"), words("a A dup rl@ 0 17 + b(lit) value-800 dup-47"));
    (words("start0 start1 start4 version1"), vec((definition, structured(), structured()), 1..4))
        .prop_filter_map("a branch is too long for 8 bits", |(start, parts)| {
            let mut text = format!("{start} 0 value v");
            for ((naming, name), inside, after) in parts {
                text += &format!(" {naming} : {name} {inside} ; {after}");
            }
            run_with(&(text + " end0"), &[]).ok().map(|output| output.bytes)
        })
}

/// Short branches, targets and definitions in any order, under a header that fits them.
fn tangle() -> impl Strategy<Value = Vec<u8>> {
    let branch = (select(hex("13 14 14 15 16 17 18 1c c6")), -12..12_i8)
        .prop_map(|(fcode, offset)| vec![fcode, offset as u8]);
    let other = words(
        "b1 b2 b2 b2 c4 c5 1b c2 b7 b8 00 ff 47 0800 0801 c30800 110801 b50800b7 b50801b8 b50047b9 \
         b6036475700800b7 ca0269660801bc b601300800ba ca04656e64310801b9 b6000800b7 011f 0127",
    );
    vec(prop_oneof![branch, other.prop_map(hex)], 0..40).prop_map(|pieces| {
        let body = [pieces.concat(), vec![0]].concat();
        let (checksum, length) = (Sum::of(&body).plain(), body.len() as u32 + 8);
        [&Header { start: Start::Version1, format: 8, checksum, length }.to_bytes(), &*body]
            .concat()
    })
}

fn rom_file() -> impl Strategy<Value = Vec<u8>> {
    vec((vec(prop_oneof![program(), tangle()], 1..3), any::<(u16, bool)>()), 1..3).prop_map(
        |images| {
            let image = |(programs, (vendor, last)): (Vec<Vec<u8>>, _)| {
                rom::write_image(
                    Identity { vendor, ..Identity::default() },
                    last,
                    &programs.concat(),
                )
                .unwrap()
            };
            images.into_iter().flat_map(image).collect()
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1275),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn structured_programs_come_back_without_raw_bytes(file in program()) {
        let source = round_trip(&file);
        prop_assert!(!source.contains("emit-byte"), "{source}");
    }

    #[test]
    fn tangled_branches_and_definitions_come_back(file in tangle()) {
        round_trip(&file);
    }

    #[test]
    fn any_bytes_come_back(start in words("_ f1 fd 55aa f108000000000020"), rest in vec(any::<u8>(), 0..200)) {
        round_trip(&[hex(start), rest].concat());
    }

    #[test]
    fn damaged_files_come_back(
        mut file in prop_oneof![program(), rom_file()],
        changes in vec(any::<(Index, u8, bool)>(), 0..4),
        cut in any::<Option<Index>>(),
    ) {
        for (index, byte, in_header) in changes {
            let reach = if in_header { file.len().min(64) } else { file.len() };
            file[index.index(reach)] = byte;
        }
        file.truncate(cut.map_or(file.len(), |cut| cut.index(file.len())));
        round_trip(&file);
        if let (Ok(summary), Err(_)) = (summarize(&file), rom::find_fcode(&file[..])) {
            prop_assert!(!file.starts_with(&rom::SIGNATURE) || !summary.faults.is_empty());
        }
    }

    #[test]
    fn any_words_give_bytes_or_an_error_with_a_place(soup in vec(words(
        "start1 version1 end0 : ; a a 1 -1 fff if else then begin while repeat until do loop case of \
         endof endcase f[ f[ ]f emit-byte pad-to constant pci-header pci-end [if] [else] [then] \" \
         x\" \"( \"^ ( ) \\ \\1 \n [macro] alias to ' h# al# é new-device finish-device fload { } -> \
         [flag] local-values offset16 offset8 recurse reset-symbols abort\" fcode-pop 1\t2\t3"
    ), 0..40)) {
        let text = soup.join(" ");
        match run_with(&text, &[("a", "1 if")]) {
            Ok(output) => drop(round_trip(&output.bytes)),
            Err(failure) => prop_assert!(
                failure.diagnostics.iter().all(|d| (1..=text.lines().count() + 1).contains(&d.line))
            ),
        }
    }
}

#[test]
fn source_is_indented_and_keeps_names() {
    let file = bytes_of(
        r#"fcode-version3 " card" device-name 0 instance value regs
           external : rl@ rl@ 0 ?do i 5 = if ." five" else leave then loop ; fcode-end"#,
    );
    let expected = r#"fcode-version3
" card" device-name
0 instance headerless value value-800

external
overload : rl@
   rl@ 0 ?do
      i h# 5 = if
         ." five"
      else
         leave
      then
   loop
;

fcode-end
"#;
    assert_eq!(detokenize(&file, detokenizer::Options::default()), expected);
}

#[test]
fn a_hidden_function_gets_an_alias_if_it_is_used_again() {
    let source = round_trip(&bytes_of("start1 alias old dup headers : dup ; old dup end0"));
    assert!(source.contains("alias dup-47 dup") && source.contains("dup-47 dup\n"), "{source}");
}

#[test]
fn a_folded_checksum_and_padding_survive_an_edit() {
    let mut file = bytes_of(&format!("start1 fold-checksum {} end0", "h# ffffffff ".repeat(200)));
    file.resize(4096, 0xff);
    let edited = bytes_of(&round_trip(&file).replace("fcode-end", "noop fcode-end"));
    assert_eq!(edited.len(), 4096);
    assert!(summarize(&edited).unwrap().text.contains("right, with carries folded in"));
}

#[test]
fn nesting_beyond_the_tokenizer_s_limit_comes_back() {
    let body = [vec![0xc4; 300], vec![0xc5; 300]].concat();
    round_trip(&[hex("f108 0000 00000261"), body, vec![0]].concat());
}
