//! Gives each instruction its [`Step`]. What is rare, privileged or invalid is left to the
//! interpreter.

mod vector;

use okvm_x86_asm::{
    Alu, Shift,
    Size::{self, Byte, Dword, Qword, Word},
};

use super::mode::{Mode, ones};
use super::step::{
    Access, Addition, Address, Branch, CarryIn, Comparison, Count, CrBit, Destination, Direction,
    Guest,
    Source::{self, Const, Reg},
    Step, Test, Value,
};
use crate::decode::{Instruction, Needs};
use crate::interpreter::{bits::mask, branch::bo, system::spr};
use crate::operand::*;
use crate::table::Op;

/// The step for `word` at `address`, and the set of registers that it names.
pub fn lower(word: u32, address: u64, mode: Mode) -> (Step, u64) {
    let Some(i) = Instruction::decode(word) else { return (Step::Interpret { returns: false }, 0) };
    let lowering = Lowering { i, address, mode };
    match lowering.step() {
        Some(step) => (step, lowering.registers(&step)),
        None => (Step::Interpret { returns: !matches!(i.op, Op::Sc | Op::Rfi | Op::Rfid) }, 0),
    }
}

#[derive(Clone, Copy)]
struct Lowering {
    i: Instruction,
    address: u64,
    mode: Mode,
}

impl Lowering {
    #[inline(always)]
    fn number(self, operand: Operand) -> u8 {
        self.i.get(operand) as u8
    }

    #[inline(always)]
    fn reg(self, operand: Operand) -> Guest {
        Guest(self.number(operand))
    }

    #[inline(always)]
    fn constant(self, operand: Operand) -> Source {
        Const(self.i.get(operand) as i64)
    }

    /// (RA|0).
    fn base(self) -> Option<Guest> {
        self.i.has(RA).then(|| self.reg(RA))
    }

    fn registers(self, step: &Step) -> u64 {
        let named = self.i.row().operands.iter().map(|&operand| match operand {
            Operand::Gpr(at) => 1 << (self.i.word >> at & 31),
            Operand::GprOrZero | Operand::Displaced(_) => self.base().map_or(0, Guest::bit),
            _ => 0,
        });
        let counts = matches!(step, Step::Branch(Branch { test: Test::Count { .. }, .. }));
        named.fold(if counts { Guest::CTR.bit() } else { 0 }, |all, bit| all | bit)
    }

    fn step(self) -> Option<Step> {
        let Self { i, mode, .. } = self;
        let needs = i.row().needs;
        let is_lacking = needs.has(Needs::POWER) && !mode.model.is_64_bit;
        if is_lacking || needs.has(Needs::CLASSIC.and(Needs::PRIVILEGED)) {
            return None;
        }
        if let Some(facility) = i.facility(needs) {
            return self.vector(facility);
        }
        self.access()
            .or_else(|| self.arithmetic())
            .or_else(|| self.logic())
            .or_else(|| self.condition())
            .or_else(|| self.control())
    }

    fn compute(self, to: Operand, value: Value) -> Option<Step> {
        let Self { i, .. } = self;
        // A suffix's bit is set only if the row has that suffix, or uses the bit for another thing.
        let has = |suffix| i.has(suffix) && i.row().operands.contains(&suffix);
        let records = has(DOT) || matches!(i.op, Op::AddicDot | Op::AndiDot | Op::AndisDot);
        (!has(OE)).then_some(Step::Compute { to: self.reg(to), value, records })
    }

    /// The instructions that set RT.
    fn arithmetic(self) -> Option<Step> {
        use CarryIn::{Carry, One, Zero};
        let (i, a, b) = (self.i, self.reg(RA), self.reg(RB));
        let add = |n: u64| match self.base() {
            Some(a) => Value::Alu(Alu::Add, a, Const(n as i64)),
            None => Value::Copy(Const(n as i64)),
        };
        let sum = |b, carry_in| Value::Carrying(Addition { a, complements_a: false, b, carry_in });
        let difference =
            |b, carry_in| Value::Carrying(Addition { a, complements_a: true, b, carry_in });
        let high = |size, is_signed| Value::HighProduct { size, is_signed, a, b };
        let divide =
            |size, is_signed, is_remainder| Value::Quotient { size, is_signed, is_remainder, a, b };
        let value = match i.op {
            Op::Addi => add(i.get(SI)),
            Op::Addis => add(i.get(SI) << 16),
            Op::Add => Value::Alu(Alu::Add, a, Reg(b)),
            Op::Subf => Value::Alu(Alu::Sub, b, Reg(a)),
            Op::Neg => Value::Negated(a),
            Op::Addic | Op::AddicDot => sum(self.constant(SI), Zero),
            Op::Addc => sum(Reg(b), Zero),
            Op::Adde => sum(Reg(b), Carry),
            Op::Addme => sum(Const(-1), Carry),
            Op::Addze => sum(Const(0), Carry),
            Op::Subfic => difference(self.constant(SI), One),
            Op::Subfc => difference(Reg(b), One),
            Op::Subfe => difference(Reg(b), Carry),
            Op::Subfme => difference(Const(-1), Carry),
            Op::Subfze => difference(Const(0), Carry),
            Op::Mulli => Value::Product(self.mode.register_size(), a, self.constant(SI)),
            Op::Mullw => Value::Product(Dword, a, Reg(b)),
            Op::Mulld => Value::Product(Qword, a, Reg(b)),
            Op::Maddld => Value::ProductPlus(a, b, self.reg(RC)),
            Op::Mulhw => high(Dword, true),
            Op::Mulhwu => high(Dword, false),
            Op::Mulhd => high(Qword, true),
            Op::Mulhdu => high(Qword, false),
            Op::Divw => divide(Dword, true, false),
            Op::Divwu => divide(Dword, false, false),
            Op::Divd => divide(Qword, true, false),
            Op::Divdu => divide(Qword, false, false),
            Op::Modsw => divide(Dword, true, true),
            Op::Moduw => divide(Dword, false, true),
            Op::Modsd => divide(Qword, true, true),
            Op::Modud => divide(Qword, false, true),
            Op::Isel => {
                Value::Selected(CrBit(self.number(BC)), self.base().map_or(Const(0), Reg), b)
            }
            Op::Setb => Value::Sign(self.number(BFA)),
            Op::Mfcr => Value::Fields(0xff),
            Op::Mfocrf => Value::Fields(self.number(FXM)),
            Op::Mfspr => Value::Copy(Reg(self.special()?)),
            _ => return None,
        };
        self.compute(RT, value)
    }

    fn special(self) -> Option<Guest> {
        match self.i.get(SPR) {
            spr::LR => Some(Guest::LR),
            spr::CTR => Some(Guest::CTR),
            _ => None,
        }
    }

    /// The instructions that set RA.
    fn logic(self) -> Option<Step> {
        let (i, s, b) = (self.i, self.reg(RS), self.reg(RB));
        let immediate = |alu, shift: u8| Value::Alu(alu, s, Const((i.get(UI) << shift) as i64));
        let rotate = |size, count, mask: u64| Value::Rotated {
            size,
            a: s,
            count,
            mask: mask & ones(self.mode.register_size()),
            inserts: matches!(i.op, Op::Rlwimi | Op::Rldimi),
        };
        let word_mask = || mask(i.get(MB) + 32, i.get(ME) + 32);
        let value = match i.op {
            Op::Or if s == b => Value::Copy(Reg(s)),
            Op::Ori if !i.has(UI) => Value::Copy(Reg(s)),
            Op::AndiDot => immediate(Alu::And, 0),
            Op::AndisDot => immediate(Alu::And, 16),
            Op::Ori => immediate(Alu::Or, 0),
            Op::Oris => immediate(Alu::Or, 16),
            Op::Xori => immediate(Alu::Xor, 0),
            Op::Xoris => immediate(Alu::Xor, 16),
            Op::And => Value::Alu(Alu::And, s, Reg(b)),
            Op::Or => Value::Alu(Alu::Or, s, Reg(b)),
            Op::Xor => Value::Alu(Alu::Xor, s, Reg(b)),
            Op::Andc => Value::WithComplement(Alu::And, s, b),
            Op::Orc => Value::WithComplement(Alu::Or, s, b),
            Op::Eqv => Value::Complemented(Alu::Xor, s, b),
            Op::Nand => Value::Complemented(Alu::And, s, b),
            Op::Nor => Value::Complemented(Alu::Or, s, b),
            Op::Extsb => Value::Extended(Byte, s, 0),
            Op::Extsh => Value::Extended(Word, s, 0),
            Op::Extsw => Value::Extended(Dword, s, 0),
            Op::Extswsli => Value::Extended(Dword, s, self.number(SH6)),
            Op::Cntlzw => Value::Counted(Count::LeadingZeros, Dword, s),
            Op::Cntlzd => Value::Counted(Count::LeadingZeros, Qword, s),
            Op::Cnttzw => Value::Counted(Count::TrailingZeros, Dword, s),
            Op::Cnttzd => Value::Counted(Count::TrailingZeros, Qword, s),
            Op::Popcntw => Value::Counted(Count::Ones, Dword, s),
            Op::Popcntd => Value::Counted(Count::Ones, Qword, s),
            Op::Rlwinm | Op::Rlwimi => rotate(Dword, self.constant(SH), word_mask()),
            Op::Rlwnm => rotate(Dword, Reg(b), word_mask()),
            Op::Rldicl => rotate(Qword, self.constant(SH6), mask(i.get(M6), 63)),
            Op::Rldicr => rotate(Qword, self.constant(SH6), mask(0, i.get(M6))),
            Op::Rldic | Op::Rldimi => {
                rotate(Qword, self.constant(SH6), mask(i.get(M6), 63 - i.get(SH6)))
            }
            Op::Rldcl => rotate(Qword, Reg(b), mask(i.get(M6), 63)),
            Op::Rldcr => rotate(Qword, Reg(b), mask(0, i.get(M6))),
            Op::Slw => Value::Shifted(Shift::Left, Dword, s, b),
            Op::Srw => Value::Shifted(Shift::Right, Dword, s, b),
            Op::Sld => Value::Shifted(Shift::Left, Qword, s, b),
            Op::Srd => Value::Shifted(Shift::Right, Qword, s, b),
            Op::Sraw => Value::ShiftedAlgebraic(Dword, s, Reg(b)),
            Op::Srawi => Value::ShiftedAlgebraic(Dword, s, self.constant(SH)),
            Op::Srad => Value::ShiftedAlgebraic(Qword, s, Reg(b)),
            Op::Sradi => Value::ShiftedAlgebraic(Qword, s, self.constant(SH6)),
            _ => return None,
        };
        self.compute(RA, value)
    }

    /// The instructions that set only CR.
    fn condition(self) -> Option<Step> {
        let i = self.i;
        let logic = |table| Step::CrLogic(table, [BT, BA, BB].map(|bit| CrBit(self.number(bit))));
        Some(match i.op {
            Op::Cmp | Op::Cmpi | Op::Cmpl | Op::Cmpli => {
                let is_immediate = matches!(i.op, Op::Cmpi | Op::Cmpli);
                Step::Compare(Comparison {
                    field: self.number(BF),
                    is_wide: i.has(L) && self.mode.model.is_64_bit,
                    is_signed: matches!(i.op, Op::Cmp | Op::Cmpi),
                    a: self.reg(RA),
                    b: if is_immediate { i.get(UI) } else { i.get(RB) } as u16,
                    is_immediate,
                })
            }
            Op::Crand => logic(0b1000),
            Op::Crandc => logic(0b0100),
            Op::Creqv => logic(0b1001),
            Op::Crnand => logic(0b0111),
            Op::Crnor => logic(0b0001),
            Op::Cror => logic(0b1110),
            Op::Crorc => logic(0b1101),
            Op::Crxor => logic(0b0110),
            Op::Mcrf => Step::MoveField { to: self.number(BF), from: self.number(BFA) },
            Op::Mtcrf | Op::Mtocrf => Step::SetFields(self.number(FXM), self.reg(RS)),
            _ => return None,
        })
    }

    fn indexed(self) -> Address {
        Address { base: self.base(), offset: Reg(self.reg(RB)) }
    }

    fn displaced(self, displacement: Operand) -> Address {
        Address { base: self.base(), offset: self.constant(displacement) }
    }

    fn access(self) -> Option<Step> {
        use Direction::{Load, Store};
        use Op::*;
        let op = self.i.op;
        let (direction, size): (_, Size) = match op {
            Lbz | Lbzx | Lbzu | Lbzux => (Load, Byte),
            Lhz | Lhzx | Lhzu | Lhzux | Lha | Lhax | Lhau | Lhaux | Lhbrx => (Load, Word),
            Lwz | Lwzx | Lwzu | Lwzux | Lwa | Lwax | Lwaux | Lwbrx => (Load, Dword),
            Ld | Ldx | Ldu | Ldux | Ldbrx => (Load, Qword),
            Stb | Stbx | Stbu | Stbux => (Store, Byte),
            Sth | Sthx | Sthu | Sthux | Sthbrx => (Store, Word),
            Stw | Stwx | Stwu | Stwux | Stwbrx => (Store, Dword),
            Std | Stdx | Stdu | Stdux | Stdbrx => (Store, Qword),
            _ => return None,
        };
        let address = match self.i.row().operands {
            [_, displacement] => self.displaced(*displacement),
            _ => self.indexed(),
        };
        let updates = matches!(op, Lbzu | Lbzux | Lhzu | Lhzux | Lhau | Lhaux | Lwzu | Lwzux)
            || matches!(op, Lwaux | Ldu | Ldux | Stbu | Stbux | Sthu | Sthux | Stwu | Stwux)
            || matches!(op, Stdu | Stdux);
        let data = self.reg(RT);
        if updates && address.base.is_none_or(|base| direction == Load && base == data) {
            return None;
        }
        let is_reversed = matches!(op, Lhbrx | Lwbrx | Ldbrx | Sthbrx | Stwbrx | Stdbrx);
        Some(Step::Access(Access {
            direction,
            data,
            address,
            size,
            is_big_endian: self.mode.is_little_endian == is_reversed,
            is_signed: matches!(op, Lha | Lhax | Lhau | Lhaux | Lwa | Lwax | Lwaux),
            updates,
        }))
    }

    /// Branches, and what else fits no other group.
    fn control(self) -> Option<Step> {
        let Self { i, address, mode } = self;
        let relative = |to| Destination::Address(mode.wrap(i.target(to, address)));
        Some(match i.op {
            Op::B => {
                Step::Branch(Branch { test: Test::Always, to: relative(LI), links: i.has(LK) })
            }
            Op::Bc => self.branch_if(relative(BD))?,
            Op::Bclr => self.branch_if(Destination::Reg(Guest::LR))?,
            Op::Bcctr if i.get(BO) & bo::IGNORES_CTR != 0 => {
                self.branch_if(Destination::Reg(Guest::CTR))?
            }
            Op::Mtspr => {
                let value = Value::Copy(Reg(self.reg(RS)));
                Step::Compute { to: self.special()?, value, records: false }
            }
            Op::Lmw if !mode.is_little_endian && i.get(RA) < i.get(RT) => {
                Step::Multiple(Direction::Load, self.reg(RT), self.displaced(D))
            }
            Op::Stmw if !mode.is_little_endian => {
                Step::Multiple(Direction::Store, self.reg(RS), self.displaced(D))
            }
            Op::Icbi => Step::Icbi(self.indexed()),
            Op::Sync | Op::Isync | Op::Eieio => Step::Nothing,
            Op::Dcbt | Op::Dcbtst | Op::Dcbst | Op::Dcbf | Op::Icbt => Step::Nothing,
            _ => return None,
        })
    }

    fn branch_if(self, to: Destination) -> Option<Step> {
        let has = |bit| self.i.get(BO) & bit != 0;
        let links = self.i.has(LK);
        let test = match (has(bo::IGNORES_CR), has(bo::IGNORES_CTR), links) {
            (true, true, _) => Test::Always,
            (true, false, false) => Test::Count { is_zero: has(bo::IF_ZERO) },
            (false, true, false) => {
                Test::Bit { bit: CrBit(self.number(BI)), is_set: has(bo::IF_TRUE) }
            }
            _ => return None,
        };
        Some(Step::Branch(Branch { test, to, links }))
    }
}
