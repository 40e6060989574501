//! Arithmetic, logic, rotates and shifts.
//!
//! The 64-bit model computes whole registers even in 32-bit mode. For the 32-bit model each result
//! comes from a 32-bit operation, which clears the high word.

use okvm_x86_asm::{
    Alu, Condition, Operand, RAX, RCX, RDX, Reg, Scan, Shift,
    Size::{self, Byte, Dword, Qword, Word},
    Unary,
};

use super::Emitter;
use crate::translator::context::{CA, CA32};
use crate::translator::mode::ones;
use crate::translator::step::{Addition, CarryIn, Count, Guest, Source, Value};

impl Emitter<'_> {
    pub(super) fn compute(&mut self, to: Guest, value: Value, needs_carry: bool) {
        let size = self.mode.register_size();
        let reg = self.host_or(to, RAX);
        let result = match value {
            Value::Copy(Source::Const(value)) => return self.write_constant(to, value),
            Value::Copy(Source::Reg(from)) if size == Qword && from == to => return,
            Value::Copy(Source::Reg(from)) if size == Qword => self.read(from, reg),
            Value::Copy(from) => {
                self.fetch(size, reg, from);
                reg
            }
            Value::Alu(alu, a, b) => self.binary(alu, to, a, b),
            Value::WithComplement(alu, a, b) => {
                let reg = self.result_reg(to, Source::Reg(a));
                self.fetch_operand(size, reg, b);
                self.asm.unary(size, Unary::Not, reg);
                self.asm.alu(size, alu, reg, self.place(a));
                reg
            }
            Value::Complemented(Alu::Or, a, b) if a == b => self.unary(Unary::Not, reg, a),
            Value::Complemented(alu, a, b) => {
                let reg = self.binary(alu, to, a, Source::Reg(b));
                self.asm.unary(size, Unary::Not, reg);
                reg
            }
            Value::Negated(a) => self.unary(Unary::Neg, reg, a),
            Value::Carrying(addition) => self.carrying(addition, needs_carry),
            Value::Product(size, a, b) => self.product(size, to, a, b),
            Value::ProductPlus(a, b, c) => {
                self.asm.mov(Qword, RAX, self.place(a));
                self.asm.multiply(Qword, RAX, self.place(b));
                self.asm.alu(Qword, Alu::Add, RAX, self.place(c));
                RAX
            }
            Value::HighProduct { size, is_signed, a, b } => {
                self.high_product(size, is_signed, a, b)
            }
            Value::Quotient { size, is_signed, is_remainder, a, b } => {
                self.quotient(size, is_signed, is_remainder, a, b)
            }
            Value::Extended(from_size, a, shift) => {
                self.asm.sign_extend(size, from_size, reg, self.place(a));
                self.shift_by(size, Shift::Left, reg, shift);
                reg
            }
            Value::Counted(count, size, a) => self.count_bits(count, size, a),
            Value::Rotated { size, a, count, mask, inserts: false } => {
                self.rotate(size, reg, a, count, mask)
            }
            Value::Rotated { size: from_size, a, count, mask, inserts: true } => {
                self.rotate(from_size, RAX, a, count, mask);
                let kept = !mask & ones(size);
                if let Operand::Reg(reg) = self.place(to) {
                    self.masked(reg, reg.into(), kept);
                    self.asm.alu(size, Alu::Or, reg, RAX);
                    return;
                }
                self.asm.set(RCX, kept as i64);
                self.asm.alu(size, Alu::And, RCX, self.place(to));
                self.asm.alu(size, Alu::Or, RAX, RCX);
                RAX
            }
            Value::Shifted(shift, size, a, count) => self.shift(shift, size, reg, a, count),
            Value::ShiftedAlgebraic(size, a, count) => {
                self.shift_algebraic(size, reg, a, count, needs_carry)
            }
            Value::Selected(bit, a, b) => {
                let is_set = self.condition(bit);
                let reg = self.result_reg(to, Source::Reg(b));
                self.fetch(Qword, reg, a);
                self.asm.mov_if(Qword, is_set.not(), reg, self.place(b));
                reg
            }
            Value::Fields(fields) => {
                self.read_fields(fields);
                RAX
            }
            Value::Sign(field) => {
                self.read_sign(field);
                RAX
            }
        };
        self.write(to, result);
    }

    fn unary(&mut self, unary: Unary, to: Reg, a: Guest) -> Reg {
        self.fetch_operand(self.mode.register_size(), to, a);
        self.asm.unary(self.mode.register_size(), unary, to);
        to
    }

    /// `to`, which does not hold `b`, gets a sum.
    pub(super) fn sum(&mut self, size: Size, to: Reg, a: Guest, b: Source) {
        let host = |guest| match self.place(guest) {
            Operand::Reg(reg) => Some(reg),
            Operand::Memory(_) => None,
        };
        match (host(a).filter(|&a| a != to), b) {
            (_, Source::Const(0)) => self.fetch(size, to, Source::Reg(a)),
            (Some(a), Source::Const(b)) => self.asm.lea(size, to, Operand::at(a, b as i32)),
            (Some(a), Source::Reg(b)) if host(b).is_some() => {
                self.asm.lea(size, to, Operand::indexed(a, self.host_or(b, RAX), 0));
            }
            _ => {
                self.fetch_operand(size, to, a);
                self.alu(size, Alu::Add, to, b);
            }
        }
    }

    fn binary(&mut self, alu: Alu, to: Guest, a: Guest, b: Source) -> Reg {
        let size = self.mode.register_size();
        let is_swapped = b == Source::Reg(to) && alu != Alu::Sub;
        let (a, b) = if is_swapped { (to, Source::Reg(a)) } else { (a, b) };
        let reg = self.result_reg(to, b);
        match (alu, b) {
            (Alu::Add, _) => self.sum(size, reg, a, b),
            (Alu::And, Source::Const(mask)) => self.masked(reg, self.place(a), mask as u64),
            _ => {
                self.fetch_operand(size, reg, a);
                self.alu(size, alu, reg, b);
            }
        }
        reg
    }

    /// Adds in `to`, and leaves the carry in the host's.
    fn add_with_carry(&mut self, size: Size, to: Reg, addition: Addition) {
        let Addition { a, complements_a, b, carry_in } = addition;
        if complements_a && carry_in == CarryIn::One {
            self.fetch(size, to, b);
            self.asm.alu(size, Alu::Sub, to, self.place(a));
            return self.asm.complement_carry();
        }
        self.fetch_operand(size, to, a);
        if complements_a {
            self.asm.unary(size, Unary::Not, to);
        }
        if carry_in == CarryIn::Zero {
            return self.alu(size, Alu::Add, to, b);
        }
        self.asm.alu_with(Byte, Alu::Cmp, CA, 1);
        self.asm.complement_carry();
        self.alu(size, Alu::Adc, to, b);
    }

    fn carrying(&mut self, addition: Addition, needs_carry: bool) -> Reg {
        if needs_carry && self.mode.is_64_bit {
            self.add_with_carry(Dword, RCX, addition);
            self.asm.set_if(Condition::BELOW, CA32);
        }
        self.add_with_carry(self.mode.register_size(), RAX, addition);
        if needs_carry && self.mode.is_64_bit {
            self.asm.set_if(Condition::BELOW, CA);
        } else if needs_carry {
            if self.mode.model.is_64_bit {
                self.add_with_carry(Dword, RCX, addition);
            }
            self.asm.alu(Dword, Alu::Sbb, RCX, RCX);
            self.set_carries(RCX);
        }
        RAX
    }

    /// Sets CA, and CA32 if the model has it, from a register that is 0 or -1.
    fn set_carries(&mut self, from: Reg) {
        let bytes = [1, u8::from(self.mode.model.is_64_bit)];
        self.asm.alu_with(Dword, Alu::And, from, u16::from_le_bytes(bytes).into());
        self.asm.store(Word, CA, from);
    }

    fn product(&mut self, size: Size, to: Guest, a: Guest, b: Source) -> Reg {
        let (reg, register_size) = (self.result_reg(to, b), self.mode.register_size());
        match b {
            Source::Const(b) => self.asm.multiply_with(size, reg, self.place(a), b as i32),
            Source::Reg(b) if size == register_size => {
                self.fetch_operand(size, reg, a);
                self.asm.multiply(size, reg, self.place(b));
            }
            Source::Reg(b) => {
                self.asm.sign_extend(Qword, size, RCX, self.place(b));
                self.asm.sign_extend(Qword, size, reg, self.place(a));
                self.asm.multiply(Qword, reg, RCX);
            }
        }
        reg
    }

    fn high_product(&mut self, size: Size, is_signed: bool, a: Guest, b: Guest) -> Reg {
        for (reg, guest) in [(RAX, a), (RCX, b)] {
            if is_signed {
                self.asm.sign_extend(Qword, size, reg, self.place(guest));
            } else {
                self.asm.mov(size, reg, self.place(guest));
            }
        }
        if size == Dword {
            self.asm.multiply(Qword, RAX, RCX);
            self.asm.shift(Qword, Shift::Right, RAX, Some(32));
        } else {
            self.asm.push(RDX);
            self.asm.unary(Qword, if is_signed { Unary::Imul } else { Unary::Mul }, RCX);
            self.asm.mov(Qword, RAX, RDX);
            self.asm.pop(RDX);
        }
        RAX
    }

    /// The divisors at which the host could trap, 0 and -1, are left to the interpreter.
    fn quotient(
        &mut self,
        size: Size,
        is_signed: bool,
        is_remainder: bool,
        a: Guest,
        b: Guest,
    ) -> Reg {
        self.asm.mov(size, RCX, self.place(b));
        self.asm.lea(size, RAX, Operand::at(RCX, is_signed.into()));
        self.asm.alu_with(size, Alu::Cmp, RAX, is_signed.into());
        self.interpret_if(Condition::ABOVE.not());
        self.asm.mov(size, RAX, self.place(a));
        self.asm.push(RDX);
        if is_signed {
            self.asm.extend_dividend(size);
        } else {
            self.asm.set(RDX, 0);
        }
        self.asm.unary(size, if is_signed { Unary::Idiv } else { Unary::Div }, RCX);
        match (is_remainder, is_signed) {
            (true, true) => self.asm.sign_extend(Qword, size, RAX, RDX),
            (true, false) => self.asm.mov(size, RAX, RDX),
            (false, _) => {}
        }
        self.asm.pop(RDX);
        RAX
    }

    fn count_bits(&mut self, count: Count, size: Size, a: Guest) -> Reg {
        let (bits, from) = (i64::from(size.bits()), self.place(a));
        match count {
            Count::LeadingZeros if self.extensions.lzcnt => {
                self.asm.scan(size, Scan::Lzcnt, RAX, from);
            }
            Count::LeadingZeros => {
                self.asm.set(RCX, 2 * bits - 1);
                self.asm.scan(size, Scan::Bsr, RAX, from);
                self.asm.mov_if(Dword, Condition::EQUAL, RAX, RCX);
                self.asm.alu_with(Dword, Alu::Xor, RAX, bits as i32 - 1);
            }
            Count::TrailingZeros => {
                self.asm.set(RCX, bits);
                self.asm.scan(size, Scan::Bsf, RAX, from);
                self.asm.mov_if(Dword, Condition::EQUAL, RAX, RCX);
            }
            Count::Ones if !self.extensions.popcnt => self.interpret(),
            Count::Ones if size == Qword => self.asm.scan(size, Scan::Popcnt, RAX, from),
            Count::Ones => {
                self.asm.mov(Qword, RCX, from);
                self.asm.scan(Dword, Scan::Popcnt, RAX, RCX);
                self.asm.shift(Qword, Shift::Right, RCX, Some(32));
                self.asm.scan(Dword, Scan::Popcnt, RCX, RCX);
                self.asm.shift(Qword, Shift::Left, RCX, Some(32));
                self.asm.alu(Qword, Alu::Or, RAX, RCX);
            }
        }
        RAX
    }

    fn shift_by(&mut self, size: Size, shift: Shift, reg: Reg, count: u8) {
        if count != 0 {
            self.asm.shift(size, shift, reg, Some(count));
        }
    }

    fn rotate(&mut self, size: Size, to: Reg, a: Guest, count: Source, mask: u64) -> Reg {
        let all = ones(size);
        let (shift, count, needs_mask) = match count {
            Source::Const(0) if mask <= all => {
                self.masked(to, self.place(a), mask);
                return to;
            }
            Source::Const(n @ 1..) if mask == all << n & all => (Shift::Left, Some(n as u8), false),
            Source::Const(n @ 1..) if mask == all >> (size.bits() - n as u8) => {
                (Shift::Right, Some(size.bits() - n as u8), false)
            }
            Source::Const(n) => (Shift::Rotate, Some(n as u8), mask != all),
            Source::Reg(count) => {
                self.asm.mov(Dword, RCX, self.place(count));
                (Shift::Rotate, None, mask != all)
            }
        };
        match count {
            Some(0) => self.fetch(size, to, Source::Reg(a)),
            Some(n) if shift == Shift::Rotate && self.extensions.rorx => {
                self.asm.rotate_right_into(size, to, self.place(a), size.bits() - n);
            }
            Some(_) => {
                self.fetch_operand(size, to, a);
                self.asm.shift(size, shift, to, count);
            }
            // A rotation by zero is not relied on to clear the high word.
            None => {
                self.fetch(size, to, Source::Reg(a));
                self.asm.shift(size, shift, to, None);
            }
        }
        if mask > all {
            // The ISA has a rotated word in both halves.
            self.asm.mov(Dword, RCX, to);
            self.asm.shift(Qword, Shift::Left, RCX, Some(32));
            self.asm.alu(Qword, Alu::Or, to, RCX);
        }
        if needs_mask {
            self.masked(to, to.into(), mask);
        }
        to
    }

    /// The count has one bit more than the host takes for `size`.
    fn shift(&mut self, shift: Shift, size: Size, to: Reg, a: Guest, count: Guest) -> Reg {
        self.asm.mov(Dword, RCX, self.place(count));
        if (size, shift) == (Dword, Shift::Right) {
            self.fetch(Dword, to, Source::Reg(a));
        } else {
            self.fetch_operand(size, to, a);
        }
        self.asm.shift(Qword, shift, to, None);
        if size == Qword {
            self.asm.test_with(Byte, RCX, 64);
            self.asm.set(RCX, 0);
            self.asm.mov_if(Qword, Condition::EQUAL.not(), to, RCX);
        } else if shift == Shift::Left {
            self.asm.zero_extend(Dword, to, to);
        }
        to
    }

    fn shift_algebraic(
        &mut self,
        size: Size,
        to: Reg,
        a: Guest,
        count: Source,
        needs_carry: bool,
    ) -> Reg {
        let from = self.place(a);
        let count = match count {
            Source::Const(count) => Some(count as u8),
            Source::Reg(count) => {
                self.asm.mov(Dword, RCX, self.place(count));
                if size == Qword {
                    self.asm.test_with(Byte, RCX, 64);
                    self.interpret_if(Condition::EQUAL.not());
                }
                None
            }
        };
        if needs_carry {
            // RAX gets the bits that are lost, and then all ones if the number is negative too.
            match count {
                Some(count) if count < 32 => self.masked(RAX, from, (1 << count) - 1),
                _ => {
                    self.asm.set(RAX, -1);
                    self.asm.shift(Qword, Shift::Left, RAX, count);
                    self.asm.unary(Qword, Unary::Not, RAX);
                    self.asm.alu(size, Alu::And, RAX, from);
                }
            }
            self.asm.unary(Qword, Unary::Neg, RAX);
            self.asm.alu(size, Alu::Sbb, RAX, RAX);
            self.asm.alu(size, Alu::And, RAX, from);
            self.asm.shift(size, Shift::Signed, RAX, Some(size.bits() - 1));
            self.set_carries(RAX);
        }
        self.asm.sign_extend(Qword, size, to, from);
        self.asm.shift(Qword, Shift::Signed, to, count);
        if !self.mode.model.is_64_bit {
            self.asm.zero_extend(Dword, to, to);
        }
        to
    }
}
