//! `okvm test`: steps, reports, shards, clients that misbehave, and the examples.

use std::{
    fs,
    path::Path,
    process::Command,
    thread,
    time::{Duration, Instant},
};

use nix::{
    sys::signal::{self, Signal},
    unistd::Pid,
};

use crate::support::{Accel, Files, Okvm, assemble, okvm, succeed, tool, under_each_accel};

const AT_PROMPT: &str = "machine = { setenv = 'auto-boot?=false', memory = 32 }\n";

/// `okvm test` on two jobs, in this folder.
pub fn test_under(accel: Accel, files: &Files) -> Okvm {
    let accel = if accel == Accel::Kvm { "kvm" } else { "qemu" };
    okvm(["test", "--jobs", "2", "--accel", accel]).in_folder(files.path())
}

/// The same, for all of the folder.
pub fn test(files: &Files) -> Okvm {
    test_under(Accel::best(), files).args(["."])
}

/// Adds NAME.elf, and NAME.toml which boots it and goes on with `rest`.
pub fn with_client(files: Files, name: &str, assembly: &str, rest: &str) -> Files {
    let files = files.with(&format!("{name}.elf"), fs::read(assemble(assembly)).unwrap());
    let machine = format!("machine = {{ client = '{name}.elf', memory = 32 }}");
    files.with(&format!("{name}.toml"), format!("{machine}\n{rest}"))
}

fn at_prompt(files: Files, name: &str, steps: &str) -> Files {
    files.with(&format!("{name}.toml"), format!("{AT_PROMPT}step = [\n{steps}]"))
}

/// What an XPath expression gives in the folder's junit.xml, as libxml2 reads it.
fn junit(files: &Files, xpath: &str) -> String {
    let mut xmllint = tool("xmllint", "libxml2-utils");
    succeed(xmllint.args(["--xpath", xpath]).arg(files.join("junit.xml"))).trim_end().into()
}

#[test]
fn steps_run_forth_type_keys_and_follow_resets() {
    let steps = r#"
        { forth = "6 7 * .d", expect-pattern = '^42\b' },
        { forth = ": greet\n\t.\" hel\" .\" lo\" ;\ngreet", expect = "hello" },
        { forth = "words" },
        { send = "1 2 3", keys = ["backspace", "4", "left", "left", "ctrl-e"] },
        { send = " * * .d\r", expect-screen-pattern = '^8 *$' },
        { forth = "reset-all", expect-end = "reset" },
        { forth = "power-off", expect-end = "power-off" },
    "#;
    let files = at_prompt(Files::new(), "steps", steps);
    under_each_accel(|accel| _ = test_under(accel, &files).args(["."]).output().exits(0));
}

#[test]
fn the_echo_of_forth_is_not_its_output_and_its_error_fails_the_step() {
    let files = at_prompt(Files::new(), "echo", "{ forth = '( marker )', expect = 'marker' }");
    let files = at_prompt(files, "error", "{ forth = '1' },\n{ forth = 'nonsense' }");
    let quiet = format!("fail-on = 'marker'\n{AT_PROMPT}step = [{{ forth = '( marker )' }}]");
    let output = test(&files.with("quiet.toml", quiet)).output().exits(1).prints("ok   quiet");
    let output = output.prints("FAIL echo").prints("idle at the ok prompt").prints("FAIL error");
    output.prints("error.toml:4, step 2").prints("the Forth failed: nonsense");
}

#[test]
fn each_end_of_a_client_can_be_awaited_and_no_other_passes_for_it() {
    let mut files = Files::new();
    for (name, assembly, end) in [
        ("exits", "service \"exit\", 0", "exit"),
        ("enters", "service \"enter\", 0", "enter"),
        ("crashes", "ud2", "crash"),
        ("resets", "forth \"reset-all\"", "reset"),
        ("wrong", "forth \"power-off\"", "exit"),
    ] {
        files = with_client(files, name, assembly, &format!("step = [{{ expect-end = '{end}' }}]"));
    }
    let output = test(&files).output().exits(1).prints("4 passed, 1 failed").prints("FAIL wrong");
    output.prints("the machine has stopped").prints("waiting for the client to exit");
}

#[test]
fn a_disk_is_a_snapshot_unless_the_scenario_says_otherwise() {
    let write = r#"step = [{ forth = '" disk:0" open-dev >r " new" " write" r@ $call-method r> close-dev' }]"#;
    for (first_line, start) in [("", b"\0\0\0"), ("snapshot = false", b"new")] {
        let machine = "machine = { disk = 'a.img,format=raw', setenv = 'auto-boot?=false' }";
        let files = Files::new().with("a.toml", format!("{first_line}\n{machine}\n{write}"));
        let files = files.with("a.img", [0; 4096]);
        test(&files).output().exits(0);
        assert_eq!(&fs::read(files.join("a.img")).unwrap()[..3], start);
    }
}

#[test]
fn each_machine_of_a_matrix_gets_its_own_options_and_screenshot() {
    let scenario = "machine = { display = true, setenv = 'auto-boot?=false' }
        matrix.a.setenv = 'boot-file=one'
        matrix.b.setenv = 'boot-file=two'
        step = [{ forth = 'boot-file type', screenshot = 'shot.png', expect = 'one' }]";
    let files = Files::new().with("m.toml", scenario);
    test(&files).output().exits(1).prints("ok   m [a]").prints("FAIL m [b]");
    let [a, b] = ["shot.a.png", "shot.b.png"].map(|name| fs::read(files.join(name)).unwrap());
    assert!(a.starts_with(b"\x89PNG") && b.starts_with(b"\x89PNG") && a != b);
}

#[test]
fn a_hung_crashed_or_endlessly_printing_client_fails_only_its_own_scenario() {
    let wait = "step = [{ expect = 'begun' },\n{ expect = 'never', timeout = 1 }]";
    let begin = "forth \".( begun)\"\n";
    let hang = format!("{begin}service \"claim\", 1, 0, 4660, 16\ncli; jmp .");
    let flood = format!("{begin}1: forth \"1000 0 do i . loop\"; jmp 1b");
    let files = with_client(Files::new(), "hangs", &hang, wait);
    let files = with_client(files, "floods", &flood, wait);
    let files = with_client(files, "crashes", "ud2", wait);
    let files = at_prompt(files, "sound", "{ forth = '1 2 + .', expect = '3' }");
    under_each_accel(|accel| {
        let output = test_under(accel, &files).args([".", "--junit", "junit.xml"]).output();
        output.exits(1).prints("ok   sound").prints("1 passed, 3 failed");
        let failure = |name| junit(&files, &format!("string(//testcase[@name='{name}']/failure)"));
        assert!(failure("crashes").to_lowercase().contains("invalid opcode"));
        assert!(failure("floods").contains("timed out after 1s"));
        let hung = failure("hangs");
        for part in ["hangs.toml:3, step 2", "for \"never\"", "| begun", "claim(0x0, 4660, 16)"] {
            assert!(hung.contains(part), "{part} is not in {hung}");
        }
    });
}

#[test]
fn any_bytes_on_the_console_give_valid_xml_and_json() {
    let assembly = r#"
        .data
        bytes: .ascii "]]><&\"\357\277\276\357\277\277\355\240\200"
        .set next, 0
        .rept 256
        .byte next
        .set next, next + 1
        .endr
        .byte 0
        type: .asciz "type"
        .text
        service "finddevice", 1, bytes
        service "interpret", 1, type, 256, bytes + 15
        service "interpret", 1, bytes + 16
        service "interpret", 1, type, 15, bytes
        ret"#;
    let rest = "name = \"<&\\u0001\\uFFFF>\"\nstep = [{ expect = 'never' }]";
    let files = with_client(Files::new(), "bytes", assembly, rest);
    test(&files).args(["--junit", "junit.xml", "--logs", "logs"]).output().exits(1);
    assert!(junit(&files, "string(//failure)").contains("]]><&\""));
    let calls = files.join("logs/u-1/calls.jsonl");
    assert_eq!(succeed(tool("jq", "jq").args(["-s", "length"]).arg(calls)), "4\n");
    let console = fs::read(files.join("logs/u-1/console.log")).unwrap();
    assert!(console.windows(256).any(|part| part.iter().copied().eq(0..=255)));
}

fn children(parent: u32) -> Vec<u32> {
    let tasks = fs::read_dir(format!("/proc/{parent}/task")).unwrap();
    let lists = tasks.flat_map(|task| fs::read_to_string(task.unwrap().path().join("children")));
    lists.collect::<String>().split_whitespace().map(|pid| pid.parse().unwrap()).collect()
}

fn is_running(pid: u32) -> bool {
    fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

fn wait_until(what: &str, mut done: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !done() {
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        thread::sleep(Duration::from_millis(20));
    }
}

/// Two scenarios that wait for ever.
fn endless() -> Files {
    let scenario = "timeout = 600
        machine = { disk = 'a.img,format=raw', dir = 'tmp', setenv = 'auto-boot?=false' }
        step = [{ send = ' ', expect = 'never' }]";
    let files = Files::new().with("a.toml", scenario).with("b.toml", scenario);
    fs::create_dir(files.join("tmp")).unwrap();
    files.with("a.img", [0; 4096])
}

#[test]
fn an_interrupted_or_killed_runner_leaves_no_process_or_temporary_file() {
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        let files = endless();
        let command = test_under(Accel::Qemu, &files).args([".", "--junit", "junit.xml"]);
        let mut session = command.env("TMPDIR", files.join("tmp")).on_pipes();
        let mut all = Vec::new();
        wait_until("two machines and their QEMUs", || {
            all = children(session.pid());
            all.extend(all.iter().flat_map(|&machine| children(machine)).collect::<Vec<_>>());
            all.len() == 4
        });
        session.signal(signal).finish().exits(128 + signal as i32);
        wait_until("the processes to end", || !all.iter().copied().any(is_running));
        assert_eq!(fs::read_dir(files.join("tmp")).unwrap().count(), 0);
        assert_eq!(junit(&files, "count(//skipped)"), "2");
    }
}

#[test]
fn a_machine_whose_process_dies_fails_only_its_own_scenario() {
    let files = at_prompt(endless(), "b", "{ forth = '1' }");
    let mut session = test(&files).on_pipes();
    session.expect("ok   b");
    wait_until("the first machine", || children(session.pid()).len() == 1);
    signal::kill(Pid::from_raw(children(session.pid())[0] as i32), Signal::SIGKILL).unwrap();
    session.finish().exits(1).prints("SIGKILL").prints("1 passed, 1 failed");
}

#[test]
fn the_shards_together_run_each_of_many_scenarios_once() {
    let mut files = Files::new();
    for number in 0..31 {
        let steps = format!("{{ forth = 'd# {number} 1+ .d', expect = '{} ' }}", number + 1);
        files = at_prompt(files, &format!("{}/n{number}", number % 4), &steps);
    }
    let mut names = Vec::new();
    for shard in ["1/3", "2/3", "3/3"] {
        let output = test(&files).args(["1/n1.toml", "--shard", shard]).output().exits(0).stdout;
        let passed = output.lines().filter_map(|line| line.strip_prefix("ok   n")?.split_once(' '));
        names.extend(passed.map(|(number, _)| number.parse::<u32>().unwrap()));
    }
    names.sort_unstable();
    assert_eq!(names, Vec::from_iter(0..31));
    let listed = test(&files).args(["--list", "--filter", "N3"]).output().exits(0);
    assert_eq!(listed.stdout, "n30\nn3\n");
    test(&files).args(["--filter", "nothing"]).output().exits(2);
    test(&files).args(["--shard", "0/3"]).output().exits(2).logs("from 1 to N");
}

#[test]
fn a_terminal_shows_progress() {
    let files = endless();
    let mut session = test(&files).env("TERM", "xterm").on_terminal();
    session.expect_screen("[0/2, 0 failed] a, b").signal(Signal::SIGINT);
    session.expect_screen("0 passed, 0 failed, 2 not run");
}

#[test]
fn a_mistake_names_its_file_its_line_and_the_nearest_valid_key() {
    for (source, message) in [
        ("\ntimeot = 1", "2: unknown key `timeot`; did you mean `timeout`?"),
        ("[machine]\n\ndisks = []", "3: unknown key `disks`; did you mean `disk`?"),
        ("[matrix.a]\nmemroy = 1", "2: unknown key `memroy`; did you mean `memory`?"),
        (
            "[[step]]\nsend = ''\n[[step]]\nexcept = 'a'",
            "4: unknown key `except`; did you mean `expect`?",
        ),
        ("[[steps]]\nsend = ''", "1: unknown key `steps`; did you mean `step`?"),
        ("[[fault]]\nfail_read = 1", "2: unknown key `fail_read`; did you mean `fail-read`?"),
        ("[[step]]\nkeys = ['dwon']", "2: unknown key name `dwon`; did you mean `down`?"),
        (
            "[[step]]\nexpect-end = 'poweroff'",
            "2: unknown end `poweroff`; did you mean `power-off`?",
        ),
        ("deny = ['stale']", "1: unknown rule `stale`; did you mean `stale-handle`?"),
        ("[[step]]\nexpect-pattern = '('", "2: the pattern is wrong"),
        ("[[step]]\nscreenshot = 'a.png'", "2: a screenshot needs `display = true`"),
        ("\n[[step]]\ntimeout = 1", "2: the step does nothing"),
        ("\n[[fault]]\nonward = true", "2: a [[fault]] has exactly one of"),
        (
            "timeout\u{A0}= 1",
            "1: invalid unquoted key, expected letters, numbers, `-`, `_`; the line has a no-break space",
        ),
        ("", "1: the scenario is empty"),
    ] {
        let files = at_prompt(Files::new().with("bad.toml", source), "a", "{ forth = '1' }");
        let output = test(&files).output().exits(2).logs(&format!("bad.toml:{message}"));
        assert_eq!(output.stdout, "", "nothing runs");
    }
    let files = Files::new().with("a.toml", "machine.disk = 'missing.img'");
    test(&files).args(["--junit", "junit.xml"]).output().exits(2).prints("missing.img");
    assert_eq!(junit(&files, "count(//error)"), "1");
}

#[test]
fn the_examples_pass_as_the_sample_jobs_run_them() {
    let (files, examples) = (Files::new(), concat!(env!("CARGO_MANIFEST_DIR"), "/../examples"));
    fs::create_dir(files.join("okvm")).unwrap();
    succeed(tool("cp", "coreutils").args(["-r", examples]).arg(files.join("okvm")));
    succeed(&mut Command::new(files.join("okvm/examples/make-disk")));
    for (job, variables, shard) in [
        ("github.yml", "${{ matrix.shard }}/${{ strategy.job-total }}", "1/2"),
        ("gitlab.yml", "$CI_NODE_INDEX/$CI_NODE_TOTAL", "2/2"),
    ] {
        let job = fs::read_to_string(Path::new(examples).join("ci").join(job)).unwrap();
        let line = job.lines().find_map(|line| line.split_once(" okvm test ")).unwrap().1;
        let command =
            test_under(Accel::Qemu, &files).args(line.replace(variables, shard).split(' '));
        command.output().exits(0).prints("2 passed");
        assert!(files.join("results/junit.xml").is_file());
    }
}
