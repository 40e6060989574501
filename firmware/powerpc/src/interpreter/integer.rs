//! Fixed-point arithmetic, and what it leaves in CR and XER (Book I, 3.3.9 to 3.3.14).
//!
//! Where the ISA leaves a result or its high word undefined, it is zero here.

use super::bits::{cr_mask, exts};
use super::{Interpreter, LOW_WORD, Result};
use crate::decode::Instruction;
use crate::operand::{BA, BB, BF, BT, DOT, FXM, L, OE, Operand, RA, RB, RC, RS, RT, TO};
use crate::{Stop, xer};

/// A sum, with its carries and overflows as each mode sees them.
struct Sum {
    value: u64,
    carry: Flag,
    overflow: Flag,
}

#[derive(Clone, Copy)]
struct Flag {
    of_64: bool,
    of_32: bool,
}

impl Flag {
    #[inline(always)]
    fn both(is_set: bool) -> Self {
        Self { of_64: is_set, of_32: is_set }
    }
}

#[inline(always)]
fn sum(a: u64, b: u64, carry_in: bool) -> Sum {
    let wide = u128::from(a) + u128::from(b) + u128::from(carry_in);
    let value = wide as u64;
    let overflows = (a ^ value) & (b ^ value);
    Sum {
        value,
        carry: Flag { of_64: wide >> 64 != 0, of_32: (a ^ b ^ value) >> 32 & 1 != 0 },
        overflow: Flag { of_64: overflows >> 63 != 0, of_32: overflows >> 31 & 1 != 0 },
    }
}

impl Interpreter<'_> {
    /// Sets CA and CA32, or OV and OV32.
    #[inline(always)]
    fn set_flag(&mut self, bit: u32, bit_32: u32, flag: Flag) {
        let of_mode = if self.mode_mask == LOW_WORD { flag.of_32 } else { flag.of_64 };
        let of_32 = flag.of_32 & self.model.is_64_bit;
        self.r.xer &= !(bit | bit_32);
        self.r.xer |= (u32::from(of_mode) * bit) | (u32::from(of_32) * bit_32);
    }

    #[inline(always)]
    pub fn carry(&self) -> bool {
        self.r.xer & xer::CA != 0
    }

    /// LT, GT or EQ, and SO.
    #[inline(always)]
    fn order<T: Ord>(&self, a: T, b: T) -> u32 {
        let order = if a < b { 8 } else { 2 + 2 * u32::from(a > b) };
        order | self.r.xer >> 31
    }

    /// Sets a register, and CR0 by its value.
    #[inline(always)]
    pub fn set_and_record(&mut self, i: Instruction, operand: Operand, value: u64) {
        self.set(i, operand, value);
        let value = if self.mode_mask == LOW_WORD { exts(value) } else { value };
        self.set_cr_field(0, self.order(value as i64, 0));
    }

    /// Sets a register, and CR0 if the instruction has Rc set.
    #[inline(always)]
    pub fn result(&mut self, i: Instruction, operand: Operand, value: u64) {
        if i.has(DOT) {
            self.set_and_record(i, operand, value);
        } else {
            self.set(i, operand, value);
        }
    }

    /// RA gets a function of RS and RB.
    #[inline(always)]
    pub fn logic(&mut self, i: Instruction, f: impl Fn(u64, u64) -> u64) {
        self.result(i, RA, f(self.gpr(i, RS), self.gpr(i, RB)));
    }

    /// RA gets the bits of `value` that `mask` selects, and keeps the others.
    #[inline(always)]
    pub fn insert(&mut self, i: Instruction, value: u64, mask: u64) {
        self.result(i, RA, value & mask | self.gpr(i, RA) & !mask);
    }

    #[inline(always)]
    fn arithmetic_result(&mut self, i: Instruction, value: u64, overflow: Flag) {
        if i.has(OE) {
            self.set_flag(xer::OV, xer::OV32, overflow);
            self.r.xer |= (self.r.xer & xer::OV) << 1;
        }
        self.result(i, RT, value);
    }

    #[inline(always)]
    pub fn add(&mut self, i: Instruction, a: u64, b: u64, carry_in: bool) {
        let sum = sum(a, b, carry_in);
        self.arithmetic_result(i, sum.value, sum.overflow);
    }

    #[inline(always)]
    pub fn add_carrying(&mut self, i: Instruction, a: u64, b: u64, carry_in: bool) {
        self.sum_carrying(a, b, carry_in);
        self.add(i, a, b, carry_in);
    }

    /// Sets the carry, and gives the sum.
    #[inline(always)]
    pub fn sum_carrying(&mut self, a: u64, b: u64, carry_in: bool) -> u64 {
        let sum = sum(a, b, carry_in);
        self.set_flag(xer::CA, xer::CA32, sum.carry);
        sum.value
    }

    /// `addex`, which carries through OV.
    pub fn add_through_overflow(&mut self, i: Instruction) {
        let sum = sum(self.gpr(i, RA), self.gpr(i, RB), self.r.xer & xer::OV != 0);
        self.set_flag(xer::OV, xer::OV32, sum.carry);
        self.set(i, RT, sum.value);
    }

    /// RT gets a function of RA and RB, which also says whether it overflowed.
    #[inline(always)]
    pub fn multiply(&mut self, i: Instruction, f: impl Fn(u64, u64) -> (i64, bool)) {
        let (value, overflow) = f(self.gpr(i, RA), self.gpr(i, RB));
        self.arithmetic_result(i, value as u64, Flag::both(overflow));
    }

    /// RT gets a function of RA and RB.
    #[inline(always)]
    pub fn compute(&mut self, i: Instruction, f: impl Fn(u64, u64) -> u64) {
        self.result(i, RT, f(self.gpr(i, RA), self.gpr(i, RB)));
    }

    /// RT gets a function of RA and RB, which gives nothing if it overflows.
    #[inline(always)]
    pub fn divide(&mut self, i: Instruction, f: impl Fn(u64, u64) -> Option<u64>) {
        let quotient = f(self.gpr(i, RA), self.gpr(i, RB));
        self.arithmetic_result(i, quotient.unwrap_or(0), Flag::both(quotient.is_none()));
    }

    /// As [`Self::divide`], for instructions with neither OE nor Rc.
    #[inline(always)]
    pub fn modulo(&mut self, i: Instruction, f: impl Fn(u64, u64) -> Option<u64>) {
        self.set(i, RT, f(self.gpr(i, RA), self.gpr(i, RB)).unwrap_or(0));
    }

    /// RA times RB plus RC, each widened by `extend`.
    #[inline(always)]
    pub fn multiply_add(&self, i: Instruction, extend: impl Fn(u64) -> u128) -> u128 {
        let [a, b, c] = [RA, RB, RC].map(|operand| extend(self.gpr(i, operand)));
        a.wrapping_mul(b).wrapping_add(c)
    }

    /// Shifts right by up to 127 bits. It carries if a negative number loses ones.
    #[inline(always)]
    pub fn shift_algebraic(&mut self, i: Instruction, value: u64, count: u64) {
        let lost = value & !u64::MAX.unbounded_shl(count as u32);
        self.set_flag(xer::CA, xer::CA32, Flag::both((value as i64) < 0 && lost != 0));
        self.result(i, RA, (value as i64 >> count.min(63)) as u64);
    }

    /// Compares RA with `b`, as doublewords if L is set. The 32-bit processors ignore L, and real
    /// programs count on that.
    #[inline(always)]
    pub fn compare(&mut self, i: Instruction, b: u64, is_signed: bool) {
        let unused = if i.has(L) && self.model.is_64_bit { 0 } else { 32 };
        let (a, b) = (self.gpr(i, RA) << unused, b << unused);
        let order = if is_signed { self.order(a as i64, b as i64) } else { self.order(a, b) };
        self.set_cr_field(i.get(BF), order);
    }

    /// `cmprb`: whether RA's low byte is in RB's first range or, if L is set, its second.
    pub fn compare_ranges(&mut self, i: Instruction) {
        let byte = self.gpr(i, RA) as u8;
        let [low, high, second_low, second_high] = (self.gpr(i, RB) as u32).to_le_bytes();
        let is_within =
            (low..=high).contains(&byte) || i.has(L) && (second_low..=second_high).contains(&byte);
        self.set_cr_field(i.get(BF), u32::from(is_within) << 2);
    }

    /// Traps if TO has the bit for how `a` and `b` compare. Words come with their signs extended,
    /// which keeps their unsigned order too.
    pub fn trap(&mut self, i: Instruction, a: u64, b: u64) -> Result {
        let holds = [(a as i64) < b as i64, a as i64 > b as i64, a == b, a < b, a > b];
        let conditions = holds.into_iter().fold(0, |all, bit| all << 1 | u64::from(bit));
        if conditions & i.get(TO) != 0 { Err(self.stop(Stop::Trap)) } else { Ok(()) }
    }

    /// The CR bit BT gets a function of the bits BA and BB.
    #[inline(always)]
    pub fn cr_logic(&mut self, i: Instruction, f: impl Fn(bool, bool) -> bool) {
        let value = f(self.cr_bit(i, BA), self.cr_bit(i, BB));
        let shift = 31 - i.get(BT);
        self.r.cr = self.r.cr & !(1 << shift) | u32::from(value) << shift;
    }

    /// `mtcrf` and `mtocrf`.
    #[inline(always)]
    pub fn move_to_cr(&mut self, i: Instruction) {
        let mask = cr_mask(i.get(FXM));
        self.r.cr = self.r.cr & !mask | self.gpr(i, RS) as u32 & mask;
    }

    /// The CR field BF gets these four bits of XER.
    pub fn move_xer_to_cr(&mut self, i: Instruction, bits: [u32; 4]) {
        let value = bits.iter().fold(0, |all, bit| all << 1 | u32::from(self.r.xer & bit != 0));
        self.set_cr_field(i.get(BF), value);
    }
}
