//! The processor's state.

use crate::Bat;

/// The bits of the machine state register.
pub mod msr {
    /// 64-bit mode.
    pub const SF: u64 = 1 << 63;
    /// Hypervisor state.
    pub const HV: u64 = 1 << 60;
    /// Vector instructions are available.
    pub const VEC: u64 = 1 << 25;
    /// VSX instructions are available.
    pub const VSX: u64 = 1 << 23;
    /// Power management, on the 32-bit model.
    pub const POW: u64 = 1 << 18;
    /// External interrupts are enabled.
    pub const EE: u64 = 1 << 15;
    /// Problem state: privileged instructions are refused.
    pub const PR: u64 = 1 << 14;
    /// Floating-point instructions are available.
    pub const FP: u64 = 1 << 13;
    /// Machine checks are enabled.
    pub const ME: u64 = 1 << 12;
    /// Single-step trace.
    pub const SE: u64 = 1 << 10;
    /// Branch trace.
    pub const BE: u64 = 1 << 9;
    /// Instruction addresses are translated.
    pub const IR: u64 = 1 << 5;
    /// Data addresses are translated.
    pub const DR: u64 = 1 << 4;
    /// Both of those.
    pub const TRANSLATION: u64 = IR | DR;
    /// An interrupt would be recoverable.
    pub const RI: u64 = 1 << 1;
    /// Little-endian mode.
    pub const LE: u64 = 1;
}

/// The bits of the fixed-point exception register.
pub mod xer {
    /// Summary overflow.
    pub const SO: u32 = 1 << 31;
    /// Overflow.
    pub const OV: u32 = 1 << 30;
    /// Carry.
    pub const CA: u32 = 1 << 29;
    /// Overflow of the low word, on the 64-bit model.
    pub const OV32: u32 = 1 << 19;
    /// Carry out of the low word, on the 64-bit model.
    pub const CA32: u32 = 1 << 18;
    /// The length for `lswx` and `stswx`.
    pub const BYTE_COUNT: u32 = 0x7f;
}

/// Every register. The 32-bit model writes zeros to the high word of those that it has 32 bits of.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Registers {
    /// The general-purpose registers.
    pub gpr: [u64; 32],
    /// The address of the next instruction.
    pub pc: u64,
    /// The link register.
    pub lr: u64,
    /// The count register.
    pub ctr: u64,
    /// The condition register; CR0 is its highest four bits.
    pub cr: u32,
    /// The fixed-point exception register: see [`xer`].
    pub xer: u32,
    /// The machine state register: see [`msr`].
    pub msr: u64,
    /// The target address register.
    pub tar: u64,
    /// Where `rfi` and `rfid` go.
    pub srr0: u64,
    /// The MSR that `rfi` and `rfid` restore.
    pub srr1: u64,
    /// Scratch registers for privileged code.
    pub sprg: [u64; 4],
    /// The time base at which the decrementer reads zero.
    pub decrementer_expiry: u64,
    /// The address of the reservation.
    pub reservation_address: u64,
    /// The bytes reserved, or 0 if there is no reservation.
    pub reservation_size: u64,
    /// The floating-point registers' bits, which are also the high halves of VSR 0 to 31.
    pub fpr: [u64; 32],
    /// The low halves of VSR 0 to 31.
    pub vsr_low: [u64; 32],
    /// The vector registers, which are also VSR 32 to 63.
    pub vr: [u128; 32],
    /// The data address register; only stored.
    pub dar: u64,
    /// The data storage interrupt status register; only stored.
    pub dsisr: u32,
    /// The vector save register; only stored.
    pub vrsave: u32,
    /// The 32-bit model's page table register.
    pub sdr1: u32,
    /// The 32-bit model's HID0 and HID1; only stored.
    pub hid: [u32; 2],
    /// The 32-bit model's BATs for instructions.
    pub ibat: [Bat; 4],
    /// Those for data.
    pub dbat: [Bat; 4],
    /// The 32-bit model's segment registers.
    pub sr: [u32; 16],
}
