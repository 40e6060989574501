//! Runs under an MMU, BATs as the Programming Environments Manual defines them, and markers.

use std::ops::Range;

use okvm_powerpc::isa::Op;
use okvm_powerpc::{Access, Bat, Block, Mmu, Stop, Watch};

use crate::support::image::Target::G4;
use crate::support::machine::{Machine, START, eager_translator};
use crate::support::words::{encode, spr};

const DONE: Stop = Stop::SystemCall { level: 0 };
const PAGE: u64 = 0x1000;
/// Below this, every address is its own.
const FLAT: u64 = 0x8000;
/// Where each of the pages from there on leads. The last is read-only.
const FRAMES: [u64; 4] = [0xa000, 0x9000, START as u64, 0xb000];

struct Pages;

impl Mmu for Pages {
    fn one_to_one(&self) -> u64 {
        FLAT
    }

    fn translate(&self, access: Access, address: u64) -> Option<Range<u64>> {
        let Some(beyond) = address.checked_sub(FLAT) else { return Some(address..FLAT) };
        let frame = *FRAMES.get((beyond / PAGE) as usize)?;
        (access != Access::Store || frame != 0xb000).then_some(frame + beyond % PAGE..frame + PAGE)
    }
}

fn mapped() -> Watch<'static> {
    Watch { mmu: Some(&Pages), ..Watch::default() }
}

fn store_at(address: u64) -> (Stop, Machine) {
    let words = [encode(Op::Stw, &[3, 0, 4]), encode(Op::Lwz, &[5, 0, 4]), encode(Op::Sc, &[])];
    let mut machine = Machine::new(G4, &words);
    (machine.processor.registers.gpr[3], machine.processor.registers.gpr[4]) =
        (0x0102_0304, address);
    (machine.run_both(&mut eager_translator(), mapped()), machine)
}

#[test]
fn an_access_follows_each_page_that_it_touches() {
    for (address, places) in [
        (0x7ffc, [0x7ffc, 0x7ffd, 0x7ffe, 0x7fff]),
        (0x7fff, [0x7fff, 0xa000, 0xa001, 0xa002]),
        (0x8ffe, [0xaffe, 0xafff, 0x9000, 0x9001]),
    ] {
        let (stop, machine) = store_at(address);
        assert_eq!((stop, places.map(|at| machine.ram[at])), (DONE, [1, 2, 3, 4]));
        assert_eq!(machine.processor.registers.gpr[5], 0x0102_0304);
    }
}

#[test]
fn a_store_that_reaches_a_read_only_or_absent_page_has_no_effect() {
    for address in [0xaffe, 0xb000, 0xc000] {
        let (stop, machine) = store_at(address);
        assert_eq!(stop, Stop::Store { address, size: 4 });
        assert!(machine.ram[START + 12..].iter().all(|&byte| byte == 0));
    }
}

#[test]
fn code_runs_under_another_name_and_is_flushed_by_it() {
    let [first, second] = [1, 2].map(|value| encode(Op::Addi, &[3, 0, value]));
    let rewrite = [encode(Op::Stw, &[6, 0, 4]), encode(Op::Icbi, &[0, 4]), encode(Op::Sc, &[])];
    let mut machine = Machine::new(G4, &[first, encode(Op::Sc, &[])]);
    G4.put_words(&mut machine.ram, START + 0x400, &rewrite);
    let mut translator = eager_translator();
    (machine.processor.registers.gpr[4], machine.processor.registers.gpr[6]) =
        (0xa000, second.into());
    let here = START as u64;
    for (pc, result) in [(here, 1), (0xa000, 1), (here + 0x400, 1), (here, 2), (0xa000, 2)] {
        // An empty stretch of addresses lets generated code queue an `icbi` there.
        translator.invalidate(0xa000..0xa001);
        machine.processor.registers.pc = pc;
        assert_eq!(machine.run_both(&mut translator, mapped()), DONE);
        assert_eq!(machine.processor.registers.gpr[3], result);
    }
    assert_eq!(machine.bus.last_icbi, here);
}

#[test]
fn a_bat_has_its_length_its_validity_and_its_protection() {
    let block = |addresses, physical, is_readable, is_writable| {
        Some(Block { addresses, physical, is_readable, is_writable })
    };
    for (upper, lower, is_problem_state, expected) in [
        (0x0000_1ffe, 0x0000_0012, false, block(0..0x1000_0000, 0, true, true)),
        (0x0000_1ffe, 0x0000_0012, true, None),
        (0xc002_0001, 0x0104_0001, true, block(0xc002_0000..0xc004_0000, 0x104_0000, true, false)),
        (0xc002_0001, 0x0104_0001, false, None),
        (0x8080_00ff, 0x0180_0003, false, block(0x8080_0000..0x8100_0000, 0x180_0000, true, false)),
        (
            0xf000_0002,
            0xf000_0028,
            false,
            block(0xf000_0000..0xf002_0000, 0xf000_0000, false, false),
        ),
    ] {
        assert_eq!(Bat { upper, lower }.block(is_problem_state), expected, "{upper:x}");
    }
}

#[test]
fn a_marker_stops_a_run_at_the_target_of_a_call_of_new_code() {
    let words = [
        encode(Op::Addi, &[7, 0, 0x1275]),
        encode(Op::Mtspr, &[spr::CTR, 4]),
        encode(Op::Bcctr, &[20, 0, 0]),
    ];
    for (marker, stop, pc) in [(0x1275, Stop::Marker, 0x5000), (0x1276, DONE, 0x5004)] {
        let mut machine = Machine::new(G4, &words);
        G4.put_words(
            &mut machine.ram,
            0x5000,
            &[encode(Op::Addi, &[7, 0, 0]), encode(Op::Sc, &[])],
        );
        machine.processor.registers.gpr[4] = 0x5000;
        let watch = Watch { marker: Some((7, marker)), ..Watch::default() };
        assert_eq!(machine.run_both(&mut eager_translator(), watch), stop);
        assert_eq!(machine.processor.registers.pc, pc);
    }
}
