//! The options that describe a machine, the folder of `--dir`, and settings.

use std::{fs, os::unix::fs::symlink};

use super::{
    Case, GIB, KIB, MIB,
    bench::{Bench, last_number, machine},
    checks, count, declares, each, padded, refuses, times,
};
use crate::support::{Accel, Output, run_under};

pub const MACHINE: &[Case] = &[
    refuses("`--memory`, the least", memory).between(|n| [n, n - MIB]),
    refuses("`--memory`", memory).between(|n| [n, n + MIB]),
    refuses("`--cpus`", |b, n| b.allow(n * 10 * MIB).start(&format!("--cpus {n}"))),
    refuses("Disks, cards and other PCI devices", |b, n| {
        b.sparse("img", "", 4096).start(&times("--disk img,ro ", n))
    }),
    refuses("CDs and tapes together", |b, n| {
        b.sparse("img", "", 4096).start(&format!("--cdrom img {}", times("--tape img ", n - 1)))
    }),
    refuses("SBus cards", |b, n| {
        b.tokenize("fcode-version3 \" card\" device-name fcode-end").exits(0);
        b.start(&times("--card rom ", n))
    }),
    checks("Stand-in PCI cards with default BARs", |b, n| {
        const SIZES: &str = r#": sizes " /pci" find-package drop child begin ?dup while
            " assigned-addresses" 2 pick get-package-property 0= if ." <" (.) type ." >" drop then
            peer repeat ; sizes"#;
        b.pci_rom("").allow(2 * GIB);
        // Six BARs and the ROM, in entries of five cells.
        let whole = |n| count(&b.eval(&times("--card rom ", n), SIZES).exits(0).stdout, "<140>");
        assert_eq!(whole(n), n);
        assert!(whole(n + 1) <= n);
    }),
    refuses("A stand-in's BAR of ports", |b, n| bar(b, "io:", n)).between(|n| [n, 2 * n]),
    refuses("A stand-in's 32-bit BAR", |b, n| bar(b, "", n)).between(|n| [n, 2 * n]),
    refuses("A stand-in's 64-bit BAR", |b, n| bar(b, "mem64:", n)).between(|n| {
        // The next row is about QEMU.
        [if Accel::best() == Accel::Kvm { n } else { GIB }, 2 * n]
    }),
    refuses("A stand-in's 64-bit BAR under QEMU", |b, n| {
        let card = run_under(Accel::Qemu).option("--card", format!("rom,bar0=mem64:{n}"));
        b.pci_rom("").allow(n + 2 * GIB).typing(card.eval("1 ."), "")
    })
    .between(|n| [n, 2 * n]),
    refuses("`--client`, `--initrd`", |b, n| {
        b.sparse("rd", "", n).allow(2 * n).start("--initrd rd")
    }),
    refuses("A disk's serial number", |b, n| {
        b.sparse("img", "", 4096).start(&format!("--disk img,serial={}", times("s", n)))
    }),
    refuses("Credentials", |b, n| b.start(&each(n, |n| format!("--credential {n}= ")))),
    refuses("A credential's name", |b, n| b.start(&format!("--credential {}=", times("n", n)))),
    refuses("Names and values of credentials together", |b, n| {
        b.sparse("value", "", n - 3).start("--credential a=@value --credential b=c")
    }),
    refuses("A configuration file", |b, n| b.file("c", padded("cpus = 1", n)).start("--config c")),
    refuses("A `--script`", |b, n| {
        b.file("s", padded("\\", n)).allow(GIB).start("--memory 1G --script s")
    }),
    checks("A message on standard error", |b, n| {
        let told = |len| b.file("c", times("z", len) + " = 1").start("--config c").exits(2).stderr;
        let room = n - (told(100).len() as u64 - 100);
        assert_eq!(count(&told(room), "z"), room);
        assert!(count(&told(n + 1), "z") <= n);
    }),
    declares("Typed input that the guest has not read", "vmm/src", |n| {
        format!("const INPUT_WINDOW: usize = {} << 10;", n / KIB)
    }),
    declares("The same, with what the guest gives back", "vmm/src", |n| {
        format!("const INPUT_LIMIT: usize = {} << 20;", n / MIB)
    }),
    declares("Descriptors in a virtio queue or chain", "vmm/src", |n| {
        format!("const QUEUE_SIZE: u16 = {n};")
    }),
    declares("virtio-scsi's `cdb_size` and `sense_size`", "vmm/src", |n| {
        format!("const MAX_SIZE: u32 = {n};")
    }),
    declares("The timer's period under KVM, the least", "vmm/src", |n| {
        format!("const LEAST_INTERVAL: u64 = {n};")
    }),
];

pub const FOLDER: &[Case] = &[
    refuses("Files and directories", |b, n| {
        // A link to a folder counts with all that is in it, and is quicker to make.
        (1..1000).for_each(|file| _ = b.file(&format!("d/0/{file}"), ""));
        (1..n / 1000).for_each(|link| symlink("0", b.path(&format!("d/{link}"))).unwrap());
        (0..n % 1000).for_each(|file| _ = b.file(&format!("d/f{file}"), ""));
        b.start("--dir d")
    }),
    refuses("Nested directories", |b, n| {
        b.file(&format!("d/{}f", times("d/", n)), "").start("--dir d")
    }),
    refuses(
        "Entries in one directory: a name takes one, and one for each 13 characters begun",
        |b, n| {
            // Names of 4 entries, and one that takes the rest.
            let names = (1..n / 4).map(|name| format!("d/{name:030}"));
            let last = format!("d/{}", times("x", 13 * (3 + n % 4)));
            b.file("empty", "").file(&last, "");
            names.for_each(|name| fs::hard_link(b.path("empty"), b.path(&name)).unwrap());
            b.start("--dir d")
        },
    ),
    refuses("A file", |b, n| b.sparse("d/f", "", n).start("--dir d")).between(|n| [n - 1, n]),
    refuses("All files together", |b, n| {
        (0..n / GIB).for_each(|file| _ = b.sparse(&format!("d/{file}"), "", GIB));
        b.sparse("d/rest", "", n % GIB).start("--dir d")
    }),
];

pub const SETTINGS: &[Case] = &[
    refuses("All that is stored, with 8 bytes more for each variable", |b, n| {
        let set = |name: &str, len| {
            let len = len - 8 - name.len() as u64;
            format!("load-base {len} \" {name}\" $setenv\n")
        };
        let texts =
            ["boot-file", "diag-file", "oem-banner"].map(|name| set(name, 4 * KIB)).concat();
        let own = "30000 nodefault-bytes own\n".to_owned() + &set("own", n - 44 * KIB);
        b.prompt(&format!("load-base {n} ascii x fill {texts}{}{own}", set("nvramrc", 32 * KIB)))
    }),
    refuses("Variables of `nodefault-bytes` together", |b, n| {
        b.prompt(&format!("{n} nodefault-bytes own"))
    }),
    refuses("A text variable", |b, n| setenv(b, "boot-file", n)),
    refuses("`nvramrc`", |b, n| setenv(b, "nvramrc", n)),
    refuses("`pci-probe-list`", |b, n| setenv(b, "pci-probe-list", n)),
    refuses("`oem-logo`", |b, n| setenv(b, "oem-logo", n)),
    checks("The characters of a password that count", |b, n| {
        let opens = |same| {
            let set = format!("security-password={}b", times("a", same));
            let locked = machine("--setenv security-mode=full --setenv auto-boot?=false");
            let keys = format!("6 7 * .d\n{}c\n", times("a", same));
            b.typing(locked.option("--setenv", set), &keys).stdout.contains("42")
        };
        assert_eq!([n - 1, n].map(opens), [false, true]);
    }),
];

fn memory(b: &Bench, size: u64) -> Output {
    b.allow(size).start(&format!("--memory {}M", size / MIB))
}

fn bar(b: &Bench, kind: &str, size: u64) -> Output {
    b.pci_rom("").allow(size).start(&format!("--card rom,bar0={kind}{size}"))
}

/// What `--setenv` refuses, the firmware's own `setenv` cuts.
fn setenv(b: &Bench, name: &str, len: u64) -> Output {
    let value = times("0", len);
    let output = b.start(&format!("--setenv {name}={value}"));
    let kept = last_number(b.eval("", &format!("setenv {name} {value}\ncr {name} nip .")));
    assert_eq!(kept, len - u64::from(output.status != 0));
    output
}
