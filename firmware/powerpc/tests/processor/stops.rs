//! What would raise an interrupt stops the processor, with no effect.

use fastrand::Rng;
use okvm_powerpc::isa::Op;
use okvm_powerpc::{Registers, Stop, Watch, disassemble, flow, msr};

use crate::support::image::Target::{self, Big32, Big64, G4, Little64};
use crate::support::machine::{Machine, RAM_SIZE, START, TARGETS, eager_translator};
use crate::support::words::{edgy, encode};

fn stop_of(target: Target, word: u32, prepare: impl Fn(&mut Registers)) -> Stop {
    let mut machine = Machine::new(target, &[word, encode(Op::Sc, &[])]);
    prepare(&mut machine.processor.registers);
    let before = machine.processor.clone();
    let stop = machine.run_both(&mut eager_translator(), Watch::default());
    assert!(stop == Stop::SystemCall { level: 0 } || machine.processor == before, "{word:#x}");
    stop
}

#[test]
fn a_trap_stops_just_if_its_condition_holds() {
    // The bits of TO: less 16, greater 8, equal 4, and without signs less 2, greater 1.
    let relations =
        [(-1i64, 1i64, 16 | 1), (1, -1, 8 | 2), (5, 5, 4), (1, 2, 16 | 2), (2, 1, 8 | 1)];
    for (a, b, holding) in relations {
        for to in 0..32 {
            for (op, last) in [(Op::Tw, 4), (Op::Td, 4), (Op::Twi, b), (Op::Tdi, b)] {
                let high = if matches!(op, Op::Tw | Op::Twi) { 0x55 << 32 } else { 0 };
                let stop = stop_of(Big64, encode(op, &[to, 3, last]), |r| {
                    (r.gpr[3], r.gpr[4]) = (a as u64 ^ high, b as u64);
                });
                assert_eq!(stop == Stop::Trap, to & holding != 0, "{op:?} {to},{a},{b}");
            }
        }
    }
}

#[test]
fn an_access_that_the_bus_refuses_changes_nothing() {
    let at = |address: u64| move |r: &mut Registers| r.gpr[4] = address;
    let (lwzu, stmw) = (encode(Op::Lwzu, &[3, 4, 4]), encode(Op::Stmw, &[28, 0, 4]));
    assert_eq!(
        stop_of(Big32, lwzu, at(0x7_8000_0000)),
        Stop::Load { address: 0x8000_0004, size: 4 }
    );
    assert_eq!(stop_of(Big64, lwzu, at(1 << 32)), Stop::Load { address: 0x1_0000_0004, size: 4 });
    assert_eq!(stop_of(G4, stmw, at(0xffff_fffc)), Stop::Store { address: 0xffff_fffc, size: 16 });
    assert_eq!(stop_of(Big64, stmw, at(!3)), Stop::Store { address: !3, size: 16 });
}

#[test]
fn misaligned_reservations_and_little_endian_strings_stop() {
    let stop = Stop::Alignment { address: 0x102 };
    assert_eq!(stop_of(G4, encode(Op::Lwarx, &[3, 0, 4]), |r| r.gpr[4] = 0x102), stop);
    assert_eq!(stop_of(Little64, encode(Op::Lmw, &[30, 0x102, 0]), |_| {}), stop);
}

#[test]
fn what_is_illegal_unmodelled_or_turned_off_says_so() {
    const FADD: u32 = 0xfc22_182a;
    let illegal = [(G4, 0), (G4, encode(Op::Ld, &[]))];
    let invalid = [(Big64, encode(Op::Lwzu, &[3, 0, 3])), (Big64, encode(Op::Stwu, &[3, 0, 0]))];
    for (target, word) in illegal.into_iter().chain(invalid) {
        assert_eq!(stop_of(target, word, |_| {}), Stop::Illegal { word });
    }
    assert_eq!(stop_of(G4, FADD, |_| {}), Stop::Unmodelled { word: FADD });
    for (op, facility) in [(Op::Lfd, msr::FP), (Op::Vxor, msr::VEC), (Op::Xxlor, msr::VSX)] {
        let stop = stop_of(Big64, encode(op, &[]), |r| r.msr &= !facility);
        assert_eq!(stop, Stop::Unavailable { facility });
    }
}

#[test]
fn random_bytes_never_panic() {
    let mut rng = Rng::with_seed(2);
    for target in TARGETS {
        let (mut machine, mut translator) = (Machine::new(target, &[]), eager_translator());
        for _ in 0..4 {
            rng.fill(&mut machine.ram);
            translator.revalidate(&machine.ram);
            for pc in (0..RAM_SIZE as u64 + 8).step_by(4) {
                let r = &mut machine.processor.registers;
                r.gpr[rng.usize(..32)] = edgy(&mut rng);
                (r.pc, r.msr) = (pc, if rng.u8(..16) == 0 { rng.u64(..) } else { target.msr() });
                let stop = if rng.bool() {
                    machine.interpret(20, Watch::default())
                } else {
                    machine.translate(&mut translator, true, Watch::default())
                };
                assert_ne!(stop, Stop::Breakpoint);
                let word = rng.u32(..);
                assert!(!disassemble(word, pc).is_empty(), "{:?}", flow(word, START as u64));
            }
        }
        assert!(machine.processor.instructions > 10_000);
    }
}
