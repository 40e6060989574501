//! The SMBIOS tables as dmidecode reads them, and the credentials in them.

use std::{fs, process::Stdio};

use tempfile::TempPath;

use crate::{
    scenarios::test,
    support::{Files, Okvm, assemble, okvm, run, run_under, succeed, tool, under_each_accel},
};

const PLACE: usize = 0xF_0000;

/// A client that sends the entry point and the table to the console, and then runs this Forth.
pub fn dumper(forth: &str) -> TempPath {
    assemble(&format!(
        "mov ${PLACE}, %esi; mov 12(%esi), %ecx; add $32, %ecx; mov $0x3f8, %dx; rep outsb
        forth \"{forth}\""
    ))
}

/// What dmidecode makes of a console's output that has the dump.
fn decode(console: &[u8]) -> String {
    let dump =
        &console[console.windows(5).position(|it| it == b"_SM3_").expect("an entry point")..];
    // It looks for the entry point at the file's start, and for the table at its address.
    let mut memory = dump[..32].to_vec();
    memory.resize(PLACE, 0);
    let files = Files::new().with("dump", [&memory, dump].concat());
    succeed(tool("dmidecode", "dmidecode").arg("--from-dump").arg(files.join("dump")))
}

fn tables(command: Okvm) -> String {
    let dumper = dumper("power-off");
    let output = command.client(&dumper).command().stdin(Stdio::null()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    decode(&output.stdout)
}

fn oem_strings(tables: &str) -> Vec<&str> {
    let lines = tables.lines().filter_map(|line| line.strip_prefix("\tString ")?.split_once(": "));
    lines.map(|(_, string)| string.strip_prefix("io.systemd.credential.binary:").unwrap()).collect()
}

#[test]
fn the_tables_name_the_machine_its_processors_and_its_memory() {
    under_each_accel(|accel| {
        let tables = tables(run_under(accel).args(["--cpus", "3", "--memory", "3G"]));
        for text in [
            "SMBIOS 3.0.0 present",
            "Vendor: okvm",
            "System is a virtual machine",
            "Manufacturer: okvm\n\tProduct Name: Emulated PC",
            "Socket Designation: CPU 2",
            "Maximum Capacity: 3 G",
            "\tSize: 3 G",
            "Starting Address: 0x00100000000\n\tEnding Address: 0x0013FFFFFFF",
            "End Of Table",
        ] {
            assert!(tables.contains(text), "{text:?} is not in {tables}");
        }
        assert_eq!(tables.matches("Populated, Enabled").count(), 3);
        for text in ["OUT OF SPEC", "BAD INDEX", "TRUNCATED", "OEM Strings"] {
            assert!(!tables.contains(text), "{tables}");
        }
    });
}

#[test]
fn credentials_come_from_flags_and_files_as_they_are_and_the_last_of_a_name_holds() {
    let config = "credential = ['a=old', 'key=@secret, 1', 'empty=', 'a=b=c, \"d\" ']";
    let files = Files::new().with("etc/vm.toml", config).with("etc/secret, 1", b"\0\xFF\r\n");
    let command = || run().in_folder(files.path()).option("--config", "etc/vm.toml");
    // As base64(1) encodes them.
    assert_eq!(oem_strings(&tables(command())), ["a=Yj1jLCAiZCIg", "empty=", "key=AP8NCg=="]);
    let flags = command().option("--credential", "system.hostname=web");
    assert_eq!(oem_strings(&tables(flags)), ["system.hostname=d2Vi"]);
}

#[test]
fn a_service_passes_its_own_credentials_on_and_run_does_not() {
    let files = Files::new().with("own/token", "hunter2").with("own/name", "unit");
    let (own, dumper) = (files.join("own"), dumper("power-off"));
    let serve =
        okvm(["serve", "--runtime-dir", "run", "--credential", "name=flag"]).client(&dumper);
    let serve = serve.in_folder(files.path()).env("CREDENTIALS_DIRECTORY", &own);
    let log = serve.env("OKVM_LOG", "trace").output().exits(0).logs("credential token").stderr;
    assert!(!log.contains("hunter2") && !log.contains("aHVudGVyMg"), "{log}");
    let served = decode(&fs::read(files.join("run/console.log")).unwrap());
    assert_eq!(oem_strings(&served), ["name=ZmxhZw==", "token=aHVudGVyMg=="]);
    assert_eq!(oem_strings(&tables(run().env("CREDENTIALS_DIRECTORY", &own))), [""; 0]);
}

#[test]
fn no_message_log_or_report_shows_a_value() {
    let long = format!("a=hunter2{}", "x".repeat(32 << 10));
    for (value, status, message) in [
        ("a=hunter2", 0, "starting"),
        ("hunter2", 2, "--credential number 1: it must be NAME=VALUE or NAME=@FILE"),
        ("=hunter2", 2, "a name is a file's name"),
        ("hunter2/x==", 2, "a name is a file's name"),
        ("..=hunter2", 2, "a name is a file's name"),
        ("a=@missing", 2, "credential a: cannot read missing"),
        ("a=@/dev/zero", 2, "larger than the limit of 32 KiB"),
        (&long, 2, "32 KiB of names and values"),
    ] {
        let files = Files::new().with("vm.toml", format!("credential = '{value}'"));
        for option in [["--credential", value], ["--config", "vm.toml"]] {
            let command = okvm(["run", "--accel", "qemu"]).args(option).in_folder(files.path());
            let output = command.env("OKVM_LOG", "trace").eval("1 .").output().exits(status);
            let log = output.logs(message).stderr;
            assert!(!log.contains("hunter2") && !log.contains("aHVudGVyMg"), "{log}");
        }
    }
    let powerpc = run().args(["--platform", "pseries", "--credential", "a=b"]);
    powerpc.output().exits(2).logs("only --platform pc");

    let scenario = "[machine]\ncredential = 'a=hunter2'\neval = '1 .'\n[[step]]\nexpect = 'never'";
    let files = Files::new().with("a.toml", scenario);
    let report = test(&files).args(["--logs", "out", "--junit", "junit.xml"]).output().exits(1);
    assert!(!format!("{report:?}").contains("hunter2"), "{report:?}");
    let mut grep = tool("grep", "grep");
    let found = grep.args(["-r", "hunter2", "out", "junit.xml"]).current_dir(files.path()).status();
    assert_eq!(found.unwrap().code(), Some(1));
}
