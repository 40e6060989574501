//! Locals in Forth text. `fcode_evaluator/tokens.txt` has those of FCode.

use crate::{support::*, words::check};

const CASES: &str = include_str!("words/locals.txt");

#[test]
fn locals_behave_as_in_forth_2012_with_and_without_native_code() {
    check(run(), CASES);
    check(run(), &format!("interpreted | false to native-code? |\n{CASES}"));
}

const LINES: &str = ": t {\n a \\ the first }\n b ( the } second )\n | c\n -- what\n it gives\n }\n\
    a b - -> c c ;\n9 2 t .\n";

#[test]
fn a_declaration_may_take_several_lines_of_any_source() {
    let files = Files::new().with("lf.fth", LINES).with("cr.fth", LINES.replace('\n', "\r"));
    for name in ["lf.fth", "cr.fth"] {
        assert_eq!(run().option("--script", files.join(name)).output().exits(0).stdout, "7 ");
    }
    assert_eq!(forth(&format!("\" {}\" evaluate", LINES.replace('\n', "\"n"))), "7 ");
    let typed = run().option("--setenv", "auto-boot?=false").stdin(LINES);
    typed.output().exits(0).prints("9 2 t .\n7 ");
    run().eval(": t { a\n-- b").output().exits(1).logs("the list of locals has no }");
}

#[test]
fn a_word_that_a_local_hides_is_still_shown_as_itself() {
    let shown = forth(": twice postpone dup postpone + ; immediate : t { dup } dup twice ; see t");
    assert_eq!(forth(&format!("{shown} 4 t .")), "8 ");
}

#[test]
fn an_alarm_s_locals_leave_those_of_the_interrupted_word_alone() {
    let source = "variable ticks  : tick 1 { a } a ticks +! ;
        : t { a ; rounds } begin rounds 1+ -> rounds a 5a <> ticks @ 5 > or until a . ;
        ' tick 1 alarm 5a t";
    assert_eq!(forth(source), "5a ");
}
