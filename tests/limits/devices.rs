//! The device tree, its paths and packages, and the network.

use std::time::Instant;

use super::{
    Case, MIB,
    bench::{Bench, failed_if, last_number},
    checks, declares, each, lasts, refuses, times,
};
use crate::support::{Accel, Output};

pub const TREE: &[Case] = &[
    refuses("Nested nodes, with the root", |b, n| {
        b.prompt(&format!("dev / {}", times("new-device ", n - 1)))
    }),
    refuses("Properties of a node, and so aliases", |b, n| {
        b.prompt(&format!("dev / new-device {n} 0 do 0 0 i (.) property loop"))
    }),
    refuses("A property's name", |b, n| {
        b.prompt(&format!("dev / 0 0 \" {}\" property", times("a", n)))
    }),
    refuses("A property's value", |b, n| b.prompt(&format!("dev / load-base {n} \" a\" property"))),
    refuses("Open instances", |b, n| {
        b.prompt(&format!(": x {n} 0 do \" /\" open-dev drop loop ; x dir host"))
    })
    .between(less_the_firmwares),
    refuses("Mappings", |b, n| map(b, n, 8)).between(less_the_firmwares),
    refuses("Blocks of 2 MiB that mappings cover in part", |b, n| map(b, n, 2 * MIB))
        .between(|n| [n, 2 * n]),
    declares("PCI buses", "drivers/src", |n| format!("all {n} bus numbers are taken")),
    refuses("Aliases that stand for one another", |b, n| {
        let chain = each(n - 1, |i| format!("devalias a{} a{}\n", i + 2, i + 1));
        b.prompt(&format!("devalias a1 /\n{chain}dev a{n}"))
    }),
    refuses("A path, with its alias spelt out", |b, n| {
        b.prompt(&format!(
            "devalias a /chosen:{}\ndev a/{}",
            times("x", 1000),
            times("/", n - 1009)
        ))
    }),
    refuses("A path's components, with the root", |b, n| {
        b.prompt(&format!("dev {}", times("/%deblocker", n - 1)))
    }),
    refuses("Packages that one `open` interposes", |b, n| {
        let node = format!(
            r#"dev /packages new-device " p" device-name : open true ; : close ; finish-device
            dev / new-device " a" device-name : close ;
            : open {n} 0 do 0 0 " p" find-package drop interpose loop true ; finish-device"#
        );
        b.prompt(&format!("{node} 0 0 0 0 \" /a\" begin-package"))
    }),
    refuses("A block under `deblocker`", |b, n| {
        let node = format!(
            r#"dev / new-device " a" device-name : block-size {n} ; : max-transfer {n} ;
            : open true ; finish-device"#
        );
        b.prompt(&format!("{node} 0 0 0 0 \" /a/%deblocker\" begin-package"))
    }),
    refuses("A side of a frame buffer", |b, n| {
        b.prompt(&format!(
            r#"dev / new-device " a" device-name
            : x load-base to frame-buffer-adr default-font set-font {n} 32 80 1 fb8-install ;
            ' x is-install finish-device 0 0 0 0 " /a" begin-package"#
        ))
    }),
    declares("A virtio device's answer", "drivers/src/virtio", |n| {
        format!("const PATIENCE: Duration = Duration::from_secs({n});")
    }),
    declares("The blob of `okvm dump-tree`", "daemon/src/commands/dump_tree", |n| {
        format!("const MAX_SIZE: usize = {} << 20;", n >> 20)
    }),
];

/// Sends ARP requests, and counts the answers that can be read afterwards.
const ARP_FLOOD: &str = r#"" net" open-dev constant card
: arp " "(ffffffffffff 020000000007 0806 0001 0800 0604 0001 020000000007 0a00020f 000000000000 0a000202)" ;
: flood 0 do arp " write" card $call-method drop loop ;
: get load-base 64 " read" card $call-method 0> ;
: answers 0 begin get dup 0= if drop 500 ms get then while 1+ repeat ;"#;

pub const NETWORK: &[Case] = &[
    refuses("The name in `file=`", |b, n| {
        let name = times("f", n);
        b.file(&name, "x").start(&format!("--net tftp=.,file={name}"))
    }),
    refuses("A name that the firmware asks TFTP for", |b, n| {
        let name = format!("{}/{}", times("d", 250), times("f", n - 251));
        network(b.file(&name, "\\ Forth"), &format!("fload net:,{}", name.replace('/', "\\")))
    }),
    refuses("A frame", |b, n| {
        let write = format!("load-base {n} \" write\" \" net\" open-dev $call-method .( wrote) .");
        failed_if(network(b, &write), "wrote-1")
    }),
    lasts("An answer to DHCP or TFTP, with the default retries", |b| {
        let start = Instant::now();
        // The private network has no such host.
        let output = network(b, "fload net:10.0.2.3,absent,10.0.2.15");
        assert_ne!(output.status, 0, "{output:?}");
        start.elapsed()
    }),
    declares("The start of passt", "vmm/src/net", |n| {
        format!("const PATIENCE: Duration = Duration::from_secs({n});")
    }),
    declares("DHCP offers that the server takes back", "drivers/src", |n| {
        format!("const ROUNDS: usize = {n};")
    }),
    declares("TFTP transfers at once on a private network", "vmm/src", |n| {
        format!("const MAX_TRANSFERS: usize = {n};")
    }),
    checks("Frames that wait for the driver, under KVM", |b, n| {
        let answered = |requests: u64| {
            last_number(b.eval("--net tftp=.", &format!("{ARP_FLOOD} {requests} flood answers .")))
        };
        assert_eq!(answered(n), n);
        // The driver has a few buffers of its own, and QEMU a queue.
        assert!(answered(2 * n) < n + 32 || Accel::best() == Accel::Qemu);
    }),
];

/// The console and the file that is being read take a few.
fn less_the_firmwares(n: u64) -> [u64; 2] {
    [n - 64, n]
}

/// Maps so many small pieces of the PCI bus's memory, this far apart.
fn map(b: &Bench, count: u64, step: u64) -> Output {
    let map = format!("h# 8000.0000 i {step} * + 0 8 \" map-in\" root $call-method drop");
    b.prompt(&format!("\" /\" open-dev constant root {count} 0 do {map} loop"))
}

fn network(b: &Bench, source: &str) -> Output {
    b.prompt_with("--net tftp=.", source)
}
