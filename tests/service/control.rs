//! The verbs of `okvm ctl`, the console, and what the service manager is told.

use std::{
    fs,
    os::{
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixDatagram},
    },
    path::Path,
    thread,
    time::Duration,
};

use nix::sys::signal::Signal;

use super::{Served, eventually};
use crate::support::{Accel, Files, assemble, okvm, under_each_accel};

#[test]
fn each_verb_does_what_it_says() {
    under_each_accel(|accel| {
        let mut vm = Served::under(accel, "display = true\ncpus = 2");
        vm.expect_notice("STATUS=probing");
        vm.expect_notice("STATUS=at the prompt");
        let mut vm = vm.unmanaged();
        assert_eq!(vm.status()["stage"], "prompt");
        vm.okvm(&["list", "run"]).output().exits(0).prints("vm  ").prints("at the prompt");
        assert_eq!(vm.eval(": six 2 3 * ;\nsix ."), "6 ");
        vm.ctl(&["eval", "1 . nonsense"]).exits(1).prints("1 ").logs("nonsense");
        assert_eq!(vm.eval("40 0 do i . cr loop").lines().count(), 64);
        vm.ctl(&["screenshot", "a.png"]).exits(0);
        assert!(fs::read(vm.files.join("a.png")).unwrap().starts_with(b"\x89PNG"));

        let mut console = vm.console().on_pipes();
        console.send("begin six 7 * . d# 20 ms again\r").expect("2a 2a ");
        vm.ctl(&["pause"]).exits(0);
        vm.ctl(&["status"]).prints("paused");
        vm.ctl(&["eval", "1 ."]).exits(1).logs("paused");
        let mut length = 0;
        eventually(|| {
            length = vm.log_length();
            thread::sleep(Duration::from_millis(500));
            vm.log_length() == length
        });
        vm.ctl(&["resume"]).exits(0);
        eventually(|| vm.log_length() > length);
        vm.ctl(&["break"]).exits(0);
        console.expect("ok ");

        vm.eval("setenv boot-file kept");
        vm.ctl(&["pause"]).exits(0);
        vm.ctl(&["reset"]).exits(0);
        assert_eq!(vm.status()["resets"], 1);
        vm.ctl(&["eval", "six"]).exits(1);
        assert_eq!(vm.eval("boot-file type"), "kept");
        vm.ctl(&["pause"]).exits(0);
        vm.ctl(&["poweroff"]).exits(0);
        assert!(!vm.process.finish().exits(0).stderr.contains("cutting"));
        console.finish().exits(0);
        vm.ctl(&["status"]).exits(2).logs("no machine is running");
        vm.okvm(&["nvram", "state/nvram", "get", "boot-file"]).output().prints("kept");
    });
}

#[test]
fn a_verb_that_can_have_no_effect_fails_and_says_why() {
    // It loads a descriptor table of its own, as a kernel does.
    let kernel = assemble("forth \".( running)\"\nlgdt 1f; jmp .\n1: .word 0; .long 0");
    let loader = assemble("forth \".( running)\"\njmp .");
    under_each_accel(|accel| {
        let start = |client: &Path| {
            let vm = Served::under(accel, &format!("client = {client:?}")).unmanaged();
            vm.console().on_pipes().expect("running");
            vm
        };
        let vm = start(&kernel);
        vm.ctl(&["break"]).exits(1).logs("has taken the processor over");
        vm.ctl(&["resume"]).exits(0);
        vm.ctl(&["screenshot", "a.png"]).exits(1).logs("no display");
        vm.ctl(&["pause"]).exits(0);
        vm.ctl(&["pause"]).exits(0);
        vm.ctl(&["break"]).exits(1).logs("has taken the processor over");

        let vm = start(&loader);
        for verb in ["pause", "break", "resume"] {
            vm.ctl(&[verb]).exits(0);
        }
        eventually(|| vm.status()["stage"] == "prompt");
    });
}

#[test]
fn under_no_reboot_a_reset_from_outside_ends_the_service() {
    let mut vm = Served::start("no-reboot = true").unmanaged();
    vm.ctl(&["reset"]).exits(0);
    vm.process.finish().exits(0).logs("the machine is off");
}

#[test]
fn the_console_replays_attaches_and_detaches() {
    let vm = Served::start("").unmanaged();
    vm.eval("1234 1 + .");
    let mut console = vm.console().on_terminal();
    console.expect("1235").resize(100, 30).send("6 7 * .\r\n").expect("2a");
    assert!(console.is_raw());
    console.send("1 2 ").expect("1 2 ");
    assert_eq!(vm.eval("depth ."), "0 ", "a half-typed line is left alone");
    console.send("+ 100 * .\r").expect("300");
    console.send("5 5 * . cr begin again\r").expect("19 \n").send("\x1Db").expect("ok ");
    console.send("\x1Dq").finish().exits(0);
    assert!(!console.is_raw());
    vm.console().output().exits(0).prints("300");
}

#[test]
fn eval_is_refused_until_the_password_is_given_at_the_console() {
    let vm = Served::start(
        "setenv = ['security-mode=full', 'security-password=sesame', 'auto-boot?=false']",
    );
    let vm = vm.unmanaged();
    assert_eq!(vm.ctl(&["eval", "1 ."]).exits(1).logs("security-mode").stdout, "");
    let mut console = vm.console().on_pipes();
    console.send("6 7 * .\r").expect("Password:").send("sesame\r").expect("2a");
    assert_eq!(vm.eval("1 ."), "1 ");
}

#[test]
fn sigterm_ends_the_prompt_at_once_and_cuts_off_a_guest_that_ignores_the_button() {
    let mut vm = Served::start("");
    vm.expect_notice("STATUS=at the prompt");
    vm.process.signal(Signal::SIGTERM);
    vm.expect_notice("STOPPING=1");
    // The guest's second, and a minute for the disks.
    vm.expect_notice("EXTEND_TIMEOUT_USEC=61000000");
    assert!(!vm.process.finish().exits(0).stderr.contains("cutting"));
    assert!(!vm.files.join("run/vm/control.sock").exists());

    // It enables the ACPI power button's event, as a kernel does, and then does nothing.
    let client = assemble(
        "mov $0x602, %dx; mov $0x100, %ax; out %ax, %dx\nforth \".( deaf) cr\"\n2: jmp 2b",
    );
    let client: &Path = client.as_ref();
    let mut vm = Served::start(&format!("client = {client:?}"));
    vm.expect_notice("STATUS=client running");
    vm.console().on_pipes().expect("deaf");
    vm.ctl(&["eval", "1 ."]).exits(1).logs("client program has control");
    vm.process.signal(Signal::SIGTERM).finish().exits(0).logs("cutting its power");
}

#[test]
fn a_manager_that_has_bound_its_socket_anew_hears_that_the_guest_powered_off() {
    let mut vm = Served::start("");
    vm.expect_notice("STATUS=at the prompt");
    fs::remove_file(vm.files.join("notify")).unwrap();
    vm.manager = UnixDatagram::bind(vm.files.join("notify")).unwrap();
    vm.manager.set_read_timeout(Some(super::PATIENCE)).unwrap();
    vm.eval("power-off");
    vm.expect_notice("STOPPING=1");
    vm.process.finish().exits(0);
}

#[test]
fn a_watchdog_that_is_meant_for_another_process_is_not_fed() {
    for pid in ["1", "none"] {
        let files = Files::new();
        let manager = UnixDatagram::bind(files.join("notify")).unwrap();
        let serve = okvm(["serve", "--runtime-dir", ".", "--eval", "d# 200 ms"]);
        let serve = serve.in_folder(files.path()).env("NOTIFY_SOCKET", files.join("notify"));
        serve.env("WATCHDOG_USEC", "200000").env("WATCHDOG_PID", pid).output().exits(0);
        let notices = waiting_notices(&manager);
        assert!(notices.contains("READY=1") && !notices.contains("WATCHDOG"), "{notices}");
    }
}

fn waiting_notices(manager: &UnixDatagram) -> String {
    manager.set_nonblocking(true).unwrap();
    let mut buffer = [0; 1024];
    let next = || manager.recv(&mut buffer).ok().map(|length| [&buffer[..length], b"\n"].concat());
    String::from_utf8(std::iter::from_fn(next).flatten().collect()).unwrap()
}

#[test]
fn the_watchdog_is_fed_through_a_pause_but_not_while_the_monitor_is_stuck() {
    // The monitor sticks in writing a log that is a pipe which nobody reads.
    let files = Files::new();
    let manager = UnixDatagram::bind(files.join("notify")).unwrap();
    nix::unistd::mkfifo(&files.join("console.log"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    let command = |arguments: &[&str]| okvm(arguments).in_folder(files.path());
    let accel = format!("{:?}", Accel::best());
    let serve = command(&["serve", "--runtime-dir", ".", "--accel", &accel]);
    let serve = serve.env("NOTIFY_SOCKET", files.join("notify")).env("WATCHDOG_USEC", "400000");
    let mut process = serve.on_pipes();
    let is_fed_within = |patience| {
        manager.set_read_timeout(Some(patience)).unwrap();
        let mut buffer = [0; 256];
        loop {
            match manager.recv(&mut buffer).map_err(|error| error.kind()) {
                Ok(length) if &buffer[..length] == b"WATCHDOG=1" => break true,
                // A read with a time limit is not restarted after a signal.
                Ok(_) | Err(std::io::ErrorKind::Interrupted) => {}
                Err(std::io::ErrorKind::WouldBlock) => break false,
                Err(other) => panic!("cannot read a notice: {other}"),
            }
        }
    };
    assert!(is_fed_within(super::PATIENCE));
    command(&["ctl", ".", "pause"]).output().exits(0);
    assert!((0..15).all(|_| is_fed_within(super::PATIENCE)));
    command(&["ctl", ".", "resume"]).output().exits(0);
    let mut console = command(&["console", "."]).on_pipes();
    console.send("begin load-base 4000 type again\r");
    eventually(|| !is_fed_within(Duration::from_secs(2)));
    process.expect_log("the watchdog is not fed");
}

#[test]
fn a_wrong_configuration_is_status_2_and_the_manager_is_told_why() {
    for (config, message) in [("memroy = '1G'", "`memory`"), ("timeout = 1", "RuntimeMaxSec")] {
        let files = Files::new().with("vm.toml", config);
        let serve = okvm(["serve", "--config", "vm.toml", "--runtime-dir", "run"]);
        let name = files.join("notify").into_os_string().into_string().unwrap();
        let manager = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap());
        let serve = serve.in_folder(files.path()).env("NOTIFY_SOCKET", format!("@{name}"));
        serve.output().exits(2).logs(message);
        let notices = waiting_notices(&manager.unwrap());
        assert!(notices.starts_with("STATUS=failed: ") && notices.contains(message), "{notices}");
    }
}
