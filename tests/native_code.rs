//! The native compiler does just what the interpreter does.

use crate::{
    random_forth::{PRELUDE, Programs},
    support::*,
    words::check,
};

/// `in-fcode ( addr len -- )` evaluates text from inside FCode, and so in its dialect.
const IN_FCODE: &str = r#": in-fcode " "(f108 00cd 0000000a cd00)" drop 1 byte-load ;"#;

fn agree(accel: Accel, dialect: &str, seed: u64, count: usize) {
    let mut programs = Programs::new(seed);
    let programs: Vec<_> = (0..count).map(|_| programs.words()).collect();
    let mut script = format!("{PRELUDE}{IN_FCODE} {dialect}\n");
    for words in &programs {
        script += "marker gone\n";
        // The loop has each word compiled at its first call.
        let words = words.iter().enumerate().map(|(index, body)| format!(": w{index} {body} ;"));
        for source in words.chain([": top 2 0 do w3 w2 loop ;".into()]) {
            script += &if dialect.is_empty() {
                source
            } else {
                format!("\" {}\" in-fcode", source.replace('"', "\"\""))
            };
            script += "\n";
        }
        script += "false to native-code? ' top try true to native-code? ' top try gone\n";
    }
    let files = Files::new().with("random.fth", script);
    let output = run_under(accel).option("--script", files.join("random.fth")).output().exits(0);
    let lines: Vec<_> = output.stdout.lines().collect();
    assert_eq!(lines.len(), 2 * count);
    for (words, results) in programs.iter().zip(lines.chunks(2)) {
        assert_eq!(results[0], results[1], "interpreted and compiled, in `{dialect}`: {words:#?}");
    }
    let finished = lines.iter().filter(|line| !line.contains("throws")).count();
    assert!(
        finished > count / 2 && finished < 2 * count,
        "{finished} runs ended without an exception"
    );
}

/// `OKVM_PROGRAMS` asks for more programs than usual.
#[test]
fn random_programs_give_the_same_stack_memory_output_and_exception() {
    let count = std::env::var("OKVM_PROGRAMS").map_or(400, |count| count.parse().unwrap());
    let dialects = [
        "",
        "fcode-32 fcode-big-endian",
        "fcode-32 fcode-little-endian",
        "fcode-64 fcode-big-endian",
    ];
    for (seed, dialect) in (1..).zip(dialects) {
        agree(Accel::best(), dialect, seed, count);
    }
    agree(Accel::Qemu, "", 5, 100);
}

#[test]
fn compiled_words_follow_changes_to_what_they_call() {
    let table = r#"
patch | : one 1 ; : many 0 100 0 do one + loop ; many . patch 2 1 one many . | 100 200
patch while running | : flip " patch 3 2 one" evaluate ; : t 3 0 do one . i 0= if flip then loop ; t | 2 3 3
defer | defer d ' 1+ to d : t 0 10 0 do d loop ; t . ' 1- to d t . | 10 -10
value | 1 value v : t 0 4 0 do v + i to v loop ; t . | 4
does> | : late does> drop 7 ; :noname 1 0 do dup execute loop nip ; create x ' x over execute x = . late ' x swap execute . | -1 7
forget | : a 1 ; : b 2 0 do a . loop ; b forget a : a 2 ; : b 2 0 do a . loop ; b | 1 1 2 2
return stack | : t 2 0 do " 5 >r" evaluate r> . loop ; t | 5 5
shallow stack | : t 2 0 do dup if 3drop then loop ; 0 t . | 0
ports | " /isa" open-dev value isa 3ff 1 1 " map-in" isa $call-method value scratch |
ports | : t 3 0 do i 5a + scratch c! scratch c@ . loop ; t | 5a 5b 5c
backtrace | : inner @ ; : middle 0 inner . ; : outer 2 0 do middle loop ; outer | ~ in inner in middle in outer
recursion | : t 1 0 do recurse loop ; t | ~ return stack overflow
recursion | : fib dup 2 < if drop 1 else dup 1- recurse swap 2 - recurse + then ; d# 25 fib .d | 121393
"#;
    under_each_accel(|accel| check(run_under(accel), table));
}

#[test]
fn more_code_than_there_is_room_for_still_runs() {
    let define = format!(": t 2 0 do {} loop ; t", "dup var +! 1+ ".repeat(200));
    let output =
        forth(&format!("variable var 0 d# 100 0 do \" {define}\" evaluate loop .d var @ .d"));
    assert_eq!(output, format!("40000 {} ", 39_999 * 40_000 / 2));
}
