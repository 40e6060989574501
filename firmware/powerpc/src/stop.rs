//! Why a run ends.

/// Why a run ended.
///
/// After `Limit`, `Branch`, `Marker` and `Translation` the last instruction is complete. After the others
/// `pc` is at the instruction that is the cause, which has had no effect and is not counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// As many instructions ran as were asked for.
    Limit,
    /// A branch, `rfi` or `rfid` was taken, and [`crate::Watch::branches`] is set.
    Branch {
        /// The address of the branch.
        from: u64,
    },
    /// A branch may have been taken, and [`crate::Watch::marker`] is in its register.
    Marker,
    /// What decides address translation has changed: MSR.IR, MSR.DR or under them MSR.PR, a BAT, a
    /// segment register, or SDR1. It takes effect through [`crate::Watch::mmu`].
    Translation {
        /// The address of the instruction that changed it.
        from: u64,
        /// The MSR under which that instruction ran.
        msr: u64,
    },
    /// `pc` is one of [`crate::Watch::breakpoints`].
    Breakpoint,
    /// The bus refused to fetch an instruction.
    Fetch {
        /// The same as `pc`.
        address: u64,
    },
    /// The bus refused a load.
    Load {
        /// The first byte's address.
        address: u64,
        /// The number of bytes.
        size: u32,
    },
    /// The bus refused a store.
    Store {
        /// The first byte's address.
        address: u64,
        /// The number of bytes.
        size: u32,
    },
    /// A reservation is not aligned, or a multiple or string access came in little-endian mode.
    Alignment {
        /// The first byte's address.
        address: u64,
    },
    /// A trap instruction's condition holds.
    Trap,
    /// `sc`. To go on behind it, add 4 to `pc`.
    SystemCall {
        /// 0 for the operating system, 1 for the hypervisor.
        level: u8,
    },
    /// The word is no instruction of this model, has reserved bits set, or is an invalid form.
    Illegal {
        /// The instruction.
        word: u32,
    },
    /// The word is a real instruction that is not modelled. So is one that sets MSR.SE, MSR.BE or
    /// MSR.POW, or on the 32-bit model MSR.LE.
    Unmodelled {
        /// The instruction.
        word: u32,
    },
    /// The special-purpose register is not modelled, or not for this direction.
    Spr {
        /// The register's number.
        number: u16,
        /// Whether the instruction is `mtspr`.
        write: bool,
    },
    /// The instruction is privileged, and MSR.PR is set.
    Privileged {
        /// The instruction.
        word: u32,
    },
    /// The instruction needs a facility that the MSR has turned off.
    Unavailable {
        /// [`crate::msr::FP`], [`crate::msr::VEC`] or [`crate::msr::VSX`].
        facility: u64,
    },
}
