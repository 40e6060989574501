//! The first state, the timers, and each way that a power cycle ends.

use std::{sync::mpsc, thread};

use okvm_abi::layout::Ram;
use okvm_vmm::{Blame, Device, Handle, MachineSpec, ScsiAdapter, Stop};

use crate::rig::*;

#[test]
fn the_guest_starts_with_the_mailbox_in_ebx_and_ram_where_the_layout_says() {
    let spec = machine_of(
        3072,
        "mov eax, ebx; put32; dump ebx, 8
         mov dword ptr [0xf0000], 0x12345678; dump 0xf0000, 4; mov eax, [0x7ffffffc]; put32",
    );
    let expected = [0x7FFC_0000, 3072 << 20, 0, 0x1234_5678, 0].map(u32::to_le_bytes).concat();
    for accel in accels() {
        assert_eq!(output_of(accel, &spec, &Handle::new()), expected, "{accel:?}");
    }
}

#[test]
fn each_of_a_pcs_ways_to_reset_works() {
    for reset in ["out8 0xcf9, 6", "out8 0x64, 0xfe", "out8 0x92, 3"] {
        let spec = machine(&format!("{reset}; jmp ."));
        accels().into_iter().for_each(|accel| assert_eq!(stop_of(accel, &spec), Stop::Reset));
    }
}

#[test]
fn a_bios_call_with_no_bios_resets_as_grubs_reboot_expects() {
    let spec = machine(
        "out8 0x3f2, 0
         lea esi, [2f]; mov edi, 0x1000; mov ecx, 64; rep movsb
         lgdt [4f]; jmp 8:0x1000
         .code16
         2: mov eax, cr0; and al, 0xfe; mov cr0, eax; jmp 0:0x1000 + 3f - 2b
         3: xor ax, ax; mov ss, ax; mov sp, 0x8000; int 0x15; jmp .
         .code32
         4: .word 15; .long 4b; .word 0; .quad 0x00009b000000ffff",
    );
    for accel in accels() {
        assert_eq!(stop_of(accel, &spec), Stop::Reset, "{accel:?}");
    }
}

#[test]
fn a_triple_fault_is_reported_with_its_registers_and_code() {
    let spec = machine("mov esi, 0xfeedface; ud2");
    for accel in accels() {
        let Stop::Crashed(crash) = stop_of(accel, &spec) else { panic!("{accel:?} did not crash") };
        let report = crash.to_string();
        let parts = ["triple fault at 0x100000a in 32-bit mode", "ESI=feedface", "Code: 0f 0b"];
        let is_lost = report.contains("does not keep the registers");
        assert!(is_lost || parts.iter().all(|part| report.contains(part)), "{accel:?}: {report}");
    }
}

#[test]
fn a_guest_that_spins_or_halts_can_be_stopped_from_another_thread() {
    for idle in ["jmp .", "hlt"] {
        let spec = machine(&format!("put; {idle}"));
        for accel in accels() {
            let (handle, (listener, heard)) = (Handle::new(), mpsc::channel());
            let stopper = handle.clone();
            thread::spawn(move || heard.recv().map(|()| stopper.stop()));
            let mut host = Recorder { listener: Some(listener), ..Recorder::default() };
            assert_eq!(run_with(accel, &spec, &handle, &mut host), Stop::Stopped);
        }
    }
}

#[test]
fn a_stop_before_the_run_stops_that_run_only() {
    let spec = machine("");
    for accel in accels() {
        let handle = Handle::new();
        handle.stop();
        let run = || run_with(accel, &spec, &handle, &mut Recorder::default());
        assert_eq!([run(), run()], [Stop::Stopped, Stop::PoweredOff]);
    }
}

#[test]
fn the_timer_and_the_console_reach_the_interrupt_controller() {
    // A poll command acknowledges the interrupt with no need for an IDT.
    let spec = machine(
        "pics 0x11; out8 0x43, 0x34; out8 0x40, 0; out8 0x40, 4
         .rept 3; await 0x20, 0x01; out8 0x20, 0x0c; in8 0x20; and al, 7; put; out8 0x20, 0x20; .endr
         out8 0x3f9, 1; await 0x20, 0x10; get; put
         out8 0x61, 0; out8 0x43, 0xb0; out8 0x42, 0; out8 0x42, 4; out8 0x61, 1; await 0x61, 0x20",
    );
    for accel in accels() {
        let handle = Handle::new();
        handle.send_input(b"k");
        assert_eq!(output_of(accel, &spec, &handle), b"\0\0\0k", "{accel:?}");
    }
}

#[test]
fn bars_on_top_of_ram_the_interrupt_controllers_and_each_other_harm_nothing() {
    // Each value goes to each BAR and ROM register of two devices, and then its place is touched.
    let mut spec = machine(
        ".irp value, 0x1001, 0x1000001, 0x80000001, 0xfec00001, 0xfee00001, 0xfffbd001, -1
         .irp slot, 2, 3
            pci \\slot, 0, 4; mov al, 7; out dx, al
            .irp register, 0x10, 0x18, 0x20, 0x24, 0x30
                pci \\slot, 0, \\register; mov eax, \\value; out dx, eax
                mov eax, [0x80000000]; mov [0x80000004], eax
            .endr
         .endr
         .endr
         mov al, 1; put",
    );
    spec.add(Device::Display(&[0x55, 0xAA])).unwrap();
    spec.add(Device::Scsi(ScsiAdapter::new(vec![]).unwrap())).unwrap();
    for accel in accels() {
        assert_eq!(output_of(accel, &spec, &Handle::new()), [1], "{accel:?}");
    }
}

#[test]
fn an_image_that_would_cover_the_mailbox_is_refused() {
    let spec = MachineSpec::new(Ram::new(32 << 20).unwrap(), vec![0; 16 << 20]);
    for accel in accels() {
        let result = okvm_vmm::run(accel, &spec, &Handle::new(), &mut Recorder::default());
        assert_eq!(result.unwrap_err().blame(), Blame::Input);
    }
}

#[test]
fn a_second_processor_starts_when_told_and_reaches_the_devices() {
    // It prints its APIC ID, then what a read of the 16550's scratch register gives.
    let mut spec = machine(
        "out8 0x3ff, 0x5a
         lea esi, second; mov edi, 0x8000; mov ecx, 64; rep movsb
         mov dword ptr [0xfee000f0], 0x1ff; mov dword ptr [0xfee00310], 2 << 24
         mov dword ptr [0xfee00300], 0x4500; mov dword ptr [0xfee00300], 0x4608
         hlt
         .code16
         second: mov eax, 1; cpuid; shr ebx, 24; mov al, bl; put; in8 0x3ff; put; power_off
         .code32",
    );
    spec.set_cpus(3);
    for accel in accels() {
        assert_eq!(output_of(accel, &spec, &Handle::new()), [2, 0x5A], "{accel:?}");
    }
}

#[test]
fn the_power_button_tells_a_guest_that_listens_and_powers_off_one_that_does_not() {
    // Bit 1 of the second PIC's request register is IRQ 9.
    let listens = "mov dx, 0x602; mov ax, 0x100; out dx, ax; out8 0x3f8, 1
                   await 0xa0, 2; mov dx, 0x600; in ax, dx; and ax, 0x100; out dx, ax
                   mov al, ah; put; mov dx, 0x600; in ax, dx; mov al, ah; put";
    for (body, expected) in [(listens, &[1, 1, 0][..]), ("out8 0x3f8, 1; hlt", &[1])] {
        for accel in accels() {
            let (handle, (listener, heard)) = (Handle::new(), mpsc::channel());
            let button = handle.clone();
            thread::spawn(move || heard.recv().map(|()| button.press_power_button()));
            let mut host = Recorder { listener: Some(listener), ..Recorder::default() };
            assert_eq!(run_with(accel, &machine(body), &handle, &mut host), Stop::PoweredOff);
            assert_eq!(host.output, expected, "{accel:?}");
        }
    }
}
