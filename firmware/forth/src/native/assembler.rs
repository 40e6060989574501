//! The few x86-64 instructions that generated code is made of. Operands have 64 bits unless a
//! method says otherwise.

use alloc::vec::Vec;

use super::step::Test;
use crate::{Cell, Width};

/// A general register, by its number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Reg(pub(super) u8);

pub(super) const RAX: Reg = Reg(0);
pub(super) const RCX: Reg = Reg(1);
pub(super) const RDX: Reg = Reg(2);
pub(super) const RBX: Reg = Reg(3);
pub(super) const RSP: Reg = Reg(4);
pub(super) const RBP: Reg = Reg(5);
pub(super) const RSI: Reg = Reg(6);
pub(super) const RDI: Reg = Reg(7);

/// A register, or the memory at a register plus an offset.
#[derive(Clone, Copy)]
pub(super) enum Operand {
    Reg(Reg),
    At(Reg, i32),
}

impl From<Reg> for Operand {
    fn from(reg: Reg) -> Self {
        Self::Reg(reg)
    }
}

/// The instructions of the first opcode group, by their number in it.
#[derive(Clone, Copy)]
pub(super) enum Alu {
    Add = 0,
    Or = 1,
    Sbb = 3,
    And = 4,
    Sub = 5,
    Xor = 6,
    Cmp = 7,
}

/// The shifts, likewise.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shift {
    Left = 4,
    Right = 5,
    Signed = 7,
}

/// Makes addresses 32 bits wide, which keeps them in the window.
const SHORT_ADDRESS: u8 = 0x67;

#[derive(Default)]
pub(super) struct Assembler {
    pub(super) bytes: Vec<u8>,
}

impl Assembler {
    pub(super) fn here(&self) -> usize {
        self.bytes.len()
    }

    pub(super) fn raw(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// Always has a REX prefix, which also makes every register's low byte reachable.
    fn encode(&mut self, wide: bool, opcode: &[u8], field: u8, operand: Operand) {
        let (Operand::Reg(Reg(base)) | Operand::At(Reg(base), _)) = operand;
        self.raw(&[0x40 | u8::from(wide) << 3 | field >> 3 << 2 | base >> 3]);
        self.raw(opcode);
        let fields = (field & 7) << 3 | base & 7;
        let Operand::At(_, offset) = operand else { return self.raw(&[0xc0 | fields]) };
        let short = i8::try_from(offset).is_ok();
        self.raw(&[if short { 0x40 } else { 0x80 } | fields]);
        if base & 7 == RSP.0 {
            self.raw(&[0x24]);
        }
        self.raw(&offset.to_le_bytes()[..if short { 1 } else { 4 }]);
    }

    pub(super) fn mov(&mut self, to: Reg, from: impl Into<Operand>) {
        match from.into() {
            Operand::Reg(from) if from == to => {}
            from => self.encode(true, &[0x8b], to.0, from),
        }
    }

    pub(super) fn store(&mut self, to: Operand, from: Reg) {
        self.encode(true, &[0x89], from.0, to);
    }

    /// Leaves the flags alone. A large number on its way to memory passes through RAX.
    pub(super) fn set(&mut self, to: impl Into<Operand>, value: Cell) {
        match (to.into(), i32::try_from(value)) {
            (to, Ok(value)) => {
                self.encode(true, &[0xc7], 0, to);
                self.raw(&value.to_le_bytes());
            }
            (Operand::Reg(Reg(to)), Err(_)) => {
                self.raw(&[0x48 | to >> 3, 0xb8 | to & 7]);
                self.raw(&value.to_le_bytes());
            }
            (to, Err(_)) => {
                self.set(RAX, value);
                self.store(to, RAX);
            }
        }
    }

    pub(super) fn lea(&mut self, to: Reg, base: Reg, offset: i32) {
        self.encode(true, &[0x8d], to.0, Operand::At(base, offset));
    }

    pub(super) fn alu(&mut self, alu: Alu, to: Reg, from: impl Into<Operand>) {
        self.encode(true, &[(alu as u8) << 3 | 3], to.0, from.into());
    }

    pub(super) fn alu_with(&mut self, alu: Alu, to: Reg, value: i32) {
        let short = i8::try_from(value).is_ok();
        self.encode(true, &[if short { 0x83 } else { 0x81 }], alu as u8, to.into());
        self.raw(&value.to_le_bytes()[..if short { 1 } else { 4 }]);
    }

    pub(super) fn multiply(&mut self, to: Reg, by: Reg) {
        self.encode(true, &[0x0f, 0xaf], to.0, by.into());
    }

    /// Shifts by a count below 64, or by CL.
    pub(super) fn shift(&mut self, shift: Shift, reg: Reg, count: Option<u8>) {
        self.encode(true, &[if count.is_some() { 0xc1 } else { 0xd3 }], shift as u8, reg.into());
        self.bytes.extend(count);
    }

    /// Extends the low 32 bits.
    pub(super) fn extend(&mut self, to: Reg, from: Reg, signed: bool) {
        self.encode(signed, &[if signed { 0x63 } else { 0x8b }], to.0, from.into());
    }

    /// Makes a Forth flag of the processor's flags.
    pub(super) fn flag(&mut self, test: Test, to: Reg) {
        self.encode(false, &[0x0f, 0x90 | test.0], 0, RAX.into());
        self.encode(false, &[0x0f, 0xb6], to.0, RAX.into());
        self.encode(true, &[0xf7], 3, to.into());
    }

    /// Reverses the low bytes of a register, and clears the others.
    pub(super) fn reverse(&mut self, reg: Reg, width: Width) {
        self.raw(&[0x48 | reg.0 >> 3, 0x0f, 0xc8 | reg.0 & 7]);
        if width != Width::Octlet {
            self.shift(Shift::Right, reg, Some(64 - 8 * width as u8));
        }
    }

    /// Compares the byte at an address with zero.
    pub(super) fn test_byte(&mut self, address: Reg) {
        self.encode(false, &[0x80], Alu::Cmp as u8, Operand::At(address, 0));
        self.raw(&[0]);
    }

    /// One read of the window, with no sign.
    pub(super) fn load_window(&mut self, to: Reg, address: Reg, width: Width) {
        let opcode: &[u8] = match width {
            Width::Byte => &[0x0f, 0xb6],
            Width::Doublet => &[0x0f, 0xb7],
            Width::Quadlet | Width::Octlet => &[0x8b],
        };
        self.raw(&[SHORT_ADDRESS]);
        self.encode(width == Width::Octlet, opcode, to.0, Operand::At(address, 0));
    }

    /// One write to the window.
    pub(super) fn store_window(&mut self, address: Reg, from: Reg, width: Width) {
        self.raw(if width == Width::Doublet { &[SHORT_ADDRESS, 0x66] } else { &[SHORT_ADDRESS] });
        let opcode = if width == Width::Byte { 0x88 } else { 0x89 };
        self.encode(width == Width::Octlet, &[opcode], from.0, Operand::At(address, 0));
    }

    pub(super) fn push(&mut self, reg: Reg) {
        self.raw(&[0x40 | reg.0 >> 3, 0x50 | reg.0 & 7]);
    }

    pub(super) fn pop(&mut self, reg: Reg) {
        self.raw(&[0x40 | reg.0 >> 3, 0x58 | reg.0 & 7]);
    }

    pub(super) fn call_indirect(&mut self, target: impl Into<Operand>) {
        self.encode(false, &[0xff], 2, target.into());
    }

    pub(super) fn ret(&mut self) {
        self.raw(&[0xc3]);
    }

    /// A call, whose target [`Self::aim`] sets. Gives its end.
    pub(super) fn call(&mut self) -> usize {
        self.raw(&[0xe8, 0, 0, 0, 0]);
        self.here()
    }

    /// A jump, likewise.
    pub(super) fn jump(&mut self, test: Option<Test>) -> usize {
        match test {
            Some(test) => self.raw(&[0x0f, 0x80 | test.0, 0, 0, 0, 0]),
            None => self.raw(&[0xe9, 0, 0, 0, 0]),
        }
        self.here()
    }

    /// Sets the target of the jump or call that ends at `end`. It may lie before these bytes.
    pub(super) fn aim(&mut self, end: usize, target: isize) {
        self.bytes[end - 4..end].copy_from_slice(&((target - end as isize) as i32).to_le_bytes());
    }

    /// Pads with instructions that do nothing, up to a multiple of 16 bytes.
    pub(super) fn align(&mut self) {
        const NOPS: [&[u8]; 4] =
            [&[0x90], &[0x66, 0x90], &[0x0f, 0x1f, 0x40, 0], &[0x0f, 0x1f, 0x84, 0, 0, 0, 0, 0]];
        let gap = self.here().wrapping_neg();
        NOPS.into_iter().filter(|nop| gap & nop.len() != 0).for_each(|nop| self.raw(nop));
    }
}
