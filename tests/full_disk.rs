//! A full disk under each file that okvm writes: the file is named, and what it held is kept.

use std::{fs, process::Stdio};

use crate::support::{Accel, Files, Output, assemble, okvm, tool};

/// Mounts a small file system on `disk`, with what that held and `$0` bytes free. Then runs a
/// command, and leaves what has become of the files in `disk`.
const SCRIPT: &str = r#"
mkdir -p disk; mv disk before; mkdir disk
mount -t tmpfs -o size=1m none disk
cp -a --sparse=always before/. disk
head -c "$0" /dev/zero >disk/room
cat /dev/zero >disk/filler 2>/dev/null || rm disk/room
status=0; TMPDIR=disk "$@" || status=$?
rm disk/filler; cp -a disk after; umount disk; rm -r disk before; mv after disk
exit $status
"#;

/// Runs `okvm` with arguments that `|` separates. It must name `file`, and the cause.
#[track_caller]
fn runs_out(files: &Files, room: u32, line: &str, file: &str) -> Output {
    let mut unshare = tool("unshare", "util-linux");
    unshare.args(["--map-root-user", "--mount", "sh", "-ec", SCRIPT, &room.to_string()]);
    unshare.arg(env!("CARGO_BIN_EXE_okvm")).args(line.split('|')).env_remove("OKVM_LOG");
    if !line.starts_with("fcode") {
        unshare.args(["--accel", &format!("{:?}", Accel::best())]);
    }
    let output = unshare.current_dir(files.path()).stdin(Stdio::null()).output().unwrap();
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    let output = Output { status: output.status.code().unwrap(), stdout, stderr };
    let mut lines = output.stdout.lines().chain(output.stderr.lines());
    assert!(lines.any(|line| line.contains(file) && line.contains("No space left")), "{output:?}");
    output
}

fn names(files: &Files) -> Vec<String> {
    let entries = fs::read_dir(files.join("disk")).unwrap();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

#[test]
fn nvram_keeps_its_settings() {
    let files = Files::new();
    let nvram = |line: &str| okvm(line.split(' ')).in_folder(files.path()).output().exits(0);
    runs_out(&files, 8192, "run|--nvram|disk/nv", "disk/nv").exits(3);
    assert_eq!(nvram("nvram disk/nv set boot-file kept").stderr, "");

    // The copy is sparse, so a longer value needs room.
    let set = "run|--nvram|disk/nv|--eval|load-base 4000 2dup 78 fill \" nvramrc\" $setenv";
    runs_out(&files, 0, set, "disk/nv").exits(1).logs("was not stored");
    let torn = fs::read(files.join("disk/nv")).unwrap();

    runs_out(&files, 4096, "run|--nvram|disk/nv", "disk/nv").exits(3).logs("damaged");
    assert!(names(&files) == ["nv"] && fs::read(files.join("disk/nv")).unwrap() == torn);
    assert_eq!(nvram("nvram disk/nv get boot-file").stdout, "kept\n");
}

#[test]
fn a_trace_keeps_its_whole_lines() {
    let client = assemble("2: service \"peer\", 1, 0\njmp 2b");
    let files = Files::new().with("client", fs::read(client).unwrap());
    let line = "run|--client|client|--trace-client|disk/trace";
    let output = runs_out(&files, 8192, line, "disk/trace").exits(3);
    assert_eq!(output.stderr.matches("disk/trace").count(), 1, "{output:?}");
    let trace = fs::read_to_string(files.join("disk/trace")).unwrap();
    assert!(trace.len() > 7900 && trace.ends_with("}\n"), "{trace}");
    okvm(["trace".as_ref(), files.join("disk/trace").as_os_str()]).output().exits(0).prints("peer");
}

#[test]
fn a_result_that_does_not_fit_leaves_the_old_one() {
    let files = Files::new()
        .with("disk/old.png", "old")
        .with("card.fth", "fcode-version2 end0")
        .with("shot.toml", "machine.display = true\nstep = [{ screenshot = 'disk/old.png' }]");
    for line in [
        "run|--display|--screenshot|disk/old.png",
        "test|shot.toml",
        "test|shot.toml|--junit|disk/old.png",
        "dump-tree|-o|disk/old.png",
        "fcode|tokenize|card.fth|-o|disk/old.png",
    ] {
        runs_out(&files, 0, line, "disk/old.png").exits(3);
        assert_eq!(names(&files), ["old.png"], "{line}");
        assert_eq!(fs::read(files.join("disk/old.png")).unwrap(), b"old", "{line}");
    }
    runs_out(&files, 0, "run|--dir|.", "TMPDIR").exits(3);
}

#[test]
fn a_scenario_still_tells_why_it_failed() {
    let files = Files::new().with("one.toml", "step = [{ forth = 'nonsense' }]");
    // There is room for the JUnit file of the start, but not for its successor beside it.
    let line = "test|one.toml|--junit|disk/junit.xml|--logs|disk/logs";
    let output = runs_out(&files, 4096, line, "disk/logs/one/").exits(3).logs("disk/junit.xml");
    output.prints("nonsense: undefined word").prints("0 passed, 1 failed");
    let junit = fs::read_to_string(files.join("disk/junit.xml")).unwrap();
    assert!(junit.contains("<skipped") && junit.ends_with("</testsuites>\n"), "{junit}");
}

#[test]
fn a_service_runs_on_and_its_console_log_keeps_what_it_had() {
    let files = Files::new().with("disk/console.log", "earlier\n");
    let flood = "load-base 4000 78 fill  50 0 do load-base 4000 type loop";
    let line = format!("serve|--runtime-dir|run|--state-dir|disk|--nvram|nv|--eval|{flood}");
    let output = runs_out(&files, 0, &line, "disk/console.log").exits(0);
    assert_eq!(output.stderr.matches("console.log").count(), 1, "{output:?}");
    assert!(fs::read(files.join("disk/console.log")).unwrap().starts_with(b"earlier\nxxx"));
}
