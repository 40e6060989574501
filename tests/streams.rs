//! Every command ends cleanly when a standard stream is closed, has lost its reader, or is full.

use std::{fs::File, io, process::Stdio};

use crate::support::{Accel, Files, okvm, tool};

/// Each of these prints something, and succeeds.
const COMMANDS: [&str; 11] = [
    "--help",
    "run --config vm.toml",
    "dump-tree --config vm.toml",
    "test one.toml --junit junit.xml",
    "trace trace",
    "nvram nv list",
    "fcode info card.fc",
    "fcode detokenize card.fc",
    "fcode check card.fc",
    "list .",
    "doctor",
];

fn files() -> Files {
    let call = r#"{"call":1,"time_us":1,"service":"exit","args":{},"results":null}"#;
    let machine = format!("accel = '{:?}'\nmemory = 32\neval = '1 .'", Accel::best());
    let files = Files::new()
        .with("one.toml", format!("[machine]\n{machine}"))
        .with("vm.toml", machine)
        .with("trace", call)
        .with("card.fth", "fcode-version2 \" card\" device-name end0");
    okvm(["fcode", "tokenize", "card.fth"]).in_folder(files.path()).output().exits(0);
    files
}

fn full() -> Stdio {
    File::options().write(true).open("/dev/full").unwrap().into()
}

/// The exit status, and what went to `stderr` if that is a pipe.
fn end_of(files: &Files, line: &str, stdout: Stdio, stderr: Stdio) -> (Option<i32>, String) {
    let mut command = okvm(line.split(' ')).in_folder(files.path()).command();
    let output = command.stdin(Stdio::null()).stdout(stdout).stderr(stderr).output().unwrap();
    (output.status.code(), String::from_utf8_lossy(&output.stderr).into_owned())
}

#[test]
fn an_output_with_no_reader_is_no_failure() {
    let (files, unread) = (files(), || Stdio::from(io::pipe().unwrap().1));
    for line in COMMANDS {
        assert_eq!(end_of(&files, line, unread(), unread()).0, Some(0), "{line}");
    }
}

#[test]
fn a_full_output_is_named_and_is_exit_3() {
    let files = files();
    for line in COMMANDS {
        let (status, log) = end_of(&files, line, full(), Stdio::piped());
        assert_eq!(status, Some(3), "{line}: {log}");
        assert!(log.contains("cannot write to standard output: No space left"), "{line}: {log}");
    }
    let junit = std::fs::read_to_string(files.join("junit.xml")).unwrap();
    assert!(junit.contains(r#"tests="1" failures="0" errors="0" skipped="0""#), "{junit}");
}

#[test]
fn a_log_that_cannot_be_written_changes_no_status() {
    let files = files();
    for (line, status) in [("run --config vm.toml --eval nonsense", 1), ("run --nonsense", 2)] {
        assert_eq!(end_of(&files, line, Stdio::null(), full()).0, Some(status), "{line}");
    }
}

#[test]
fn streams_that_are_closed_from_the_start_send_nothing_into_the_files_that_are_opened() {
    let files = files();
    let at_the_prompt = "run --nvram nv --trace-client calls";
    for line in COMMANDS.into_iter().chain([at_the_prompt]) {
        let mut shell = tool("sh", "dash");
        shell.args(["-c", &format!("exec \"$0\" {line} <&- >&- 2>&-"), env!("CARGO_BIN_EXE_okvm")]);
        assert_eq!(shell.current_dir(files.path()).status().unwrap().code(), Some(0), "{line}");
    }
    assert_eq!(files.join("calls").metadata().unwrap().len(), 0);
    let settings = okvm(["nvram", "nv", "list"]).in_folder(files.path()).output().exits(0);
    assert_eq!(settings.stderr, "");
}
