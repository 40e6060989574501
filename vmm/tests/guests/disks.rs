//! Disks, through a hand-written virtio driver.

use std::{
    fs::{self, File},
    path::PathBuf,
};

use okvm_abi::link::PciFunction;
use okvm_vmm::{Blame, Device, Disk, DiskOptions, Handle, MAX_DEVICES, MachineSpec};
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
