//! Port input and output, which the task state segment allows ring 3.

use core::arch::asm;

use okvm_ieee1275::forth::Width;

/// Reads a port of at most 32 bits.
pub fn read(port: u16, width: Width) -> u32 {
    let mut value = 0;
    // SAFETY: the instruction changes only its register.
    unsafe {
        match width {
            Width::Byte => asm!("in al, dx", in("dx") port, inout("eax") value, options(nostack)),
            Width::Doublet => {
                asm!("in ax, dx", in("dx") port, inout("eax") value, options(nostack))
            }
            _ => asm!("in eax, dx", in("dx") port, inout("eax") value, options(nostack)),
        }
    }
    value
}

/// Writes a port of at most 32 bits.
pub fn write(port: u16, width: Width, value: u32) {
    // SAFETY: the instruction changes no register and no memory.
    unsafe {
        match width {
            Width::Byte => asm!("out dx, al", in("dx") port, in("eax") value, options(nostack)),
            Width::Doublet => asm!("out dx, ax", in("dx") port, in("eax") value, options(nostack)),
            _ => asm!("out dx, eax", in("dx") port, in("eax") value, options(nostack)),
        }
    }
}

/// Fills `buffer` from one byte-wide port.
pub fn read_bytes(port: u16, buffer: &mut [u8]) {
    // SAFETY: the instruction writes exactly the buffer.
    unsafe {
        asm!(
            "rep insb",
            in("dx") port,
            inout("rdi") buffer.as_mut_ptr() => _,
            inout("rcx") buffer.len() => _,
            options(nostack),
        );
    }
}
