//! Checks the volumes against dosfstools and mtools.

use std::{
    fs,
    os::{
        fd::AsRawFd,
        unix::fs::{FileExt, MetadataExt, symlink},
    },
    process::{self, Command},
    time::{Duration, UNIX_EPOCH},
};

use tempfile::{TempDir, tempdir};

use super::{error::MAX_DEPTH, *};

fn folder_of(files: &[(&str, &[u8])]) -> TempDir {
    let folder = tempdir().unwrap();
    for (name, bytes) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    folder
}

/// Runs a shell command with the folder's volume in `$image`.
fn inspect(folder: &Path, command: &str) -> String {
    let image = image(folder).unwrap();
    let output = Command::new("sh")
        .args(["-ec", &format!("PATH=$PATH:/usr/sbin:/sbin; {command}")])
        .env("image", format!("/proc/{}/fd/{}", process::id(), image.as_raw_fd()))
        .envs([("LC_ALL", "C.UTF-8"), ("TZ", "UTC")])
        .current_dir(folder)
        .output()
        .unwrap();
    assert!(output.status.success(), "`{command}` needs dosfstools and mtools: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn refusal(folder: &TempDir) -> String {
    image(folder.path()).unwrap_err().to_string()
}

#[test]
fn mtools_reads_back_the_same_tree_from_a_volume_that_fsck_passes() {
    let large: Vec<u8> = (0..100_000_u32).map(|n| (n % 251) as u8).collect();
    let longest = "n".repeat(255);
    let folder = folder_of(&[
        ("empty", b""),
        ("boot/grub/i386-ieee1275/core.elf", &large),
        ("one cluster, exactly.bin", &large[..4096]),
        ("thirteen.char", b"13"),
        (".hidden", b"dot"),
        ("größe ω.txt", b"not ASCII"),
        ("a long name.txt", b"would be ALONGN~2.TXT"),
        ("alongn~2.txt", b"is ALONGN~2.TXT"),
        (&longest, b"255"),
    ]);
    fs::create_dir(folder.path().join("nothing")).unwrap();
    for n in 0..300 {
        fs::write(folder.path().join(format!("boot/a like name {n}")), n.to_string()).unwrap();
    }
    let copy = tempdir().unwrap();
    let copy = copy.path().display();
    inspect(
        folder.path(),
        &format!("fsck.fat -n $image; mcopy -s -i $image :: '{copy}'; diff -r . '{copy}'"),
    );
}

#[test]
fn a_file_keeps_its_time() {
    let folder = folder_of(&[("leap", b"day")]);
    let file = File::options().write(true).open(folder.path().join("leap")).unwrap();
    file.set_modified(UNIX_EPOCH + Duration::from_secs(1_709_214_300)).unwrap();
    let listing = inspect(folder.path(), "mdir -i $image");
    assert!(listing.contains("2024-02-29  13:45"), "{listing}");
}

#[test]
fn links_are_followed_only_within_the_folder() {
    let outer = folder_of(&[("secret", b"outside"), ("in/sub/file", b"inside")]);
    let folder = outer.path().join("in");
    for (target, link) in [
        (Path::new("sub/file"), "good"),
        (&folder.join("sub"), "absolute"),
        (Path::new("../secret"), "up"),
        (outer.path(), "out"),
        (Path::new(".."), "sub/circle"),
        (Path::new("missing"), "dangling"),
    ] {
        symlink(target, folder.join(link)).unwrap();
    }
    let listing = inspect(&folder, "mdir -/ -b -i $image | sort");
    assert_eq!(listing, "::/absolute/\n::/absolute/file\n::/good\n::/sub/\n::/sub/file\n");
}

#[test]
fn a_link_that_is_swapped_in_for_a_folder_is_not_followed() {
    let outer = folder_of(&[("out/file", b"outside"), ("in/sub/file", b"inside!")]);
    let root = Root::new(&outer.path().join("in")).unwrap();
    let (tree, sub) = (scan::scan(&root).unwrap(), root.path.join("sub"));
    // It is the very file that was listed, but it has left the folder.
    fs::rename(sub.join("file"), outer.path().join("out/file")).unwrap();
    fs::remove_dir(&sub).unwrap();
    symlink("../out", &sub).unwrap();
    assert!(matches!(root.list(&sub), Err(Cause::Changed)));
    let refusal = fat::write(&root, &tree, &tempfile::tempfile().unwrap()).unwrap_err();
    assert!(refusal.to_string().contains("sub/file: it changed"), "{refusal}");
}

#[test]
fn holes_stay_holes_and_what_is_between_them_is_copied() {
    let folder = folder_of(&[("z", b"after")]);
    let file = File::create(folder.path().join("sparse")).unwrap();
    file.set_len(8 << 20).unwrap();
    for at in [1 << 20, (5 << 20) - 2] {
        file.write_all_at(b"data", at).unwrap();
    }
    inspect(
        folder.path(),
        "mtype -i $image ::sparse | cmp - sparse; mtype -i $image ::z | cmp - z",
    );
    assert!(image(folder.path()).unwrap().metadata().unwrap().blocks() * 512 < 4 << 20);
}

#[test]
fn names_that_fat_cannot_hold_are_refused_with_the_reason() {
    assert!(refusal(&folder_of(&[("a:b", b"")])).contains("a:b: FAT cannot hold this name"));
    assert!(refusal(&folder_of(&[("end.", b"")])).contains("ends in a dot"));
    let clash = refusal(&folder_of(&[("É.txt", b""), ("é.TXT", b"")]));
    assert!(clash.contains("É.txt") && clash.contains("é.TXT"), "{clash}");
}

#[test]
fn sizes_past_the_limits_are_refused_before_anything_is_copied() {
    let sparse = |count, size| {
        let folder = tempdir().unwrap();
        for n in 0..count {
            File::create(folder.path().join(format!("{n}"))).unwrap().set_len(size).unwrap();
        }
        folder
    };
    assert!(refusal(&sparse(1, 4 << 30)).contains("4 GiB or more"));
    assert!(refusal(&sparse(6, 3 << 30)).contains("limit of 16 GiB"));
    let nested = |depth| folder_of(&[(&format!("{}file", "d/".repeat(depth)), b"")]);
    assert!(image(nested(MAX_DEPTH).path()).is_ok());
    assert!(refusal(&nested(MAX_DEPTH + 1)).contains("64 nested directories"));
}
