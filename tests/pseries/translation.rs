//! Translated code follows its source. `firmware/powerpc` compares its results with the interpreter's.

use crate::support::{
    Files,
    powerpc::{assemble, code_maker},
    run, run_under, under_each_accel,
};

/// `hot` runs the function at r21 until it is translated, and shows its last result.
const HOT: &str = r#"
    .macro hot
        li 23, 1000
        1: mtctr 21; bctrl; addic. 23, 23, -1; bne 1b
        mr 22, 3; forth ".", 22
    .endm
    .macro make number
        lis 9, 0x3860; ori 9, 9, \number; stw 9, 0(21)
        lis 9, 0x4e80; ori 9, 9, 0x20; stw 9, 4(21)
    .endm
    lis 21, 0x21; make 1; hot
"#;

#[test]
fn no_stale_code_runs_after_icbi_a_read_a_claim_forth_or_the_prompt() {
    let source = format!(
        r#"{HOT}
        make 2; icbi 0, 21; hot
        text 20, "disk:0"; service "open", 1, 20; mr 20, 3
        li 24, 4; service "read", 1, 20, 21, 24; hot
        make 4; li 25, 0; service "claim", 1, 21, 24, 25; hot
        forth "38600005 swap !", 21; hot
        service "enter", 0; hot
        service "exit", 0"#
    );
    let (client, files) =
        (assemble(&source), Files::new().with("disk", [0x38, 0x60, 0, 3].repeat(128)));
    under_each_accel(|accel| {
        let command = run_under(accel).client(&client).disk(files.join("disk"));
        assert_eq!(
            command.eval("boot").eval("6 210003 c! go").output().exits(0).stdout,
            "1 2 3 4 5 6 "
        );
    });
}

/// So a client that leaves its flush out misbehaves here as on a real processor.
#[test]
fn the_variable_turns_translation_off_and_only_translated_code_can_be_stale() {
    let client = assemble(&format!(
        "{HOT} li 23, 1000; 2: mtctr 21; bctrl; addic. 23, 23, -1; bne 2b; make 2; hot; service \"exit\", 0"
    ));
    let with = |setting| run().client(&client).option("--setenv", setting).eval("boot").output();
    assert_eq!(with("client-jit?=true").exits(0).stdout, "1 1 ");
    assert_eq!(with("client-jit?=false").exits(0).stdout, "1 2 ");
}

#[test]
fn a_client_that_keeps_making_code_runs_on_a_small_machine() {
    let client = assemble(&code_maker(30_000));
    run().client(&client).option("--memory", "144M").eval("boot").output().exits(0);
}

#[test]
fn in_a_hot_loop_a_breakpoint_a_step_and_a_crash_show_the_interpreters_registers() {
    let client = assemble(
        r#"lis 9, 0x3700; li 3, 1
        loop: mulli 3, 3, 33; addic. 4, 3, 7; stwu 3, 256(9); andi. 5, 9, 0xff00; bne loop
        rare: adde 6, 6, 3; b loop"#,
    );
    let commands = "load client\nrare +bp 40 gos bpoff 3 steps .registers go";
    let [translated, interpreted] = ["client-jit?=true", "client-jit?=false"].map(|setting| {
        let output = run().client(&client).option("--setenv", setting).eval(commands).output();
        let output = output.exits(1).logs("writes 0x38000000, which is the firmware's");
        output.stdout + &output.stderr
    });
    assert_eq!(translated, interpreted);
}
