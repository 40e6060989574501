//! The security modes (clause 7.4.6).

use crate::support::*;

const GREETER: &str =
    "forth \".( booted)\"\nservice \"enter\", 0\nforth \".( resumed)\"\nservice \"exit\", 0";

/// A machine in this mode, whose password is `sesame`.
fn guarded(mode: &str) -> Okvm {
    run()
        .option("--setenv", format!("security-mode={mode}"))
        .option("--setenv", "security-password=sesame")
}

#[test]
fn the_password_is_never_shown_or_stored_in_the_clear() {
    let files = Files::new();
    let command = run().option("--nvram", files.join("nv"));
    let input = "password\nsesame\nsesamy\npassword\nsesame1234\nsesame12xy\nsetenv security-mode full\n\
                 printenv\nsecurity-password dump\ndev /options .properties\n\x0c\n";
    let output = command.clone().stdin(input).output().exits(0).prints("the password is unchanged");
    let stored = std::fs::read(files.join("nv")).unwrap();
    assert!(!output.stdout.contains("sesam") && !output.stdout.contains("pbkdf2"));
    assert!(!stored.windows(5).any(|part| part == b"sesam"));
    command.stdin("6 7 * .d\nsesame12\n").output().exits(0).prints("Password: \n42 ");
}

#[test]
fn command_mode_allows_only_a_plain_boot_and_go() {
    let disk = Files::new()
        .with("p", std::fs::read(assemble(GREETER)).unwrap())
        .disk(Label::Mbr, FileSystem::Ext4);
    let command = guarded("command").disk(&disk).option("--setenv", "boot-device=disk:1,\\p");
    let output =
        command.stdin("go\nboot disk:1,\\p\nwrong\nBOOT\ngo 6 7 * .d\nwrong\n").output().exits(0);
    assert_eq!(output.stdout.matches("booted").count(), 2, "{}", output.stdout);
    assert_eq!(output.stdout.matches("resumed").count(), 1);
    assert_eq!(output.stdout.matches("Wrong password").count(), 2);
}

#[test]
fn full_mode_boots_nothing_without_the_password_and_counts_wrong_ones() {
    let command = guarded("full").option("--setenv", "boot-command=.( booted)");
    let output =
        command.stdin("boot\nwrong\nsecurity-#badlogins .\nsesame\n2 .\n").output().exits(0);
    assert!(!output.prints("Password: \n1 \nok 2 .\n2 ").stdout.contains("booted"));
}

#[test]
fn no_break_error_or_reset_leads_past_the_password() {
    let script = "nvramrc=.( spinning) : open-definition [ begin again";
    let command =
        guarded("command").option("--setenv", script).option("--setenv", "use-nvramrc?=true");
    let mut machine = command.on_terminal();
    machine.expect("spinning").send("\x1db").expect("interrupted");
    for escape in ["\x1db", "\x03"] {
        machine
            .expect("ok ")
            .send("6 7 * .d\r")
            .expect("Password: ")
            .send(escape)
            .expect("interrupted");
    }
    machine.expect("ok ").send("boot\r").expect("cannot load");
    machine
        .expect("ok ")
        .send("reset-all\r")
        .expect("Password: ")
        .send("\r")
        .expect("Wrong password");
    machine.expect("ok ").send("reset-all\r").expect("Password: ").send("sesame\r");
    machine.expect("spinning").send("\x1db").expect("ok ").send("6 7 * .d\r").expect("Password: ");
    assert!(!machine.send("\x1dq").finish().stdout.contains("42"));
}

#[test]
fn the_prompt_locks_again_once_a_client_has_run() {
    let client = assemble(GREETER);
    let output =
        guarded("command").client(&client).stdin("1 .\nsesame\n2 .\ngo\n3 .\n").output().exits(0);
    output.prints("ok 2 .\n2 ").prints("resumed\nok 3 .\nPassword: ");
}
