//! A guest that prints, calls or resets without end does not make the monitor grow.

use std::fs;

use crate::support::{Accel, assemble, run, run_under};

/// Prints 256 KiB for each count on the stack, with text that nearly matches and escape sequences
/// that never end.
pub const FLOOD: &str = "load-base 4000 78 fill  5d1b load-base 2000 + w! \
                         10 * 0 do load-base 4000 type cr loop";

/// The most memory that a process has had, in KiB. The kernel's count is rough, and may even fall.
pub fn peak(pid: u32) -> u64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.trim_end_matches("kB").trim().parse().unwrap()
}

#[test]
fn output_and_resets_cost_the_monitor_no_memory() {
    let watched = run().option("--expect", "xxxxy").option("--fail-on", "xxz");
    let mut command = watched.eval(&format!("4 {FLOOD} .( warm) key drop"));
    for _ in 0..30 {
        command = command.eval("reset-all");
    }
    let mut session = command.eval(&format!("20 {FLOOD} .( done) key")).on_pipes();
    let before = peak(session.expect("warm").pid());
    let growth = peak(session.send("x").expect("done").pid()).saturating_sub(before);
    assert!(growth < 3 << 10, "{growth} KiB for 8 MiB of output and 30 resets");
}

#[test]
fn traced_and_checked_calls_cost_the_monitor_no_memory() {
    let calls =
        |count| format!("mov ${count}, %esi\n2: service \"close\", 0, 1\ndec %esi\njnz 2b\n");
    let pause = |word| format!("forth \".( {word}) key drop\"\n");
    let client = assemble(&[calls(1000), pause("warm"), calls(10_000), pause("done")].concat());
    // Some hosts' KVM is slow to run a client.
    let command = run_under(Accel::Qemu).client(&client).option("--trace-client", "/dev/null");
    let mut session = command.args(["--check-client"]).on_pipes();
    let before = peak(session.expect("warm").pid());
    let growth = peak(session.send("x").expect("done").pid()).saturating_sub(before);
    assert!(growth < 1 << 10, "{growth} KiB for 10,000 calls");
}
