//! What vendors' kernels do where the standard is silent.

use super::*;

#[test]
fn only_fcodes_pack_leaves_a_null_within_the_256_bytes_that_it_may_use() {
    let short = r#"8 buffer: b " 98765" b pack drop " 12" b pack 3 + c@ ." after " ."#;
    on_sbus(short, "").exits(0).prints("after 0 ");
    let full = "hex 101 buffer: b  b 101 7 fill  b ff b pack 100 + c@ .  b 101 7 fill  b fe b pack ff + c@ .";
    on_sbus(full, "").exits(0).prints("7 0 ");
    assert_eq!(forth(full), "7 7 ");
}

#[test]
fn exit_outside_a_definition_is_passed_over() {
    let output = on_sbus(r#"" x" device-name ." a" exit ." b." "#, "").exits(0).prints("ab.");
    assert!(!output.stdout.contains("offset"), "{output:?}");
}

#[test]
fn my_space_is_an_instance_value() {
    let body = r#"" x" device-name  5 to my-space  ." probed " my-space .
        external : open ." open " my-space . 7 to my-space my-space . true ; : close ;"#;
    let twice = r#"" /sbus/x" open-dev drop " /sbus/x" open-dev drop"#;
    on_sbus(body, twice).exits(0).prints("probed 5 ").prints("open 5 7 open 5 7 ");
}

#[test]
fn a_driver_may_free_memory_with_a_wrong_size_and_the_prompt_may_not() {
    let body = r#"" x" device-name  40 alloc-mem dup 50 free-mem  40 alloc-mem = .
        40 " dma-alloc" $call-parent dup 30 " dma-free" $call-parent  40 " dma-alloc" $call-parent = ."#;
    on_sbus(body, "").exits(0).prints("-1 -1 ");
    run().eval("40 alloc-mem 50 free-mem").output().exits(1).logs("0x40 bytes, not 0x50");
    on_sbus("40 alloc-mem dup 40 free-mem 40 free-mem", "").prints("was freed already");
}

#[test]
fn a_program_probes_packed_or_spread_whatever_its_start_code() {
    let files = Files::new();
    let body = r#"" wide" device-name my-address my-space 10 reg"#;
    for (start, spread) in
        [("start0", 1), ("start2", 1), ("start2", 2), ("start4", 1), ("start4", 4)]
    {
        let source = format!(r#"{start} {body} ." has run" fcode-end"#);
        let file = tokenize(&files, &source);
        let lanes = |&byte: &u8| [byte, 0xff, 0xff, 0xff].into_iter().take(spread);
        let bytes: Vec<_> = std::fs::read(&file).unwrap().iter().flat_map(lanes).collect();
        std::fs::write(&file, bytes).unwrap();
        let probed = run().option("--card", &file).eval("show-devs /sbus").output();
        probed.exits(0).prints("has run").prints("/sbus/wide@0,0");
        if spread == 4 {
            okvm(["fcode", "info"]).args([&file]).output().exits(0).prints("lie spread");
            okvm(["fcode", "check"]).args([&file]).output().exits(0).prints("/sbus/wide@0,0");
        }
    }
    let source =
        r#"f[ 1234 5678 ff0000 ]f pci-header start4 " wide" device-name fcode-end pci-end"#;
    let rom = tokenize(&files, source);
    run().option("--card", rom).eval("show-devs /pci").output().exits(0).prints("/pci/wide@");
    let loaded = tokenize(&files, r#"start4 ." has run" fcode-end"#);
    run().client(loaded).output().exits(0).prints("has run");
}

#[test]
fn a_method_under_headers_is_missed_with_advice() {
    let body = r#"" x" device-name headers : open true ;"#;
    on_sbus(body, "select /sbus/x  \" open\" my-self $call-method")
        .exits(1)
        .logs("needs fcode-debug?");
}

#[test]
fn a_word_can_keep_items_beneath_its_return_address() {
    let body = r#"" x" device-name
        : save r> base @ >r >r decimal ;  : restore r> r> base ! >r ;
        : show 7 >r save 10 . restore 10 . r> . ;  show  : often 20 0 do save restore i drop loop base @ . ; often
        external : inline r> base @ >r >r decimal 10 . r> r> base ! >r ;
        : skip r> drop ;"#;
    let output = on_sbus(body, "dev /sbus/x inline 10 . skip").exits(1);
    output.prints("16 10 7 10 ").prints("16 10 ").logs("skip drops or changes its return address");
}

#[test]
fn the_checker_notes_such_a_word_and_counts_it_as_run() {
    let files = Files::new();
    let card = tokenize(&files, &program(r#"" x" device-name headers : peek r@ drop ; peek"#));
    let report = okvm(["fcode", "check", "--json"]).args([card]).output().exits(0);
    let report: serde_json::Value = serde_json::from_str(&report.stdout).unwrap();
    assert!(report["findings"].to_string().contains("a word's return address"), "{report}");
    assert!(report["coverage"]["ran"].to_string().contains("peek"), "{report}");
}
