//! The monitor's confinement, seen from inside its own process. Under QEMU there is none, so on a
//! host without KVM the monitor is tried in the rig, by `service::systemd`.

use std::{fs, os::unix::fs::symlink, panic, path::PathBuf};

use crate::support::{Accel, Files, Okvm, Output, okvm, preload, refusals::REFUSED, run};

/// Stands for a flaw in the monitor: as the console shows `@`, it tries what the monitor never
/// does. The file is the test's own, and the socket is never connected.
const PROBE: &str = r#"
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* These refusals are meant, unless the test asks to see them. */
__attribute__((constructor)) static void start(void) {
    if (!getenv("SHOW_REFUSALS")) setenv("OKVM_TEST_REFUSALS", "/dev/null", 1);
}

static void tell(const char *what, long result) {
    dprintf(2, "%s: %s\n", what, result < 0 ? strerrorname_np(errno) : "allowed");
}

static int is_like(int fd, int other) {
    struct stat a, b;
    return !fstat(fd, &a) && !fstat(other, &b) && a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

ssize_t write(int fd, const void *bytes, size_t count) {
    /* A scenario's machine has its console on a copy of standard output. */
    if ((is_like(fd, 1) || is_like(fd, 2)) && memchr(bytes, '@', count)) {
        tell("read", open(getenv("UNNEEDED"), O_RDONLY));
        tell("write", open(getenv("UNNEEDED"), O_WRONLY));
        tell("socket", socket(AF_UNIX, SOCK_STREAM, 0));
        long child = syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
        if (child == 0) _exit(0);
        tell("fork", child);
    }
    return syscall(SYS_write, fd, bytes, count);
}
"#;
/// Sets the probe off.
pub const TRIGGER: &str = ".( @)";

/// Builds the probe, for `LD_PRELOAD`, in `files`. It opens the file that `UNNEEDED` names.
pub fn probe(files: Files) -> (Files, PathBuf) {
    preload(files, PROBE)
}

#[track_caller]
pub fn was_refused(output: Output, has_landlock: bool) {
    let files = if has_landlock { "EACCES" } else { "allowed" };
    output.exits(0).logs(&format!("read: {files}\nwrite: {files}\nsocket: ENOSYS\nfork: ENOSYS\n"));
}

fn has_landlock() -> bool {
    let report = okvm(["doctor"]).output().prints("Confinement: ").stdout;
    !report.contains("has no Landlock")
}

#[test]
fn the_kvm_monitor_is_refused_files_and_calls_that_it_does_not_need() {
    let (files, library) = probe(Files::new().with("unneeded", "text"));
    let command = run().env("LD_PRELOAD", library).env("UNNEEDED", files.join("unneeded"));
    let output = command.eval("reset-all").eval(TRIGGER).output();
    match Accel::best() {
        Accel::Kvm => was_refused(output, has_landlock()),
        Accel::Qemu => _ = output.exits(0).logs("read: allowed"),
    }
}

#[test]
fn the_commands_that_run_a_rom_are_confined_too() {
    let source = "fcode-version2 \" card\" device-name .\" @\" end0";
    let (files, library) = probe(Files::new().with("unneeded", "text").with("card.fth", source));
    let command = |line: &str| okvm(line.split(' ')).in_folder(files.path());
    command("fcode tokenize card.fth").output().exits(0);
    let accel = format!("{:?}", Accel::best());
    for line in ["fcode check card.fc", "dump-tree --card card.fc -o tree"] {
        let command = command(line).option("--accel", &accel).env("LD_PRELOAD", &library);
        let output = command.env("UNNEEDED", files.join("unneeded")).output();
        match Accel::best() {
            Accel::Kvm => was_refused(output, has_landlock()),
            Accel::Qemu => _ = output.exits(0).logs("read: allowed"),
        }
    }
    assert!(files.join("tree").exists());
    command("dump-tree -o /dev/stdout").output().exits(0).prints("phandle");
}

#[test]
fn every_thread_of_the_kvm_monitor_is_filtered_and_has_no_capability() {
    let mut session = run().option("--cpus", "2").on_pipes();
    session.expect("ok ");
    let mut threads = 0;
    for task in fs::read_dir(format!("/proc/{}/task", session.pid())).unwrap() {
        let status = fs::read_to_string(task.unwrap().path().join("status")).unwrap();
        // The kernel's own helpers are listed too.
        if Accel::best() == Accel::Kvm && !status.starts_with("Name:\tkvm-") {
            for line in ["Seccomp:\t2", "NoNewPrivs:\t1", "CapPrm:\t0000000000000000"] {
                assert!(status.contains(line), "{line} in {status}");
            }
        }
        threads += 1;
    }
    assert!(threads >= 4, "{threads} threads");
    session.close_input().finish().exits(0);
}

/// `socket` and `clone`, as asm/unistd_64.h numbers them.
pub fn probes_refusals() -> String {
    format!("{REFUSED} 41\n{REFUSED} 56\n")
}

/// The message with which `test` fails, if it does.
pub fn failure_of(test: impl FnOnce()) -> Option<String> {
    panic::catch_unwind(panic::AssertUnwindSafe(test)).err().map(|why| *why.downcast().unwrap())
}

#[test]
fn a_refused_call_fails_its_test_even_if_okvm_goes_on() {
    let scenario = "[machine]\neval = ['.( @)']\n[[step]]\nexpect = '@'";
    let (files, library) = probe(Files::new().with("unneeded", "text").with("s.toml", scenario));
    let accel = format!("{:?}", Accel::best());
    let probed = |command: Okvm| {
        let command = command.env("LD_PRELOAD", &library).env("SHOW_REFUSALS", "");
        command.env("UNNEEDED", "unneeded").in_folder(files.path())
    };
    let is_confined = Accel::best() == Accel::Kvm;
    for command in [run().eval(TRIGGER), okvm(["test", "s.toml", "--accel", &accel])] {
        let failure = failure_of(|| drop(probed(command).output().exits(0)));
        assert_eq!(
            failure.map(|it| it.starts_with(&probes_refusals())),
            is_confined.then_some(true)
        );
    }
    // Where a test does its own plumbing, the first refusal ends okvm.
    let output = probed(run().eval(TRIGGER)).command().output().unwrap();
    let is_told = String::from_utf8_lossy(&output.stderr).contains(&format!("{REFUSED} 41\n"));
    let status = if is_confined { 159 } else { 0 };
    assert_eq!((output.status.code(), is_told), (Some(status), is_confined));
}

#[test]
fn a_result_goes_to_the_file_behind_a_link_whatever_the_path_to_it() {
    const PNG: &[u8] = b"\x89PNG";
    const DEVICE_TREE: &[u8] = &[0xD0, 0x0D, 0xFE, 0xED];
    let accel = format!("{:?}", Accel::best());
    for (command, magic) in
        [("run --display --eval cr --screenshot", PNG), ("dump-tree -o", DEVICE_TREE)]
    {
        for target in ["elsewhere/old", "elsewhere/new"] {
            let files = Files::new().with("a/b/unused", "").with("elsewhere/old", "old");
            symlink(format!("../{target}"), files.join("a/link.png")).unwrap();
            let command = okvm(command.split(' ')).args(["a/b/../link.png", "--accel", &accel]);
            command.in_folder(files.path()).output().exits(0);
            assert!(files.join("a/link.png").is_symlink(), "{target}");
            assert!(fs::read(files.join(target)).unwrap().starts_with(magic), "{target}");
        }
    }
}
