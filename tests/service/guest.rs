//! A small systemd guest as a service, from GRUB to its shutdown, with servers in a namespace of
//! their own. It is one test, since each boot is costly.

use std::{fs, process::Command};

use sha2::{Digest, Sha256};

use crate::{
    linux::{ARGUMENTS, boot_files, tests},
    support::{FileSystem, Files, Label, noise, okvm, succeed, tool},
};

const MODULES: &str =
    "virtio_pci virtio_blk virtio_net virtio_rng crc32c_generic ext4 button evdev";

const CONFIG: &str = "
    accel = 'qemu'
    disk = ['root.img,serial=Root-1', 'www/noise,ro,serial=Data_2']
    net = 'user,forward=2323:23'
    rng = true
    credential = 'secret=@secret'";

/// The host has a name server on loopback and a web server at a far address. The guest's shell runs
/// the file `questions` in each of its two lives.
const OPERATOR: &str = r#"
    ip link set lo up
    ip address add 192.0.2.7 dev lo
    mount --bind resolv.conf /etc/resolv.conf
    dnsmasq --no-daemon --conf-file=/dev/null --no-resolv --no-hosts --listen-address=127.0.0.53 \
        --bind-interfaces --local=/test/ --host-record=far.test,192.0.2.7 2>/dev/null &
    busybox httpd -p 192.0.2.7:8000 -h www
    trap 'tail -c 3000 run/console.log >&2' EXIT
    CREDENTIALS_DIRECTORY=own "$@" &
    service=$!
    # ask SECONDS: has the guest's shell run standard input.
    ask() { { cat; echo exit; } | timeout "$1" bash -c 'exec 3<>/dev/tcp/127.0.0.1/2323; cat >&3; cat <&3'; }
    life() { kill -0 $service || exit; [ "$(echo 'wc -l </boots' | ask 5 2>/dev/null)" = "$1" ]; }

    await life 1
    ask 300 <questions
    "$1" ctl ./run break || echo "break: $?"
    # SIGRTMIN+5 asks systemd to reboot.
    echo 'kill -39 1' | ask 5 || true
    await life 2
    echo 'echo "again: $(hostname)"; echo unsynced >/last' | ask 300
    "$1" ctl ./run status
    kill $service
    wait $service"#;

const QUESTIONS: &str = r#"
    echo "name: $(hostname)"
    echo "init: $(cat /proc/1/comm)"
    echo "maker: $(cat /sys/class/dmi/id/sys_vendor)"
    echo "secrets: $(cat /run/credentials/@system/part? /run/credentials/@system/secret | sha256sum)"
    echo "disk: $(sha256sum </dev/disk/by-id/virtio-Data_2)"
    echo "random: $(cat /sys/class/misc/hw_random/rng_current) $(head -c 99 /dev/hwrng | wc -c)"
    ip address show eth0
    echo "fetched: $(wget -qO- http://far.test:8000/noise | sha256sum)"
"#;

#[test]
fn a_systemd_guest_gets_its_name_disks_and_network_and_then_reboots_and_shuts_down_cleanly() {
    let config = format!("linux /boot/vmlinuz {ARGUMENTS}\ninitrd /boot/initrd.img\nboot\n");
    let root = boot_files("service/guest-init", &Vec::from_iter(MODULES.split(' ')));
    succeed(Command::new(tests("service/guest-root")).arg(root.path()));
    let root = root.with_grub("ieee1275/disk,msdos1", &["part_msdos", "ext2"], &config);
    // These nearly fill the room for credentials, in pieces that Debian 12's systemd reads whole.
    let (data, secrets) = (noise(1, 2 << 20), noise(2, 11 * 2960));
    let names = (0..10).map(|number| format!("own/part{number}")).chain(["secret".into()]);
    let files = names
        .zip(secrets.chunks(2960))
        .fold(Files::new(), |files, (name, part)| files.with(&name, part))
        .with("root.img", fs::read(root.disk(Label::Mbr, FileSystem::Ext4)).unwrap())
        .with("vm.toml", CONFIG)
        .with("own/system.hostname", "web-1")
        .with("www/noise", &data)
        .with("resolv.conf", "nameserver 127.0.0.53\n")
        .with("questions", QUESTIONS);

    let serve = okvm("serve --config vm.toml --runtime-dir run --stop-timeout 300".split(' '));
    let output = serve.in_namespace(&files, OPERATOR).exits(0);
    let [data, secrets] = [data, secrets].map(|bytes| format!("{:x}  -", Sha256::digest(bytes)));
    let output = output
        .prints(&format!(
            "name: web-1\ninit: systemd\nmaker: okvm\nsecrets: {secrets}\ndisk: {data}\n"
        ))
        .prints("random: virtio_rng.0 99\n")
        .prints("inet 10.0.2.15/24 ")
        .prints(&format!("fetched: {data}\nbreak: 1\nagain: web-1\n"))
        .prints("resets: 1\n");
    assert!(
        !output.stderr.contains("cutting") && !output.stderr.contains("--memory"),
        "{output:?}"
    );

    let volume = format!("{}?offset={}", files.join("root.img").display(), 1 << 20);
    let head = succeed(tool("debugfs", "e2fsprogs").args(["-R", "stats -h", &volume]));
    assert!(head.contains(" clean\n") && !head.contains("needs_recovery"), "{head}");
    succeed(tool("e2fsck", "e2fsprogs").args(["-fn", &volume]));
    let last = succeed(tool("debugfs", "e2fsprogs").args(["-R", "cat /last", &volume]));
    assert_eq!(last, "unsynced\n");
}

#[test]
fn the_script_for_a_debian_disk_replaces_no_file() {
    let files = Files::new().with("disk.img", "mine");
    let mut script = Command::new(tests("../scripts/debian-disk"));
    let output = script.arg(files.join("disk.img")).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("disk.img exists"));
    assert_eq!(
        (output.status.code(), fs::read(files.join("disk.img")).unwrap()),
        (Some(1), b"mine".into())
    );
}
