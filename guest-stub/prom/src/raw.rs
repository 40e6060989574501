//! The argument array, and the call of the firmware's handler (clause 6.3.1).

use core::{
    arch::asm,
    ffi::CStr,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

use crate::{Error, Result};

/// An item of the argument array: as wide as a pointer.
pub type Cell = usize;

/// A function that the firmware calls with an argument array.
pub type Callback = unsafe extern "C" fn(array: *mut Cell) -> isize;

/// The most arguments, and the most results, of one call through this library.
pub const MAX_CELLS: usize = 20;

/// The handler's address; 0 until the entry code has run.
pub(crate) static HANDLER: AtomicUsize = AtomicUsize::new(0);

/// Calls any service. A result that the firmware does not set keeps its value.
///
/// # Safety
///
/// Each pointer among `args` is valid for what the service does with it.
pub unsafe fn call(service: &CStr, args: &[Cell], results: &mut [Cell]) -> Result {
    let handler = HANDLER.load(Relaxed);
    if handler == 0 || args.len() > MAX_CELLS || results.len() > MAX_CELLS {
        return Err(Error::Call);
    }
    let header = [service.as_ptr() as Cell, args.len(), results.len()];
    let mut array = [0; 3 + 2 * MAX_CELLS];
    let cells = header.iter().chain(args).chain(results.iter());
    array.iter_mut().zip(cells).for_each(|(slot, &cell)| *slot = cell);
    let pointer = array.as_mut_ptr();
    let status: isize;
    // SAFETY: the handler changes only the first register, and the memory that the array names.
    unsafe {
        #[cfg(target_arch = "x86")]
        asm!("call {}", in(reg) handler, inout("eax") pointer as usize => status);
        #[cfg(target_arch = "x86_64")]
        asm!("call {}", in(reg) handler, in("rdi") pointer, lateout("rax") status);
    }
    results.copy_from_slice(&array[header.len() + args.len()..][..results.len()]);
    if status == 0 { Ok(()) } else { Err(Error::Call) }
}
