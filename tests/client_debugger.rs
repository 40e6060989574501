//! The client program debugger (clause 7.6).

use std::{collections::BTreeSet, fs};

use crate::{support::*, words};

const BREAK: &str = "\x1Db";
const GRUB_KERNEL: &str = "/usr/lib/grub/i386-ieee1275/kernel.img";

/// A folder with `client.elf`.
fn build(bits: u32) -> Files {
    let (prefix, cell, suffix, format) = if bits == 32 {
        ("e", ".long", "d", "elf_i386")
    } else {
        ("r", ".quad", "q", "elf_x86_64")
    };
    let source = include_str!("client_debugger/program.s")
        .replace("CELL", cell)
        .replace("PUSHF", &format!("pushf{suffix}"))
        .replace("POPF", &format!("popf{suffix}"));
    let source = ["AX", "BX", "BP"]
        .iter()
        .fold(source, |source, name| source.replace(name, &format!("{prefix}{name}")));
    let files = Files::new().with("client.s", source);
    let assemble = [&format!("--{bits}"), "client.s", "-o", "client.o"];
    succeed(tool("as", "binutils").current_dir(files.path()).args(assemble));
    let link = ["-m", format, "-N", "-Ttext=0x200000", "client.o", "-o", "client.elf"];
    succeed(tool("ld", "binutils").current_dir(files.path()).args(link));
    files
}

fn at_prompt(accel: Accel, files: &Files) -> Session {
    let command = run_under(accel).option("--dir", files.path());
    let mut session = command.option("--setenv", "auto-boot?=false").on_terminal();
    session.expect("ok ");
    session
}

/// Types a line, and gives what it prints.
fn ask(session: &mut Session, line: &str) -> String {
    session.send(format!("{line}\r")).expect("\n");
    session.read_until("ok ").trim().into()
}

#[test]
fn each_debugging_word_behaves_for_32_and_64_bit_clients() {
    for bits in [32, 64] {
        let files = build(bits);
        under_each_accel(|accel| {
            // The table has a crash in it, which fails the run unless the machine is reset.
            let command = run_under(accel).option("--dir", files.path());
            words::check_then(command, words::CLIENT_DEBUGGING, "reset-all\n");
        });
    }
}

#[test]
fn a_break_suspends_a_client_that_spins_with_interrupts_off() {
    for bits in [32, 64] {
        let files = build(bits);
        under_each_accel(|accel| {
            let session = &mut at_prompt(accel, &files);
            ask(session, r"load host:,\client.elf");
            ask(session, "spin to %pc 1 to %ebx");
            // A break may come before the client starts, so it takes rounds to see two that count.
            let (mut counts, mut rounds) = (BTreeSet::from(["0".to_owned()]), 0);
            while counts.len() < 3 {
                session.send("111 1+ . cr go\r").expect("112").send(BREAK).expect("interrupted");
                session.expect("ok ");
                counts.insert(ask(session, "%edx u."));
                rounds += 1;
                assert!(rounds < 50, "the client does not run");
            }
            assert_eq!(ask(session, "0 to %ebx go state-valid ?"), "0");
        });
    }
}

#[test]
fn a_break_does_no_harm_to_a_kernel_with_tables_of_its_own() {
    // With no IDT, any interrupt would be a triple fault. It echoes the console, up to a `q`.
    let kernel = assemble(
        "lidt none; mov $'>', %al
        1: mov $0x3f8, %dx; out %al, %dx; mov $0x3fd, %dx
        2: in %dx, %al; test $1, %al; jz 2b
        mov $0x3f8, %dx; in %dx, %al; cmp $'q', %al; jne 1b
        mov $0x604, %dx; mov $0x2000, %ax; out %ax, %dx
        none: .long 0, 0",
    );
    under_each_accel(|accel| {
        let mut session = run_under(accel).client(&kernel).on_terminal();
        session.expect("\n>").send(BREAK).send("alive").expect("alive");
        session.send(BREAK).send("q").finish().exits(0);
    });
}

fn hex(digits: &str) -> Option<u32> {
    u32::from_str_radix(digits.trim().trim_start_matches("0x"), 16).ok()
}

/// The instructions of GRUB's text section, as objdump sees them.
fn grub_listing() -> Vec<(u32, String)> {
    let options = ["-d", "-z", "-j", ".text", "--no-show-raw-insn", GRUB_KERNEL];
    let listing = succeed(tool("objdump", "binutils").args(options));
    let lines = listing.lines().filter_map(|line| line.split_once(":\t"));
    lines.map(|(address, text)| (hex(address).unwrap(), text.into())).collect()
}

#[test]
fn dis_agrees_with_objdump_on_the_instruction_boundaries_of_grub() {
    let theirs: Vec<_> = grub_listing().into_iter().map(|(address, _)| address).collect();
    assert!(theirs.len() > 5000);
    let files = Files::new().with("grub.elf", fs::read(GRUB_KERNEL).unwrap());
    let command = run().option("--dir", files.path()).eval(r"load host:,\grub.elf");
    let list = format!("{:x} dis {:x} 0 do +dis loop", theirs[0], theirs.len() / 4);
    let output = command.eval(&list).output().exits(0);
    let ours = output.stdout.lines().filter_map(|line| hex(line.split(' ').next()?));
    let ours: Vec<_> = ours.take(theirs.len()).collect();
    assert_eq!(ours.iter().zip(&theirs).find(|(ours, theirs)| ours != theirs), None);
    assert_eq!(ours.len(), theirs.len());
}

#[test]
fn grub_is_stopped_changed_stepped_broken_into_and_resumed() {
    const MENU: &str = "menuentry First { reboot }\nmenuentry Second { echo chosen; halt }\n";
    let files = Files::new().with_grub("ieee1275/host", &["fat"], MENU);
    // The entry code jumps to `grub_main`, whose first call is the place to stop.
    let listing = grub_listing();
    let jump = listing.iter().find(|(_, text)| text.starts_with("jmp")).unwrap();
    let main = hex(jump.1.split_whitespace().nth(1).unwrap()).unwrap();
    let mut from_main = listing.iter().skip_while(|(address, _)| *address < main);
    let (call, text) = from_main.find(|(_, text)| text.starts_with("call")).unwrap();
    let (callee, after) = (hex(text.split_whitespace().nth(1).unwrap()).unwrap(), call + 5);
    let next_call = from_main.find(|(_, text)| text.starts_with("call")).unwrap().0;
    under_each_accel(|accel| {
        let session = &mut at_prompt(accel, &files);
        let stops_at = |session: &mut Session, line: &str, address: u32| {
            let shown = ask(session, line);
            assert!(shown.starts_with(&format!("{address:08x} ")), "{line}: {shown}");
        };
        ask(session, r"load host:,\boot\grub\i386-ieee1275\core.elf");
        stops_at(session, &format!("{call:x} +bp go"), *call);
        assert_eq!(ask(session, "%eip ."), format!("{call:x}"));
        stops_at(session, "%esi 1234 to %esi step", callee);
        assert_eq!(ask(session, "%esi . to %esi"), "1234");
        session.send("return\r").expect(&format!("{after:08x} ")).expect("ok ");
        if next_call != after {
            stops_at(session, &format!("{next_call:x} till"), next_call);
        }
        session.send("hop\r").expect(&format!("{:08x} ", next_call + 5)).expect("ok ");
        session.send("go\r").expect_screen("*First").expect_screen(" Second");
        session.send(BREAK).expect("interrupted the client program").expect("ok ");
        assert!(ask(session, "ctrace").contains("from "));
        session.send("go\r").expect("go\n").send("\x1B[B").expect_screen("*Second").send("\r");
        session.finish().exits(0).prints("chosen");
    });
}
