//! Disks, through a hand-written virtio driver.

use std::{
    fs::{self, File},
    path::PathBuf,
    process::Command,
};

use okvm_abi::layout::PciFunction;
use okvm_vmm::{Blame, Device, Disk, DiskFormat, DiskOptions, Handle, MAX_DEVICES, MachineSpec};
use tempfile::TempDir;

use crate::rig::*;

fn driver(body: &str) -> MachineSpec {
    machine(&format!("{}\n{body}", include_str!("virtio.s")))
}

/// Two sectors, of ones and of twos, under a name that would upset an option parser.
fn image() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("-a disk,readonly=on:1.img");
    fs::write(&path, [[1; 512], [2; 512]].concat()).unwrap();
    (folder, path)
}

#[test]
fn a_write_reaches_the_file_or_the_snapshot_or_is_refused_and_outlives_a_reset() {
    let guest = driver("start_disk 2, 0; transfer 0, 1; inc byte ptr [DATA]; transfer 1, 1");
    for accel in accels() {
        for (read_only, snapshot, first, second, kept) in [
            (false, false, [0, 2, 0, 3], [0, 3, 0, 4], 4),
            (false, true, [0, 2, 0, 3], [0, 3, 0, 4], 2),
            (true, false, [0, 2, 1, 3], [0, 2, 1, 3], 2),
        ] {
            let (_folder, path) = image();
            let disk =
                Disk::open(&path, DiskOptions { read_only, snapshot, ..DiskOptions::default() });
            let mut spec = guest.clone();
            spec.add(Device::Disk(disk.unwrap())).unwrap();
            let cycles = [(); 2].map(|()| output_of(accel, &spec, &Handle::new()));
            assert_eq!(cycles, [first, second], "{accel:?}");
            assert_eq!(fs::read(&path).unwrap()[512], kept, "{accel:?}");
        }
    }
}

#[test]
fn no_request_changes_a_read_only_image_a_snapshots_original_or_a_backing_file() {
    let (folder, base) = image();
    let top = folder.path().join("top");
    let make = || {
        let mut qemu_img = Command::new("qemu-img");
        qemu_img.args(["create", "-qf", "qcow2", "-F", "raw", "-b"]).args([&base, &top]);
        assert!(qemu_img.status().expect("install the package qemu-utils").success());
    };
    // A write, and then a discard and a write of zeros, each for sector 0.
    let requests =
        "transfer 1, 1; mov dword ptr [DATA + 8], 1; request 11, 0, 16, 1; request 13, 0, 16, 1";
    let guest = driver(&format!("start_disk 2, 0; {requests}"));
    let qcow2 = Some(DiskFormat::Qcow2);
    for accel in accels() {
        for (path, format, read_only, snapshot) in [
            (&base, None, true, false),
            (&top, qcow2, true, false),
            (&top, qcow2, false, true),
            (&top, qcow2, false, false),
        ] {
            make();
            let before = [&base, &top].map(|path| fs::read(path).unwrap());
            let disk = Disk::open(
                path,
                DiskOptions { read_only, snapshot, format, ..DiskOptions::default() },
            );
            let mut spec = guest.clone();
            spec.add(Device::Disk(disk.unwrap())).unwrap();
            let output = output_of(accel, &spec, &Handle::new());
            drop(spec);
            assert_eq!(output[0], u8::from(read_only), "{accel:?}");
            // A discard is only advice, which QEMU takes without passing it on.
            assert!(!read_only || output[4] != 0, "{accel:?}: {output:?}");
            assert!(fs::read(&base).unwrap() == before[0], "{accel:?}");
            assert_eq!(fs::read(&top).unwrap() == before[1], read_only || snapshot, "{accel:?}");
        }
    }
}

#[test]
fn a_file_cut_short_under_the_guest_gives_an_io_error_and_the_disk_goes_on() {
    let (_folder, path) = image();
    let mut spec = driver("start_disk 2, 0; transfer 0, 1; transfer 0, 0");
    spec.add(Device::Disk(Disk::open(&path, DiskOptions::default()).unwrap())).unwrap();
    File::options().write(true).open(&path).unwrap().set_len(512).unwrap();
    for accel in accels() {
        assert_eq!(output_of(accel, &spec, &Handle::new()), [1, 0, 0, 1], "{accel:?}");
    }
}

#[test]
fn the_last_disk_of_a_full_bus_works_and_interrupts() {
    let (_folder, path) = image();
    let options = DiskOptions { read_only: true, ..DiskOptions::default() };
    let disk = Device::Disk(Disk::open(&path, options).unwrap());
    // Slot 31 has IRQ 11: bit 3 of the second PIC.
    let mut spec = driver(
        "pics 0x804; out8 0x4d1, 0x0c; pci 31, 0, 0x0c; in eax, dx; shr eax, 16; put
         pci 31, 7, 0; in eax, dx; put32
         start_disk 31, 7; transfer 0, 1; await 0xa0, 0x08
         mov al, [BAR + 0x1000]; put; in8 0xa0; and al, 0x08; put",
    );
    let last = (0..MAX_DEVICES).map(|_| spec.add(disk.clone()).unwrap()).last();
    assert_eq!(last, Some(PciFunction { device: 31, function: 7 }));
    assert_eq!(spec.add(disk).unwrap_err().blame(), Blame::Input);
    for accel in accels() {
        let expected = [0x80, 0xF4, 0x1A, 0x42, 0x10, 0, 2, 1, 0];
        assert_eq!(output_of(accel, &spec, &Handle::new()), expected, "{accel:?}");
    }
}
