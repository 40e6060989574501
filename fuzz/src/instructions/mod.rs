//! PowerPC instructions, which must do the same in the translator as in the interpreter.

mod memory;

use std::sync::atomic::AtomicBool;

use okvm_powerpc::{
    Guard, Mmu, Model, Options, Processor, Stop, Translator, Watch, disassemble, flow,
    isa::{Op, Operand, ROWS},
    msr,
};

use crate::{input::Input, permit::permit};
use memory::{Device, Fence, Pages, RAM_SIZE, Shadow};

/// Where the code starts: a little ahead of a page's end.
const START: u64 = 0x0fc0;
const MAX_WORDS: usize = 200;
/// How often the translator is entered, and how many instructions end the comparison early.
const RUNS: usize = 400;
const ENOUGH: u64 = 30_000;
/// The bytes on either side of RAM, which generated code must leave alone.
const MARGIN: usize = 256;

/// The size of an input's head: [`run`]'s choices, the guard, the MMU and the registers.
const HEAD: usize = 4 + 8 + 8 + 36;

/// A register's value: an address in the code, one in the data, a count, or a number at an edge.
fn value(byte: u8) -> u64 {
    let low = u64::from(byte & 31);
    match byte >> 5 {
        0 | 1 => 0x2000 + 0x181 * u64::from(byte),
        2 => START + 4 * low,
        3 => low,
        4 => RAM_SIZE + 8 - low,
        5 => 1 << (2 * low + 1),
        6 => (1 << (2 * low + 1)) - 1,
        _ => {
            [0xc << 60 | 0x3000, 1 << 32 | 0x3000, 0x400, 0][low as usize % 4]
                ^ (low / 4).wrapping_neg()
        }
    }
}

/// Six bytes: a row of the table and its operands, or with no such row, any word. Most branches stay
/// near.
fn word(input: &mut Input) -> u32 {
    let (number, bits) = (input.number(2) as usize, input.number(4) as u32);
    let Some(row) = ROWS.get(number % 512) else { return bits };
    let far = row.operands.iter().filter(|it| matches!(it, Operand::Target(_)) && number < 512);
    let far = far.fold(0, |all, it| all | it.mask() & !0x7f);
    row.opcode | (if bits & 0x80 == 0 { bits & !far } else { bits | far }) & !row.fixed
}

fn processor(choice: u8, registers: &[u8]) -> Processor {
    let (model, mode) = match choice % 5 {
        0 => (Model::G4, 0),
        mode => (Model::POWER9, [0, msr::LE, msr::SF, msr::SF | msr::LE][usize::from(mode - 1)]),
    };
    let mut cpu = Processor::new(model);
    let (r, mask) = (&mut cpu.registers, if model.is_64_bit { !0 } else { 0xffff_ffff });
    let mut values = registers.iter().map(|&byte| value(byte) & mask);
    r.gpr.iter_mut().chain([&mut r.lr, &mut r.ctr]).zip(&mut values).for_each(|(to, it)| *to = it);
    r.cr = values.next().unwrap_or(0) as u32;
    r.xer = values.next().unwrap_or(0) as u32 & 0xe000_007f;
    let facilities = if choice < 200 { msr::FP | msr::VEC | msr::VSX } else { 0 };
    (r.pc, r.msr) = (START, mode | facilities);
    cpu
}

/// Runs the interpreter for as long as the translator ran, and gives the stop that it should have had.
fn follow(cpu: &mut Processor, ram: &mut Shadow, end: u64, stop: Stop, watch: Watch) -> Stop {
    use Stop::{Branch, Limit, Marker, Translation};
    let is_complete = matches!(stop, Limit | Marker | Branch { .. } | Translation { .. });
    let limit = end - cpu.instructions + u64::from(!is_complete);
    match cpu.run_watched(&mut [], ram, limit, Watch { guard: None, marker: None, ..watch }) {
        Limit if stop == Marker => Marker,
        stop => stop,
    }
}

/// The first four bytes choose the model and its mode, the translator's options, what is watched, and
/// a breakpoint.
pub fn run(data: &[u8]) {
    let mut input = Input(data);
    let [model, options, watched, place] = [(); 4].map(|()| input.byte());
    let is_watched = |bit: u8| watched >> bit & 1 != 0;
    let fence = Fence::new(input.take(8).as_chunks().0);
    let pages = Pages { own: input.byte() % 10, entries: input.take(7) };
    let mut cpu = processor(model, input.take(36));

    let mut ram: Vec<u8> = (0..RAM_SIZE).map(|at| ((at * 0x9e37) >> 7) as u8).collect();
    let mut code = START..START;
    while !input.is_empty() && code.end < START + 4 * MAX_WORDS as u64 {
        let word = word(&mut input);
        assert!(!disassemble(word, code.end).is_empty());
        flow(word, code.end);
        let word = if cpu.registers.msr & msr::LE == 0 { word } else { word.swap_bytes() };
        ram[code.end as usize..][..4].copy_from_slice(&word.to_be_bytes());
        code.end += 4;
    }
    let mut padded = [&[0; MARGIN], &ram[..], &[0; MARGIN]].concat();
    let mut shadow = Shadow {
        is_changed: vec![false; ram.len() / 4],
        ram,
        device: Device::default(),
        fence: is_watched(0).then_some(&fence),
        block_size: cpu.model.cache_block_size as usize,
        has_run_changed_code: false,
    };
    let options = Options { threshold: options % 3, uses_extensions: options & 4 == 0 };
    let mut translator = Translator::with_options(permit(), options);
    let (mut reference, mut device) = (cpu.clone(), Device::default());
    let breakpoint = [START + 4 * u64::from(place)];

    for run in 0..RUNS {
        let watch = Watch {
            guard: shadow.fence.map(|it| it as &dyn Guard),
            mmu: (is_watched(1) && (!is_watched(5) || run % 16 < 8)).then_some(&pages as &dyn Mmu),
            breakpoints: if is_watched(2) && run % 4 == 3 { &breakpoint } else { &[] },
            branches: is_watched(3) && run % 8 == 5,
            marker: is_watched(4).then_some((7, 0)),
        };
        let ram = &mut padded[MARGIN..][..RAM_SIZE as usize];
        let stop = match is_watched(6) && run % 8 == 6 {
            true => translator.step(&mut cpu, ram, &mut device, watch),
            false => translator.run(&mut cpu, ram, &mut device, &AtomicBool::new(true), watch),
        };
        let expected = follow(&mut reference, &mut shadow, cpu.instructions, stop, watch);
        if std::mem::take(&mut shadow.has_run_changed_code) {
            translator.revalidate(ram);
            shadow.is_changed.fill(false);
            (shadow.ram, shadow.device) = (ram.into(), device);
        } else {
            assert_eq!((stop, &cpu, device), (expected, &reference, shadow.device), "run {run}");
            assert!(*ram == shadow.ram, "RAM differs after run {run}");
        }
        let pc = &mut cpu.registers.pc;
        match stop {
            _ if cpu.instructions > ENOUGH => break,
            Stop::Limit | Stop::Marker | Stop::Branch { .. } | Stop::Breakpoint => {}
            _ if code.contains(pc) => *pc += 4,
            _ if run > RUNS / 8 => break,
            _ => *pc = START,
        }
        reference.clone_from(&cpu);
    }
    let (before, after) = (&padded[..MARGIN], &padded[MARGIN + RAM_SIZE as usize..]);
    assert!(before.iter().chain(after).all(|&byte| byte == 0), "a store has left RAM");
}

/// Loops that copy, fill and rewrite code, longer programs, and every row in a short loop.
pub fn seeds() -> Vec<Vec<u8>> {
    let fields = |rt: u32, ra: u32, low: u32| rt << 21 | ra << 16 | low;
    let count_back = |words: u32| (Op::Bc, fields(16, 0, (4 * words).wrapping_neg() & 0xfffc));
    let counted = [(Op::Addi, fields(9, 0, 700)), (Op::Mtspr, fields(9, 9, 0))];
    let copy = [(Op::Lbzu, fields(9, 3, 1)), (Op::Stbu, fields(9, 20, 1)), count_back(2)];
    let fill = [(Op::Stwx, fields(5, 3, 8 << 11)), (Op::Addi, fields(8, 8, 4)), count_back(2)];
    let rewrite = [
        (Op::Addi, fields(4, 0, START as u32 + 8)),
        (Op::Lwz, fields(5, 4, 0)),
        (Op::Xori, fields(5, 5, 4)),
        (Op::Stw, fields(5, 4, 0)),
        (Op::Icbi, fields(0, 0, 4 << 11)),
        count_back(5),
    ];
    let loops = [&copy[..], &fill, &rewrite].map(|body| [&counted, body].concat());
    let rows = ROWS.chunks(4).map(|rows| {
        let body = rows.iter().zip(0..).map(|(row, n)| (row.op, fields(6 + 2 * n, 3, 31 << 11)));
        body.chain([(Op::Cmpi, fields(0, 6, 0)), count_back(5)]).collect()
    });
    // The fuzzer makes inputs longer only slowly. These use few registers, so that they meet.
    let mixed = (0..21u32).map(|number| {
        let instruction = |at: u32| {
            let noise = (number << 8 | at).wrapping_mul(0x9e37_79b9).rotate_left(11);
            let usual = &ROWS[Op::Crand as usize..Op::Lbarx as usize];
            match noise % 7 {
                0 => (Op::Bc, noise & 0x0183_00fc | 0x0080_0000),
                1 => (Op::Cmpi, noise & 0x00e7_00ff),
                _ => (usual[noise as usize % usual.len()].op, noise & 0x00e7_3bff),
            }
        };
        (0..48).map(instruction).collect()
    });
    let seed = |(number, program): (u8, Vec<(Op, u32)>)| {
        let watched = [0, 1, 2, 0, 3, 0x7f, 0][usize::from(number % 7)];
        let mut data = vec![number, number / 5, watched, 2, 0x49, 0, 0x1f, 3, 0x50, 1, 0x60, 2];
        data.extend([3, 4, 3, 0x25, 0, 1, 8, 9].into_iter().chain(0..31));
        data.extend([0x68, 0x40, 0x74]);
        data.resize(HEAD, 0);
        for (op, bits) in program {
            data.extend((op as u16).to_le_bytes().into_iter().chain(bits.to_le_bytes()));
        }
        data
    };
    (0..).zip(loops.into_iter().cycle().take(21).chain(mixed).chain(rows)).map(seed).collect()
}
