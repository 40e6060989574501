//! Leave to run the PowerPC translator's code in this process.

#![allow(unsafe_code, reason = "the host's heap is not executable by itself")]

use okvm_powerpc::Permit;

/// That leave.
pub fn permit() -> Permit {
    fn make_executable(start: *mut u8, size: usize) {
        let all = libc::PROT_READ | libc::PROT_WRITE | libc::PROT_EXEC;
        // SAFETY: this takes away no access to any memory.
        assert_eq!(unsafe { libc::mprotect(start.cast(), size, all) }, 0);
    }
    // SAFETY: okvm builds only for x86-64, and the function does what the permit asks, or panics.
    unsafe { Permit::new(make_executable) }
}
