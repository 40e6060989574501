//! The edge between Rust and generated code.
//!
//! Generated code calls nothing. For whatever it cannot do, it leaves with the processor's exact
//! state, and says why. RAX and RCX are its scratch registers; `allocation` has the others.

#![allow(unsafe_code, reason = "this module runs generated code")]

use alloc::vec::Vec;
use core::arch::x86_64::__cpuid;
use core::cell::Cell;
use core::cmp::Ordering;
use core::mem::offset_of;

use okvm_x86_asm::{
    Assembler, Operand, R12, R13, R14, R15, RAX, RBP, RBX, RCX, RDI, RDX, RSI, Reg, Size::Qword,
};

use super::allocation::Allocation;
use super::arena::{CODE, Pointer};
use super::cache::Cache;
use super::step::{Comparison, CrBit, Guest, Source};
use crate::{Bus, GUARD_BLOCK, Model, Processor, Registers, xer};

/// Points into the [`Context`], where a short displacement reaches every general-purpose register.
pub const CONTEXT: Reg = RBP;
/// The address of the client's RAM.
pub const RAM: Reg = R14;
/// The instructions that are left of a [`SLICE`]. It counts them, and bounds a run.
pub const BUDGET: Reg = R15;

/// About how many instructions run between two looks at the attention flag.
const SLICE: i64 = 1 << 15;
pub const ICBI_QUEUE: usize = 128;

const CENTRE: usize = offset_of!(Context, processor.registers.gpr) + 128;

const fn field(offset: usize) -> Operand {
    Operand::at(CONTEXT, offset as i32 - CENTRE as i32)
}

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
    budget: i64,
    ram: *mut u8,
    buckets: *const u8,
    passes: *const Cell<u8>,
    /// From here on, an address may be another name for one that code was made from.
    plain_end: u64,
    /// Cache blocks that no code was made from.
    gap_start: u64,
    gap_size: u64,
    /// The `icbi` instructions in that gap, which the bus has yet to be told of.
    icbi_count: usize,
    icbi_blocks: [u64; ICBI_QUEUE],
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

impl Exit {
    /// Where in the arena the code is that leaves.
    pub fn offset(self) -> usize {
        CODE + 128 * (self as usize + 1)
    }
}

pub const SHARED_BYTES: usize = 512;

#[repr(C)]
struct Reply {
    place: u64,
    exit: Exit,
}

/// The way in, which takes the context, the code and its key; and the ways out.
pub fn shared_code() -> Vec<u8> {
    const CALLEE_SAVED: [Reg; 6] = [RBX, RBP, R12, R13, R14, R15];
    let budget = field(offset_of!(Context, budget));
    let mut asm = Assembler::default();
    CALLEE_SAVED.into_iter().for_each(|reg| asm.push(reg));
    asm.lea(Qword, CONTEXT, Operand::at(RDI, CENTRE as i32));
    asm.mov(Qword, RAM, field(offset_of!(Context, ram)));
    asm.mov(Qword, BUDGET, budget);
    asm.mov(Qword, RCX, RSI);
    asm.mov(Qword, RAX, RDX);
    Allocation::STANDARD.load(&mut asm);
    asm.jump_indirect(RCX);
    for exit in [Exit::Jump, Exit::Interpret, Exit::Bulk] {
        asm.bytes.resize(exit.offset() - CODE, 0xcc);
        Allocation::STANDARD.store(&mut asm);
        asm.store(Qword, budget, BUDGET);
        asm.set(RDX, exit as i64);
        CALLEE_SAVED.into_iter().rev().for_each(|reg| asm.pop(reg));
        asm.ret();
    }
    asm.bytes.resize(SHARED_BYTES, 0xcc);
    asm.bytes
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

    /// Runs the cache's code for `key`, if it has any. That code was made for RAM of this size.
    pub fn enter(
        &mut self,
        cache: &Cache,
        key: u64,
        ram: &mut [u8],
        bus: &mut dyn Bus,
        passes: Option<&[Cell<u8>]>,
    ) -> Option<Exit> {
        let code = cache.arena.address(cache.find(key)?);
        let passes = passes.unwrap_or_default();
        assert_eq!(ram.len(), cache.ram_size);
        assert!(!cache.is_guarded || passes.len() >= ram.len().div_ceil(GUARD_BLOCK as usize));
        self.passes = passes.as_ptr();
        self.spread_flags();
        let block = u64::from(Model::MAX_CACHE_BLOCK_SIZE);
        self.gap_start = cache.gap().start.next_multiple_of(block);
        let gap_end = cache.gap().end.min(self.plain_end);
        self.gap_size = (gap_end / block * block).saturating_sub(self.gap_start);
        self.buckets = cache.arena.address(Pointer::Bucket(0).offset());
        (self.budget, self.ram) = (SLICE, ram.as_mut_ptr());

        type WayIn = extern "sysv64" fn(*mut Context, *const u8, u64) -> Reply;
        // SAFETY: an arena exists only with a permit to run it, and its code starts with
        // `shared_code`, which keeps this convention. Generated code touches only the context,
        // `ram`, whose size it was made for, and the passes of that. It jumps only within the arena.
        let way_in = unsafe { core::mem::transmute::<*const u8, WayIn>(cache.arena.address(CODE)) };
        let Reply { place, exit } = way_in(self, code, key);

        let instructions = &mut self.processor.instructions;
        *instructions = instructions.wrapping_add_signed(SLICE - self.budget);
        self.processor.registers.pc = match exit {
            Exit::Jump => place & !3,
            Exit::Interpret | Exit::Bulk => {
                if let Some(comparison) = Comparison::unpack((place >> 32) as u32) {
                    self.compare(comparison);
                }
                u64::from(place as u32)
            }
        };
        self.gather_flags();
        let blocks = &self.icbi_blocks[..core::mem::take(&mut self.icbi_count)];
        blocks.iter().for_each(|&block| bus.icbi(block));
        Some(exit)
    }

    fn spread_flags(&mut self) {
        let r = &self.processor.registers;
        self.fields = core::array::from_fn(|n| (r.cr >> (28 - 4 * n)) as u8 & 15);
        self.carries = [xer::CA, xer::CA32].map(|bit| u8::from(r.xer & bit != 0));
        self.orders = [CrBit::LT, CrBit::EQ, CrBit::GT].map(|bit| u32::from(bit) | r.xer >> 31);
    }

    fn gather_flags(&mut self) {
        let r = &mut self.processor.registers;
        r.cr = self.fields.iter().fold(0, |all, &field| all << 4 | u32::from(field));
        let [ca, ca32] = self.carries.map(u32::from);
        r.xer = r.xer & !(xer::CA | xer::CA32) | (ca * xer::CA) | (ca32 * xer::CA32);
    }

    fn compare(&mut self, comparison: Comparison) {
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

/// The instructions that generated code may use beyond those of every x86-64.
#[derive(Clone, Copy, Default)]
pub struct Extensions {
    pub movbe: bool,
    pub popcnt: bool,
    pub lzcnt: bool,
    pub rorx: bool,
}

impl Extensions {
    #[allow(unused_unsafe, reason = "older compilers take `__cpuid` as unsafe")]
    pub fn of_host() -> Self {
        // SAFETY: every x86-64 has `cpuid`, which takes any leaf.
        let leaf = |number| unsafe { __cpuid(number) };
        let (basic, extended) = (leaf(1).ecx, leaf(0x8000_0001).ecx);
        Self {
            movbe: basic >> 22 & 1 != 0,
            popcnt: basic >> 23 & 1 != 0,
            lzcnt: extended >> 5 & 1 != 0,
            rorx: leaf(0).eax >= 7 && leaf(7).ebx >> 8 & 1 != 0,
        }
    }
}
