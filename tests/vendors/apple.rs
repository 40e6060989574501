//! Apple's words, in the ways that the Power Macintosh's scripts and loaders use them.

use super::*;
use crate::words::check;

#[test]
fn apple_s_words_give_their_values() {
    check(run(), include_str!("../words/apple.txt"));
    assert_eq!(forth(".( before) shut-down .( after)"), "before");
}

#[test]
fn a_script_s_menu_boots_by_a_string() {
    let files = Files::new().with(
        "next.fth",
        "\\ Forth\n.( booted with ) \
        \" bootargs\" \" /chosen\" find-package drop get-package-property drop 1- type",
    );
    let script = r#": show fb8-write drop ;
        : second " Second"(0d 0a)" show " host:,\next.fth -v x" $boot ;
        get-msecs d# 5000 +
        begin
          key? if key case
            ascii 2 of second endof
          endcase then
          dup get-msecs <
        until"#;
    let command = run().option("--dir", files.path()).eval(script).stdin("12");
    command.output().prints("Second\nbooted with -v x");
    run().eval("\" /nothing\" $boot").output().exits(1).logs("cannot load /nothing");
}

#[test]
fn spin_runs_during_a_load_and_is_unset_if_it_fails() {
    let files = Files::new().with("file", "contents");
    let table = r#"
counts | variable turns  :noname 1 turns +! 7 ; to spin  load host:,\file |
counts | turns @ . load-base load-size type | 1 contents
fails | :noname true abort" dizzy" ; to spin  load host:,\file | ~ dizzy
fails | ' spin behavior ' noop = . | -1
"#;
    check(run().option("--dir", files.path()), table);
}

/// A loader leaves its `new-device` unfinished, opens a display, and asks for its pixels.
#[test]
fn a_display_s_values_follow_the_active_package() {
    let source = r#"dev / new-device " one" device-name
        :noname 1000 to frame-buffer-adr
           ['] noop dup to toggle-cursor dup to erase-screen to reset-screen ; is-install
        finish-device device-end  " /one" open-dev ihandle>phandle constant one
        : ask  one to active-package frame-buffer-adr . 0 to active-package frame-buffer-adr . ;
        ask  dev /chosen new-device " map" device-name device-end  ask"#;
    assert_eq!(forth(source), "1000 0 1000 0 ");
}

#[test]
fn a_card_s_locals_survive_tokenizing_and_detokenizing() {
    let body = r#"[flag] apple-locals " x" device-name
        external : open true ; : close ;
        : span { low high ; sum -- n } high low ?do i sum + -> sum loop sum ;"#;
    let commands = "select /sbus/x 2 6 span . see span";
    let shown = "{ local0 local1 ; local2 local3 local4 local5 local6 local7 }\n   local1 local0";
    on_sbus(body, commands).exits(0).prints("e \n: span").prints(shown);

    let files = Files::new();
    let first = std::fs::read(tokenize(&files, &program(body))).unwrap();
    let source = okvm(["fcode", "detokenize", "card.fc"]).in_folder(files.path()).output().exits(0);
    assert!(source.stdout.contains("b(locals2) b(local1@) b(local0@) ?do"), "{source:?}");
    assert_eq!(std::fs::read(tokenize(&files, &source.stdout)).unwrap(), first);
}
