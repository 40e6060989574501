//! The condition register.
//!
//! A comparison writes no code at first: it is pending. A branch on it compares and jumps, and an
//! exit names it. Its field is stored only if it is still needed when the comparison's registers
//! change, another field is set, or paths meet.

use okvm_x86_asm::{
    Alu, Condition, Operand, RAX, RCX, Shift,
    Size::{Byte, Dword, Qword},
    Unary,
};

use super::Emitter;
use crate::translator::context::{IF_EQUAL, IF_GREATER, IF_LESS, cr_field};
use crate::translator::step::{ALL_FIELDS, Comparison, CrBit, Flags, Guest, Source, Step, Value};

/// The condition for LT, GT or EQ, once the host has made the comparison.
fn host_condition(comparison: Comparison, mask: u8) -> Option<Condition> {
    match (mask, comparison.is_signed) {
        (CrBit::LT, true) => Some(Condition::LESS),
        (CrBit::LT, false) => Some(Condition::BELOW),
        (CrBit::GT, true) => Some(Condition::GREATER),
        (CrBit::GT, false) => Some(Condition::ABOVE),
        (CrBit::EQ, _) => Some(Condition::EQUAL),
        _ => None,
    }
}

/// The numbers of the fields that an FXM operand selects.
fn selected(fields: u8) -> impl Iterator<Item = u8> {
    (0..8).filter(move |field| fields << field & 0x80 != 0)
}

impl Emitter<'_> {
    /// Stores the pending field if `step` would lose it, and it is needed. Tells whether nothing
    /// is pending after the step but its own comparison.
    pub(super) fn prepare_for(&mut self, step: &Step, live_after: Flags) -> bool {
        let Some(pending) = self.state.pending else { return true };
        if step.needs_stored_fields() {
            self.settle(ALL_FIELDS);
            return true;
        }
        let is_lost = step.defines() & ALL_FIELDS != 0 || step.writes() & pending.operands() != 0;
        if is_lost {
            self.settle(live_after & !step.defines());
        }
        is_lost
    }

    /// Brings the state up to date after a step that is no branch.
    pub(super) fn note_effects(&mut self, step: &Step, ends_pending: bool) {
        if ends_pending {
            self.state.pending = None;
        }
        let keeps_flags = matches!(
            step,
            Step::Compute { value: Value::Copy(_) | Value::Selected(..), records: false, .. }
        );
        if !keeps_flags {
            self.state.flags = None;
        }
        match *step {
            Step::Compare(comparison) => self.state.pending = Some(comparison),
            Step::Compute { to, records: true, .. } => {
                self.state.pending = Some(Comparison {
                    field: 0,
                    is_wide: self.mode.is_64_bit,
                    is_signed: true,
                    a: to,
                    b: 0,
                    is_immediate: true,
                });
            }
            _ => {}
        }
    }

    /// Stores the pending field, if it is among `needed`.
    pub(super) fn settle(&mut self, needed: Flags) {
        let Some(pending) = self.state.pending.take_if(|pending| needed >> pending.field & 1 != 0)
        else {
            return;
        };
        self.compare(pending);
        self.asm.mov(Dword, RAX, IF_EQUAL);
        for (mask, value) in [(CrBit::LT, IF_LESS), (CrBit::GT, IF_GREATER)] {
            if let Some(condition) = host_condition(pending, mask) {
                self.asm.mov_if(Dword, condition, RAX, value);
            }
        }
        self.asm.store(Byte, cr_field(pending.field), RAX);
    }

    /// Sets the host's flags.
    fn compare(&mut self, comparison: Comparison) {
        if self.state.flags.replace(comparison) == Some(comparison) {
            return;
        }
        let size = if comparison.is_wide { Qword } else { Dword };
        match (self.place(comparison.a), comparison.second()) {
            (Operand::Reg(a), Source::Const(0)) => self.asm.test(size, a, a),
            (a, Source::Const(b)) => self.asm.alu_with(size, Alu::Cmp, a, b as i32),
            (Operand::Reg(a), b) => self.alu(size, Alu::Cmp, a, b),
            (a, Source::Reg(b)) => {
                let b = self.read(b, RAX);
                self.asm.alu_to(size, Alu::Cmp, a, b);
            }
        }
    }

    /// Sets the host's flags, and gives the condition that holds if `bit` is set.
    pub(super) fn condition(&mut self, bit: CrBit) -> Condition {
        let mut known = [self.state.flags, self.state.pending].into_iter().flatten();
        if let Some(comparison) = known.find(|comparison| comparison.field == bit.field())
            && let Some(condition) = host_condition(comparison, bit.mask())
        {
            self.compare(comparison);
            return condition;
        }
        self.settle(1 << bit.field());
        self.test_stored(bit)
    }

    fn test_stored(&mut self, bit: CrBit) -> Condition {
        self.asm.test_with(Byte, cr_field(bit.field()), bit.mask().into());
        self.state.flags = None;
        Condition::EQUAL.not()
    }

    pub(super) fn cr_logic(&mut self, table: u8, [to, a, b]: [CrBit; 3]) {
        // CL gets the place of the result in the table, and AL that result.
        for (bit, reg) in [(a, RCX), (b, RAX)] {
            let is_set = self.test_stored(bit);
            self.asm.set_if(is_set, reg);
        }
        self.asm.alu(Byte, Alu::Add, RCX, RCX);
        self.asm.alu(Byte, Alu::Add, RCX, RAX);
        self.asm.set(RAX, i64::from(table) * i64::from(to.mask()));
        self.asm.shift(Dword, Shift::Right, RAX, None);
        self.asm.alu_with(Dword, Alu::And, RAX, to.mask().into());
        self.asm.alu_with(Byte, Alu::And, cr_field(to.field()), !i32::from(to.mask()));
        self.asm.alu_to(Byte, Alu::Or, cr_field(to.field()), RAX);
    }

    pub(super) fn move_field(&mut self, to: u8, from: u8) {
        self.asm.zero_extend(Byte, RAX, cr_field(from));
        self.asm.store(Byte, cr_field(to), RAX);
    }

    pub(super) fn set_fields(&mut self, fields: u8, from: Guest) {
        for field in selected(fields) {
            self.asm.mov(Dword, RAX, self.place(from));
            self.asm.shift(Dword, Shift::Right, RAX, Some(28 - 4 * field));
            self.asm.alu_with(Dword, Alu::And, RAX, 15);
            self.asm.store(Byte, cr_field(field), RAX);
        }
    }

    /// RAX gets the selected fields, each in its place.
    pub(super) fn read_fields(&mut self, fields: u8) {
        self.asm.set(RAX, 0);
        for field in selected(fields) {
            self.asm.zero_extend(Byte, RCX, cr_field(field));
            self.asm.shift(Dword, Shift::Left, RCX, Some(28 - 4 * field));
            self.asm.alu(Dword, Alu::Or, RAX, RCX);
        }
    }

    /// RAX gets -1 for a field with LT, or else its GT.
    pub(super) fn read_sign(&mut self, field: u8) {
        self.asm.zero_extend(Byte, RAX, cr_field(field));
        self.asm.shift(Dword, Shift::Right, RAX, Some(2));
        self.asm.mov(Dword, RCX, RAX);
        self.asm.shift(Dword, Shift::Right, RCX, Some(1));
        self.asm.unary(Qword, Unary::Neg, RCX);
        self.asm.alu(Qword, Alu::Or, RAX, RCX);
    }
}
