//! Ends the run with a message when the firmware itself fails.

use alloc::string::String;
use core::{
    fmt::{self, Write},
    panic::PanicInfo,
    sync::atomic::{AtomicU8, Ordering::Relaxed},
};

use okvm_abi::link::{Outcome, Request};

use crate::{heap, link};

const MAX_MESSAGE: usize = 1024;
const RESERVE_SIZE: usize = 16 * MAX_MESSAGE;

/// The heap for the last words, since the real one may be full, damaged or not there yet.
static mut RESERVE: [u8; RESERVE_SIZE] = [0; RESERVE_SIZE];
static FAILURES: AtomicU8 = AtomicU8::new(0);

/// Keeps as much of a text as a message holds.
struct Message(String);

impl Write for Message {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for character in text.chars() {
            if self.0.len() + character.len_utf8() > MAX_MESSAGE {
                return Err(fmt::Error);
            }
            self.0.push(character);
        }
        Ok(())
    }
}

/// Tells the monitor that the firmware has failed, and why.
pub fn fail(reason: fmt::Arguments) -> ! {
    // SAFETY: only this function uses the reserve, and it never returns to the owners of earlier
    // allocations.
    unsafe { heap::claim(&raw mut RESERVE as u64, RESERVE_SIZE as u64) };
    let mut message = Message(String::from("the firmware failed: "));
    // An error means only that the message was cut short.
    let _ = match FAILURES.fetch_add(1, Relaxed) {
        0 => message.write_fmt(reason),
        _ => message.write_str("and failed again while saying why"),
    };
    link::ask(&Request::Finish(Outcome::Failed(message.0)));
    loop {
        core::hint::spin_loop();
    }
}

/// A failed allocation comes here too.
#[panic_handler]
fn panic(info: &PanicInfo) -> ! {
    match info.location() {
        Some(place) => fail(format_args!("{} (at {place})", info.message())),
        None => fail(format_args!("{}", info.message())),
    }
}

// The precompiled `core` and `alloc` name these two, though nothing unwinds.
core::arch::global_asm!(
    ".globl _Unwind_Resume, rust_eh_personality",
    "_Unwind_Resume:",
    "rust_eh_personality:",
    "ud2",
);
