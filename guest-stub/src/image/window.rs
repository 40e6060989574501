//! Accesses to the window's memory that turn a page fault into an error, through the fix-ups that
//! `traps.rs` honours.
//!
//! Whatever is mapped below 8 GiB belongs to no Rust value, so no address or length of 32 bits
//! makes an access here unsound.

use core::arch::asm;

use okvm_ieee1275::forth::{Addr, Fault, Width};

/// Runs one instruction with the address in RSI and the value in RAX.
macro_rules! access {
    ($instruction:literal, $addr:expr, $value:expr) => {{
        let (value, faulted): (u64, u64);
        // SAFETY: see the module's comment. The clobbers cover what the trap handler changes.
        unsafe {
            asm!(
                "2:",
                $instruction,
                "3:",
                ".pushsection .fixups, \"aw\"",
                ".quad 2b, 3b, 3b",
                ".popsection",
                in("rsi") u64::from($addr.0),
                inout("rax") $value => value,
                inout("rdx") 0_u64 => faulted,
                clobber_abi("sysv64"),
                options(nostack),
            );
        }
        Outcome { value, faulted }.check()
    }};
}

/// RAX and RDX after an access.
#[repr(C)]
struct Outcome {
    value: u64,
    faulted: u64,
}

impl Outcome {
    #[inline]
    fn check(self) -> Result<u64, Fault> {
        match self.faulted {
            0 => Ok(self.value),
            _ => Err(Fault(Addr(self.value.try_into().unwrap_or(u32::MAX)))),
        }
    }
}

core::arch::global_asm!(include_str!("blocks.s"), options(att_syntax, raw));

unsafe extern "sysv64" {
    fn window_copy(to: u64, from: u64, len: u64) -> Outcome;
    fn window_fill(to: u64, byte: u32, len: u64) -> Outcome;
}

/// Makes one read.
#[inline]
pub fn load(addr: Addr, width: Width) -> Result<u64, Fault> {
    match width {
        Width::Byte => access!("movzx eax, byte ptr [rsi]", addr, 0_u64),
        Width::Doublet => access!("movzx eax, word ptr [rsi]", addr, 0_u64),
        Width::Quadlet => access!("mov eax, [rsi]", addr, 0_u64),
        Width::Octlet => access!("mov rax, [rsi]", addr, 0_u64),
    }
}

/// Makes one write.
#[inline]
pub fn store(addr: Addr, width: Width, value: u64) -> Result<(), Fault> {
    match width {
        Width::Byte => access!("mov [rsi], al", addr, value),
        Width::Doublet => access!("mov [rsi], ax", addr, value),
        Width::Quadlet => access!("mov [rsi], eax", addr, value),
        Width::Octlet => access!("mov [rsi], rax", addr, value),
    }
    .map(drop)
}

/// Copies out of the window.
pub fn read(addr: Addr, buffer: &mut [u8]) -> Result<(), Fault> {
    // SAFETY: see the module's comment; the buffer, like the heap, is smaller than 4 GiB.
    unsafe { window_copy(buffer.as_mut_ptr() as u64, addr.0.into(), buffer.len() as u64) }
        .check()
        .map(drop)
}

/// Copies into the window.
pub fn write(addr: Addr, bytes: &[u8]) -> Result<(), Fault> {
    // SAFETY: as for `read`.
    unsafe { window_copy(addr.0.into(), bytes.as_ptr() as u64, bytes.len() as u64) }
        .check()
        .map(drop)
}

/// Copies within the window; the two ranges may overlap.
pub fn copy(from: Addr, to: Addr, len: u32) -> Result<(), Fault> {
    // SAFETY: see the module's comment.
    unsafe { window_copy(to.0.into(), from.0.into(), len.into()) }.check().map(drop)
}

/// Sets `len` bytes, from the lowest upward.
pub fn fill(addr: Addr, len: u32, byte: u8) -> Result<(), Fault> {
    // SAFETY: see the module's comment.
    unsafe { window_fill(addr.0.into(), byte.into(), len.into()) }.check().map(drop)
}
