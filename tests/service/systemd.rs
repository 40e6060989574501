//! The package in the rig, with systemd as process 1. It is one test, since it is one boot.

use std::fs;

use crate::{
    confinement,
    package::PACKAGE,
    rig::{Rig, quote},
    smbios,
    support::{FileSystem, Files, Label},
};

/// `await COMMAND...` repeats it until it succeeds, and `is NAME PROPERTY VALUE` asks systemd.
const HELPERS: &str = r#"
PATH=/usr/bin:/usr/sbin:/bin:/sbin
trap '[ $? = 0 ] || journalctl -n 40 --no-pager >&2' EXIT
await() { for _ in $(seq 200); do if "$@"; then return; fi; sleep 1; done; false; }
is() { [ "$(systemctl show "okvm@$1" -P "$2")" = "$3" ]; }
"#;

#[test]
fn the_installed_package_serves_machines_under_systemd() {
    let rig = Rig::boot(["--systemd", "--device", "edu,addr=4", "--module", "tun"]);
    let run = |script: &str| rig.run(&format!("{HELPERS}{script}")).exits(0);
    let disk = Files::new().with_installed_grub("hello\nexit\n").disk(Label::Mbr, FileSystem::Ext4);
    fs::copy(&disk, rig.file("disk.img")).unwrap();
    fs::copy(&*PACKAGE, rig.file("okvm.deb")).unwrap();
    // The host's own list of packages is slow to read here, and beside the point.
    run("mkdir -p /run/dpkg/updates /run/dpkg/info; touch /run/dpkg/status
        dpkg --admindir=/run/dpkg --force-depends -i okvm.deb
        systemctl start systemd-udevd
        okvm vfio bind 00:04.0
        udevadm trigger --settle /sys/class/misc/kvm /sys/class/misc/tun /sys/class/vfio/*");
    let verdict = run("systemd-analyze verify --man=no --recursive-errors=no okvm@example.service");
    assert_eq!(verdict.stdout + &verdict.stderr, "");

    run(r#"install -d -o okvm /var/lib/okvm/grub; install -o okvm disk.img /var/lib/okvm/grub
        printf 'accel = "kvm"\ndisk = "/var/lib/okvm/grub/disk.img"' >/etc/okvm/grub.toml
        printf 'memory = "48M"\nvfio = "00:04.0"\nnet = "tap=tap0"' >/etc/okvm/card.toml
        echo 'memroy = 1' >/etc/okvm/wrong.toml
        ip tuntap add dev tap0 mode tap user okvm; ip link set tap0 up
        cd /usr/share/doc/okvm/examples
        install -Dt /etc/systemd/system/okvm@card.service.d tap.conf vfio.conf
        systemctl start okvm@grub okvm@card
        await grep -q 'Hello World' /var/lib/okvm/grub/console.log
        await is grub StatusText 'at the prompt'
        await is card StatusText 'at the prompt'
        echo 'setenv auto-boot? false' | okvm console grub
        okvm list
        okvm ctl card reset
        okvm ctl card eval 'dev vfio .properties'"#)
    .prints("Hello World")
    .prints("card  ")
    .prints("11e8");
    run("journalctl -u okvm@grub -o cat OKVM_STAGE=client").prints("client running");
    run("setpriv --reuid 65534 --regid 65534 --clear-groups okvm ctl grub status || echo status $?
        setpriv --reuid 65534 --regid okvm --clear-groups okvm ctl grub status")
    .prints("status 3")
    .prints("accel:  kvm");

    run("await sh -c \"okvm ctl grub eval 'auto-boot? .' | grep -qx '0 '\"
        systemctl restart okvm@grub
        okvm ctl grub eval '.( auto-boot? is ) auto-boot? .'
        systemctl kill -s KILL okvm@grub
        await is grub NRestarts 1
        await is grub StatusText 'at the prompt'
        systemctl stop okvm@grub
        is grub Result success; is grub ExecMainStatus 0; [ ! -e /run/okvm/grub ]
        okvm ctl card eval power-off
        await is card ActiveState inactive
        if systemctl start okvm@wrong; then false; fi
        is wrong ActiveState failed; is wrong ExecMainStatus 2; is wrong NRestarts 0")
    .prints("auto-boot? is 0");

    fs::copy(smbios::dumper("ping 192.0.2.7"), rig.file("dumper")).unwrap();
    run(r#"install dumper /etc/okvm/dumper
        printf 'accel = "kvm"\nnet = "user,forward=2222:22"\nclient = "dumper"' >/etc/okvm/user.toml
        echo 0 65535 >/proc/sys/net/ipv4/ping_group_range
        ip address add 192.0.2.7 dev lo
        if systemctl start okvm@user; then false; fi
        systemctl show okvm@user -P StatusText
        drop_ins=/etc/systemd/system/okvm@user.service.d
        install -Dt $drop_ins /usr/share/doc/okvm/examples/user-net.conf
        printf '[Service]\nSetCredential=token:hunter2' >$drop_ins/token.conf
        systemctl daemon-reload
        systemctl start okvm@user
        await grep -a 'answers' /var/lib/okvm/user/console.log
        grep -ao 'token=[A-Za-z0-9=]*' /var/lib/okvm/user/console.log
        ss -Hltn
        systemctl stop okvm@user
        is user Result success; [ -z "$(ss -Hltn)" ]
        if journalctl -u okvm@user | grep hunter2; then false; fi"#)
    .prints("needs the drop-in user-net.conf")
    .prints("192.0.2.7 answers 10.0.2.15")
    .prints("token=aHVudGVyMg==")
    .prints("127.0.0.1:2222");

    let (_files, library) = confinement::probe(Files::new());
    fs::copy(library, rig.file("probe.so")).unwrap();
    let forth = quote(confinement::TRIGGER);
    let probed =
        format!("LD_PRELOAD=./probe.so UNNEEDED=okvm.deb okvm run --accel kvm --eval {forth}");
    confinement::was_refused(run(&probed), true);

    // Without KVM, the same unit runs QEMU.
    run("rm /dev/kvm; systemctl start okvm@example; okvm ctl example status
        dpkg --admindir=/run/dpkg --force-depends -r okvm
        is example ActiveState inactive")
    .prints("accel:  qemu");
}
