//! Taps, and booting from dnsmasq. Each run has a network namespace of its own, which ends with it.

use crate::{
    network::{SUMMARY, pattern, summary, with_grub},
    support::{Files, Okvm, Output, run, run_under, tool, under_each_accel},
};

/// A tap with a server behind it. 198.51.100.1 is reached only through the gateway 192.0.2.1.
const SERVER: &str = "
    ip tuntap add dev tap0 mode tap
    ip address add 192.0.2.1/24 dev tap0
    ip address add 198.51.100.1/32 dev lo
    ip link set lo up
    ip link set tap0 up
    echo 1 >/proc/sys/net/ipv4/conf/all/arp_ignore
    mkfifo log
    dnsmasq --no-daemon --conf-file=/dev/null --port=0 --leasefile-ro --no-ping --log-facility=- \
        --dhcp-range=192.0.2.10,192.0.2.20 --dhcp-host=02:00:00:00:00:01,192.0.2.9 \
        --dhcp-boot=$BOOT --enable-tftp --tftp-root=$PWD 2>log &
    exec 3<log
    rm log
    grep -q 'TFTP root' <&3
    cat <&3 >&2 &
";

/// Drops every tenth frame in each direction.
const LOSS: &str = "
    nft -f - <<END
    table netdev loss {
        chain in { type filter hook ingress device tap0 priority 0; numgen inc mod 10 0 counter drop; }
        chain out { type filter hook egress device tap0 priority 0; numgen inc mod 10 2 counter drop; }
    }
END
";

fn in_namespace(files: &Files, script: &str, okvm: Okvm) -> Output {
    tool("nft", "nftables");
    okvm.option("--timeout", "300").in_namespace(files, script)
}

#[test]
fn grub_boots_from_dnsmasq_with_one_packet_in_ten_dropped() {
    let files = with_grub("core.elf");
    let script = format!("BOOT=core.elf {SERVER} {LOSS} \"$@\"; nft list ruleset");
    let command = run().option("--net", "tap=tap0").option("--boot", "net");
    let output = in_namespace(&files, &script, command).exits(0).prints("Hello World");
    let counts = output.stdout.split("counter packets ").skip(1);
    let counts: Vec<u32> =
        counts.map(|rest| rest.split(' ').next().unwrap().parse().unwrap()).collect();
    assert!(matches!(counts[..], [(4..), (4..)]), "frames dropped: {counts:?}");
}

#[test]
fn dnsmasq_serves_by_dhcp_bootp_and_static_addresses_through_a_gateway_and_in_fragments() {
    let bytes = pattern(10_000);
    let files = Files::new().with("file", &bytes);
    let forth = r#"
        load net
        summary
        load net:bootp
        summary
        load net:198.51.100.1,file,192.0.2.77,192.0.2.1
        summary
        ping 198.51.100.1
        load net:,missing"#;
    let narrow = "ip route replace 192.0.2.0/24 dev tap0 mtu 600; trap 'nstat -as IpFragOKs' EXIT";
    let script = format!("BOOT=file,,198.51.100.1 {SERVER} {narrow}; \"$@\"");
    under_each_accel(|accel| {
        let command = run_under(accel).option("--net", "tap=tap0,mac=02:00:00:00:00:01");
        in_namespace(&files, &script, command.eval(SUMMARY).eval(forth))
            .exits(1)
            .prints(&summary(&bytes).repeat(3))
            .prints("198.51.100.1 answers 192.0.2.9 in ")
            .prints("IpFragOKs")
            .logs("DHCPACK(tap0) 192.0.2.9")
            .logs("BOOTP(tap0) 192.0.2.9")
            .logs("missing on 198.51.100.1: the server has no such file");
    });
}

#[test]
fn a_tap_with_no_server_or_that_cannot_be_used_says_what_to_do() {
    let make = "ip tuntap add dev tap0 mode tap";
    let up = format!("{make}; ip address add 192.0.2.1/24 dev tap0; ip link set tap0 up");
    for (setup, boot, status, message) in [
        ("true", "net", 2, "make it with `sudo ip tuntap add dev tap0 mode tap user $USER`"),
        ("ip tuntap add dev tap0 mode tun", "net", 2, "it is not a tap"),
        (make, "net", 3, "it is down; run `sudo ip link set tap0 up`"),
        (&format!("{up}; set -- \"$@\" --net tap=tap0"), "net", 3, "another program is using it"),
        (&up, "net:,,,,0", 1, "no DHCP or BOOTP server answers 52:54:00:"),
        (&up, "net:192.0.2.1,x,192.0.2.9", 1, "x on 192.0.2.1: no TFTP server runs there"),
    ] {
        let command = run().option("--net", "tap=tap0").eval(&format!("boot {boot}"));
        in_namespace(&Files::new(), &format!("{setup}; \"$@\""), command)
            .exits(status)
            .logs(message);
    }
}
