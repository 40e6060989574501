//! Opening, locking and checking disks, and snapshots.

use std::{fs, process::Command};

use tempfile::NamedTempFile;

use super::*;
use crate::Blame;

const WRITABLE: DiskOptions =
    DiskOptions { read_only: false, snapshot: false, format: None, sector: None, serial: None };
const READ_ONLY: DiskOptions = DiskOptions { read_only: true, ..WRITABLE };
const SNAPSHOT: DiskOptions = DiskOptions { snapshot: true, ..WRITABLE };
const RAW: DiskOptions = DiskOptions { format: Some(DiskFormat::Raw), ..WRITABLE };

fn file_of(bytes: &[u8]) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    file
}

/// An 8 MiB file after a shell command, which knows it as `$0`.
fn made_by(command: &str, package: &str) -> NamedTempFile {
    let file = file_of(&[]);
    file.as_file().set_len(8 << 20).unwrap();
    let script = format!("PATH=$PATH:/usr/sbin:/sbin; {command}");
    let output = Command::new("sh").args(["-c", &script]).arg(file.path()).output().unwrap();
    assert!(output.status.success(), "`{command}` needs the package {package}: {output:?}");
    file
}

#[track_caller]
fn assert_refused(path: &Path, options: DiskOptions, problem: &str) {
    let error = Disk::open(path, options).unwrap_err();
    let message = error.to_string();
    assert!(message.starts_with(&format!("disk {}: ", path.display())), "{message}");
    assert!(message.contains(problem), "{message}");
    assert_eq!(error.blame(), Blame::Input);
}

#[test]
fn what_cannot_be_a_disk_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let fifo = folder.path().join("fifo");
    nix::unistd::mkfifo(&fifo, nix::sys::stat::Mode::S_IRWXU).unwrap();
    assert_refused(&folder.path().join("absent"), WRITABLE, "no such file");
    assert_refused(folder.path(), READ_ONLY, "a directory");
    assert_refused(&fifo, READ_ONLY, "neither a file nor a block device");
    for (size, problem) in [(0, "empty"), (100, "less than one"), (1000, "not whole")] {
        assert_refused(file_of(&vec![0; size]).path(), WRITABLE, problem);
    }
}

#[test]
fn other_formats_are_named_unless_the_user_insists_on_raw() {
    let convert = |to| {
        (
            format!(
                "qemu-img convert -O {to} \"$0\" \"$0.x\" && cat \"$0.x\" >\"$0\" && rm \"$0.x\""
            ),
            "qemu-utils",
        )
    };
    let pack = |with, package| (format!("echo | {with} >\"$0\""), package);
    for ((command, package), name) in [
        (convert("qcow"), "a qcow image of version 1"),
        (convert("qed"), "a QED image"),
        (convert("vmdk"), "a VMDK image"),
        (convert("vmdk -o subformat=streamOptimized"), "a VMDK image"),
        (convert("vdi"), "a VDI image"),
        (convert("vhdx"), "a VHDX image"),
        (convert("vpc"), "a VHD image"),
        (convert("vpc -o subformat=fixed"), "a VHD image"),
        (convert("parallels"), "a Parallels image"),
        (pack("gzip", "gzip"), "compressed with gzip"),
        (pack("xz", "xz-utils"), "compressed with xz"),
        (pack("bzip2", "bzip2"), "compressed with bzip2"),
        (pack("zstd", "zstd"), "compressed with zstd"),
        (pack("lz4", "lz4"), "compressed with lz4"),
        (pack("zip -q - -", "zip"), "a zip archive"),
    ] {
        let file = made_by(&command, package);
        for format in [None, Some(DiskFormat::Qcow2)] {
            assert_refused(file.path(), DiskOptions { format, ..WRITABLE }, name);
        }
        file.as_file().set_len(1024).unwrap();
        Disk::open(file.path(), RAW).unwrap();
    }
}

#[test]
fn what_a_cut_file_has_lost_never_reads_as_zeros() {
    let folder = tempfile::tempdir().unwrap();
    let make = "yes | head -c 1M >raw; cp raw base; qemu-img convert -O qcow2 raw qcow2
        qemu-img create -f qcow2 -b base -F raw top";
    made_by(&format!("cd '{}'; {make}", folder.path().display()), "qemu-utils");
    let trusted = DiskOptions { format: Some(DiskFormat::Qcow2), ..WRITABLE };
    for (name, options, cut) in
        [("raw", WRITABLE, "raw"), ("qcow2", WRITABLE, "qcow2"), ("top", trusted, "base")]
    {
        let disk = Disk::open(&folder.path().join(name), options).unwrap();
        let file = fs::File::options().write(true).open(folder.path().join(cut)).unwrap();
        file.set_len(512 << 10).unwrap();
        let mut sector = [1; 512];
        assert!(disk.write(1023 << 10, &[sector.as_mut_slice().into()]).is_err(), "{name}");
        assert!(disk.read(900 << 10, &[sector.as_mut_slice().into()]).is_err(), "{name}");
    }
}

#[test]
fn a_whole_image_opens_and_one_that_lacks_its_last_sector_is_truncated() {
    for (command, package, what) in [
        ("echo , | sfdisk -X dos \"$0\"", "fdisk", "MBR"),
        ("echo , | sfdisk -X gpt \"$0\"", "fdisk", "GPT"),
        ("mke2fs -F -t ext4 \"$0\"", "e2fsprogs", "ext"),
        ("mkfs.fat \"$0\"", "dosfstools", "FAT"),
    ] {
        let file = made_by(command, package);
        Disk::open(file.path(), WRITABLE).unwrap();
        file.as_file().set_len((8 << 20) - 512).unwrap();
        assert_refused(file.path(), WRITABLE, &format!("truncated: its {what}"));
    }
}

#[test]
fn readers_share_a_disk_and_a_writer_has_it_alone() {
    let file = file_of(&[0; 512]);
    let readers = [READ_ONLY, SNAPSHOT].map(|options| Disk::open(file.path(), options).unwrap());
    assert_refused(file.path(), WRITABLE, "in use by another okvm");
    drop(readers);
    let _writer = Disk::open(file.path(), WRITABLE).unwrap();
    assert_refused(file.path(), SNAPSHOT, "in use by another okvm");
}

#[test]
fn a_snapshot_reads_back_its_writes_over_an_unchanged_file() {
    let original = Vec::from_iter((0..40 * 512).map(|at| (at % 253) as u8));
    let file = file_of(&original);
    let disk = Disk::open(file.path(), SNAPSHOT).unwrap();
    let mut model = original.clone();
    for (fill, sector, count) in [(1, 7, 2), (2, 39, 1), (3, 8, 17), (4, 0, 1), (5, 3, 0)] {
        let part = &mut model[sector * 512..][..count * 512];
        part.fill(fill);
        disk.write(sector as u64 * 512, &[part.into()]).unwrap();
        let mut seen = vec![0; original.len()];
        let (head, tail) = seen.split_at_mut(4000);
        disk.read(0, &[head.into(), tail.into()]).unwrap();
        assert!(seen == model);
    }
    assert!(fs::read(&file).unwrap() == original);
}

#[test]
fn a_snapshot_reaches_the_end_of_a_disk_of_three_tebibytes() {
    let file = file_of(&[]);
    file.as_file().set_len(3 << 40).unwrap();
    let disk = Disk::open(file.path(), SNAPSHOT).unwrap();
    disk.write((3 << 40) - 512, &[[9; 512].as_mut_slice().into()]).unwrap();
    let mut seen = [1; 1024];
    disk.read((3 << 40) - 1024, &[seen.as_mut_slice().into()]).unwrap();
    assert_eq!(seen[511..513], [0, 9]);
}
