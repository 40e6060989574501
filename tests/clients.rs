//! `--client`: programs that run, that cannot be loaded, and that crash.

use std::fs;

use crate::support::{Files, assemble, assemble_at, interprets, run, run_under, under_each_accel};

const HELLO: &str = r#"
    forth ".( hello from a client)"
    forth "power-off"
"#;

fn hello_elf() -> Vec<u8> {
    fs::read(assemble(HELLO)).unwrap()
}

#[track_caller]
fn refusal(program: &[u8]) -> String {
    let files = Files::new().with("bad.elf", program);
    let output = run().client(files.join("bad.elf")).output().exits(2).logs("bad.elf");
    assert_eq!(output.stderr.lines().count(), 1, "{output:?}");
    output.stderr.to_lowercase()
}

#[test]
fn a_client_runs_with_no_disk() {
    let client = assemble(HELLO);
    under_each_accel(|accel| {
        run_under(accel).client(&client).output().exits(0).prints("hello from a client");
    });
}

#[test]
fn a_broken_elf_is_refused() {
    let elf = hello_elf();
    for length in [20, 60, 100] {
        assert!(refusal(&elf[..length]).contains("elf"));
    }
    refusal(b"");
    refusal(&[0x5A; 1000]);
}

#[test]
fn an_elf_for_another_processor_is_refused_by_that_name() {
    const E_MACHINE: usize = 18;
    const EM_ARM: u8 = 40;
    let mut elf = hello_elf();
    elf[E_MACHINE] = EM_ARM;
    let message = refusal(&elf);
    assert!(message.contains("arm"), "{message}");
}

#[test]
fn an_elf_that_overlaps_the_firmware_is_refused() {
    let message = refusal(&fs::read(assemble_at(250 << 20, HELLO)).unwrap());
    assert!(message.contains("firmware"), "{message}");
}

#[test]
fn a_crash_gets_its_fault_and_registers_then_the_prompt_and_exit_1() {
    let client = assemble("mov $0x1badcafe, %ebx; ud2");
    under_each_accel(|accel| {
        let mut session = run_under(accel).client(&client).on_pipes();
        session.send("6 7 * .d 1234 5678 * .\n").close_input();
        let output = session.finish().exits(1).prints("ok ").prints("6260060");
        let report = output.stdout.to_lowercase();
        // The prelude and the `mov` take five bytes each.
        for part in ["invalid opcode", "1badcafe", "20000a"] {
            assert!(report.contains(part), "{part} is not in {output:?}");
        }
    });
}

#[test]
fn a_client_that_hangs_with_interrupts_off_meets_the_timeout() {
    for hang in ["cli; hlt", "cli; jmp ."] {
        let client = assemble(hang);
        under_each_accel(|accel| {
            run_under(accel).client(&client).option("--timeout", "1").output().exits(124);
        });
    }
}

#[test]
fn only_a_host_that_interprets_32_bit_code_says_so_and_only_once() {
    let client = assemble(HELLO);
    under_each_accel(|accel| {
        let interprets = interprets(accel);
        let output = run_under(accel).client(&client).output().exits(0);
        assert_eq!(output.stderr.lines().count(), usize::from(interprets), "{output:?}");
        assert_eq!(output.stderr.contains("--accel qemu"), interprets, "{output:?}");
    });
}
