//! The state that generated code works on, and where it finds each part.
//!
//! Generated code calls nothing. For whatever it cannot do, it leaves with the processor's exact
//! state, and says why. RAX and RCX are its scratch registers; `allocation` has the others.

use core::cell::Cell;
use core::cmp::Ordering;
use core::mem::offset_of;

use okvm_x86_asm::{Operand, R14, R15, RBP, Reg};

use super::step::{Comparison, CrBit, Guest, Source};
use crate::{Processor, Registers, xer};

/// Points into the [`Context`], where a short displacement reaches every general-purpose register.
pub const CONTEXT: Reg = RBP;
/// The address of the client's RAM.
pub const RAM: Reg = R14;
/// The instructions that are left of a slice. It counts them, and bounds a run.
pub const BUDGET: Reg = R15;

pub const ICBI_QUEUE: usize = 128;

/// Where in the [`Context`] [`CONTEXT`] points.
pub const CENTRE: usize = offset_of!(Context, processor.registers.gpr) + 128;

const fn field(offset: usize) -> Operand {
    Operand::at(CONTEXT, offset as i32 - CENTRE as i32)
}

pub const RAM_POINTER: Operand = field(offset_of!(Context, ram));
pub const SAVED_BUDGET: Operand = field(offset_of!(Context, budget));
pub const MSR: Operand = field(offset_of!(Context, processor.registers.msr));
pub const CA: Operand = field(offset_of!(Context, carries));
pub const CA32: Operand = field(offset_of!(Context, carries) + 1);
pub const IF_LESS: Operand = field(offset_of!(Context, orders));
pub const IF_EQUAL: Operand = field(offset_of!(Context, orders) + 4);
pub const IF_GREATER: Operand = field(offset_of!(Context, orders) + 8);
pub const BUCKET_POINTERS: Operand = field(offset_of!(Context, buckets));
pub const PASSES: Operand = field(offset_of!(Context, passes));
pub const GAP_START: Operand = field(offset_of!(Context, gap_start));
pub const GAP_SIZE: Operand = field(offset_of!(Context, gap_size));
pub const ICBI_COUNT: Operand = field(offset_of!(Context, icbi_count));
/// The displacement from [`CONTEXT`] of the queue of `icbi` blocks.
pub const ICBI_BLOCKS: i32 = offset_of!(Context, icbi_blocks) as i32 - CENTRE as i32;

/// Where a register is while no host register holds it.
pub fn home(guest: Guest) -> Operand {
    const REGISTERS: usize = offset_of!(Context, processor.registers);
    let n = usize::from(guest.0);
    let vsr_and_half = n.checked_sub(Guest::COUNT).map(|n| (n / 2 % 64, n % 2));
    field(
        REGISTERS
            + match (guest, vsr_and_half) {
                (Guest::LR, _) => offset_of!(Registers, lr),
                (Guest::CTR, _) => offset_of!(Registers, ctr),
                (_, None) => offset_of!(Registers, gpr) + 8 * n,
                (_, Some((vsr @ ..32, 0))) => offset_of!(Registers, fpr) + 8 * vsr,
                (_, Some((vsr @ ..32, _))) => offset_of!(Registers, vsr_low) + 8 * vsr,
                (_, Some((vsr, half))) => {
                    offset_of!(Registers, vr) + 16 * (vsr - 32) + 8 * (1 - half)
                }
            },
    )
}

/// The byte that holds a field of CR.
pub fn cr_field(number: u8) -> Operand {
    field(offset_of!(Context, fields) + usize::from(number % 8))
}

/// All that generated code reads and writes, besides RAM.
#[repr(C)]
pub struct Context {
    pub processor: Processor,
    /// CR, in a form that is quick to change.
    fields: [u8; 8],
    /// CA and CA32 likewise, each 0 or 1.
    carries: [u8; 2],
    /// A field's value for less, equal and greater. Generated code never changes their XER.SO.
    orders: [u32; 3],
    pub budget: i64,
    pub ram: *mut u8,
    pub buckets: *const u8,
    pub passes: *const Cell<u8>,
    /// From here on, an address may be another name for one that code was made from.
    pub plain_end: u64,
    /// Cache blocks that no code was made from.
    pub gap_start: u64,
    pub gap_size: u64,
    /// The `icbi` instructions in that gap, which the bus has yet to be told of.
    pub icbi_count: usize,
    pub icbi_blocks: [u64; ICBI_QUEUE],
}

/// Why generated code leaves. RAX has the key of a jump, or else an instruction's address with a
/// packed [`Comparison`] above it that CR still lacks.
#[derive(Clone, Copy)]
#[repr(u64)]
pub enum Exit {
    /// The key has no code, or the budget is spent.
    Jump,
    /// The interpreter is to run the instruction.
    Interpret,
    /// The instruction counts a bulk loop with far to go.
    Bulk,
}

impl Context {
    pub fn new(processor: Processor, plain_end: u64) -> Self {
        Self {
            processor,
            plain_end,
            fields: [0; 8],
            carries: [0; 2],
            orders: [0; 3],
            budget: 0,
            ram: core::ptr::null_mut(),
            buckets: core::ptr::null(),
            passes: core::ptr::null(),
            gap_start: 0,
            gap_size: 0,
            icbi_count: 0,
            icbi_blocks: [0; ICBI_QUEUE],
        }
    }

    pub fn spread_flags(&mut self) {
        let r = &self.processor.registers;
        self.fields = core::array::from_fn(|n| (r.cr >> (28 - 4 * n)) as u8 & 15);
        self.carries = [xer::CA, xer::CA32].map(|bit| u8::from(r.xer & bit != 0));
        self.orders = [CrBit::LT, CrBit::EQ, CrBit::GT].map(|bit| u32::from(bit) | r.xer >> 31);
    }

    pub fn gather_flags(&mut self) {
        let r = &mut self.processor.registers;
        r.cr = self.fields.iter().fold(0, |all, &field| all << 4 | u32::from(field));
        let [ca, ca32] = self.carries.map(u32::from);
        r.xer = r.xer & !(xer::CA | xer::CA32) | (ca * xer::CA) | (ca32 * xer::CA32);
    }

    pub fn compare(&mut self, comparison: Comparison) {
        let value = |source| {
            let value = match source {
                Source::Reg(Guest(n)) => self.processor.registers.gpr[usize::from(n)],
                Source::Const(value) => value as u64,
            };
            let value = if comparison.is_wide { value } else { value << 32 };
            value ^ u64::from(comparison.is_signed) << 63
        };
        let [less, equal, greater] = self.orders;
        self.fields[usize::from(comparison.field)] =
            match value(Source::Reg(comparison.a)).cmp(&value(comparison.second())) {
                Ordering::Less => less,
                Ordering::Equal => equal,
                Ordering::Greater => greater,
            } as u8;
    }
}
