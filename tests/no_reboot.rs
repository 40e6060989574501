//! `--no-reboot`.

use crate::{
    scenarios::test,
    support::{Files, assemble, run, run_under, under_each_accel},
};

#[test]
fn a_reset_by_the_firmware_or_by_the_hardware_ends_the_run() {
    let client =
        assemble("forth \".( running)\"\nmov $0xcf9, %dx; mov $6, %al; out %al, %dx; jmp .");
    under_each_accel(|accel| {
        let command = || run_under(accel).args(["--no-reboot", "--timeout", "300"]);
        let output = command().eval(".( first) reset-all").eval(".( second)").output();
        assert_eq!(output.exits(0).logs("--no-reboot").stdout.trim(), "first");
        let output = command().client(&client).output().exits(0);
        assert_eq!(output.stdout.matches("running").count(), 1);
    });
    let unmet = run().args(["--no-reboot", "--expect", "never"]).eval("reset-all").output();
    unmet.exits(1).logs("the machine reset before the console showed \"never\"");
}

#[test]
fn a_scenario_tells_that_end_from_a_power_off() {
    for (end, status) in [("reset", 0), ("power-off", 1)] {
        let scenario = format!(
            "[machine]\nno-reboot = true\neval = 'reset-all'\n[[step]]\nexpect-end = '{end}'"
        );
        test(&Files::new().with("a.toml", scenario)).output().exits(status);
    }
}
