//! Every modelled instruction: its encoding, operands, needs and meaning.
//!
//! A row reads `Name "mnemonic" opcode, [operands] needs => meaning;`. Bits that are in no operand
//! must be as the opcode has them. In a meaning, `m` is the interpreter, `i` the instruction and
//! `pc` its address; a meaning that does not go on to the next instruction returns where it goes.

use crate::decode::{Instruction, Needs, Row, UNINDEXED_BITS, candidate, fixed_bits};
use crate::interpreter::bits::*;
use crate::interpreter::branch::bo;
use crate::interpreter::{Interpreter as I, Result};
use crate::operand::*;
use crate::{Stop, xer};

macro_rules! instructions {
    (
        |$m:ident, $i:ident, $pc:ident|
        $($name:ident $mnemonic:literal $opcode:expr, [$($operand:expr),*] $($needs:ident)*
            => $meaning:expr;)*
    ) => {
        /// The name of a row.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Op {
            $(#[doc = $mnemonic] $name,)*
        }

        /// The table, in the order of [`Op`].
        pub static ROWS: [Row; [$(Op::$name),*].len()] = [$(Row {
            op: Op::$name,
            mnemonic: $mnemonic,
            opcode: $opcode,
            fixed: fixed_bits(&[$($operand),*]),
            operands: &[$($operand),*],
            needs: Needs::ANY$(.and(Needs::$needs))*,
        }),*];

        /// Runs the instruction `word`, and gives the address of the next.
        #[inline(always)]
        #[allow(unreachable_code, clippy::diverging_sub_expression, reason = "a branch returns")]
        pub fn execute($m: &mut I<'_>, word: u32, $pc: u64) -> Result<u64> {
            let mut op = candidate(word).ok_or_else(|| $m.unknown(word))?;
            loop {
                match op {
                    $(Op::$name => {
                        const ROW: Row = ROWS[Op::$name as usize];
                        // The index has checked all the other bits.
                        if ROW.fixed & UNINDEXED_BITS == 0 || word & ROW.fixed == ROW.opcode {
                            let $i = Instruction { op: Op::$name, word };
                            $m.permit($i, ROW.needs)?;
                            let () = $meaning;
                            return Ok($pc.wrapping_add(4));
                        }
                    })*
                }
                op = $m.second_choice(word, op)?;
            }
        }
    };
}

/// A primary opcode, and the low bits of the word as they stand.
const fn op(primary: u32, low_bits: u32) -> u32 {
    primary << 26 | low_bits
}

/// A primary opcode alone.
const fn d(primary: u32) -> u32 {
    op(primary, 0)
}

/// A primary and an extended opcode, which ends one bit from the right.
const fn x(primary: u32, extended: u32) -> u32 {
    op(primary, extended << 1)
}

/// Tells `mfocrf` and `mtocrf` from `mfcr` and `mtcrf`.
const ONE_FIELD: u32 = 1 << 20;
const SIGN: u64 = 1 << 63;
const HIGH_WORD: u64 = !0 << 32;

instructions! {
    |m, i, pc|

    // Branches and system calls.
    B "b" d(18), [LI, LK, AA] => return Ok(m.branch(i, pc, i.target(LI, pc)));
    Bc "bc" d(16), [BO, BI, BD, LK, AA] => return Ok(m.branch_if(i, pc, i.target(BD, pc)));
    Bclr "bclr" x(19, 16), [BO, BI, BH, LK] => return Ok(m.branch_if(i, pc, m.r.lr));
    Bcctr "bcctr" x(19, 528), [BO, BI, BH, LK] => {
        m.require(i, i.get(BO) & bo::IGNORES_CTR != 0)?;
        return Ok(m.branch_if(i, pc, m.r.ctr));
    };
    Bctar "bctar" x(19, 560), [BO, BI, BH, LK] POWER => return Ok(m.branch_if(i, pc, m.r.tar));
    Sc "sc" op(17, 2), [LEV] => return Err(m.stop(Stop::SystemCall { level: i.get(LEV) as u8 }));
    Twi "twi" d(3), [TO, RA, SI] => m.trap(i, exts(m.gpr(i, RA)), i.get(SI))?;
    Tw "tw" x(31, 4), [TO, RA, RB] => m.trap(i, exts(m.gpr(i, RA)), exts(m.gpr(i, RB)))?;
    Tdi "tdi" d(2), [TO, RA, SI] POWER => m.trap(i, m.gpr(i, RA), i.get(SI))?;
    Td "td" x(31, 68), [TO, RA, RB] POWER => m.trap(i, m.gpr(i, RA), m.gpr(i, RB))?;

    // The condition register.
    Crand "crand" x(19, 257), [BT, BA, BB] => m.cr_logic(i, |a, b| a & b);
    Crandc "crandc" x(19, 129), [BT, BA, BB] => m.cr_logic(i, |a, b| a & !b);
    Creqv "creqv" x(19, 289), [BT, BA, BB] => m.cr_logic(i, |a, b| a == b);
    Crnand "crnand" x(19, 225), [BT, BA, BB] => m.cr_logic(i, |a, b| !(a & b));
    Crnor "crnor" x(19, 33), [BT, BA, BB] => m.cr_logic(i, |a, b| !(a | b));
    Cror "cror" x(19, 449), [BT, BA, BB] => m.cr_logic(i, |a, b| a | b);
    Crorc "crorc" x(19, 417), [BT, BA, BB] => m.cr_logic(i, |a, b| a | !b);
    Crxor "crxor" x(19, 193), [BT, BA, BB] => m.cr_logic(i, |a, b| a ^ b);
    Mcrf "mcrf" x(19, 0), [BF, BFA] => m.set_cr_field(i.get(BF), m.cr_field(i.get(BFA)));
    Mfcr "mfcr" x(31, 19), [RT] => m.set(i, RT, m.r.cr.into());
    Mfocrf "mfocrf" x(31, 19) | ONE_FIELD, [RT, FXM]
        => m.set(i, RT, (m.r.cr & cr_mask(i.get(FXM))).into());
    Mtcrf "mtcrf" x(31, 144), [FXM, RS] => m.move_to_cr(i);
    Mtocrf "mtocrf" x(31, 144) | ONE_FIELD, [FXM, RS] => m.move_to_cr(i);
    Mcrxr "mcrxr" x(31, 512), [BF] => {
        m.move_xer_to_cr(i, [xer::SO, xer::OV, xer::CA, 0]);
        m.r.xer &= !(xer::SO | xer::OV | xer::CA);
    };
    Mcrxrx "mcrxrx" x(31, 576), [BF] POWER
        => m.move_xer_to_cr(i, [xer::OV, xer::OV32, xer::CA, xer::CA32]);
    Setb "setb" x(31, 128), [RT, BFA] POWER
        => m.set(i, RT, match m.cr_field(i.get(BFA)) { 8.. => !0, 4.. => 1, _ => 0 });
    Isel "isel" x(31, 15), [RT, RA0, RB, BC] POWER
        => m.set(i, RT, if m.cr_bit(i, BC) { m.base(i) } else { m.gpr(i, RB) });

    // Comparison.
    Cmpi "cmpi" d(11), [BF, L, RA, SI] => m.compare(i, i.get(SI), true);
    Cmp "cmp" x(31, 0), [BF, L, RA, RB] => m.compare(i, m.gpr(i, RB), true);
    Cmpli "cmpli" d(10), [BF, L, RA, UI] => m.compare(i, i.get(UI), false);
    Cmpl "cmpl" x(31, 32), [BF, L, RA, RB] => m.compare(i, m.gpr(i, RB), false);
    Cmprb "cmprb" x(31, 192), [BF, L, RA, RB] POWER => m.compare_ranges(i);
    Cmpeqb "cmpeqb" x(31, 224), [BF, RA, RB] POWER => {
        let is_found = m.gpr(i, RB).to_le_bytes().contains(&(m.gpr(i, RA) as u8));
        m.set_cr_field(i.get(BF), u32::from(is_found) << 2);
    };

    // Addition and subtraction.
    Addi "addi" d(14), [RT, RA0, SI] => m.set(i, RT, m.base(i).wrapping_add(i.get(SI)));
    Addis "addis" d(15), [RT, RA0, SI] => m.set(i, RT, m.base(i).wrapping_add(i.get(SI) << 16));
    Addpcis "addpcis" x(19, 2), [RT, DX] POWER
        => m.set(i, RT, m.after(pc).wrapping_add(i.get(DX) << 16));
    Addic "addic" d(12), [RT, RA, SI] => {
        let sum = m.sum_carrying(m.gpr(i, RA), i.get(SI), false);
        m.set(i, RT, sum);
    };
    AddicDot "addic." d(13), [RT, RA, SI] => {
        let sum = m.sum_carrying(m.gpr(i, RA), i.get(SI), false);
        m.set_and_record(i, RT, sum);
    };
    Subfic "subfic" d(8), [RT, RA, SI] => {
        let sum = m.sum_carrying(!m.gpr(i, RA), i.get(SI), true);
        m.set(i, RT, sum);
    };
    Add "add" x(31, 266), [RT, RA, RB, OE, DOT] => m.add(i, m.gpr(i, RA), m.gpr(i, RB), false);
    Subf "subf" x(31, 40), [RT, RA, RB, OE, DOT] => m.add(i, !m.gpr(i, RA), m.gpr(i, RB), true);
    Neg "neg" x(31, 104), [RT, RA, OE, DOT] => m.add(i, !m.gpr(i, RA), 0, true);
    Addc "addc" x(31, 10), [RT, RA, RB, OE, DOT]
        => m.add_carrying(i, m.gpr(i, RA), m.gpr(i, RB), false);
    Subfc "subfc" x(31, 8), [RT, RA, RB, OE, DOT]
        => m.add_carrying(i, !m.gpr(i, RA), m.gpr(i, RB), true);
    Adde "adde" x(31, 138), [RT, RA, RB, OE, DOT]
        => m.add_carrying(i, m.gpr(i, RA), m.gpr(i, RB), m.carry());
    Subfe "subfe" x(31, 136), [RT, RA, RB, OE, DOT]
        => m.add_carrying(i, !m.gpr(i, RA), m.gpr(i, RB), m.carry());
    Addme "addme" x(31, 234), [RT, RA, OE, DOT] => m.add_carrying(i, m.gpr(i, RA), !0, m.carry());
    Subfme "subfme" x(31, 232), [RT, RA, OE, DOT]
        => m.add_carrying(i, !m.gpr(i, RA), !0, m.carry());
    Addze "addze" x(31, 202), [RT, RA, OE, DOT] => m.add_carrying(i, m.gpr(i, RA), 0, m.carry());
    Subfze "subfze" x(31, 200), [RT, RA, OE, DOT] => m.add_carrying(i, !m.gpr(i, RA), 0, m.carry());
    Addex "addex" x(31, 170), [RT, RA, RB] POWER => m.add_through_overflow(i);

    // Multiplication.
    Mulli "mulli" d(7), [RT, RA, SI] => m.set(i, RT, m.gpr(i, RA).wrapping_mul(i.get(SI)));
    Mullw "mullw" x(31, 235), [RT, RA, RB, OE, DOT] => m.multiply(i, |a, b| {
        let product = exts(a).wrapping_mul(exts(b));
        (product as i64, product != exts(product))
    });
    Mulhw "mulhw" x(31, 75), [RT, RA, RB, DOT]
        => m.compute(i, |a, b| exts(a).wrapping_mul(exts(b)) >> 32);
    Mulhwu "mulhwu" x(31, 11), [RT, RA, RB, DOT] => m.compute(i, |a, b| (extz(a) * extz(b)) >> 32);
    Mulld "mulld" x(31, 233), [RT, RA, RB, OE, DOT] POWER
        => m.multiply(i, |a, b| (a as i64).overflowing_mul(b as i64));
    Mulhd "mulhd" x(31, 73), [RT, RA, RB, DOT] POWER
        => m.compute(i, |a, b| ((a as i64 as i128 * b as i64 as i128) >> 64) as u64);
    Mulhdu "mulhdu" x(31, 9), [RT, RA, RB, DOT] POWER
        => m.compute(i, |a, b| ((a as u128 * b as u128) >> 64) as u64);
    Maddhd "maddhd" op(4, 48), [RT, RA, RB, RC] POWER
        => m.set(i, RT, (m.multiply_add(i, |n| n as i64 as u128) >> 64) as u64);
    Maddhdu "maddhdu" op(4, 49), [RT, RA, RB, RC] POWER
        => m.set(i, RT, (m.multiply_add(i, u128::from) >> 64) as u64);
    Maddld "maddld" op(4, 51), [RT, RA, RB, RC] POWER
        => m.set(i, RT, m.multiply_add(i, u128::from) as u64);

    // Division.
    Divw "divw" x(31, 491), [RT, RA, RB, OE, DOT]
        => m.divide(i, |a, b| Some(extz((a as i32).checked_div(b as i32)? as u64)));
    Divwu "divwu" x(31, 459), [RT, RA, RB, OE, DOT]
        => m.divide(i, |a, b| extz(a).checked_div(extz(b)));
    Divd "divd" x(31, 489), [RT, RA, RB, OE, DOT] POWER
        => m.divide(i, |a, b| Some((a as i64).checked_div(b as i64)? as u64));
    Divdu "divdu" x(31, 457), [RT, RA, RB, OE, DOT] POWER => m.divide(i, u64::checked_div);
    Divwe "divwe" x(31, 427), [RT, RA, RB, OE, DOT] POWER => m.divide(i, |a, b| {
        let quotient = ((a << 32) as i64).checked_div(exts(b) as i64)?;
        Some(extz(i32::try_from(quotient).ok()? as u64))
    });
    Divweu "divweu" x(31, 395), [RT, RA, RB, OE, DOT] POWER
        => m.divide(i, |a, b| (a << 32).checked_div(extz(b)).filter(|&q| q == extz(q)));
    Divde "divde" x(31, 425), [RT, RA, RB, OE, DOT] POWER => m.divide(i, |a, b| {
        let quotient = (join(a, 0) as i128).checked_div((b as i64).into())?;
        Some(i64::try_from(quotient).ok()? as u64)
    });
    Divdeu "divdeu" x(31, 393), [RT, RA, RB, OE, DOT] POWER
        => m.divide(i, |a, b| join(a, 0).checked_div(b.into())?.try_into().ok());
    Modsw "modsw" x(31, 779), [RT, RA, RB] POWER
        => m.modulo(i, |a, b| Some((a as i32).checked_rem(b as i32)? as u64));
    Moduw "moduw" x(31, 267), [RT, RA, RB] POWER
        => m.modulo(i, |a, b| extz(a).checked_rem(extz(b)));
    Modsd "modsd" x(31, 777), [RT, RA, RB] POWER
        => m.modulo(i, |a, b| Some((a as i64).checked_rem(b as i64)? as u64));
    Modud "modud" x(31, 265), [RT, RA, RB] POWER => m.modulo(i, u64::checked_rem);

    // Logic.
    AndiDot "andi." d(28), [RA, RS, UI] => m.set_and_record(i, RA, m.gpr(i, RS) & i.get(UI));
    AndisDot "andis." d(29), [RA, RS, UI]
        => m.set_and_record(i, RA, m.gpr(i, RS) & i.get(UI) << 16);
    Ori "ori" d(24), [RA, RS, UI] => m.set(i, RA, m.gpr(i, RS) | i.get(UI));
    Oris "oris" d(25), [RA, RS, UI] => m.set(i, RA, m.gpr(i, RS) | i.get(UI) << 16);
    Xori "xori" d(26), [RA, RS, UI] => m.set(i, RA, m.gpr(i, RS) ^ i.get(UI));
    Xoris "xoris" d(27), [RA, RS, UI] => m.set(i, RA, m.gpr(i, RS) ^ i.get(UI) << 16);
    And "and" x(31, 28), [RA, RS, RB, DOT] => m.logic(i, |s, b| s & b);
    Andc "andc" x(31, 60), [RA, RS, RB, DOT] => m.logic(i, |s, b| s & !b);
    Eqv "eqv" x(31, 284), [RA, RS, RB, DOT] => m.logic(i, |s, b| !(s ^ b));
    Nand "nand" x(31, 476), [RA, RS, RB, DOT] => m.logic(i, |s, b| !(s & b));
    Nor "nor" x(31, 124), [RA, RS, RB, DOT] => m.logic(i, |s, b| !(s | b));
    Or "or" x(31, 444), [RA, RS, RB, DOT] => m.logic(i, |s, b| s | b);
    Orc "orc" x(31, 412), [RA, RS, RB, DOT] => m.logic(i, |s, b| s | !b);
    Xor "xor" x(31, 316), [RA, RS, RB, DOT] => m.logic(i, |s, b| s ^ b);
    Extsb "extsb" x(31, 954), [RA, RS, DOT] => m.logic(i, |s, _| s as i8 as u64);
    Extsh "extsh" x(31, 922), [RA, RS, DOT] => m.logic(i, |s, _| s as i16 as u64);
    Extsw "extsw" x(31, 986), [RA, RS, DOT] POWER => m.logic(i, |s, _| exts(s));
    Cntlzw "cntlzw" x(31, 26), [RA, RS, DOT]
        => m.logic(i, |s, _| (s as u32).leading_zeros().into());
    Cntlzd "cntlzd" x(31, 58), [RA, RS, DOT] POWER => m.logic(i, |s, _| s.leading_zeros().into());
    Cnttzw "cnttzw" x(31, 538), [RA, RS, DOT] POWER
        => m.logic(i, |s, _| (s as u32).trailing_zeros().into());
    Cnttzd "cnttzd" x(31, 570), [RA, RS, DOT] POWER => m.logic(i, |s, _| s.trailing_zeros().into());
    Popcntb "popcntb" x(31, 122), [RA, RS] POWER => m.logic(i, |s, _| lanes(s, 8, population));
    Popcntw "popcntw" x(31, 378), [RA, RS] POWER => m.logic(i, |s, _| lanes(s, 32, population));
    Popcntd "popcntd" x(31, 506), [RA, RS] POWER => m.logic(i, |s, _| population(s));
    Prtyw "prtyw" x(31, 154), [RA, RS] POWER => m.logic(i, |s, _| lanes(s, 32, parity));
    Prtyd "prtyd" x(31, 186), [RA, RS] POWER => m.logic(i, |s, _| parity(s));
    Cmpb "cmpb" x(31, 508), [RA, RS, RB] POWER
        => m.logic(i, |s, b| lanes(s ^ b, 8, |byte| if byte == 0 { 0xff } else { 0 }));
    Bpermd "bpermd" x(31, 252), [RA, RS, RB] POWER => m.logic(i, permute_bits);

    // Rotates and shifts.
    Rlwinm "rlwinm" d(21), [RA, RS, SH, MB, ME, DOT]
        => m.logic(i, |s, _| rotl32(s, i.get(SH)) & mask(i.get(MB) + 32, i.get(ME) + 32));
    Rlwnm "rlwnm" d(23), [RA, RS, RB, MB, ME, DOT]
        => m.logic(i, |s, b| rotl32(s, b) & mask(i.get(MB) + 32, i.get(ME) + 32));
    Rlwimi "rlwimi" d(20), [RA, RS, SH, MB, ME, DOT]
        => m.insert(i, rotl32(m.gpr(i, RS), i.get(SH)), mask(i.get(MB) + 32, i.get(ME) + 32));
    Rldicl "rldicl" x(30, 0), [RA, RS, SH6, M6, DOT] POWER
        => m.logic(i, |s, _| rotl64(s, i.get(SH6)) & mask(i.get(M6), 63));
    Rldicr "rldicr" x(30, 2), [RA, RS, SH6, M6, DOT] POWER
        => m.logic(i, |s, _| rotl64(s, i.get(SH6)) & mask(0, i.get(M6)));
    Rldic "rldic" x(30, 4), [RA, RS, SH6, M6, DOT] POWER
        => m.logic(i, |s, _| rotl64(s, i.get(SH6)) & mask(i.get(M6), 63 - i.get(SH6)));
    Rldimi "rldimi" x(30, 6), [RA, RS, SH6, M6, DOT] POWER
        => m.insert(i, rotl64(m.gpr(i, RS), i.get(SH6)), mask(i.get(M6), 63 - i.get(SH6)));
    Rldcl "rldcl" x(30, 8), [RA, RS, RB, M6, DOT] POWER
        => m.logic(i, |s, b| rotl64(s, b) & mask(i.get(M6), 63));
    Rldcr "rldcr" x(30, 9), [RA, RS, RB, M6, DOT] POWER
        => m.logic(i, |s, b| rotl64(s, b) & mask(0, i.get(M6)));
    Slw "slw" x(31, 24), [RA, RS, RB, DOT] => m.logic(i, |s, b| extz(s << (b & 63)));
    Srw "srw" x(31, 536), [RA, RS, RB, DOT] => m.logic(i, |s, b| extz(s) >> (b & 63));
    Sraw "sraw" x(31, 792), [RA, RS, RB, DOT]
        => m.shift_algebraic(i, exts(m.gpr(i, RS)), m.gpr(i, RB) & 63);
    Srawi "srawi" x(31, 824), [RA, RS, SH, DOT]
        => m.shift_algebraic(i, exts(m.gpr(i, RS)), i.get(SH));
    Sld "sld" x(31, 27), [RA, RS, RB, DOT] POWER
        => m.logic(i, |s, b| s.unbounded_shl(b as u32 & 127));
    Srd "srd" x(31, 539), [RA, RS, RB, DOT] POWER
        => m.logic(i, |s, b| s.unbounded_shr(b as u32 & 127));
    Srad "srad" x(31, 794), [RA, RS, RB, DOT] POWER
        => m.shift_algebraic(i, m.gpr(i, RS), m.gpr(i, RB) & 127);
    Sradi "sradi" x(31, 826), [RA, RS, SH6, DOT] POWER
        => m.shift_algebraic(i, m.gpr(i, RS), i.get(SH6));
    Extswsli "extswsli" x(31, 890), [RA, RS, SH6, DOT] POWER
        => m.logic(i, |s, _| exts(s) << i.get(SH6));

    // Loads.
    Lbz "lbz" d(34), [RT, D] => m.load_zero::<1>(i, m.displaced(i, D))?;
    Lbzx "lbzx" x(31, 87), [RT, RA0, RB] => m.load_zero::<1>(i, m.indexed(i))?;
    Lbzu "lbzu" d(35), [RT, D] => m.load_update(i, m.displaced(i, D), I::load_zero::<1>)?;
    Lbzux "lbzux" x(31, 119), [RT, RA, RB] => m.load_update(i, m.indexed(i), I::load_zero::<1>)?;
    Lhz "lhz" d(40), [RT, D] => m.load_zero::<2>(i, m.displaced(i, D))?;
    Lhzx "lhzx" x(31, 279), [RT, RA0, RB] => m.load_zero::<2>(i, m.indexed(i))?;
    Lhzu "lhzu" d(41), [RT, D] => m.load_update(i, m.displaced(i, D), I::load_zero::<2>)?;
    Lhzux "lhzux" x(31, 311), [RT, RA, RB] => m.load_update(i, m.indexed(i), I::load_zero::<2>)?;
    Lha "lha" d(42), [RT, D] => m.load_algebraic::<2>(i, m.displaced(i, D))?;
    Lhax "lhax" x(31, 343), [RT, RA0, RB] => m.load_algebraic::<2>(i, m.indexed(i))?;
    Lhau "lhau" d(43), [RT, D] => m.load_update(i, m.displaced(i, D), I::load_algebraic::<2>)?;
    Lhaux "lhaux" x(31, 375), [RT, RA, RB]
        => m.load_update(i, m.indexed(i), I::load_algebraic::<2>)?;
    Lwz "lwz" d(32), [RT, D] => m.load_zero::<4>(i, m.displaced(i, D))?;
    Lwzx "lwzx" x(31, 23), [RT, RA0, RB] => m.load_zero::<4>(i, m.indexed(i))?;
    Lwzu "lwzu" d(33), [RT, D] => m.load_update(i, m.displaced(i, D), I::load_zero::<4>)?;
    Lwzux "lwzux" x(31, 55), [RT, RA, RB] => m.load_update(i, m.indexed(i), I::load_zero::<4>)?;
    Lwa "lwa" op(58, 2), [RT, DS] POWER => m.load_algebraic::<4>(i, m.displaced(i, DS))?;
    Lwax "lwax" x(31, 341), [RT, RA0, RB] POWER => m.load_algebraic::<4>(i, m.indexed(i))?;
    Lwaux "lwaux" x(31, 373), [RT, RA, RB] POWER
        => m.load_update(i, m.indexed(i), I::load_algebraic::<4>)?;
    Ld "ld" op(58, 0), [RT, DS] POWER => m.load_zero::<8>(i, m.displaced(i, DS))?;
    Ldx "ldx" x(31, 21), [RT, RA0, RB] POWER => m.load_zero::<8>(i, m.indexed(i))?;
    Ldu "ldu" op(58, 1), [RT, DS] POWER => m.load_update(i, m.displaced(i, DS), I::load_zero::<8>)?;
    Ldux "ldux" x(31, 53), [RT, RA, RB] POWER => m.load_update(i, m.indexed(i), I::load_zero::<8>)?;
    Lq "lq" d(56), [RT, DQ] POWER => m.load_pair(i, m.displaced(i, DQ), &[RA])?;
    Lhbrx "lhbrx" x(31, 790), [RT, RA0, RB] => m.load_reversed::<2>(i)?;
    Lwbrx "lwbrx" x(31, 534), [RT, RA0, RB] => m.load_reversed::<4>(i)?;
    Ldbrx "ldbrx" x(31, 532), [RT, RA0, RB] POWER => m.load_reversed::<8>(i)?;
    Lmw "lmw" d(46), [RT, D] => m.load_string(i, m.displaced(i, D), 4 * (32 - i.get(RT)), &[RA])?;
    Lswi "lswi" x(31, 597), [RT, RA0, NB] => {
        let (address, size) = m.immediate_string(i);
        m.load_string(i, address, size, &[RA])?;
    };
    Lswx "lswx" x(31, 533), [RT, RA0, RB]
        => m.load_string(i, m.indexed(i), m.byte_count(), &[RA, RB])?;

    // Stores.
    Stb "stb" d(38), [RS, D] => m.store_gpr::<1>(i, m.displaced(i, D))?;
    Stbx "stbx" x(31, 215), [RS, RA0, RB] => m.store_gpr::<1>(i, m.indexed(i))?;
    Stbu "stbu" d(39), [RS, D] => m.update(i, m.displaced(i, D), I::store_gpr::<1>)?;
    Stbux "stbux" x(31, 247), [RS, RA, RB] => m.update(i, m.indexed(i), I::store_gpr::<1>)?;
    Sth "sth" d(44), [RS, D] => m.store_gpr::<2>(i, m.displaced(i, D))?;
    Sthx "sthx" x(31, 407), [RS, RA0, RB] => m.store_gpr::<2>(i, m.indexed(i))?;
    Sthu "sthu" d(45), [RS, D] => m.update(i, m.displaced(i, D), I::store_gpr::<2>)?;
    Sthux "sthux" x(31, 439), [RS, RA, RB] => m.update(i, m.indexed(i), I::store_gpr::<2>)?;
    Stw "stw" d(36), [RS, D] => m.store_gpr::<4>(i, m.displaced(i, D))?;
    Stwx "stwx" x(31, 151), [RS, RA0, RB] => m.store_gpr::<4>(i, m.indexed(i))?;
    Stwu "stwu" d(37), [RS, D] => m.update(i, m.displaced(i, D), I::store_gpr::<4>)?;
    Stwux "stwux" x(31, 183), [RS, RA, RB] => m.update(i, m.indexed(i), I::store_gpr::<4>)?;
    Std "std" op(62, 0), [RS, DS] POWER => m.store_gpr::<8>(i, m.displaced(i, DS))?;
    Stdx "stdx" x(31, 149), [RS, RA0, RB] POWER => m.store_gpr::<8>(i, m.indexed(i))?;
    Stdu "stdu" op(62, 1), [RS, DS] POWER => m.update(i, m.displaced(i, DS), I::store_gpr::<8>)?;
    Stdux "stdux" x(31, 181), [RS, RA, RB] POWER => m.update(i, m.indexed(i), I::store_gpr::<8>)?;
    Stq "stq" op(62, 2), [RS, DS] POWER => m.store_pair(i, m.displaced(i, DS))?;
    Sthbrx "sthbrx" x(31, 918), [RS, RA0, RB] => m.store_reversed::<2>(i)?;
    Stwbrx "stwbrx" x(31, 662), [RS, RA0, RB] => m.store_reversed::<4>(i)?;
    Stdbrx "stdbrx" x(31, 660), [RS, RA0, RB] POWER => m.store_reversed::<8>(i)?;
    Stmw "stmw" d(47), [RS, D] => m.store_string(i, m.displaced(i, D), 4 * (32 - i.get(RS)))?;
    Stswi "stswi" x(31, 725), [RS, RA0, NB] => {
        let (address, size) = m.immediate_string(i);
        m.store_string(i, address, size)?;
    };
    Stswx "stswx" x(31, 661), [RS, RA0, RB] => m.store_string(i, m.indexed(i), m.byte_count())?;

    // Reservations.
    Lbarx "lbarx" x(31, 52), [RT, RA0, RB, EH] POWER => m.reserve(i, 1, I::load_zero::<1>)?;
    Lharx "lharx" x(31, 116), [RT, RA0, RB, EH] POWER => m.reserve(i, 2, I::load_zero::<2>)?;
    Lwarx "lwarx" x(31, 20), [RT, RA0, RB, EH] => m.reserve(i, 4, I::load_zero::<4>)?;
    Ldarx "ldarx" x(31, 84), [RT, RA0, RB, EH] POWER => m.reserve(i, 8, I::load_zero::<8>)?;
    Lqarx "lqarx" x(31, 276), [RT, RA0, RB, EH] POWER
        => m.reserve(i, 16, |m, i, address| m.load_pair(i, address, &[RA, RB]))?;
    Stbcx "stbcx." x(31, 694) | 1, [RS, RA0, RB] POWER => m.conditional(i, 1, I::store_gpr::<1>)?;
    Sthcx "sthcx." x(31, 726) | 1, [RS, RA0, RB] POWER => m.conditional(i, 2, I::store_gpr::<2>)?;
    Stwcx "stwcx." x(31, 150) | 1, [RS, RA0, RB] => m.conditional(i, 4, I::store_gpr::<4>)?;
    Stdcx "stdcx." x(31, 214) | 1, [RS, RA0, RB] POWER => m.conditional(i, 8, I::store_gpr::<8>)?;
    Stqcx "stqcx." x(31, 182) | 1, [RS, RA0, RB] POWER => {
        m.require_pair(i, &[])?;
        m.conditional(i, 16, I::store_pair)?;
    };

    // Barriers and caches. With one processor and no cache, most have nothing to do.
    Sync "sync" x(31, 598), [Operand::Optional(21, 2)] => ();
    Isync "isync" x(19, 150), [] => ();
    Eieio "eieio" x(31, 854), [] => ();
    Dcbt "dcbt" x(31, 278), [RA0, RB, TH] => ();
    Dcbtst "dcbtst" x(31, 246), [RA0, RB, TH] => ();
    Dcbst "dcbst" x(31, 54), [RA0, RB] => ();
    Dcbf "dcbf" x(31, 86), [RA0, RB, Operand::Optional(21, 2)] => ();
    Dcba "dcba" x(31, 758), [RA0, RB] CLASSIC => ();
    Dcbi "dcbi" x(31, 470), [RA0, RB] CLASSIC PRIVILEGED => ();
    Dcbz "dcbz" x(31, 1014), [RA0, RB] => m.zero_block(i)?;
    Dcbzl "dcbzl" x(31, 1014) | 1 << 21, [RA0, RB] POWER => m.zero_block(i)?;
    Icbt "icbt" x(31, 22), [Operand::Unsigned(21, 4), RA0, RB] POWER => ();
    Icbi "icbi" x(31, 982), [RA0, RB] => m.invalidate_block(i);

    // Special-purpose registers and the machine's state.
    Mfspr "mfspr" x(31, 339), [RT, SPR] => m.move_from_spr(i)?;
    Mtspr "mtspr" x(31, 467), [SPR, RS] => m.move_to_spr(i, pc)?;
    Mftb "mftb" x(31, 371), [RT, SPR] => m.move_from_time_base(i)?;
    Mfmsr "mfmsr" x(31, 83), [RT] PRIVILEGED => m.set(i, RT, m.r.msr);
    Mtmsr "mtmsr" x(31, 146), [RS, ML] PRIVILEGED => return m.move_to_msr(i, pc, !HIGH_WORD);
    Mtmsrd "mtmsrd" x(31, 178), [RS, ML] POWER PRIVILEGED => return m.move_to_msr(i, pc, !0);
    Rfi "rfi" x(19, 50), [] CLASSIC PRIVILEGED => return m.return_from_interrupt(i, pc);
    Rfid "rfid" x(19, 18), [] POWER PRIVILEGED => return m.return_from_interrupt(i, pc);
    Mfsr "mfsr" x(31, 595), [RT, SR] CLASSIC PRIVILEGED
        => m.set(i, RT, m.r.sr[i.get(SR) as usize].into());
    Mfsrin "mfsrin" x(31, 659), [RT, RB] CLASSIC PRIVILEGED
        => m.set(i, RT, m.r.sr[extz(m.gpr(i, RB)) as usize >> 28].into());
    Mtsr "mtsr" x(31, 210), [SR, RS] CLASSIC PRIVILEGED
        => m.move_to_segment(i, i.get(SR), pc)?;
    Mtsrin "mtsrin" x(31, 242), [RS, RB] CLASSIC PRIVILEGED
        => m.move_to_segment(i, extz(m.gpr(i, RB)) >> 28, pc)?;
    // There is no TLB, so a change of mapping counts at once.
    Tlbie "tlbie" x(31, 306), [RB] CLASSIC PRIVILEGED => ();
    Tlbsync "tlbsync" x(31, 566), [] PRIVILEGED => ();

    // Floating-point loads, stores and moves.
    Lfs "lfs" d(48), [FRT, D] FP => m.load_single(i, m.displaced(i, D))?;
    Lfsx "lfsx" x(31, 535), [FRT, RA0, RB] FP => m.load_single(i, m.indexed(i))?;
    Lfsu "lfsu" d(49), [FRT, D] FP => m.update(i, m.displaced(i, D), I::load_single)?;
    Lfsux "lfsux" x(31, 567), [FRT, RA, RB] FP => m.update(i, m.indexed(i), I::load_single)?;
    Lfd "lfd" d(50), [FRT, D] FP => m.load_double(i, m.displaced(i, D))?;
    Lfdx "lfdx" x(31, 599), [FRT, RA0, RB] FP => m.load_double(i, m.indexed(i))?;
    Lfdu "lfdu" d(51), [FRT, D] FP => m.update(i, m.displaced(i, D), I::load_double)?;
    Lfdux "lfdux" x(31, 631), [FRT, RA, RB] FP => m.update(i, m.indexed(i), I::load_double)?;
    Lfiwax "lfiwax" x(31, 855), [FRT, RA0, RB] POWER FP
        => m.load::<4>(m.indexed(i)).map(|word| m.set_scalar(i, FRT, exts(word)))?;
    Lfiwzx "lfiwzx" x(31, 887), [FRT, RA0, RB] POWER FP => m.load_scalar::<4>(i, FRT, m.indexed(i))?;
    Stfs "stfs" d(52), [FRT, D] FP => m.store_single(i, m.displaced(i, D))?;
    Stfsx "stfsx" x(31, 663), [FRT, RA0, RB] FP => m.store_single(i, m.indexed(i))?;
    Stfsu "stfsu" d(53), [FRT, D] FP => m.update(i, m.displaced(i, D), I::store_single)?;
    Stfsux "stfsux" x(31, 695), [FRT, RA, RB] FP => m.update(i, m.indexed(i), I::store_single)?;
    Stfd "stfd" d(54), [FRT, D] FP => m.store_double(i, m.displaced(i, D))?;
    Stfdx "stfdx" x(31, 727), [FRT, RA0, RB] FP => m.store_double(i, m.indexed(i))?;
    Stfdu "stfdu" d(55), [FRT, D] FP => m.update(i, m.displaced(i, D), I::store_double)?;
    Stfdux "stfdux" x(31, 759), [FRT, RA, RB] FP => m.update(i, m.indexed(i), I::store_double)?;
    Stfiwx "stfiwx" x(31, 983), [FRT, RA0, RB] FP => m.store_scalar::<4>(i, FRT, m.indexed(i))?;
    Fmr "fmr" x(63, 72), [FRT, FRB, DOT] FP => m.float_move(i, |_, b| b);
    Fneg "fneg" x(63, 40), [FRT, FRB, DOT] FP => m.float_move(i, |_, b| b ^ SIGN);
    Fabs "fabs" x(63, 264), [FRT, FRB, DOT] FP => m.float_move(i, |_, b| b & !SIGN);
    Fnabs "fnabs" x(63, 136), [FRT, FRB, DOT] FP => m.float_move(i, |_, b| b | SIGN);
    Fcpsgn "fcpsgn" x(63, 8), [FRT, FRA, FRB, DOT] POWER FP
        => m.float_move(i, |a, b| a & SIGN | b & !SIGN);
    Fmrgew "fmrgew" x(63, 966), [FRT, FRA, FRB] POWER FP
        => m.float_move(i, |a, b| a & HIGH_WORD | b >> 32);
    Fmrgow "fmrgow" x(63, 838), [FRT, FRA, FRB] POWER FP
        => m.float_move(i, |a, b| a << 32 | extz(b));

    // The AltiVec that compilers use to copy, fill and spill.
    Lvx "lvx" x(31, 103), [VRT, RA0, RB] VEC => m.load_elements(i, VRT, m.indexed(i) & !15, 16)?;
    Stvx "stvx" x(31, 231), [VRT, RA0, RB] VEC => m.store_elements(i, VRT, m.indexed(i) & !15, 16)?;
    Vand "vand" op(4, 1028), [VRT, VRA, VRB] VEC => m.vector_logic(i, |a, b| a & b);
    Vandc "vandc" op(4, 1092), [VRT, VRA, VRB] VEC => m.vector_logic(i, |a, b| a & !b);
    Vor "vor" op(4, 1156), [VRT, VRA, VRB] VEC => m.vector_logic(i, |a, b| a | b);
    Vxor "vxor" op(4, 1220), [VRT, VRA, VRB] VEC => m.vector_logic(i, |a, b| a ^ b);
    Vnor "vnor" op(4, 1284), [VRT, VRA, VRB] VEC => m.vector_logic(i, |a, b| !(a | b));
    Vspltisb "vspltisb" op(4, 780), [VRT, SIM] VEC => m.set_vector(i, VRT, splat(i.get(SIM), 8));
    Vspltish "vspltish" op(4, 844), [VRT, SIM] VEC => m.set_vector(i, VRT, splat(i.get(SIM), 16));
    Vspltisw "vspltisw" op(4, 908), [VRT, SIM] VEC => m.set_vector(i, VRT, splat(i.get(SIM), 32));
    Vspltb "vspltb" op(4, 524), [VRT, VRB, UIM4] VEC
        => m.vector_logic(i, |_, b| splat_element(b, i.get(UIM4), 8));
    Vsplth "vsplth" op(4, 588), [VRT, VRB, UIM3] VEC
        => m.vector_logic(i, |_, b| splat_element(b, i.get(UIM3), 16));
    Vspltw "vspltw" op(4, 652), [VRT, VRB, UIM2] VEC
        => m.vector_logic(i, |_, b| splat_element(b, i.get(UIM2), 32));
    Vsldoi "vsldoi" op(4, 44), [VRT, VRA, VRB, SHB] VEC
        => m.vector_logic(i, |a, b| shift_pair(a, b, 8 * i.get(SHB)));
    Vperm "vperm" op(4, 43), [VRT, VRA, VRB, VRC] VEC => {
        let indices = m.vector(i, VRC);
        m.vector_logic(i, |a, b| permute_bytes(a, b, indices));
    };

    // The VSX that they use for the same.
    Mfvsrd "mfvsrd" x(31, 51), [RA, XT] POWER FP OR_VEC => m.set(i, RA, m.scalar(i, XT));
    Mfvsrwz "mfvsrwz" x(31, 115), [RA, XT] POWER FP OR_VEC => m.set(i, RA, extz(m.scalar(i, XT)));
    Mfvsrld "mfvsrld" x(31, 307), [RA, XT] POWER VSX OR_VEC => m.set(i, RA, m.vector(i, XT) as u64);
    Mtvsrd "mtvsrd" x(31, 179), [XT, RA] POWER FP OR_VEC => m.set_scalar(i, XT, m.gpr(i, RA));
    Mtvsrwa "mtvsrwa" x(31, 211), [XT, RA] POWER FP OR_VEC
        => m.set_scalar(i, XT, exts(m.gpr(i, RA)));
    Mtvsrwz "mtvsrwz" x(31, 243), [XT, RA] POWER FP OR_VEC
        => m.set_scalar(i, XT, extz(m.gpr(i, RA)));
    Mtvsrdd "mtvsrdd" x(31, 435), [XT, RA0, RB] POWER VSX OR_VEC
        => m.set_vector(i, XT, join(m.base(i), m.gpr(i, RB)));
    Mtvsrws "mtvsrws" x(31, 403), [XT, RA] POWER VSX OR_VEC
        => m.set_vector(i, XT, splat(m.gpr(i, RA), 32));
    Lxsd "lxsd" op(57, 2), [VRT, DS] POWER VEC => m.load_scalar::<8>(i, VRT, m.displaced(i, DS))?;
    Lxsdx "lxsdx" x(31, 588), [XT, RA0, RB] POWER VSX => m.load_scalar::<8>(i, XT, m.indexed(i))?;
    Lxsibzx "lxsibzx" x(31, 781), [XT, RA0, RB] POWER VSX OR_VEC
        => m.load_scalar::<1>(i, XT, m.indexed(i))?;
    Lxsihzx "lxsihzx" x(31, 813), [XT, RA0, RB] POWER VSX OR_VEC
        => m.load_scalar::<2>(i, XT, m.indexed(i))?;
    Lxsiwzx "lxsiwzx" x(31, 12), [XT, RA0, RB] POWER VSX => m.load_scalar::<4>(i, XT, m.indexed(i))?;
    Lxsiwax "lxsiwax" x(31, 76), [XT, RA0, RB] POWER VSX
        => m.load::<4>(m.indexed(i)).map(|word| m.set_scalar(i, XT, exts(word)))?;
    Lxv "lxv" op(61, 1), [XTQ, DQ] POWER VSX OR_VEC
        => m.load_elements(i, XTQ, m.displaced(i, DQ), 16)?;
    Lxvx "lxvx" x(31, 268), [XT, RA0, RB] POWER VSX OR_VEC
        => m.load_elements(i, XT, m.indexed(i), 16)?;
    Lxvd2x "lxvd2x" x(31, 844), [XT, RA0, RB] POWER VSX => m.load_elements(i, XT, m.indexed(i), 8)?;
    Lxvw4x "lxvw4x" x(31, 780), [XT, RA0, RB] POWER VSX => m.load_elements(i, XT, m.indexed(i), 4)?;
    Lxvh8x "lxvh8x" x(31, 812), [XT, RA0, RB] POWER VSX OR_VEC
        => m.load_elements(i, XT, m.indexed(i), 2)?;
    Lxvb16x "lxvb16x" x(31, 876), [XT, RA0, RB] POWER VSX OR_VEC
        => m.load_elements(i, XT, m.indexed(i), 1)?;
    Lxvdsx "lxvdsx" x(31, 332), [XT, RA0, RB] POWER VSX
        => m.load::<8>(m.indexed(i)).map(|value| m.set_vector(i, XT, splat(value, 64)))?;
    Lxvwsx "lxvwsx" x(31, 364), [XT, RA0, RB] POWER VSX OR_VEC
        => m.load::<4>(m.indexed(i)).map(|value| m.set_vector(i, XT, splat(value, 32)))?;
    Stxsd "stxsd" op(61, 2), [VRT, DS] POWER VEC => m.store_scalar::<8>(i, VRT, m.displaced(i, DS))?;
    Stxsdx "stxsdx" x(31, 716), [XT, RA0, RB] POWER VSX => m.store_scalar::<8>(i, XT, m.indexed(i))?;
    Stxsibx "stxsibx" x(31, 909), [XT, RA0, RB] POWER VSX OR_VEC
        => m.store_scalar::<1>(i, XT, m.indexed(i))?;
    Stxsihx "stxsihx" x(31, 941), [XT, RA0, RB] POWER VSX OR_VEC
        => m.store_scalar::<2>(i, XT, m.indexed(i))?;
    Stxsiwx "stxsiwx" x(31, 140), [XT, RA0, RB] POWER VSX
        => m.store_scalar::<4>(i, XT, m.indexed(i))?;
    Stxv "stxv" op(61, 5), [XTQ, DQ] POWER VSX OR_VEC
        => m.store_elements(i, XTQ, m.displaced(i, DQ), 16)?;
    Stxvx "stxvx" x(31, 396), [XT, RA0, RB] POWER VSX OR_VEC
        => m.store_elements(i, XT, m.indexed(i), 16)?;
    Stxvd2x "stxvd2x" x(31, 972), [XT, RA0, RB] POWER VSX
        => m.store_elements(i, XT, m.indexed(i), 8)?;
    Stxvw4x "stxvw4x" x(31, 908), [XT, RA0, RB] POWER VSX
        => m.store_elements(i, XT, m.indexed(i), 4)?;
    Stxvh8x "stxvh8x" x(31, 940), [XT, RA0, RB] POWER VSX OR_VEC
        => m.store_elements(i, XT, m.indexed(i), 2)?;
    Stxvb16x "stxvb16x" x(31, 1004), [XT, RA0, RB] POWER VSX OR_VEC
        => m.store_elements(i, XT, m.indexed(i), 1)?;
    Xxland "xxland" op(60, 130 << 3), [XT, XA, XB] POWER VSX => m.vsx_logic(i, |a, b| a & b);
    Xxlandc "xxlandc" op(60, 138 << 3), [XT, XA, XB] POWER VSX => m.vsx_logic(i, |a, b| a & !b);
    Xxlor "xxlor" op(60, 146 << 3), [XT, XA, XB] POWER VSX => m.vsx_logic(i, |a, b| a | b);
    Xxlxor "xxlxor" op(60, 154 << 3), [XT, XA, XB] POWER VSX => m.vsx_logic(i, |a, b| a ^ b);
    Xxlnor "xxlnor" op(60, 162 << 3), [XT, XA, XB] POWER VSX => m.vsx_logic(i, |a, b| !(a | b));
    Xxlorc "xxlorc" op(60, 170 << 3), [XT, XA, XB] POWER VSX => m.vsx_logic(i, |a, b| a | !b);
    Xxlnand "xxlnand" op(60, 178 << 3), [XT, XA, XB] POWER VSX => m.vsx_logic(i, |a, b| !(a & b));
    Xxleqv "xxleqv" op(60, 186 << 3), [XT, XA, XB] POWER VSX => m.vsx_logic(i, |a, b| !(a ^ b));
    Xxpermdi "xxpermdi" op(60, 10 << 3), [XT, XA, XB, DM] POWER VSX
        => m.vsx_logic(i, |a, b| join(doubleword(a, i.get(DM) >> 1), doubleword(b, i.get(DM) & 1)));
    Xxsldwi "xxsldwi" op(60, 2 << 3), [XT, XA, XB, SHW] POWER VSX
        => m.vsx_logic(i, |a, b| shift_pair(a, b, 32 * i.get(SHW)));
    Xxspltw "xxspltw" op(60, 164 << 2), [XT, XB, UIM2] POWER VSX
        => m.vsx_logic(i, |_, b| splat_element(b, i.get(UIM2), 32));
    Xxspltib "xxspltib" x(60, 360), [XT, IMM8] POWER VSX OR_VEC
        => m.set_vector(i, XT, splat(i.get(IMM8), 8));
}
