//! A client's entry point, and the little that `core` expects of a C library.

use core::{slice, sync::atomic::Ordering::Relaxed};

/// Keeps the handler, and runs the client.
///
/// # Safety
///
/// The first three arguments are the ones that the firmware started the client with.
pub unsafe fn enter_main(handler: usize, start: *const u8, len: usize, main: fn(&[u8])) -> ! {
    crate::raw::HANDLER.store(handler, Relaxed);
    // SAFETY: the firmware keeps its copy of the arguments for as long as this client runs.
    main(if len == 0 { &[] } else { unsafe { slice::from_raw_parts(start, len) } });
    crate::exit()
}

/// Makes a `fn(&[u8])` the client's main function. It gets what `chain` passed, if anything, and
/// the client exits when it returns. The client supplies only a panic handler.
#[macro_export]
macro_rules! entry {
    ($main:ident) => {
        mod prom_entry {
            unsafe extern "C" fn start(handler: usize, arguments: *const u8, len: usize) -> ! {
                // SAFETY: `_start` passes on what the firmware gave it.
                unsafe { $crate::enter_main(handler, arguments, len, super::$main) }
            }
            #[cfg(target_arch = "x86")]
            core::arch::global_asm!(
                ".globl _start", "_start:", "push ecx", "push ebx", "push eax", "call {}", sym start
            );
            #[cfg(target_arch = "x86_64")]
            core::arch::global_asm!(".globl _start", "_start:", "jmp {}", sym start);

            // Volatile accesses keep the compiler from turning each loop into a call of itself.
            #[unsafe(no_mangle)]
            unsafe extern "C" fn memmove(to: *mut u8, from: *const u8, len: usize) -> *mut u8 {
                for step in 0..len {
                    let at = if to.cast_const() < from { step } else { len - 1 - step };
                    // SAFETY: as in C, the caller gives valid ranges. So below.
                    unsafe { to.add(at).write_volatile(from.add(at).read_volatile()) };
                }
                to
            }
            #[unsafe(no_mangle)]
            unsafe extern "C" fn memcpy(to: *mut u8, from: *const u8, len: usize) -> *mut u8 {
                // SAFETY: as above.
                (0..len).for_each(|at| unsafe { to.add(at).write_volatile(*from.add(at)) });
                to
            }
            #[unsafe(no_mangle)]
            unsafe extern "C" fn memset(to: *mut u8, byte: i32, len: usize) -> *mut u8 {
                // SAFETY: as above.
                (0..len).for_each(|at| unsafe { to.add(at).write_volatile(byte as u8) });
                to
            }
            #[unsafe(no_mangle)]
            unsafe extern "C" fn memcmp(left: *const u8, right: *const u8, len: usize) -> i32 {
                // SAFETY: as above.
                let byte = |of: *const u8, at| i32::from(unsafe { of.add(at).read_volatile() });
                (0..len).map(|at| byte(left, at) - byte(right, at)).find(|&by| by != 0).unwrap_or(0)
            }
            #[unsafe(no_mangle)]
            unsafe extern "C" fn strlen(text: *const u8) -> usize {
                // SAFETY: as above.
                (0..).take_while(|&at| unsafe { text.add(at).read_volatile() } != 0).count()
            }
            // Nothing unwinds, but the precompiled `core` names the last two.
            core::arch::global_asm!(
                ".globl bcmp, rust_eh_personality, _Unwind_Resume",
                "bcmp: jmp {}",
                "rust_eh_personality:",
                "_Unwind_Resume: ud2",
                sym memcmp
            );
        }
    };
}
