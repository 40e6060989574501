//! `--nvram` and `okvm nvram`: what is stored stays stored, and no file is harmed.

use std::{fs, os::unix::fs::PermissionsExt, path::Path, thread, time::Duration};

use nix::sys::signal::Signal;

use crate::support::{Files, Output, okvm, run};

const RECORD: usize = 69_632;

/// A file of format version 1, made from docs/nvram.md with zlib's CRC. Every okvm must read it.
fn version_1_sample() -> Vec<u8> {
    let mut record = b"okvm nvram v1\n\0\0\x8E\x23\x94\xA8\x03\0\0\0\
        \x0A\0\0\0auto-boot?\x05\0\0\0false\
        \x09\0\0\0boot-file\x05\0\0\0quiet\
        \x06\0\0\0my-own\x03\0\0\0\0\xFF\n"
        .to_vec();
    record.resize(RECORD, 0);
    record.repeat(2)
}

fn nvram(file: &Path, args: &[&str]) -> Output {
    okvm(["nvram".as_ref(), file]).args(args).output()
}

#[track_caller]
fn get(file: &Path, name: &str) -> String {
    let output = nvram(file, &["get", name]).exits(0);
    assert_eq!(output.stderr, "");
    output.stdout.strip_suffix('\n').unwrap().into()
}

#[test]
fn format_version_1_is_read_and_written_and_own_variables_are_kept() {
    let files = Files::new().with("nv", version_1_sample());
    let file = files.join("nv");
    let list = nvram(&file, &["list"]).exits(0).prints("auto-boot?=false\n");
    list.prints("boot-device=disk\n").prints("boot-file=quiet\n").prints("my-own=\\u{0}\\xff\\n\n");

    nvram(&file, &["set", "boot-file", "something else"]).exits(0);
    assert_eq!(get(&file, "boot-file"), "something else");
    nvram(&file, &["set", "BOOT-FILE=quiet"]).exits(0);
    assert!(fs::read(&file).unwrap() == version_1_sample());

    nvram(&file, &["unset", "auto-boot?"]).exits(0);
    assert_eq!(get(&file, "auto-boot?"), "true");
    nvram(&file, &["unset", "my-own"]).exits(0);
    nvram(&file, &["get", "my-own"]).exits(2);
}

#[test]
fn a_missing_or_empty_file_is_created_for_its_owner_alone() {
    let files = Files::new().with("empty", "");
    for file in [files.join("empty"), files.join("missing")] {
        assert_eq!(nvram(&file, &["set", "screen-#rows", "0x20"]).exits(0).stderr, "");
        assert_eq!(get(&file, "screen-#rows"), "32");
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn a_wrong_name_or_value_changes_nothing() {
    let files = Files::new().with("nv", version_1_sample());
    let file = files.join("nv");
    nvram(&file, &["set", "bootfile", "x"]).exits(2).logs("`boot-file`");
    nvram(&file, &["set", "security-mode", "on"]).exits(2).logs("none, command or full");
    nvram(&file, &["set", "my-own", &"x".repeat(65_530)]).exits(2).logs("64 KiB");
    assert!(fs::read(&file).unwrap() == version_1_sample());
}

#[test]
fn the_password_is_neither_stored_nor_shown() {
    let files = Files::new();
    let file = files.join("nv");
    nvram(&file, &["set", "security-password", "sesame"]).exits(0);
    let stored = String::from_utf8_lossy(&fs::read(&file).unwrap()).into_owned();
    assert!(stored.contains("pbkdf2") && !stored.contains("sesame"));
    assert_eq!(get(&file, "security-password"), "");
    nvram(&file, &["list"]).exits(0).prints("\nsecurity-password=\n");
}

#[test]
fn a_damaged_file_is_reported_and_kept_and_falls_back_to_its_good_copy() {
    let damages: [fn(&mut Vec<u8>); 5] = [
        |file| file[..64].fill(b'x'),
        |file| file[45] ^= 1,
        |file| file[RECORD + 45] ^= 1,
        |file| file.truncate(RECORD + 100),
        |file| file.extend(b"appended"),
    ];
    let files = Files::new();
    let file = files.join("nv");
    for (damage, suffix) in damages.into_iter().zip(["", "-2", "-3", "-4", "-5"]) {
        let mut damaged = version_1_sample();
        damage(&mut damaged);
        fs::write(&file, &damaged).unwrap();
        nvram(&file, &["get", "boot-file"]).exits(0).prints("quiet").logs("damaged");

        let copy = format!("nv.damaged{suffix}");
        nvram(&file, &["unset", "diag-file"]).exits(0).logs("last good contents").logs(&copy);
        assert!(fs::read(files.join(&copy)).unwrap() == damaged);
        assert!(fs::read(&file).unwrap() == version_1_sample());
    }
}

#[test]
fn a_file_with_no_good_copy_is_kept_and_the_defaults_are_used() {
    let files = Files::new().with("nv", &version_1_sample()[..40]);
    let command = run().option("--nvram", files.join("nv")).eval("auto-boot? .");
    command.output().exits(0).prints("-1").logs("damaged").logs("defaults");
    assert_eq!(fs::read(files.join("nv.damaged")).unwrap(), version_1_sample()[..40]);
}

#[test]
fn a_foreign_or_newer_file_is_never_overwritten() {
    let mut newer = version_1_sample();
    (newer[12], newer[RECORD + 12]) = (b'2', b'2');
    for (bytes, cause) in [
        (b"my notes\n".to_vec(), "not an okvm NVRAM file"),
        (vec![0; 2 * RECORD], "not an okvm NVRAM file"),
        (newer, "version 2"),
    ] {
        let files = Files::new().with("nv", &bytes);
        let file = files.join("nv");
        nvram(&file, &["set", "boot-file", "x"]).exits(2).logs(cause);
        run().option("--nvram", &file).output().exits(2).logs(cause);
        assert!(fs::read(&file).unwrap() == bytes);
    }
}

#[test]
fn a_file_has_one_user_at_a_time() {
    let files = Files::new();
    let file = files.join("nv");
    let mut machine = run().option("--nvram", &file).eval(".( started) key").on_pipes();
    machine.expect("started");
    nvram(&file, &["set", "boot-file", "x"]).exits(2).logs("in use");
    run().option("--nvram", &file).output().exits(2).logs("in use");
}

#[test]
fn the_host_and_the_firmware_see_each_others_settings_but_setenv_flags_are_not_stored() {
    let files = Files::new().with("nv", version_1_sample());
    let file = files.join("nv");
    let command = run().option("--nvram", &file).option("--setenv", "boot-device=brief");
    let command = command.eval("boot-file type boot-device type\nsetenv diag-file from inside");
    assert_eq!(command.output().exits(0).stdout, "quietbrief\ndiag-file = from inside\n");
    assert_eq!(get(&file, "diag-file"), "from inside");
    assert_eq!(get(&file, "boot-device"), "disk");
    nvram(&file, &["get", "my-own"]).exits(0);
}

#[test]
fn a_start_up_script_that_loops_can_be_bypassed() {
    let files = Files::new();
    let file = files.join("nv");
    nvram(&file, &["set", "nvramrc", ": spin .\" spinning\" begin again ; spin"]).exits(0);
    nvram(&file, &["set", "use-nvramrc?", "true"]).exits(0);
    let command = run().option("--nvram", &file).eval(".( reached)");
    command.clone().option("--fail-on", "spinning").output().exits(1).logs("spinning");
    let bypassed = command.option("--setenv", "use-nvramrc?=false");
    assert_eq!(bypassed.output().exits(0).stdout, "reached");
}

#[test]
fn no_acknowledged_setting_is_lost_in_500_kills_at_random_moments() {
    const LINES: u32 = 200;
    let kill_250_times = |mut random: u32| {
        let files = Files::new().with("nv", version_1_sample());
        let file = files.join("nv");
        for round in 0..250 {
            let numbers = round * LINES..(round + 1) * LINES;
            let line = |n| format!("setenv diag-file {n}\n.( {n};)\n");
            let source: String = numbers.map(line).collect();
            let mut machine = run().option("--nvram", &file).eval(&source).eval("key").on_pipes();
            machine.expect(";");
            random = random.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            thread::sleep(Duration::from_micros(u64::from(random >> 20)));
            let output = machine.signal(Signal::SIGKILL).finish().exits(137);

            let (whole, _) = output.stdout.rsplit_once(';').unwrap();
            let acknowledged: u32 = whole.rsplit('\n').next().unwrap().parse().unwrap();
            let stored: u32 = get(&file, "diag-file").parse().unwrap();
            assert!(stored >= acknowledged, "{acknowledged} was acknowledged, {stored} stored");
        }
        assert_eq!(get(&file, "boot-file"), "quiet");
    };
    thread::scope(|scope| {
        scope.spawn(|| kill_250_times(1));
        scope.spawn(|| kill_250_times(2));
    });
}
