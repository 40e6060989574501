//! The instructions that QEMU's processes cannot run or judge, with results from Power ISA 3.0 B (Book III)
//! and the Programming Environments Manual.

use okvm_powerpc::isa::{Instruction, Needs, Op, ROWS};
use okvm_powerpc::{Registers, Stop, msr};

use crate::support::image::Target::{self, Big32, Big64, G4, Little64};
use crate::support::machine::{Machine, START};
use crate::support::words::{encode, spr};

const HERE: u64 = START as u64;
const TIME_BASE: u64 = 0x1122_3344_5566_7788;

struct Case {
    target: Target,
    word: u32,
    before: fn(&mut Registers),
    stop: Stop,
    /// Every change, but for going on to the next instruction.
    after: fn(&mut Registers),
}

fn case(target: Target, word: u32, before: fn(&mut Registers), after: fn(&mut Registers)) -> Case {
    Case { target, word, before, stop: Stop::Limit, after }
}

/// An instruction that stops with no effect.
fn refused(target: Target, word: u32, before: fn(&mut Registers), stop: Stop) -> Case {
    Case { target, word, before, stop, after: |r| r.pc = HERE }
}

fn translating(case: Case) -> Case {
    let mut r = case.target.processor(START).registers;
    (case.before)(&mut r);
    Case { stop: Stop::Translation { from: HERE, msr: r.msr }, ..case }
}

fn machine_state() -> Vec<Case> {
    let [mtmsr, mtmsrd] = [Op::Mtmsr, Op::Mtmsrd].map(|op| encode(op, &[3]));
    let [rfi, rfid] = [Op::Rfi, Op::Rfid].map(|op| encode(op, &[]));
    vec![
        case(Big64, encode(Op::Mfmsr, &[3]), |_| {}, |r| r.gpr[3] = 0x8000_0000_0280_2000),
        case(G4, mtmsr, |r| r.gpr[3] = 0x9002, |r| r.msr = 0x9002),
        // On a 64-bit processor it reaches only the low word, and there neither ME nor LE.
        case(Big64, mtmsr, |r| r.gpr[3] = 0x9003, |r| r.msr = msr::SF | 0x8002),
        case(
            Big32,
            mtmsrd,
            |r| r.gpr[3] = msr::SF | msr::HV | 0x2001,
            |r| r.msr = msr::SF | 0x2000,
        ),
        case(Big64, encode(Op::Mtmsrd, &[3, 1]), |r| r.gpr[3] = 0xffff, |r| r.msr |= 0x8002),
        translating(case(G4, mtmsr, |r| r.gpr[3] = 0x30, |r| r.msr = 0x30)),
        translating(case(G4, mtmsr, |r| (r.msr, r.gpr[3]) = (0x10, 0x4010), |r| r.msr = 0x4010)),
        // Problem state brings EE, IR and DR.
        translating(case(Big32, mtmsrd, |r| r.gpr[3] = 0x4000, |r| r.msr = 0xc030)),
        refused(G4, mtmsr, |r| r.gpr[3] = msr::SE, Stop::Unmodelled { word: mtmsr }),
        refused(G4, mtmsr, |r| r.gpr[3] = msr::LE, Stop::Unmodelled { word: mtmsr }),
        refused(G4, rfi, |r| r.srr1 = msr::LE, Stop::Unmodelled { word: rfi }),
        case(
            G4,
            rfi,
            |r| (r.srr0, r.srr1) = (0x1237, 0x4008_9002),
            |r| {
                (r.pc, r.msr) = (0x1234, 0x9002);
            },
        ),
        case(
            Big32,
            rfid,
            |r| (r.srr0, r.srr1) = (0x5_0000_1237, msr::SF | 0x0008_0001),
            |r| {
                (r.pc, r.msr) = (0x5_0000_1234, msr::SF | msr::LE);
            },
        ),
        // The new mode decides the size of the address. HV is out of a partition's reach.
        case(
            Little64,
            rfid,
            |r| (r.srr0, r.srr1) = (0x5_0000_1234, msr::HV | msr::FP),
            |r| {
                (r.pc, r.msr) = (0x1234, msr::FP);
            },
        ),
        refused(Big64, encode(Op::Sc, &[0]), |_| {}, Stop::SystemCall { level: 0 }),
        refused(Big64, encode(Op::Sc, &[1]), |_| {}, Stop::SystemCall { level: 1 }),
    ]
}

fn special_registers() -> Vec<Case> {
    let from = |number| encode(Op::Mfspr, &[3, number]);
    let to = |number| encode(Op::Mtspr, &[number, 3]);
    let value: fn(&mut Registers) = |r| r.gpr[3] = 0x8765_4321;
    vec![
        case(Big64, to(spr::SRR0), |r| r.gpr[3] = !0, |r| r.srr0 = !0),
        case(G4, to(spr::SRR1), value, |r| r.srr1 = 0x8765_4321),
        case(Big64, to(18), |r| r.gpr[3] = !0, |r| r.dsisr = !0),
        case(Big64, to(19), value, |r| r.dar = 0x8765_4321),
        case(Big64, to(256), value, |r| r.vrsave = 0x8765_4321),
        case(Big64, to(274), value, |r| r.sprg[2] = 0x8765_4321),
        case(Big64, from(259), |r| r.sprg[3] = 7, |r| r.gpr[3] = 7),
        translating(case(G4, to(25), value, |r| r.sdr1 = 0x8765_4321)),
        case(G4, to(25), |r| (r.gpr[3], r.sdr1) = (7, 7), |_| {}),
        translating(case(G4, to(534), value, |r| r.ibat[3].upper = 0x8765_4321)),
        translating(case(G4, to(537), value, |r| r.dbat[0].lower = 0x8765_4321)),
        case(G4, from(1009), |r| r.hid[1] = 7, |r| r.gpr[3] = 7),
        case(G4, from(287), |_| {}, |r| r.gpr[3] = 0x000c_0209),
        case(Big64, from(287), |_| {}, |r| r.gpr[3] = 0x004e_1202),
        case(Big64, from(268), |_| {}, |r| r.gpr[3] = TIME_BASE),
        case(G4, encode(Op::Mftb, &[3, 268]), |_| {}, |r| r.gpr[3] = 0x5566_7788),
        case(G4, encode(Op::Mftb, &[3, 269]), |_| {}, |r| r.gpr[3] = 0x1122_3344),
        case(G4, to(22), |r| r.gpr[3] = 100, |r| r.decrementer_expiry = TIME_BASE + 100),
        case(G4, from(22), |r| r.decrementer_expiry = TIME_BASE - 1, |r| r.gpr[3] = 0xffff_ffff),
        refused(Big64, to(287), value, Stop::Spr { number: 287, write: true }),
        refused(Big64, from(528), value, Stop::Spr { number: 528, write: false }),
        refused(G4, from(spr::SRR0), |r| r.msr |= msr::PR, Stop::Privileged { word: from(26) }),
    ]
}

fn segments_and_caches() -> Vec<Case> {
    vec![
        translating(case(G4, encode(Op::Mtsr, &[5, 3]), |r| r.gpr[3] = 9, |r| r.sr[5] = 9)),
        case(G4, encode(Op::Mfsr, &[3, 15]), |r| r.sr[15] = 9, |r| r.gpr[3] = 9),
        translating(case(
            G4,
            encode(Op::Mtsrin, &[3, 3]),
            |r| r.gpr[3] = 0xa000_0001,
            |r| r.sr[10] = 0xa000_0001,
        )),
        case(G4, encode(Op::Tlbie, &[3]), |r| r.gpr[3] = HERE, |_| {}),
        case(G4, encode(Op::Tlbsync, &[]), |_| {}, |_| {}),
        case(
            G4,
            encode(Op::Mfsrin, &[3, 4]),
            |r| (r.gpr[4], r.sr[2]) = (0x2fff_ffff, 9),
            |r| r.gpr[3] = 9,
        ),
        case(G4, encode(Op::Dcbi, &[0, 3]), |r| r.gpr[3] = HERE, |_| {}),
    ]
}

/// Where QEMU 7.2 cannot be the judge.
fn beyond_qemu() -> Vec<Case> {
    let divdeo = encode(Op::Divde, &[5, 3, 4, 1]);
    vec![
        case(Big64, encode(Op::Icbt, &[0, 0, 3]), |r| r.gpr[3] = !0, |_| {}),
        // With L set, the 7400 still compares words.
        case(G4, encode(Op::Cmpi, &[0, 1, 3, 0]), |r| r.gpr[3] = 1 << 31, |r| r.cr = 8 << 28),
        // 2^64 / 2 is one more than fits, and 2^64 / -2 just fits.
        case(Big64, divdeo, |r| (r.gpr[3], r.gpr[4]) = (1, 2), |r| r.xer = 0xc008_0000),
        case(Big64, divdeo, |r| (r.gpr[3], r.gpr[4]) = (1, !1), |r| r.gpr[5] = 1 << 63),
    ]
}

fn check(cases: Vec<Case>) {
    for Case { target, word, before, stop, after } in cases {
        let mut machine = Machine::new(target, &[word]);
        machine.bus.history = TIME_BASE;
        before(&mut machine.processor.registers);
        let mut expected = machine.clone();
        expected.processor.registers.pc += 4;
        after(&mut expected.processor.registers);
        expected.processor.instructions =
            matches!(stop, Stop::Limit | Stop::Translation { .. }).into();
        assert_eq!(machine.step(), stop, "{word:#x}");
        assert_eq!(machine.differences(&expected), "", "{word:#x}");
    }
}

pub fn rows_with_cases() -> Vec<Op> {
    let cases = [machine_state(), special_registers(), segments_and_caches(), beyond_qemu()];
    cases.iter().flatten().map(|case| Instruction::decode(case.word).unwrap().op).collect()
}

#[test]
fn the_machine_state_changes_as_the_isa_says() {
    check(machine_state());
}

#[test]
fn special_registers_hold_what_the_isa_says() {
    check(special_registers());
}

#[test]
fn segment_registers_are_stored() {
    check(segments_and_caches());
}

#[test]
fn problem_state_refuses_each_privileged_instruction() {
    let names = "dcbi mfmsr mtmsr mtmsrd rfi rfid mfsr mfsrin mtsr mtsrin tlbie tlbsync";
    for name in names.split(' ') {
        let row = ROWS.iter().find(|row| row.mnemonic == name).unwrap();
        let target = if row.needs.has(Needs::CLASSIC) { G4 } else { Big64 };
        let stop = Stop::Privileged { word: row.opcode };
        check(vec![refused(target, row.opcode, |r| r.msr |= msr::PR, stop)]);
    }
}

#[test]
fn what_qemu_lacks_is_as_the_isa_says() {
    check(beyond_qemu());
}

#[test]
fn a_reserved_quadword_is_stored_once() {
    let store = encode(Op::Stqcx, &[8, 0, 4]);
    let mut machine = Machine::new(Big64, &[encode(Op::Lqarx, &[6, 0, 4]), store, store]);
    let r = &mut machine.processor.registers;
    (r.gpr[4], r.gpr[8], r.gpr[9]) = (0x100, 1, 2);
    for cr0 in [0, 2, 0] {
        assert_eq!((machine.step(), machine.processor.registers.cr >> 28), (Stop::Limit, cr0));
    }
    assert_eq!(machine.ram[0x100..0x110], (1u128 << 64 | 2).to_be_bytes());
}
