//! The 16550 and the link.

use std::thread;

use okvm_abi::link::{self, Events, Reply, Request, Terminal};
use okvm_vmm::{Handle, Stop};

use crate::rig::*;

const DUMP_REPLY: &str = "dump ebx+64, [ebx+20]\n";

#[test]
fn a_flood_of_serial_output_keeps_its_place_among_printed_text() {
    let flood = "mov ecx, 20000; mov al, '.'; 1: put; loop 1b";
    let print = ask(&Request::Print(b"link".into()));
    let spec = machine(&format!("{flood}{print}{flood}"));
    let expected = format!("{0}link{0}", ".".repeat(20000));
    for accel in accels() {
        assert!(output_of(accel, &spec, &Handle::new()) == expected.as_bytes(), "{accel:?}");
    }
}

#[test]
fn the_host_answers_requests_and_a_faulty_one_gets_a_failure() {
    let plan = ask(&Request::Plan);
    let spec = machine(&format!("{plan}{DUMP_REPLY}out8 0x5f0, 0\nask 0xff,0xff\n{DUMP_REPLY}"));
    for accel in accels() {
        let mut host = Recorder::default();
        assert_eq!(run_with(accel, &spec, &Handle::new(), &mut host), Stop::PoweredOff);
        assert_eq!(host.requests, [Request::Plan]);
        assert_eq!(link::decode(&host.output[..3]), Some(Reply::Bytes(vec![1])));
        assert!(matches!(link::decode(&host.output[3..]), Some(Reply::Failed(_))));
    }
}

#[test]
fn a_poll_reports_a_break_once_with_the_terminal_and_the_end_of_input() {
    let spec = machine(&format!("{}{DUMP_REPLY}", ask(&Request::Poll)).repeat(2));
    let terminal = Some(Terminal { columns: 100, rows: 30 });
    let reply = |abort| {
        let events =
            Events { command: false, abort, input_delivered: true, input_ended: true, terminal };
        link::encode(&Reply::Events(events)).unwrap()
    };
    for accel in accels() {
        let handle = Handle::new();
        handle.set_terminal(terminal);
        handle.send_break();
        handle.end_input();
        assert_eq!(output_of(accel, &spec, &handle), [reply(true), reply(false)].concat());
    }
}

#[test]
fn more_input_than_the_queue_holds_arrives_whole_in_fifo_loads() {
    // The first byte comes before the FIFO is on, as enabling it under QEMU would drop that byte.
    let (hold, release) = (ask(&Request::HoldInput), ask(&Request::ReturnInput(Vec::new())));
    let spec = machine(&format!(
        "{hold} in8 0x3fd; mov edi, 0x100000; test al, 1; jz 1f; in8 0x3f8; stosb
         1: out8 0x3fa, 0xc1; out8 0x3f9, 1 {release}
         2: in8 0x3fa; mov ecx, 14; cmp al, 0xc4; je 3f; mov ecx, 1; cmp al, 0xcc; jne 2b
         3: mov dx, 0x3f8; rep insb; cmp edi, 0x100000 + 70000; jb 2b
         dump 0x100000, 70000"
    ));
    let input: Vec<u8> = (0..70000u32).map(|n| (n % 251) as u8).collect();
    for accel in accels() {
        let handle = Handle::new();
        thread::scope(|scope| {
            scope.spawn(|| handle.send_input(&input));
            assert!(output_of(accel, &spec, &handle) == input, "{accel:?}");
        });
    }
}

#[test]
fn returned_input_comes_before_what_still_waits() {
    let (hold, give) = (ask(&Request::HoldInput), ask(&Request::ReturnInput(b"12".into())));
    let spec = machine(&format!("await 0x3fd, 1 {hold} get; put {give} .rept 4; get; put; .endr"));
    for accel in accels() {
        let handle = Handle::new();
        handle.send_input(b"abc");
        assert_eq!(output_of(accel, &spec, &handle), b"a12bc", "{accel:?}");
    }
}

#[test]
fn a_guest_that_gives_input_back_for_ever_is_refused_after_four_mebibytes() {
    // The zeros that follow this start in the mailbox are the rest of the message.
    let message = link::encode(&Request::ReturnInput(vec![0; 128 << 10])).unwrap();
    let head = u32::from_le_bytes(*message.first_chunk().unwrap());
    let spec = machine(&format!(
        "mov edi, 40
         1: mov dword ptr [ebx + 64], {head}; mov dword ptr [ebx + 20], {}
         inc dword ptr [ebx + 12]; out8 0x5f0, 0; mov eax, [ebx + 12]
         2: cmp eax, [ebx + 16]; jne 2b
         dump ebx+64, 1; dec edi; jnz 1b",
        message.len()
    ));
    for accel in accels() {
        // A reply starts with 0 if it is `Done`, and with 1 if it is `Failed`.
        let replies = output_of(accel, &spec, &Handle::new());
        assert_eq!(replies, [&[0; 32][..], &[1; 8]].concat(), "{accel:?}");
    }
}

#[test]
fn unread_input_outlives_a_reset() {
    let reader = machine(".rept 3; get; put; .endr");
    for reset in ["out8 0xcf9, 6; jmp .".into(), ask(&Request::Reset { boot: None })] {
        let resetter = machine(&format!("get; await 0x3fd, 1\n{reset}"));
        for accel in accels() {
            let handle = Handle::new();
            handle.send_input(b"abcd");
            run_with(accel, &resetter, &handle, &mut Recorder::default());
            assert_eq!(output_of(accel, &reader, &handle), b"bcd", "{accel:?}");
        }
    }
}
