//! The machine state register and the special-purpose registers (Book III, 3.3 and 4.4).

use core::mem;

use super::{Interpreter, LOW_WORD, Result, Stopped};
use crate::decode::{Instruction, Needs};
use crate::operand::{ML, RS, RT, SPR};
use crate::{Stop, msr, xer};

/// The numbers of special-purpose registers.
pub mod spr {
    pub const XER: u64 = 1;
    pub const LR: u64 = 8;
    pub const CTR: u64 = 9;
    pub const DSISR: u64 = 18;
    pub const DAR: u64 = 19;
    pub const DEC: u64 = 22;
    pub const SDR1: u64 = 25;
    pub const SRR0: u64 = 26;
    pub const SRR1: u64 = 27;
    pub const VRSAVE: u64 = 256;
    pub const USER_SPRG3: u64 = 259;
    pub const TB: u64 = 268;
    pub const TBU: u64 = 269;
    pub const SPRG0: u64 = 272;
    pub const SPRG3: u64 = 275;
    pub const PVR: u64 = 287;
    pub const IBAT0U: u64 = 528;
    pub const DBAT0U: u64 = 536;
    pub const DBAT3L: u64 = 543;
    pub const TAR: u64 = 815;
    pub const HID0: u64 = 1008;
    pub const HID1: u64 = 1009;
    /// Set in the number of each privileged one.
    pub const PRIVILEGED: u64 = 16;
}

/// The bits that `rfi` takes from SRR1.
const RFI_BITS: u64 = 0x87c0_ff73;
/// The bits of SRR1 that tell an interrupt's cause, which `rfid` does not take.
const CAUSE_BITS: u64 = 0x783f_0000;

/// A special-purpose register that holds what is written to it.
enum Storage<'a> {
    Doubleword(&'a mut u64),
    Word(&'a mut u32),
}

impl Interpreter<'_> {
    fn storage(&mut self, number: u64) -> Option<Storage<'_>> {
        use Storage::{Doubleword, Word};
        let r = &mut *self.r;
        Some(match (number, self.model.is_64_bit) {
            (spr::DSISR, _) => Word(&mut r.dsisr),
            (spr::DAR, _) => Doubleword(&mut r.dar),
            (spr::SRR0, _) => Doubleword(&mut r.srr0),
            (spr::SRR1, _) => Doubleword(&mut r.srr1),
            (spr::VRSAVE, _) => Word(&mut r.vrsave),
            (spr::SPRG0..=spr::SPRG3, _) => Doubleword(&mut r.sprg[(number - spr::SPRG0) as usize]),
            (spr::TAR, true) => Doubleword(&mut r.tar),
            (spr::SDR1, false) => Word(&mut r.sdr1),
            (spr::IBAT0U..=spr::DBAT3L, false) => {
                let bats = if number < spr::DBAT0U { &mut r.ibat } else { &mut r.dbat };
                let bat = &mut bats[number as usize / 2 % 4];
                Word(if number & 1 == 0 { &mut bat.upper } else { &mut bat.lower })
            }
            (spr::HID0..=spr::HID1, false) => Word(&mut r.hid[(number - spr::HID0) as usize]),
            _ => return None,
        })
    }

    fn permitted_spr(&mut self, i: Instruction) -> Result<u64> {
        if i.get(SPR) & spr::PRIVILEGED != 0 {
            self.permit(i, Needs::PRIVILEGED)?;
        }
        Ok(i.get(SPR))
    }

    #[inline(always)]
    pub fn move_from_spr(&mut self, i: Instruction) -> Result {
        let value = match i.get(SPR) {
            spr::LR => self.r.lr,
            spr::CTR => self.r.ctr,
            _ => self.read_rare_spr(i)?,
        };
        self.set(i, RT, value);
        Ok(())
    }

    #[inline(never)]
    fn read_rare_spr(&mut self, i: Instruction) -> Result<u64> {
        Ok(match self.permitted_spr(i)? {
            spr::XER => self.r.xer.into(),
            spr::DEC => self.r.decrementer_expiry.wrapping_sub(self.bus.time_base()) & LOW_WORD,
            spr::TB => self.bus.time_base(),
            spr::TBU => self.bus.time_base() >> 32,
            spr::PVR => self.model.pvr.into(),
            spr::USER_SPRG3 if self.model.is_64_bit => self.r.sprg[3],
            number => match self.storage(number) {
                Some(Storage::Doubleword(value)) => *value,
                Some(Storage::Word(value)) => (*value).into(),
                None => return Err(self.stop(Stop::Spr { number: number as u16, write: false })),
            },
        })
    }

    #[inline(always)]
    pub fn move_to_spr(&mut self, i: Instruction, pc: u64) -> Result {
        let value = self.gpr(i, RS) & self.register_mask;
        match i.get(SPR) {
            spr::LR => self.r.lr = value,
            spr::CTR => self.r.ctr = value,
            _ => self.write_rare_spr(i, value, pc)?,
        }
        Ok(())
    }

    #[inline(never)]
    fn write_rare_spr(&mut self, i: Instruction, value: u64, pc: u64) -> Result {
        match self.permitted_spr(i)? {
            spr::XER => {
                // ISA 3.0 has every bit from OV32 down.
                let low = if self.model.is_64_bit { 2 * xer::OV32 - 1 } else { xer::BYTE_COUNT };
                self.r.xer = value as u32 & (xer::SO | xer::OV | xer::CA | low);
            }
            spr::DEC => {
                self.r.decrementer_expiry = self.bus.time_base().wrapping_add(value & LOW_WORD);
            }
            number => match self.storage(number) {
                Some(Storage::Doubleword(register)) => *register = value,
                Some(Storage::Word(register)) => {
                    let has_changed = mem::replace(register, value as u32) != value as u32;
                    if has_changed && matches!(number, spr::SDR1 | spr::IBAT0U..=spr::DBAT3L) {
                        return Err(self.translation_changed(pc, self.r.msr, pc.wrapping_add(4)));
                    }
                }
                None => return Err(self.stop(Stop::Spr { number: number as u16, write: true })),
            },
        }
        Ok(())
    }

    pub fn move_to_segment(&mut self, i: Instruction, number: u64, pc: u64) -> Result {
        let value = self.gpr(i, RS) as u32;
        if mem::replace(&mut self.r.sr[number as usize], value) != value {
            return Err(self.translation_changed(pc, self.r.msr, pc.wrapping_add(4)));
        }
        Ok(())
    }

    /// Ends the run at `next`, with the instruction at `from` complete.
    fn translation_changed(&mut self, from: u64, msr: u64, next: u64) -> Stopped {
        self.r.pc = next & self.mode_mask;
        self.stop(Stop::Translation { from, msr })
    }

    pub fn move_from_time_base(&mut self, i: Instruction) -> Result {
        self.require(i, matches!(i.get(SPR), spr::TB | spr::TBU))?;
        self.read_rare_spr(i).map(|value| self.set(i, RT, value))
    }

    /// `mtmsr` and `mtmsrd`, which reach the bits in `width`.
    #[inline(never)]
    pub fn move_to_msr(&mut self, i: Instruction, pc: u64, width: u64) -> Result<u64> {
        self.require(i, !i.has(ML) || self.model.is_64_bit)?;
        let value = self.gpr(i, RS);
        let (value, bits) = if i.has(ML) {
            (value, msr::EE | msr::RI)
        } else if self.model.is_64_bit {
            (with_problem_state(value), width & !(msr::HV | msr::ME | msr::LE))
        } else {
            (value, width)
        };
        self.change_msr(i, value, bits, pc, pc.wrapping_add(4))
    }

    /// `rfi` on the 32-bit model, and `rfid` on the other.
    #[inline(never)]
    pub fn return_from_interrupt(&mut self, i: Instruction, pc: u64) -> Result<u64> {
        let (value, bits) = if !self.model.is_64_bit {
            (self.r.srr1, RFI_BITS)
        } else if self.r.msr & msr::HV != 0 {
            (with_problem_state(self.r.srr1), !CAUSE_BITS)
        } else {
            (with_problem_state(self.r.srr1), !(CAUSE_BITS | msr::HV | msr::ME))
        };
        self.has_branched = true;
        self.change_msr(i, value, bits, pc, self.r.srr0 & !3)
    }

    /// Copies `bits` of `value` to the MSR, and goes on at `next`.
    fn change_msr(
        &mut self,
        i: Instruction,
        value: u64,
        bits: u64,
        pc: u64,
        next: u64,
    ) -> Result<u64> {
        let changed = (self.r.msr ^ value) & bits;
        // The 32-bit processors' little-endian mode changes addresses, and not the order of bytes.
        let order = if self.model.is_64_bit { 0 } else { msr::LE };
        if changed & value & (msr::SE | msr::BE | msr::POW | order) != 0 {
            return Err(self.stop(Stop::Unmodelled { word: i.word }));
        }
        self.r.msr ^= changed;
        self.enter_mode();
        let deciding = if self.r.msr & msr::TRANSLATION == 0 { 0 } else { msr::PR };
        if changed & (msr::TRANSLATION | deciding) != 0 {
            return Err(self.translation_changed(pc, self.r.msr ^ changed, next));
        }
        Ok(next)
    }
}

/// On the 64-bit model, problem state brings interrupts and translation with it.
fn with_problem_state(value: u64) -> u64 {
    if value & msr::PR != 0 { value | msr::EE | msr::TRANSLATION } else { value }
}
