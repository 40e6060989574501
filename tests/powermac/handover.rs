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
