//! A client that goes wrong costs only its own run.

use super::pseries;
use crate::support::{
    Files, noise,
    powerpc::{assemble, build},
    run, run_under, under_each_accel,
};

#[test]
fn each_way_to_stop_is_named_with_its_instruction_and_the_prompt_goes_on() {
    const UNMODELLED: &str = "went beyond what okvm models";
    for (code, verb, cause) in [
        (
            "lis 9, 0x8000; it: lwz 3, 0(9)",
            "crashed",
            "`lwz r3,0(r9)` reads 0x80000000, which is not in the machine's 1024 MiB of RAM",
        ),
        ("it: stb 3, 0(5)", "crashed", "`stb r3,0(r5)` writes 0x38000100, which is the firmware's"),
        (
            "it: stw 3, -0x102(5)",
            "crashed",
            "`stw r3,-258(r5)` writes 0x37fffffe, which runs into the firmware",
        ),
        ("it: .long 0", "crashed", "illegal instruction 0x00000000"),
        ("it: trap", "crashed", "`trap` traps"),
        (
            "li 9, 1; it: lwarx 3, 0, 9",
            "crashed",
            "`lwarx r3,0,r9` takes an alignment interrupt for 0x1",
        ),
        (
            "li 9, 0; mtmsr 9; it: lfd 1, 0(1)",
            "crashed",
            "`lfd f1,0(r1)` needs MSR.FP, which is clear",
        ),
        ("it: fadd 1, 2, 3", UNMODELLED, "the instruction `fadd f1,f2,f3`"),
        ("li 3, 0x58; it: sc 1", UNMODELLED, "`sc 1` makes the hypercall 0x58"),
        ("li 9, 0x30; it: mtmsr 9", UNMODELLED, "`mtmsr r9` turns on address translation"),
        ("li 9, 0x4001; mtsrr1 9; it: rfid", UNMODELLED, "`rfid` turns on address translation"),
        ("it: mtspr 318, 3", UNMODELLED, "writes the special-purpose register 318"),
    ] {
        let client = assemble(code);
        let output = run().client(&client).stdin("go\n6 7 * .d\n").output().exits(1).prints("42 ");
        assert_eq!(output.stdout.matches(cause).count(), 2, "{code}: {output:?}");
        output.logs(&format!("the client program {verb} at 0x2000")).logs(" <it>: ");
    }
}

#[test]
fn a_report_has_the_calls_that_led_to_a_crash_or_a_hang_however_they_were_compiled() {
    const SOURCE: &str = r#"
        #define APART __attribute__((noipa))
        volatile int count;
        APART void leaf(void) { WRONG; }
        APART void middle(void) { leaf(); count++; }
        APART void outer(void) { middle(); count++; }
        void _start(void) { outer(); count++; }"#;
    let files = Files::new().with("client.c", SOURCE);
    let crash = "-DWRONG=*(volatile int *)0x80000000 = 1";
    for (options, status) in [
        (&["-O0", crash][..], 1),
        (&["-O2", crash], 1),
        (&["-O0", crash, "-m64"], 1),
        (&["-O2", crash, "-m64", "-mlittle-endian", "-mabi=elfv2"], 1),
        (&["-O2", "-DWRONG=while (count >= 0)"], 124),
    ] {
        let client = build(&files.join("client.c"), options);
        let timeout = if status == 1 { "60" } else { "3" };
        let output = run().client(&client).option("--timeout", timeout).output().exits(status);
        let symbols = output.stderr.split('<').skip(1).filter_map(|it| it.split(['+', '>']).next());
        let symbols: Vec<_> = symbols.collect();
        assert_eq!(symbols, ["leaf", "middle", "outer", "_start"], "{options:?}: {output:?}");
    }
}

#[test]
fn a_symbol_table_that_is_cut_off_is_told_of() {
    let whole = std::fs::read(assemble("trap")).unwrap();
    let files = Files::new().with("cut.elf", &whole[..whole.len() - 8]);
    let output = run().client(files.join("cut.elf")).output().exits(1);
    output.logs("no symbols: the file's symbol table is damaged or cut off");
}

#[test]
fn a_store_to_any_page_of_the_firmware_is_refused() {
    let client = assemble("stw 3, 0(9); blr");
    let sweep = r#"
        : poke ( addr -- crashed? ) to %r9 ['] go catch  200084 to %pc ;
        : sweep ( -- ) 0  2000000 1000000 do i poke if 1+ then 1000 +loop .d ;
        load client
        sweep power-off"#;
    let output = run().client(&client).option("--memory", "32M").eval(sweep).output();
    output.exits(1).prints("4096 ");
}

#[test]
fn random_code_and_a_wipe_of_all_ram_leave_the_firmware_and_its_disk_working() {
    let wipe = assemble("li 9, -1; lis 10, 0x21; 1: stwu 9, 4(10); b 1b");
    // Each trial starts further into the noise, and an alarm would not end one that loops.
    let trials = r#"
        : trial ( n -- ) 40 * load-base + to %pc ['] step 400 0 do dup catch if leave then loop drop ;
        : trials ( -- ) 200 0 do init-program i trial loop ;
        load disk:,\noise
        ' noop to .step trials
        load client
        ' go catch drop
        load disk:,\text
        load-base load-size type"#;
    let files = Files::new().with("noise", noise(1275, 1 << 16)).with("text", "unharmed");
    let disk = files.disk(crate::support::Label::None, crate::support::FileSystem::Ext2);
    let output =
        pseries().option("--memory", "64M").client(&wipe).disk(&disk).eval(trials).output();
    output.exits(1).prints("unharmed").logs("writes 0x3000000, which is the firmware's");
}

#[test]
fn an_endless_loop_shows_its_output_yields_to_the_break_key_and_goes_on() {
    let client = assemble(
        r#"forth ".( spinning) cr"; spin: cmpwi 20, 0; beq spin; forth ".( freed)"; trap"#,
    );
    under_each_accel(|accel| {
        let mut session = run_under(accel).client(&client).on_terminal();
        session.expect("spinning").send("\x1Db").expect("interrupted the client program at 0x2");
        session.expect("<spin").expect("ok ").send("1 to %r20 go\r").expect("freed");
    });
}

#[test]
fn a_loop_that_stops_the_processor_at_each_turn_yields_to_the_break_key_too() {
    for (platform, before, turn) in [
        ("pseries", r#"service "quiesce", 0"#, ""),
        ("pseries", "lis 4, 0x30", "li 3, 0; ori 3, 3, 0xf000; sc 1"),
        ("powermac", "li 9, 0x3030", "xori 9, 9, 0x10; mtmsr 9"),
    ] {
        let client =
            assemble(&format!(r#"{before}; forth ".( spinning) cr"; spin: {turn}; b spin"#));
        let mut session = run().option("--platform", platform).client(&client).on_terminal();
        session.expect("spinning").send("\x1Db").expect("interrupted the client program at 0x2");
    }
}
