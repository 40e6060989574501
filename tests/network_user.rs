//! `--net user` under the firmware, and the life of its passt. `service::guest` and `linux` try it
//! under Linux. Each run has a network namespace of its own, with nothing but loopback.

use crate::support::{Files, run, run_under, under_each_accel};

/// Lets passt ping, and puts a `passt` on the path that leaves its process's number in `pid`.
const HOST: &str = r#"
    ip link set lo up
    echo 0 0 >/proc/sys/net/ipv4/ping_group_range
    mkdir bin
    printf '#!/bin/sh\necho $$ >pid\nexec %s "$@"\n' "$(command -v passt)" >bin/passt
    chmod +x bin/passt
    PATH=$PWD/bin:$PATH
    listening() { ss -Hltn | awk '{ print $4 }' | sort | xargs; }
    idle() { [ -z "$(listening)" ]; }
"#;

#[test]
fn the_guest_gets_an_address_and_reaches_the_host_after_a_reset_too() {
    under_each_accel(|accel| {
        let command = run_under(accel).option("--net", "User, mac=02:00:00:00:00:07");
        let command = command.eval("ping 192.0.2.6\nreset-all").eval("ping 192.0.2.7");
        let script = format!(r#"{HOST} ip route add local 192.0.2.0/24 dev lo; "$@""#);
        let output = command.in_namespace(&Files::new(), &script).exits(0);
        let output = output.prints("192.0.2.6 answers 10.0.2.15 in ");
        assert_eq!(output.prints("192.0.2.7 answers 10.0.2.15 in ").stderr, "");
    });
}

#[test]
fn forwards_listen_on_loopback_unless_told_and_passt_ends_with_okvm_however_that_ends() {
    let script = format!(
        r#"{HOST}
        mkfifo keys
        for signal in TERM KILL; do
            "$@" <>keys >$signal &
            await grep -q 'ok ' $signal
            echo "$signal: $(listening)"
            kill -$signal $!
            wait $! || true
            await idle
        done
        "$@" --eval '1 .'
        echo "after: $(listening)."
        ! kill -0 "$(cat pid)""#
    );
    under_each_accel(|accel| {
        let command =
            run_under(accel).option("--net", "user,forward=2222:22,forward=0.0.0.0:8080:80");
        let ports = "0.0.0.0:8080 127.0.0.1:2222";
        let output = command.in_namespace(&Files::new(), &script).exits(0);
        output.prints(&format!("TERM: {ports}\nKILL: {ports}\n")).prints("after: .");
    });
}

#[test]
fn the_machine_outlives_its_passt_and_tells_how_that_died() {
    let script = format!(
        r#"{HOST}
        mkfifo keys
        "$@" <>keys >out 2>log &
        await grep -q 'ok ' out
        kill -KILL "$(cat pid)"
        await grep -q passt log
        echo '6 7 * . power-off' >keys
        wait $!
        cat out; cat log >&2"#
    );
    under_each_accel(|accel| {
        let output = run_under(accel).option("--net", "user").in_namespace(&Files::new(), &script);
        output.exits(0).prints("2a").logs("(--net user)").logs("passt has ended with signal: 9");
    });
}

#[test]
fn what_keeps_the_network_from_starting_is_named() {
    let taken = "busybox httpd -p 127.0.0.1:2222";
    let broken = r"printf '#!/bin/sh\necho no namespaces here >&2; exit 7' >bin/passt";
    for (setup, value, status, message) in [
        ("PATH=/nowhere", "user", 3, "passt is not on the PATH; install it"),
        (broken, "user", 3, "passt has ended with exit status: 7; no namespaces here"),
        (taken, "user,forward=2222:22", 3, "cannot listen on 127.0.0.1:2222: Address already in"),
        ("true", "user,forward=192.0.2.9:22:22", 3, "give an address that this host has"),
        ("true", "user,forward=22:22,forward=0.0.0.0:22:23", 2, "port 22 is forwarded twice"),
        ("true", "user,forward=22", 2, "forward=22: it must be HOSTPORT:GUESTPORT"),
        ("true", "user,forward=0:22", 2, "a port is a number from 1 to 65535"),
        ("true", "user,forward=22:65536", 2, "a port is a number from 1 to 65535"),
        ("true", "user,forward=lo/-t all:1:2", 2, "the address must be one of IPv4"),
        ("true", "user,tap=tap0", 2, "it must be user[,forward="),
        ("true", "user,restrict", 2, "it must be user[,forward="),
        ("true", "user,hostfwd=tcp::2222-:22", 2, "unknown option `hostfwd`; it must be user[,"),
        ("true", "tftp=.,forward=1:2", 2, "unknown option `forward`"),
    ] {
        let command = run().option("--net", value).eval("1 .");
        let output = command.in_namespace(&Files::new(), &format!("{HOST} {setup}; \"$@\""));
        output.exits(status).logs(message);
    }
}
