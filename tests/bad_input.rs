//! Each wrong input, and each lack of the host, gets one clear message and its exit status.

use std::fs::{self, File};

use crate::support::{Accel, FileSystem, Files, Label, Okvm, okvm, run, run_under};

/// Asserts one line on standard error, with all of `words`, and nothing on the console.
#[track_caller]
fn refused(command: Okvm, status: i32, words: &[&str]) {
    let output = command.output().exits(status);
    assert!(output.stderr.lines().count() == 1 && output.stdout.is_empty(), "{output:?}");
    words.iter().fold(output, |output, word| output.logs(word));
}

#[test]
fn a_missing_or_empty_disk_is_named() {
    let files = Files::new().with("blank.img", "");
    refused(run().disk(files.join("absent.img")), 2, &["absent.img", "no such file"]);
    refused(run().disk(files.join("blank.img")), 2, &["blank.img", "empty"]);
}

#[test]
fn a_truncated_disk_is_named_as_such() {
    for label in [Label::Mbr, Label::Gpt] {
        let disk = Files::new().disk(label, FileSystem::Ext4);
        File::options().write(true).open(&disk).unwrap().set_len(8 << 20).unwrap();
        refused(run().disk(&disk), 2, &["truncated"]);
    }
}

#[test]
fn a_disk_that_another_okvm_uses_is_refused() {
    let disk = Files::new().disk(Label::Mbr, FileSystem::Ext2);
    let mut first = run().disk(&disk).eval(".( started) key").on_pipes();
    first.expect("started");
    refused(run().disk(&disk), 2, &["in use"]);
}

#[test]
fn a_misspelt_disk_option_is_named() {
    let files = Files::new().with("a.img", [0; 512]);
    refused(run().disk(files.join("a.img,readonly")), 2, &["`readonly`", "ro"]);
}

#[test]
fn a_misspelt_configuration_key_gets_its_file_line_and_the_nearest_key() {
    let files = Files::new().with("vm.toml", "# A machine\r\naccel = 'auto'\r\nmemroy = '1G'\r\n");
    refused(run().option("--config", files.join("vm.toml")), 2, &["vm.toml:3", "`memory`"]);
}

#[test]
fn a_wrong_configuration_value_gets_its_line_and_what_is_valid() {
    for (line, words) in [
        ("memory = '1K'", "32M"),
        ("accel = 'xen'", "kvm or qemu"),
        ("disk = 3", "list"),
        ("setenv = ['quiet']", "NAME=VALUE"),
        (r#"boot = "disk:1,\core.elf""#, "single quotes"),
    ] {
        let files = Files::new().with("vm.toml", format!("\n{line}\n"));
        refused(run().option("--config", files.join("vm.toml")), 2, &["vm.toml:2", words]);
    }
}

#[test]
fn a_wrong_variable_or_value_for_setenv_is_explained() {
    refused(run().option("--setenv", "autoboot=false"), 2, &["`autoboot`", "`auto-boot?`"]);
    refused(run().option("--setenv", "auto-boot?=no"), 2, &["auto-boot?", "true or false"]);
    refused(run().option("--setenv", format!("boot-file={}", "x".repeat(4097))), 2, &["4096"]);
}

#[test]
fn a_missing_file_is_named_whichever_option_gave_it() {
    for option in ["--config", "--script", "--client", "--dir", "--nvram"] {
        let absent = Files::new().join("no/such");
        refused(run().option(option, absent), 2, &["no/such", "No such file"]);
    }
}

#[test]
fn a_script_that_is_not_text_is_refused() {
    let files = Files::new().with("rom.fc", b"\xF1\x08\0\0\0\0\0\x09\0");
    refused(run().option("--script", files.join("rom.fc")), 2, &["rom.fc", "not text"]);
}

#[test]
fn a_wrong_flag_or_value_exits_with_2() {
    run().args(["--memroy", "1G"]).output().exits(2).logs("--memory");
    run().option("--memory", "lots").output().exits(2).logs("512M");
    run().option("--timeout", "0").output().exits(2).logs("above zero");
    run().option("--expect", "").output().exits(2).logs("--expect");
}

#[test]
fn without_kvm_the_message_says_how_to_mend_that() {
    let absent = Files::new().join("kvm");
    let command = run_under(Accel::Kvm).env("OKVM_KVM_DEVICE", absent);
    refused(command, 3, &["does not exist", "--accel qemu"]);
}

#[test]
fn without_kvm_the_default_is_qemu_and_says_so() {
    let command = okvm(["run"]).env("OKVM_KVM_DEVICE", Files::new().join("kvm"));
    command.eval("6 7 * .d").output().exits(0).prints("42").logs("using QEMU");
}

#[test]
fn without_qemu_the_message_names_its_package() {
    refused(run_under(Accel::Qemu).env("PATH", Files::new().path()), 3, &["qemu-system-x86"]);
}

#[test]
fn doctor_gives_a_step_for_each_lack_and_fails_only_if_nothing_can_run() {
    let files = Files::new();
    let doctor = || okvm(["doctor"]).env("OKVM_KVM_DEVICE", files.join("kvm"));
    doctor().output().exits(0).prints("no  KVM").prints("ok  QEMU").prints("IOMMU").prints("VFIO");

    fs::create_dir(files.join("bin")).unwrap();
    let report = doctor().env("PATH", files.join("bin")).output().exits(3).prints("apt install");
    let count = |start| report.stdout.lines().filter(|line| line.starts_with(start)).count();
    assert_eq!(count("no  "), count("    to fix: "), "{report:?}");
}
