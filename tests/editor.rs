//! The line editor (clauses 7.2.2 and 7.2.3), through a real pseudo-terminal.

use crate::support::*;

fn at_prompt() -> Session {
    let mut machine = run().option("--setenv", "auto-boot?=false").on_terminal();
    machine.expect("ok ");
    machine
}

/// Types keys after `.( `, and checks both what the screen shows and what the firmware got.
fn edits_to(machine: &mut Session, keys: &str, text: &str) {
    machine.send(format!("{keys}\x01.( <\x05>)\r"));
    machine.expect_screen(&format!("ok .( <{text}>)\n<{text}>\nok "));
}

#[test]
fn each_editing_key_does_what_the_standard_says() {
    let machine = &mut at_prompt();
    for (keys, text) in [
        ("abc\x08d\x7fe", "abe"),
        ("abc\x02\x02X\x06Y", "aXbYc"),
        ("one two\x1bbX\x01\x1bfY", "oneY Xtwo"),
        ("bc\x01a\x05d", "abcd"),
        ("one two\x17three", "one three"),
        ("one two  \x1bh\x01\x19", "two  one "),
        ("abcd\x01\x04\x06\x04", "bd"),
        ("one two three\x01\x1bf\x1bd\x05\x19", "one three two"),
        ("abcd\x02\x02\x0b\x01\x19", "cdab"),
        ("abcd\x02\x15x\x19\x19", "xabcdabcd"),
        ("\x08\x02a\x06\x04b", "ab"),
        ("abc\x1b[D\x1b[DX\x1b[CY\x1b[H1\x1b[F2", "1aXbYc2"),
        ("abc\x1bOH\x1b[3~\x1b[4~d\x1b[15~", "bcd"),
        ("one two\x1b[1;5DX\x1b[1~\x1b[1;5CY", "oneY Xtwo"),
        ("aéü€\x02\x08x", "aéx€"),
    ] {
        edits_to(machine, keys, text);
    }
}

#[test]
fn control_q_quotes_a_key_and_control_r_types_the_line_again() {
    let mut machine = at_prompt();
    machine.send("s\" a\x11\x01\" + 1- c@ .\x12\r");
    machine.expect_screen("ok s\" a^A\" + 1- c@ .\nok s\" a^A\" + 1- c@ .\n1 \nok ");
    machine.send("junk\x037 .\r").expect_screen("ok 7 .\n7 \nok ");
}

#[test]
fn a_line_longer_than_the_screen_is_edited_in_place() {
    let machine = &mut at_prompt();
    for len in [70, 76, 77, 78, 157, 200] {
        let text: String = ('a'..='z').cycle().take(len).collect();
        machine.send(format!("{text}XY\x08\x08\x01\x04"));
        edits_to(machine, "", &text[1..]);
    }
}

#[test]
fn the_history_recalls_and_lists_earlier_lines() {
    let mut machine = at_prompt();
    machine.send((1..=12).map(|n| format!("{n} 100 + .\r")).collect::<String>());
    machine.expect_screen("112 \nok ");
    machine.send("\x10".repeat(12) + "\x01\x043\r").expect_screen("ok 3 100 + .\n103 \nok ");
    machine.send("5\x1b[A\x1b[A\x1b[B\x0e .\r").expect_screen("ok 5 .\n5 \nok ");
    machine.send("6\x0c .\r").expect_screen(" 13  3 100 + .\n 14  5 .\nok 6 .\n6 \nok ");
}

#[test]
fn completion_fills_in_words_paths_and_aliases() {
    let mut machine = at_prompt();
    machine.send(": frobnicate-a 1 . ; : frobnicate-b 2 . ;\r");
    machine.send("frob\0b\r").expect_screen("ok frobnicate-b\n2 \nok ");
    machine.send("frobzzz\0\0a\r").expect_screen("ok frobnicate-a\n1 \nok ");
    machine.send("frob\x1f").expect_screen("ok frob\nfrobnicate-a  frobnicate-b\nok frob");
    machine.send("\x15dev /is\t").expect_screen("ok dev /isa").send("/se\t pwd\r");
    machine.expect_screen("ok dev /isa/serial@i3f8 pwd\n/isa/serial@i3f8\nok ");
    machine.send("test tt\t\r").expect_screen("ttya: passed");
}

#[test]
fn a_paste_of_100_kb_loses_nothing() {
    under_each_accel(|accel| {
        let lines: String = (0..6000).map(|n| format!("\td# {n}\t+ dup drop\r")).collect();
        let long_line = "1+ ".repeat(34_000);
        assert!(lines.len() > 100_000 && long_line.len() > 100_000);
        let mut machine = run_under(accel).on_terminal();
        machine.expect("ok ").send(format!("0\r{lines}words\r{long_line}\r.d\r"));
        machine.expect(&format!("\n{} ", 5999 * 6000 / 2 + 34_000));
    });
}

#[test]
fn long_output_pauses_on_a_terminal_and_never_in_a_pipe() {
    const COUNT: &str = "d# 100 0 do exit? ?leave i .d cr loop .( ended)";
    const MORE: &str = "More [<space>,<cr>,q] ? ";
    let mut machine = at_prompt();
    machine.send(format!("{COUNT}\r")).expect_screen(&format!("\n22 \n{MORE}"));
    machine.send("\r").expect_screen(&format!("\n23 \n{MORE}"));
    machine.send(" ").expect_screen(&format!("\n46 \n{MORE}"));
    machine.send("q").expect_screen("\n46 \nended");
    let piped = run().stdin(format!("{COUNT}\n")).output().exits(0).prints("99 \nended");
    assert!(!piped.stdout.contains("More"));
}

#[test]
fn programs_read_keys_and_edited_lines() {
    let mut machine = at_prompt();
    machine.send("key? . key . begin key? until key? . key .\r").expect("\n0 ");
    machine.send("A").expect("41 ").send("B").expect("-1 42 ");
    machine.send("pad 4 accept pad swap type\rabx\x08cdef\r").expect_screen("abcd\nabcd\nok ");
    machine.send("pad 9 expect span ?\rxyz\r").expect_screen("xyz\n3 \nok ");
    machine.send("pad 2 expect span ?\ruv").expect_screen("uv\n2 \nok ");
    run().eval("key").output().exits(1).logs("input has ended");
}
