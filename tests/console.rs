//! The console's rules on pipes and on a terminal, and the ways to end a run from outside.

use std::{
    fs,
    io::{self, Read},
    os::unix::process::ExitStatusExt,
    process::{Child, Stdio},
    thread,
    time::Duration,
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};

use crate::support::{Okvm, run, run_under, under_each_accel};

const CHATTER: &str = ": chatter begin .\" chatter chatter chatter\" cr again ; chatter";

/// A machine whose output and log share one pipe, of which a byte has been read.
fn chatterbox(command: Okvm) -> (Child, io::PipeReader) {
    let (mut reader, writer) = io::pipe().unwrap();
    let mut command = command.eval(CHATTER).command();
    command.stdin(Stdio::null()).stdout(writer.try_clone().unwrap()).stderr(writer);
    let child = command.spawn().unwrap();
    drop(command);
    reader.read_exact(&mut [0]).unwrap();
    (child, reader)
}

/// The processor time that a process has used, in hundredths of a second.
fn ticks(pid: u32) -> u64 {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    let fields = stat.rsplit_once(") ").unwrap().1.split(' ');
    fields.skip(11).take(2).map(|field| field.parse::<u64>().unwrap()).sum()
}

#[test]
fn with_nothing_to_boot_the_machine_says_why_and_idles_at_the_prompt() {
    let mut session = run().on_pipes();
    let reason = session.read_until("\nok ");
    assert!(reason.contains("disk"), "{reason}");
    let before = ticks(session.pid());
    thread::sleep(Duration::from_secs(2));
    let used = ticks(session.pid()) - before;
    assert!(used <= 20, "{used} ticks in two seconds");
    session.send("1234 5678 * .\n").expect("6260060");
}

#[test]
fn from_a_pipe_no_byte_is_lost_and_the_end_of_input_powers_off() {
    let input = format!("variable n\n{}n @ .d", "1 n +! \\ and a remark\n".repeat(1500));
    under_each_accel(|accel| {
        let output = run_under(accel).stdin(&input).output().exits(0).prints("1500 ");
        assert_eq!(output.stderr, "");
    });
}

#[test]
fn from_a_pipe_the_escape_key_is_a_byte_like_any_other() {
    let output = run().eval("key . key .").stdin("\x1Dq").output().exits(0);
    assert_eq!(output.stdout, "1d 71 ");
}

#[test]
fn piped_input_outlasts_a_reset() {
    under_each_accel(|accel| {
        run_under(accel).stdin("reset-all\n1234 5678 * .\n").output().exits(0).prints("6260060");
    });
}

#[test]
fn a_closed_output_ends_the_run_cleanly() {
    let (mut child, reader) = chatterbox(run().option("--timeout", "150"));
    drop(reader);
    assert_eq!(child.wait().unwrap().code(), Some(0));
}

#[test]
fn an_output_that_cannot_be_written_is_exit_3() {
    let full = fs::File::options().write(true).open("/dev/full").unwrap();
    let output = run().eval("1 .").command().stdout(full).output().unwrap();
    assert_eq!(output.status.code(), Some(3));
    assert!(String::from_utf8_lossy(&output.stderr).contains("No space left"));
}

#[test]
fn a_stalled_output_does_not_defeat_the_timeout() {
    let (mut child, _unread) = chatterbox(run().option("--timeout", "2"));
    assert_eq!(child.wait().unwrap().code(), Some(124));
}

#[test]
fn a_stalled_output_does_not_defeat_a_signal() {
    let (mut child, _unread) = chatterbox(run().option("--timeout", "150"));
    thread::sleep(Duration::from_millis(500));
    kill(Pid::from_raw(child.id() as i32), Signal::SIGTERM).unwrap();
    assert_eq!(child.wait().unwrap().signal(), Some(Signal::SIGTERM as i32));
}

#[test]
fn endless_resets_defeat_neither_the_timeout_nor_a_signal() {
    under_each_accel(|accel| {
        let resetting = run_under(accel).option("--setenv", "boot-command=.( again) reset-all");
        resetting.clone().option("--timeout", "1").output().exits(124);
        let mut session = resetting.on_pipes();
        session.expect("again").expect("again").signal(Signal::SIGINT).finish().exits(130);
    });
}

#[test]
fn a_terminal_is_raw_until_the_escape_key_quits() {
    let mut session = run().on_terminal();
    session.expect_log("Ctrl-]").expect("\nok ");
    assert!(session.is_raw());
    session.send("1234 5678 * .\r").expect_screen("6260060");
    session.send("\x1D?").expect_log("Ctrl-] itself");
    session.send("\x1Dq").finish().exits(0);
    assert!(!session.is_raw());
}

#[test]
fn the_terminal_is_restored_on_every_way_out() {
    let started = |command: Okvm| {
        let mut session = command.on_terminal();
        session.expect("started");
        assert!(session.is_raw());
        session
    };
    let waiting = || run().eval(".( started) key throw");
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP] {
        let mut session = started(waiting());
        session.signal(signal).finish().exits(128 + signal as i32);
        assert!(!session.is_raw(), "after {signal}");
    }
    for (key, status) in [("\0", 0), ("x", 1)] {
        let mut session = started(waiting());
        session.send(key).finish().exits(status);
        assert!(!session.is_raw(), "after exit {status}");
    }
    let mut session = waiting().option("--timeout", "1").on_terminal();
    session.finish().exits(124);
    assert!(!session.is_raw(), "after a timeout");
}

#[test]
fn on_a_terminal_control_keys_and_a_doubled_escape_key_reach_the_guest() {
    let mut session = run().eval(".( keys:) key . key . key .").on_terminal();
    session.expect("keys:").send("\x1A\x1D\x1D\x13");
    session.finish().exits(0).prints("1a 1d 13");
}

#[test]
fn the_escape_key_breaks_an_endless_loop() {
    under_each_accel(|accel| {
        let mut session = run_under(accel).on_terminal();
        session.expect("\nok ").send(": spin 1234 5678 * . begin again ; spin\r").expect("6260060");
        session.send("\x1Db").expect("ok ").send("1111 1111 * .\r").expect("1234321");
    });
}

#[test]
fn the_terminals_size_and_its_changes_are_passed_on() {
    let mut session = run().env("OKVM_LOG", "debug").eval("key").on_terminal();
    session.expect_log("columns: 80, rows: 24").resize(132, 50);
    session.expect_log("columns: 132, rows: 50");
}
