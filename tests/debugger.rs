//! The firmware debugger (clause 7.5). Its simpler cases are in `words/debugging.txt`.

use crate::{
    random_forth::{PRELUDE, Programs},
    support::*,
};

fn at_prompt(input: &str) -> String {
    let output = run().option("--setenv", "auto-boot?=false").stdin(input).output().exits(0);
    output.stdout.split_once("\n\n").unwrap().1.into()
}

#[test]
fn see_indents_by_structure() {
    let shown =
        forth(": t dup if begin 1- dup while cr repeat else 3 0 do i . loop then drop ; see t");
    let expected = "\
: t
   dup if
      begin
         1- dup
      while
         cr
      repeat
   else
      3 0 do
         i .
      loop
   then
   drop
;
";
    assert_eq!(shown, expected);
}

#[test]
fn what_see_prints_of_random_definitions_compiles_to_the_same_behaviour() {
    let mut programs = Programs::new(9);
    let define = |words: [String; 4]| {
        (0..).zip(words).map(|(index, body)| format!(": w{index} {body} ;\n")).collect()
    };
    let originals: Vec<String> = (0..300).map(|_| define(programs.words())).collect();
    let run_each = |sources: &[String], after: &str| {
        let script: String = sources
            .iter()
            .map(|source| format!("marker gone\n{source}\nhex {after} .( @@) gone\n"))
            .collect();
        let files = Files::new().with("words.fth", format!("{PRELUDE}{script}"));
        let output = run().option("--script", files.join("words.fth")).output().exits(0);
        output.stdout.split_terminator("@@").map(String::from).collect::<Vec<_>>()
    };
    let shown = run_each(&originals, "see w0 see w1 see w2 see w3");
    let in_decimal: Vec<_> = shown.iter().map(|source| format!("decimal {source}")).collect();
    assert_eq!(shown.len(), 300);
    let results =
        run_each(&originals, "' w3 try").into_iter().zip(run_each(&in_decimal, "' w3 try"));
    for (source, (original, recompiled)) in shown.iter().zip(results) {
        assert_eq!(original, recompiled, "{source}");
    }
}

#[test]
fn showstack_and_status_run_before_each_prompt() {
    let shown = at_prompt("1 2 showstack\n+\nnoshowstack\n: s .\" > \" ; ' s to status\n");
    assert_eq!(
        shown,
        "ok 1 2 showstack\n1 2 ok +\n3 ok noshowstack\nok : s .\" > \" ; ' s to status\n> ok \n"
    );
}

#[test]
fn dl_interprets_what_is_sent_up_to_control_d() {
    assert_eq!(
        at_prompt("dl\r\n: t\r\n6 7 * ;\r\nt .d\r\noops\x041 .\n"),
        "ok dl\n42 \ndl:4: oops: undefined word\nok 1 .\n1 \nok \n"
    );
}

#[test]
fn the_stepper_obeys_each_of_its_keys() {
    let session = |keys: &str| {
        let setup = ": sq dup * ; : t 1+ sq 2* ; : top t negate ; tracing stepping debug t\n";
        let shown = at_prompt(&format!("{setup}2 top .\n{keys}"));
        shown
            .split_once("ok 2 top .\n: t\n( 2 ) 1+\n")
            .unwrap()
            .1
            .trim_end_matches("ok \n")
            .replace('\n', "|")
    };
    assert_eq!(session("    "), "( 3 ) sq|( 9 ) 2*|( 12 ) ;|-12 |");
    assert_eq!(
        session(" d   c"),
        "( 3 ) sq|: sq|( 3 ) dup|( 3 3 ) *|( 9 ) ;|( 9 ) 2*|( 12 ) ;|-12 |"
    );
    assert_eq!(session(" du  "), "( 3 ) sq|: sq|( 3 ) dup|( 9 ) 2*|( 12 ) ;|-12 |");
    assert_eq!(session("u  "), "( 12 ) negate|( -12 ) ;|-12 |");
    assert_eq!(session(" q.\n"), "( 3 ) sq|ok .|3 |");
    assert_eq!(
        session("foops\ndrop 4 resume\nc"),
        "Type resume to return to the stepper|ok oops|oops: undefined word|ok drop 4 resume|( 4 ) 1+|( 5 ) sq|( 19 ) 2*|( 32 ) ;|-32 |"
    );
}

#[test]
fn the_keys_d_and_u_move_the_mark_down_and_up() {
    let setup = ": sq dup * ; : t sq ; : top t ; debug t\n";
    let after = |keys: &str| {
        let shown = at_prompt(&format!("{setup}2 top\n{keys}q tracing 3 top\n"));
        shown.split_once("3 top\n").unwrap().1.lines().next().unwrap().to_owned()
    };
    assert_eq!([after(""), after("d"), after("u")], [": t", ": sq", ": top"]);
}

#[test]
fn a_backtrace_gives_offsets_inside_fcode() {
    // `: f 1 0 / ;`, whose division is the seventeenth byte.
    let program = r#"" "(f108 01f0 00000013 ca0166 0800 b7 a6 a5 21 c2 00)" drop 1 byte-load"#;
    let output = run().eval(program).eval(": g f ; g").output().exits(1);
    output.logs("division by zero").logs("in f, at FCode offset 0x10").logs("in g");
}
