//! The display's registers, and pictures of a guest that runs.

use std::{sync::mpsc, thread};

use okvm_vmm::{Device, Error, Handle, Stop};

use crate::rig::*;

#[test]
fn a_picture_can_be_taken_while_the_guest_runs_and_after_it_has_stopped() {
    // A mode of 64 by 16 with VGA's six-bit palette. Then a pixel, a key, and another pixel.
    let mut spec = machine(
        "pci 2, 0, 0x10; mov eax, 0x80000000; out dx, eax
         pci 2, 0, 0x18; mov eax, 0x90000000; out dx, eax
         pci 2, 0, 0x04; mov eax, 2; out dx, eax
         mov edi, 0x90000000
         mov word ptr [edi + 0x502], 64; mov word ptr [edi + 0x504], 16
         mov word ptr [edi + 0x506], 8; mov word ptr [edi + 0x508], 0x41
         mov byte ptr [edi + 0x400], 0x20; mov byte ptr [edi + 0x408], 5
         .irp part, 0x3f, 0, 0x15; mov byte ptr [edi + 0x409], \\part; .endr
         mov byte ptr [0x80000000], 5
         put; get
         mov byte ptr [0x80000001], 5",
    );
    spec.add(Device::Display(&[0x55, 0xAA])).unwrap();
    for accel in accels() {
        let (handle, (listener, printed)) = (Handle::new(), mpsc::channel());
        assert!(matches!(handle.screenshot(), Err(Error::NoDisplay)));
        let remote = handle.clone();
        let watcher = thread::spawn(move || {
            printed.recv().unwrap();
            let picture = remote.screenshot();
            remote.send_input(b"x");
            picture.unwrap()
        });
        let mut host = Recorder { listener: Some(listener), ..Recorder::default() };
        assert_eq!(run_with(accel, &spec, &handle, &mut host), Stop::PoweredOff);
        let (during, after) = (watcher.join().unwrap(), handle.screenshot().unwrap());
        assert_eq!((during.width, during.height), (64, 16), "{accel:?}");
        assert_eq!(during.rgb[..6], [0xFF, 0, 0x57, 0, 0, 0], "{accel:?}");
        assert_eq!(after.rgb[..6], [0xFF, 0, 0x57, 0xFF, 0, 0x57], "{accel:?}");
    }
}
