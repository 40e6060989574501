//! The Debian package, made of the binary under test. `service::systemd` installs it for real.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    sync::LazyLock,
};

use crate::support::{Accel, FileSystem, Files, Label, interprets, succeed, tool};

/// The package's file.
pub static PACKAGE: LazyLock<PathBuf> = LazyLock::new(|| {
    let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/package"));
    succeed(script.args([env!("CARGO_BIN_EXE_okvm"), env!("CARGO_TARGET_TMPDIR")])).trim().into()
});

fn unpacked() -> Files {
    let root = Files::new();
    succeed(tool("dpkg-deb", "dpkg").arg("-x").arg(&*PACKAGE).arg(root.path()));
    root
}

#[test]
fn the_package_has_manuals_completions_and_notices_and_its_binary_boots_grub() {
    let root = unpacked();
    let read = |name: &str| fs::read_to_string(root.join(&format!("usr/share/{name}"))).unwrap();
    let copyright = read("doc/okvm/copyright");
    for notice in ["2018-2024, Frederic Cambus", "== kvm-ioctls v", "== postcard v", "== clap v"] {
        assert!(copyright.contains(notice), "{notice}");
    }
    assert!(!copyright.contains("== proptest"), "only tests use that");
    for script in [
        "bash-completion/completions/okvm",
        "zsh/vendor-completions/_okvm",
        "fish/vendor_completions.d/okvm.fish",
    ] {
        assert!(read(script).contains("runtime-dir"), "{script}");
    }
    assert!(read("okvm/debian-disk").contains("debootstrap"));
    let page = root.join("usr/share/man/man1/okvm-serve.1.gz");
    assert!(succeed(tool("zcat", "gzip").arg(page)).contains(r"\-\-runtime\-dir"));

    let disk = Files::new().with_installed_grub("hello\nhalt\n").disk(Label::Mbr, FileSystem::Ext4);
    let mut okvm = Command::new(root.join("usr/bin/okvm"));
    okvm.current_dir("/")
        .args(["run", "--timeout", "180", "--disk"])
        .arg(AsRef::<Path>::as_ref(&disk));
    okvm.args(["--accel", if interprets(Accel::best()) { "qemu" } else { "auto" }]);
    assert!(succeed(&mut okvm).contains("Hello World"));
}

#[test]
fn systemd_rates_the_units_exposure_at_2_or_less_with_each_drop_in_and_at_3_with_passts() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../systemd");
    let read = |name| fs::read_to_string(Path::new(folder).join(name)).unwrap();
    let closed = [String::new(), read("vfio.conf"), read("tap.conf")].map(|drop_in| (drop_in, 20));
    for (drop_in, most) in closed.into_iter().chain([(read("user-net.conf"), 30)]) {
        let units = Files::new().with("okvm@a.service", read("okvm@.service") + &drop_in);
        let mut analyze = tool("systemd-analyze", "systemd");
        analyze.args(["security", "--offline=true", &format!("--threshold={most}")]);
        let report = succeed(analyze.arg(units.join("okvm@a.service")));
        assert!(report.contains("Overall exposure level"), "{report}");
    }
}
