//! Nothing typed at the prompt kills the firmware, and every loop can be stopped.

use crate::{support::*, words::check};

/// Each mistake, the code that `catch` sees, and a part of the message.
const MISTAKES: &[(&str, i32, &str)] = &[
    ("1 0 /", -10, "division by zero"),
    ("1 0 mod", -10, "division by zero"),
    ("1. 0 um/mod", -10, "division by zero"),
    ("8000000000000000 -1 /", -11, "does not fit"),
    ("0 1 1 um/mod", -11, "does not fit"),
    ("0 @", -9, "invalid memory address 0x0"),
    ("-1 @", -9, "invalid memory address"),
    ("1 deadbeef !", -9, "invalid memory address 0xdeadbeef"),
    ("1 fee00000 l!", -9, "invalid memory address"),
    ("1 fffff00 !", -9, "invalid memory address"),
    ("0 ffffffff 0 fill", -9, "invalid memory address"),
    ("dff0000 1000000 ff fill", -9, "invalid memory address"),
    ("here -1 0 fill", -9, "reaches outside memory"),
    ("here 0 10 move", -9, "invalid memory address"),
    ("here 100000 7fffffff move", -9, "invalid memory address"),
    ("0 5 type", -9, "invalid memory address"),
    ("0 execute", -9, "not an execution token"),
    ("here execute", -9, "not an execution token"),
    (": gone ; ' gone forget gone execute", -9, "not an execution token"),
    ("drop", -4, "stack underflow"),
    ("-1 pick", -4, "stack underflow"),
    ("begin 1 again", -3, "stack overflow"),
    ("r>", -6, "return stack underflow"),
    ("i", -6, "return stack underflow"),
    ("begin 1 >r again", -5, "return stack overflow"),
    (": t 1 >r ; t", -25, "return stack imbalance"),
    (": t 2 0 do exit loop ; t", -25, "return stack imbalance"),
    (": t recurse ; t", -5, "return stack overflow"),
    ("defer d ' d to d d", -5, "return stack overflow"),
    ("source evaluate", -5, "return stack overflow"),
    (": t recursive ['] t catch throw ; t", -5, "return stack overflow"),
    ("7fffffffffffffff allot", -8, "dictionary is full"),
    ("-10000000 allot", -24, "frees more"),
    ("10000000 alloc-mem", -59, "out of memory"),
    ("-1 alloc-mem", -59, "out of memory"),
    ("10 alloc-mem dup 10 free-mem 10 free-mem", -60, "freed already"),
    ("10 alloc-mem 20 free-mem", -60, "has 0x10 bytes"),
    ("here 10 free-mem", -60, "not allocated"),
    ("s\" /cpus\" open-dev dup close-dev close-dev", -9, "not the ihandle"),
    ("5 child", -9, "not the phandle"),
    ("5 to my-self", -9, "not the ihandle"),
    ("my-args", -21, "no current instance"),
    ("finish-device", -22, "no new-device"),
    ("nonsense", -13, "nonsense: undefined word"),
    ("then", -22, "no if"),
    (": t begin ;", -22, "begin is still open"),
    (": t if loop ;", -22, "no do"),
    (";", -14, "only valid inside a definition"),
    ("state on dup", -14, "only valid inside a definition"),
    ("1 to dup", -32, "not a value"),
    ("' dup >body", -31, "no data field"),
    ("<# begin 41 hold again", -17, "overflow"),
    ("1 constant", -16, "a name must follow"),
    ("100000 a00000 encode-string", -59, "more than the firmware can hold"),
    ("dev / 100000 80000 s\" p\" property", -18, "at most 262144 bytes"),
    ("go", -21, "no program to run"),
];

#[test]
fn each_mistake_throws_its_code_and_the_prompt_goes_on() {
    let rows = MISTAKES.iter().map(|(line, code, message)| {
        let quoted = line.replace('"', "\"\"");
        format!("typed | {line} | ~ {message}\ncaught | \" {quoted}\" ' evaluate catch .d 2drop | ~ {code}\n")
    });

    let table: String = rows.collect();
    under_each_accel(|accel| check(run_under(accel), &table));
}

#[test]
fn the_prompt_works_with_every_resource_exhausted() {
    let table = r#"
        start | marker all variable kept |
        data space | begin 0 , again | ~ the dictionary is full
        data space | 1 2 + . -100 allot | 3
        words | all marker all begin " : filler dup drop ;" evaluate again | ~ the dictionary is full
        words | 1 2 + . all : t 5 ; t . | 3 5
        one definition | : t [ begin 1 postpone literal again | ~ operations
        pool | 100000 begin dup while begin dup ['] alloc-mem catch nip until 2/ repeat . | 0
        pool | 1 alloc-mem | ~ out of memory
        pool | " text" type 1 2 + . dev /cpus ls | ~ text3
        instances | begin " /cpus" open-dev 0= until 1 . | 1
        nodes | dev / begin new-device again | ~ the dictionary is full
        at last | 6 7 * .d | 42
    "#;
    let rows: String = table.lines().map(|line| line.trim().to_owned() + "\n").collect();
    check(run().option("--memory", "32M"), &rows);
    let instances =
        "instances | begin \" /\" open-dev 0= until dev / new-device | ~ instances are open";
    check(run(), instances);
    let nodes = r#"nodes | dev / begin new-device " n" device-name finish-device again | ~ the dictionary is full"#;
    check(run().option("--memory", "32M"), &format!("{nodes}\nat last | 6 7 * .d | 42"));
}

#[test]
fn listings_and_recursion_cannot_use_up_the_heap() {
    let table = r#"
        start | : text ( len char -- addr len ) 100000 2 pick rot fill 100000 swap ; |
        see | : long [ 40000 1 text ] sliteral ; see long | ~ more than the firmware can hold
        devalias | dev /aliases 3f000 1 text " a" property |
        devalias | devalias | ~ more than the firmware can hold
        devalias | dev /aliases " a" delete-property |
        recursion | : path f000 41 text " /b/k@1:" 100000 swap move ; |
        recursion | dev / new-device " b" device-name 1 encode-int " #address-cells" property new-device " k" device-name 1 8 reg finish-device finish-device |
        recursion | dev /b : decode-unit path find-device ; device-end path find-device | ~ there is no device k@1
        at last | 6 7 * .d | 42
    "#;
    let rows: String = table.lines().map(|line| line.trim().to_owned() + "\n").collect();
    check(run().option("--memory", "32M"), &rows);

    // A large heap holds so many words that a list of their tokens takes megabytes.
    let fill = ": fill-up 0 begin 1+ dup (u.) $create again ; fill-up\n";
    let crowded = run().option("--memory", "1G").option("--setenv", "auto-boot?=false");
    let output = crowded.stdin(format!("{fill}sifting 1\n1 body>\nd# 42 .d\n")).output().exits(0);
    assert!(output.stdout.ends_with("42 \nok \n"));
}

#[test]
fn the_prompt_survives_stores_over_all_that_forth_can_reach() {
    let disk = Files::new().with("a.fth", "6 7 * .d").disk(Label::Mbr, FileSystem::Ext4);
    let wipes = ["100000", "base", "here", "10 alloc-mem 10000 - fff invert and 10000 +"]
        .map(|start| format!("{start} 10000000 a5 fill\n"));
    let every_page = "10000 1 do i 1000 * 1000 5a ['] fill catch if 3drop then loop\n";
    let input = format!(
        "fload disk:,\\a.fth\n{}{every_page}hex\n1 2 + .\nfload disk:,\\a.fth\n",
        wipes.concat()
    );
    let output =
        run().disk(&disk).option("--setenv", "auto-boot?=false").stdin(input).output().exits(0);
    assert!(
        output.stdout.ends_with("ok 1 2 + .\n3 \nok fload disk:,\\a.fth\n42 \nok \n"),
        "{}",
        output.stdout
    );
}

#[test]
fn every_word_survives_wild_arguments() {
    // These wait for keys, take long on purpose, or end the machine.
    const LEFT_OUT: &str = "key accept expect password nvedit nvrecover nvquit refill reset-all power-off \
        shut-down ms us showstack spaces .r u.r d.r [if] [else] [ifdef] [ifndef] dl dump type";
    const WILD: [&str; 9] = [
        "0",
        "1",
        "-1",
        "8000000000000000",
        "7fffffffffffffff",
        "ffffffff",
        "pad",
        "' dup",
        "0 peer",
    ];
    let (mut input, mut random) = (String::new(), 1u32);
    for word in forth("words")
        .split_whitespace()
        .filter(|word| !LEFT_OUT.split_whitespace().any(|out| out == *word))
    {
        for _ in 0..4 {
            for _ in 0..6 {
                random = random.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
                input += WILD[(random >> 16) as usize % WILD.len()];
                input += " ";
            }
            input += &format!("{word} zz\n[ zz\n");
        }
    }
    let output = run().option("--memory", "32M").stdin(input + "6 7 * .d\n").output().exits(0);
    assert!(output.stdout.ends_with("42 \nok \n"), "{:?}", output.stdout.lines().last());
}

#[test]
fn a_bad_base_or_a_failing_status_word_is_put_right() {
    let table = "base | 0 base ! 5 | ~ it must be from 2 to 36\nbase | a . | a\n\
                 status | : bad 1 0 / ; ' bad to status | ~ division by zero\nstatus | 1 . | 1";
    check(run(), table);
}

#[test]
fn quit_keeps_the_stack_and_abort_clears_it() {
    let input = ": t 1 2 quit 3 ;\n' t catch 4\n.s\nabort\ndepth .\n";
    run().stdin(input).output().exits(0).prints("ok .s\n1 2 \n").prints("ok depth .\n0 \n");
}

#[test]
fn definitions_and_control_structures_go_on_over_several_lines() {
    let input = ": t\n 1 +\n;\n3 0 do\ni t .\nloop\n0 [if]\n9 .\n[then] 4 .\n";
    run().stdin(input).output().exits(0).prints(" ] loop\n1 2 3 \n").prints("[then] 4 .\n4 \n");
}

const LOOPS: [&str; 6] = [
    "begin again",
    ": t begin ['] noop catch drop again ; : u begin ['] t catch drop again ; u",
    "\" 0 >in !\" evaluate",
    "7fffffff ms",
    "begin key? drop again",
    "0 0 do loop",
];

#[test]
fn the_break_key_and_control_c_stop_any_loop() {
    under_each_accel(|accel| {
        let mut machine = run_under(accel).on_terminal();
        for (line, stop) in LOOPS.iter().flat_map(|line| [(line, "\x1db"), (line, "junk\x03")]) {
            machine
                .expect("ok ")
                .send(format!("6 7 * .d {line}\r"))
                .expect("42 ")
                .send(stop)
                .expect("interrupted");
        }
        machine
            .send(": t 7 7 * .d begin again ; ' t 1 alarm\r")
            .expect("49 ")
            .send("\x1db")
            .expect("interrupted");
        machine.send("1 2 + .\r").expect("3 ");
    });
}

#[test]
fn control_c_from_a_pipe_stops_the_loop_before_it() {
    run()
        .stdin("begin again\r\n\x031 2 + .\n")
        .output()
        .exits(0)
        .prints("interrupted\nok 1 2 + .\n3 ");
}

#[test]
fn an_alarm_runs_in_its_instance_during_loops_and_at_the_prompt_until_it_is_stopped() {
    under_each_accel(|accel| {
        let mut machine = run_under(accel).on_pipes();
        machine.send("variable n variable self : tick 1 n +! my-self self ! ; \" /cpus\" open-dev value cpus\n");
        machine.send("cpus to my-self ' tick 2 alarm 0 to my-self begin n @ 5 > until self @ cpus = . my-self .\n");
        machine.expect("\n-1 0 ");
        machine.send("cpus to my-self ' tick 0 alarm n off 20 ms n ?\n").expect("\n0 ");
        machine.send(": late 6 7 * .d 1 0 / ; ' late 20 alarm\n");
        machine.expect("42 ").expect("The alarm late is cancelled: division by zero");
        machine
            .send(": stop user-abort 5 . ; ' stop 1 alarm begin again\n")
            .expect("5 \n")
            .expect("interrupted");
    });
}

#[test]
fn ms_waits_at_least_as_long_as_asked() {
    assert_eq!(forth("get-msecs d# 30 ms get-msecs swap - d# 30 >= ."), "-1 ");
}
