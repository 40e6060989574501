//! The platform `powermac`. The loaders that Debian lacks have a small client each, with their habits.

mod debian;
mod disks;
mod handover;
pub mod loading;
mod machine;
mod mmu;

use crate::support::{Okvm, Output, powerpc::statements, run};

/// Macros for a client's statements. `METHOD` leaves its results in `out`, the top of the stack first.
const MACROS: &str = r#"
    #define WORD(address) (*(volatile uint32_t *)(address))
    #define CHOSEN(name) prom_getint(prom_finddevice("/chosen"), name, 0)
    #define METHOD(node, name, results, ...) \
        prom_call_method(name, CHOSEN(node), PROM_CELLS(__VA_ARGS__), results, out)
    #define MAP(physical, virtual, size, mode) METHOD("mmu", "map", 0, mode, size, virtual, physical)
    #define SET(spr, value) __asm__ volatile("mtspr " #spr ",%0; isync" : : "r"(value) : "memory")
    #define MSR(value) __asm__ volatile("mtmsr %0; isync" : : "r"(value) : "memory")
    prom_cell out[8];
"#;

/// `okvm run` on this platform.
fn powermac() -> Okvm {
    run().option("--platform", "powermac").option("--timeout", "120")
}

/// Boots a client with these statements, which may use [`MACROS`].
fn boot_on(machine: Okvm, body: &str) -> Output {
    let client = statements(&format!("{MACROS}{body}\n"));
    machine.client(&client).eval("boot").output()
}

fn boot(body: &str) -> Output {
    boot_on(powermac(), body)
}

/// What such a client shows. It must run to its end.
#[track_caller]
fn shown(body: &str) -> String {
    boot(body).exits(0).stdout.trim_end().into()
}
