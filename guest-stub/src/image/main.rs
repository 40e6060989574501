//! The firmware's image.

#![no_std]
#![no_main]
#![allow(unsafe_code)]

core::arch::global_asm!(".section .shim.entry, \"ax\"", ".globl image_start", "image_start: hlt");

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {
        core::hint::spin_loop();
    }
}
