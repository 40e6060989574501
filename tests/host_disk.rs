//! What a guest's disks ask of the host, and what the guest learns when the host's own disk is
//! full or failing.

use std::{
    ffi::OsStr,
    fs::{self, File},
    process::Stdio,
};

use crate::support::{Accel, Files, Okvm, Output, run_under, succeed, tool, under_each_accel};

/// `ones` writes 64 KiB of ones at a time, from a block on, and tells whether the disk took all.
const WORDS: &str = r#"
0 value it
: use ( path$ -- ) open-dev to it ;
: put ( block -- ok? ) load-base swap 80 " write-blocks" it $call-method 80 = ;
: get ( block -- ok? ) load-base swap 1 " read-blocks" it $call-method 1 = ;
: flush ( -- ok? ) " flush" it $call-method ;
: ones ( block count -- ok? ) load-base 10000 1 fill  true -rot 0 do dup i 80 * + put rot and swap loop drop ;
"#;

fn guest(accel: Accel, disks: &[&str], source: &str) -> Okvm {
    let command = run_under(accel).option("--memory", "32M").option("--timeout", "300");
    disks.iter().fold(command, Okvm::disk).eval(WORDS).eval(source)
}

/// Runs `okvm` in `files` as the last arguments of another program, which `package` has.
fn through(files: &Files, package: &str, wrapper: &[&str], okvm: &Okvm) -> Output {
    let (mut command, okvm) = (tool(wrapper[0], package), okvm.command());
    let line: Vec<&OsStr> = [okvm.get_program()].into_iter().chain(okvm.get_args()).collect();
    command.args(&wrapper[1..]).args(line).current_dir(files.path()).stdin(Stdio::null());
    let output = command.env_remove("OKVM_LOG").output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    Output { status: output.status.code().expect("no signal ends it"), stdout, stderr }
}

fn images() -> Files {
    let files = Files::new();
    File::create(files.join("raw")).unwrap().set_len(128 << 20).unwrap();
    let create = "create -f qcow2 -o cluster_size=4096 qcow2 8M";
    succeed(tool("qemu-img", "qemu-utils").current_dir(files.path()).args(create.split(' ')));
    files
}

#[test]
fn a_full_file_system_or_a_size_limit_gives_io_errors_and_one_line_of_log_for_each_disk() {
    // Each image has a small file system of its own. The qcow2 one may leak clusters, which is 3.
    const SCRIPT: &str = r#"
        for name in a b c; do mkdir -p $name; mount -t tmpfs -o size=300k tmpfs $name; done
        truncate -s 8M a/raw a/original; cp qcow2 b
        TMPDIR=c prlimit --fsize=67108864 "$@"
        qemu-img check -q b/qcow2 || [ $? = 3 ]
        qemu-img dd -f qcow2 bs=65536 count=2 if=b/qcow2 of=start"#;
    let files = images();
    under_each_accel(|accel| {
        let okvm = guest(
            accel,
            &["a/raw", "b/qcow2", "a/original,snapshot", "raw"],
            r#": try ( block path$ -- ) use  0 2 ones .  10 ones .  0 get . load-base c@ . ;
            100 " disk" try  100 " disk1" try  100 " disk2" try  20000 " disk3" try"#,
        );
        let unshare = ["unshare", "--map-root-user", "--mount", "sh", "-ec", SCRIPT, "sh"];
        let output = through(&files, "util-linux", &unshare, &okvm).exits(0);
        let output = output.prints(&"-1 0 -1 1 ".repeat(4)).logs("File too large");
        assert_eq!(output.stderr.matches("No space left").count(), 3, "{}", output.stderr);
        assert_eq!(output.stderr.lines().count(), 4, "{}", output.stderr);
        assert!(fs::read(files.join("start")).unwrap() == [1; 128 << 10]);
    });
}

#[test]
fn a_flush_reaches_the_hosts_disk_and_after_one_has_failed_none_succeeds() {
    let files = images();
    let strace = "strace -f -y -qq --seccomp-bpf -o calls -e signal=none -e trace=fdatasync";
    under_each_accel(|accel| {
        let source = r#": try use 0 put . flush . 0 put . flush . ; " disk" try " disk1" try"#;
        let okvm = guest(accel, &["raw", "qcow2"], source);
        let traced = |options: &str| {
            let line = format!("{strace}{options}");
            through(&files, "strace", &line.split(' ').collect::<Vec<_>>(), &okvm)
        };
        traced("").exits(0).prints(&"-1 ".repeat(8));
        let calls = fs::read_to_string(files.join("calls")).unwrap();
        assert_eq!(["/raw>", "/qcow2>"].map(|name| calls.matches(name).count()), [2, 2], "{calls}");

        let failing = traced(" -e inject=fdatasync:error=EIO:when=1");
        failing.exits(0).prints("-1 0 -1 0 ").logs("Input/output error");
    });
}

#[test]
fn a_snapshots_writes_and_the_consoles_output_take_none_of_the_monitors_memory() {
    let files = images();
    under_each_accel(|accel| {
        let mut session = run_under(accel)
            .option("--memory", "32M")
            .option("--setenv", "auto-boot?=false")
            .disk("raw,snapshot")
            .in_folder(files.path())
            .on_pipes();
        let mut kib_after = |source: &str| {
            session.send(format!("{source} 1234 1+ .\n")).expect("1235");
            let status = fs::read_to_string(format!("/proc/{}/status", session.pid())).unwrap();
            let mut words = status.split_whitespace().skip_while(|&word| word != "RssAnon:");
            words.nth(1).unwrap().parse::<u64>().unwrap()
        };
        let flood = r#": flood ( lines count -- ) 0 swap ones 0= abort" full"
            load-base 1000 41 fill 0 do load-base 1000 type cr loop ;"#;
        let before = kib_after(&format!(r#"{WORDS} {flood} " disk" use 8 8 flood"#));
        // 4 MiB of output and 64 MiB of writes.
        let after = kib_after("400 400 flood");
        assert!(after < before + 3072, "{before} KiB, then {after} KiB");
    });
}
