//! Clients that misbehave, and runtime folders that are not clean.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    os::unix::fs::PermissionsExt,
};

use nix::sys::signal::Signal;

use super::{Served, eventually};
use crate::{
    floods::{FLOOD, peak},
    support::{Files, noise, okvm},
};

#[test]
fn garbage_oversized_requests_and_idle_clients_harm_nothing() {
    let vm = Served::start("").unmanaged();
    for socket in ["control", "console"] {
        let file = vm.files.join(&format!("run/vm/{socket}.sock"));
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o660);
    }
    let _idle: Vec<_> = (0..150).map(|_| [vm.connect("control"), vm.connect("console")]).collect();
    for (request, reply) in [
        (noise(1, 5000), "bad request"),
        (vec![b'['; 60_000], "bad request"),
        (vec![b' '; 4 << 20], "over 64 KiB"),
        (br#"{"version":2,"verb":"poweroff"}"#.into(), "must have"),
        (br#"{"version":1,"verb":"dance"}"#.into(), "unknown variant"),
        (br#"{"version":1,"verb":"screenshot"}"#.into(), "display"),
        (br#"{"version":1,"verb":"status"}"#.into(), r#""state":"running""#),
    ] {
        let (mut stream, mut line) = (vm.connect("control"), String::new());
        // The service hangs up on a request that is too long.
        let _ = stream.write_all(&[&request[..], b"\n"].concat());
        BufReader::new(stream).read_line(&mut line).unwrap();
        assert!(line.starts_with(r#"{"version":1,"#) && line.contains(reply), "{line}");
    }

    // 3 MiB pass while none of the consoles reads.
    let flood = vm.eval("load-base 4000 ascii x fill  c0 0 do load-base 4000 type loop");
    assert_eq!(flood.len(), 3 << 20);
    for log in ["console.log", "console.log.1"] {
        let length = vm.files.join("state").join(log).metadata().unwrap().len();
        assert!((1..=1 << 20).contains(&length), "{log} has {length} bytes");
    }
    let before = peak(vm.process.pid());
    let mut console = vm.connect("console");
    console.write_all(format!("20 {FLOOD} 1234 5678 * .\r").as_bytes()).unwrap();
    let log = |name| fs::read_to_string(vm.files.join("state").join(name)).unwrap();
    eventually(|| (log("console.log.1") + &log("console.log")).contains("6260060"));
    let growth = peak(vm.process.pid()).saturating_sub(before);
    assert!(growth < 3 << 10, "{growth} KiB for 8 MiB that no client reads");
    drop(console);
    vm.console().on_pipes().send("6 7 * .\r").expect("2a");

    // More is typed than a guest that does not read has room for.
    vm.ctl(&["pause"]).exits(0);
    let mut typist = vm.connect("console");
    typist.set_nonblocking(true).unwrap();
    while typist.write(&[b'x'; 4096]).is_ok() {}
    drop((typist, _idle));
    let threads = || fs::read_dir(format!("/proc/{}/task", vm.process.pid())).unwrap().count();
    eventually(|| threads() < 12);
    assert_eq!(vm.status()["state"], "paused");
}

#[test]
fn a_second_serve_is_refused_and_a_killed_ones_sockets_are_replaced() {
    let mut vm = Served::start("").unmanaged();
    vm.command.clone().output().exits(2).logs("already serving");
    assert_eq!(vm.eval("1 ."), "1 ");
    vm.process.signal(Signal::SIGKILL).finish();
    assert!(vm.files.join("run/vm/control.sock").exists());
    vm.ctl(&["status"]).exits(2).logs("no machine is running");
    assert_eq!(vm.okvm(&["list", "run"]).output().exits(0).stdout.lines().count(), 1);
    vm.command.on_pipes().expect_log("at the prompt");
}

#[test]
fn a_runtime_folder_may_have_a_name_too_long_for_a_sockets_address() {
    let (files, name) = (Files::new(), "long".repeat(40));
    let command = |arguments: &[&str]| okvm(arguments).in_folder(files.path());
    let mut process = command(&["serve", "--runtime-dir", &name]).on_pipes();
    process.expect_log("at the prompt");
    command(&["ctl", &name, "eval", "power-off"]).output().exits(0);
    process.finish().exits(0);
}
