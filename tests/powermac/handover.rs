//! The hand-overs of kernels that would go on using the firmware.

use std::fs;

use serde_json::Value;

use super::{boot_on, powermac};
use crate::support::{Files, powerpc::assemble, run};

#[test]
fn a_kernel_that_installs_a_page_table_has_reached_its_hand_over() {
    // As the BSD kernels do, it first puts back what it found.
    let body = r#"uint32_t old; __asm__("mfsdr1 %0" : "=r"(old)); SET(25, old);
        prom_puts("still here\n"); MSR(0);
        for (int n = 0; n < 16; n++) __asm__ volatile("mtsrin %0,%1; tlbie %1; tlbsync" : : "r"(n), "r"(n << 28));
        SET(25, 0x1000003); prom_puts("too far");"#;
    let files = Files::new().with("out/tree.dtb", "old").with("out/handover.json", "");
    let machine = powermac().option("--handover", files.join("out")).option("--boot", "-s");
    let output = boot_on(machine, body).exits(0).logs("page table: 262144 bytes at 0x1000000");
    assert_eq!(output.stdout, "still here\n");
    let summary = fs::read(files.join("out/handover.json")).unwrap();
    let summary: Value = serde_json::from_slice(&summary).unwrap();
    assert_eq!((&summary["tree"], &summary["command-line"]), (&Value::Null, &"-s".into()));
    assert_eq!(summary["kernel"]["address"], "0x400000");
    assert!(!files.join("out/tree.dtb").exists());
    boot_on(powermac(), "SET(25, 0x70000000);").exits(1).logs("its page table at 0x70000000");
}

#[test]
fn a_kernel_in_unclaimed_memory_gets_there_by_netbsds_steps() {
    // It runs without translation and then under a BAT, and restores the firmware's MSR for a call.
    let kernel = assemble(
        r#"lis 9, 0x10; address 10, kernel; li 11, 0x400; mtctr 11
        1: lwz 0, 0(10); stw 0, 0(9); icbi 0, 9; addi 9, 9, 4; addi 10, 10, 4; bdnz 1b
        ba 0x100000
        kernel: mfmsr 20; mfsprg 21, 0; mfpvr 9; li 0, 0; mtmsr 0; mtsprg 0, 1
        .irp n, 0, 1, 2, 3; mtibatu \n, 0; mtdbatu \n, 0; .endr
        li 9, 0x12; li 10, 0x1ffe; mtibatl 0, 9; mtibatu 0, 10; mtdbatl 0, 9; mtdbatu 0, 10
        lis 9, 0x200; mtmsr 9; mfmsr 9; stw 0, 0(0); dcbst 0, 0; icbi 0, 0
        mfsrin 22, 0; mtsprg 0, 21; mtmsr 20; address 3, call; mtlr 31; blrl; mtsrin 22, 0
        li 9, 0x1032; mtmsr 9
        .irp n, 0, 13, 14; mtsr \n, 9; .endr
        lis 9, 0x100; sync; mtsdr1 9; trap
        call: .long 0x100000 + name - kernel, 0, 1, 0; name: .asciz "milliseconds""#,
    );
    let files = Files::new();
    let output = powermac().client(&kernel).option("--handover", files.join("out")).output();
    output
        .exits(0)
        .logs("kernel at 0x100")
        .logs("kernel: 0 bytes")
        .logs("65536 bytes at 0x1000000");
}

#[test]
fn freebsds_loader_hands_over_as_it_calls_its_kernel_and_netbsds_kernel_runs_on() {
    let call = |mark| {
        assemble(&format!(
            r#"li 3, 0; li 4, 0; mr 5, 31; lis 7, {mark}@h; ori 7, 7, {mark}@l; b 1f
            1: address 9, kernel; mtctr 9; bctrl
            .org 0x800; kernel: li 7, 0; forth ".( kernel)"; service "exit", 0"#
        ))
    };
    let (freebsd, netbsd) = (call("0xfb5d104d"), call("0"));
    for jit in ["client-jit?=true", "client-jit?=false"] {
        let output = powermac().client(&freebsd).option("--setenv", jit).eval("boot").output();
        assert_eq!(output.exits(0).logs("kernel at 0x200800").stdout, "");
    }
    powermac().client(&netbsd).output().exits(0).prints("kernel");
}

#[test]
fn on_pseries_freebsds_loader_claims_memory_with_single_cells() {
    let body = r#"show(METHOD("memory", "claim", 1, 0, 0x80000, 0x100000) | out[0]);
        show(METHOD("memory", "claim", 2, 0, 0, 0x1000, 0, 0x180000) | out[1]); show(prom_claim(0x180000, 1, 0));"#;
    boot_on(run(), body).exits(0).prints("100000 180000 ffffffff .");
}
