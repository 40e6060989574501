//! What the options of `okvm run` do, and the exit status of each way to end.

use std::{
    fs,
    os::unix::{fs::symlink, net::UnixListener},
};

use crate::support::{
    FileSystem, Files, Label, assemble, forth, okvm, run, run_under, under_each_accel,
};

const FOREVER: &str = ": forever begin again ; forever";

#[test]
fn eval_prints_only_what_the_forth_prints() {
    under_each_accel(|accel| {
        let output = run_under(accel).eval("8 8 + .").output().exits(0);
        assert_eq!((&*output.stdout, &*output.stderr), ("10 ", ""));
    });
    assert_eq!(forth("-1 ."), "-1 ");
}

#[test]
fn evals_and_scripts_run_in_command_line_order() {
    let files = Files::new().with("two, too.fth", "2 .").with("four.fth", "4 .");
    let command = run().in_folder(files.path()).eval("1 .").option("--script", "two, too.fth");
    let output = command.eval("3 .").option("--script", "four.fth").output().exits(0);
    assert_eq!(output.stdout, "1 2 3 4 ");
}

#[test]
fn an_uncaught_error_stops_the_run_and_names_the_file_line_and_word() {
    let files = Files::new().with("a.fth", "1 .\n\n2 nonsense 3 .\n");
    let command = run().option("--script", files.join("a.fth")).eval("4 .");
    let output = command.output().exits(1).logs("a.fth:3").logs("nonsense");
    assert_eq!(output.stdout.trim_end(), "1");
    run().eval("1 drop").eval("nonsense").output().exits(1).logs("--eval 2");
}

#[test]
fn a_script_longer_than_one_transfer_runs_whole() {
    let files = Files::new().with("long.fth", format!("0\n{}.d", "1+ \\ more\n".repeat(30_000)));
    run().option("--script", files.join("long.fth")).output().exits(0).prints("30000");
}

#[test]
fn after_a_reset_the_next_script_runs_and_settings_remain() {
    under_each_accel(|accel| {
        let command = run_under(accel).eval("setenv boot-file kept").eval("1 . reset-all 2 .");
        let output = command.eval("boot-file type").output().exits(0);
        assert_eq!(output.stdout, "boot-file = kept\n1 kept");
    });
}

#[test]
fn memory_is_sized_as_people_type_it() {
    for (typed, shown) in
        [("1G", "1024 MiB"), ("512MiB", "512 MiB"), ("512 mb", "512 MiB"), ("1.5G", "1536 MiB")]
    {
        run().option("--memory", typed).eval("banner").output().exits(0).prints(shown);
    }
}

#[test]
fn a_configuration_has_paths_relative_to_itself_and_keeps_its_order() {
    let config = "script = ['lib/a.fth']\neval = ['2 .', 'boot-file type boot-device type']\n\
                  setenv = ['boot-file=file', 'boot-device=device']\nnvram = 'vm.nvram'\n\
                  memory = 64\ntimeout = 150.5\n";
    let files = Files::new().with("etc/vm.toml", config).with("etc/lib/a.fth", "1 .");
    let configured = || run().in_folder(files.path()).option("--config", "etc/vm.toml");
    assert_eq!(configured().output().exits(0).stdout, "1 2 filedevice");
    assert!(files.join("etc/vm.nvram").exists());

    assert_eq!(configured().eval("3 .").output().exits(0).stdout, "3 ");
    let overridden = configured().option("--setenv", "BOOT-FILE=flag");
    assert_eq!(overridden.output().exits(0).stdout, "1 2 flagdevice");
}

#[test]
fn disks_and_the_folder_get_their_aliases() {
    let files = |name| Files::new().with(name, "text");
    let first = files("first.txt").disk(Label::Mbr, FileSystem::Ext2);
    let second = files("second.txt").disk(Label::Gpt, FileSystem::Fat32);
    let folder = files("sub/A long name, third.txt");
    let command = run().disk(&first).disk(&second).option("--dir", folder.path());
    let output = command.eval("dir disk:1\ndir disk1:1\ndir host:\\sub\\").output().exits(0);
    output.prints("first.txt").prints("second.txt").prints("A long name, third.txt");
}

#[test]
fn nothing_outside_the_folder_reaches_the_guest() {
    let files = Files::new().with("out/secret", "CANARY").with("in/sub/file", "inside");
    let inside = |name: &str| files.join("in").join(name);
    let links = [
        ("../out/secret".into(), "relative"),
        (files.join("out/secret"), "absolute"),
        ("../../out".into(), "sub/folder"),
        ("sub/folder/secret".into(), "chain"),
        ("..".into(), "up"),
        ("/dev/zero".into(), "device"),
    ];
    links.iter().for_each(|(target, link)| symlink(target, inside(link)).unwrap());
    nix::unistd::mkfifo(&inside("pipe"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    UnixListener::bind(inside("socket")).unwrap();

    let mut session = run().option("--dir", files.join("in")).on_pipes();
    session.expect("\nok ");
    fs::rename(inside("sub"), inside("was")).unwrap();
    symlink("../out", inside("sub")).unwrap();
    fs::copy(files.join("out/secret"), files.join("out/file")).unwrap();
    for name in ["relative", "absolute", "chain", "..\\out\\secret", "sub\\secret", "sub\\file"] {
        session.send(format!("0 load-base ! load host:\\{name}\nload-base 6 type\n"));
    }
    // The volume's data, from its first cluster on, whatever its folders say.
    session.send("\" host:0\" open-dev value disk  80000 0 \" seek\" disk $call-method drop\n");
    session.send("load-base 20000 \" read\" disk $call-method load-base swap type\n");
    let output = session.close_input().finish().exits(0);
    assert!(!output.stdout.contains("CANARY"), "{output:?}");
    assert_eq!(output.stdout.matches("inside").count(), 2, "{output:?}");
    assert_eq!(output.stderr.matches("is left out").count(), links.len() + 2, "{output:?}");
}

#[test]
fn a_trace_replaces_only_a_trace() {
    let files = Files::new().with("disk.img", "precious").with("old", "{\"call\":1}\n");
    let trace_to = |name| run().eval("").option("--trace-client", files.join(name)).output();
    trace_to("disk.img").exits(2).logs("other than a trace");
    trace_to("old").exits(0);
    let contents = ["disk.img", "old"].map(|name| fs::read_to_string(files.join(name)).unwrap());
    assert_eq!(contents, ["precious", ""]);
}

#[test]
fn boot_names_a_program_in_the_folder() {
    let client = assemble("forth \".( from the folder) power-off\"");
    let folder = Files::new().with("build/my-loader.elf", fs::read(client).unwrap());
    under_each_accel(|accel| {
        let command = run_under(accel).option("--dir", folder.path());
        let command = command.option("--boot", r"host:\build\my-loader.elf");
        command.output().exits(0).prints("from the folder");
    });
}

#[test]
fn the_expected_text_ends_the_run_with_0_even_through_escape_sequences() {
    let source = format!(".( GNU ) 1b emit .( [7mGRUB) {FOREVER}");
    under_each_accel(|accel| {
        run_under(accel).eval(&source).option("--expect", "GNU GRUB").output().exits(0);
    });
}

#[test]
fn ending_before_the_expected_text_is_exit_1() {
    run().eval(".( other)").option("--expect", "awaited").output().exits(1).logs("awaited");
}

#[test]
fn forbidden_text_ends_the_run_with_1() {
    let command = run().eval(&format!(".( grub rescue>) {FOREVER}"));
    let command = command.option("--fail-on", "panic").option("--fail-on", "rescue>");
    command.output().exits(1).logs("rescue>");
}

#[test]
fn a_timeout_is_exit_124_and_says_what_was_awaited() {
    under_each_accel(|accel| {
        let command = run_under(accel).eval(FOREVER).option("--timeout", "0.5");
        command.option("--expect", "awaited").output().exits(124).logs("awaited");
    });
}

#[test]
fn help_stands_below_options_that_are_too_wide_to_have_it_beside_them() {
    for command in ["run", "serve", "dump-tree"] {
        let output = okvm([command, "--help"]).output().exits(0);
        output.prints("--cpus <N>\n          How many processors the machine has");
    }
}
