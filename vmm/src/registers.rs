//! The processor's state after a fault, in one form for both back ends.

use std::fmt;

use crate::{Crash, Stop};

/// The general registers, without the letter that gives their width.
pub(crate) const GENERAL: [&str; 16] =
    ["AX", "BX", "CX", "DX", "SI", "DI", "BP", "SP", "8", "9", "10", "11", "12", "13", "14", "15"];
/// The longest x86 instruction.
pub(crate) const CODE_BYTES: u64 = 15;

#[derive(Debug, Default)]
pub(crate) struct Registers {
    /// In the order of [`GENERAL`].
    pub(crate) general: [u64; 16],
    pub(crate) ip: u64,
    pub(crate) flags: u64,
    pub(crate) cs: u64,
    pub(crate) cs_base: u64,
    pub(crate) ss: u64,
    pub(crate) is_64_bit: bool,
    pub(crate) cr0: u64,
    pub(crate) cr2: u64,
    pub(crate) cr3: u64,
    pub(crate) cr4: u64,
    pub(crate) efer: u64,
    /// As many of the bytes at the program counter as are in RAM.
    pub(crate) code: Vec<u8>,
}

impl Registers {
    /// The linear address of the next instruction.
    pub(crate) fn pc(&self) -> u64 {
        if self.is_64_bit { self.ip } else { self.cs_base.wrapping_add(self.ip) & 0xFFFF_FFFF }
    }

    pub(crate) fn in_real_mode(&self) -> bool {
        self.cr0 & 1 == 0
    }

    /// In real mode a triple fault is how GRUB's `reboot` ends, since there is no BIOS to call.
    pub(crate) fn triple_fault(&self) -> Stop {
        if self.in_real_mode() {
            return Stop::Reset;
        }
        self.crash("triple fault", "the processor met a fault that nothing could handle")
    }

    pub(crate) fn crash(&self, what: &str, why: &str) -> Stop {
        let mode = match (self.in_real_mode(), self.is_64_bit) {
            (true, _) => "real",
            (_, true) => "64-bit",
            _ => "32-bit",
        };
        let cause = format!("{what} at {:#x} in {mode} mode: {why}", self.pc());
        Stop::Crashed(Crash { cause, registers: self.to_string() })
    }
}

impl fmt::Display for Registers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (letter, count, width) = if self.is_64_bit { ('R', 16, 16) } else { ('E', 8, 8) };
        let mask = u64::MAX >> (64 - 4 * width);
        for (index, (name, value)) in GENERAL.iter().zip(self.general).take(count).enumerate() {
            let end = if index % 4 == 3 { '\n' } else { ' ' };
            write!(f, "{letter}{name:2}={:0width$x}{end}", value & mask)?;
        }
        let Self { ip, flags, cs, ss, cr0, cr2, cr3, cr4, efer, .. } = self;
        writeln!(f, "{letter}IP={ip:0width$x} {letter}FLAGS={flags:08x} CS={cs:04x} SS={ss:04x}")?;
        writeln!(f, "CR0={cr0:08x} CR2={cr2:08x} CR3={cr3:08x} CR4={cr4:08x} EFER={efer:08x}")?;
        write!(f, "Code:")?;
        if self.code.is_empty() {
            write!(f, " not in RAM")?;
        }
        self.code.iter().try_for_each(|byte| write!(f, " {byte:02x}"))
    }
}
