//! Random programs do the same in the translator as in the interpreter: they loop, call, fault,
//! change their mode, and rewrite themselves.

use fastrand::Rng;
use okvm_powerpc::isa::{Needs, Op, Operand, ROWS, Row};
use okvm_powerpc::{Access, Guard, Options, Stop, Translator, Watch, msr};

use crate::support::guard::Fence;
use crate::support::image::Target;
use crate::support::machine::{DEVICE, Machine, RAM_SIZE, START, listing};
use crate::support::permit::permit;
use crate::support::words::*;

const PROGRAMS: u64 = 1200;
const RUNS: usize = 60;

/// Registers that mostly keep pointing at data. The standard allocation has only the first.
const POINTERS: [i64; 2] = [30, 20];

struct Generator {
    rng: Rng,
    target: Target,
    /// The few registers and fields of CR that this program uses, so that they meet.
    registers: Vec<i64>,
    fields: i64,
    length: usize,
    words: Vec<u32>,
}

impl Generator {
    fn pick<T: Copy>(&mut self, among: &[T]) -> T {
        among[self.rng.usize(..among.len())]
    }

    fn register(&mut self) -> i64 {
        self.registers[self.rng.usize(..self.registers.len())]
    }

    fn place(&mut self) -> u32 {
        (START + 4 * self.rng.usize(..self.length)) as u32
    }

    fn instruction(&mut self, row: &Row) -> u32 {
        let mut word = random_word(row, &mut self.rng);
        for &operand in row.operands {
            let value = match operand {
                Operand::Gpr(_) | Operand::GprOrZero => self.register(),
                Operand::CrField(_) => self.rng.i64(0..self.fields),
                Operand::CrBit(_) => self.rng.i64(0..4 * self.fields),
                Operand::Displaced(_) => self.rng.i64(-64..64),
                Operand::Spr => self.pick(&[spr::XER, spr::LR, spr::CTR, spr::CTR, 268]),
                Operand::Suffix(_, b'o') => (self.rng.u8(..16) == 0).into(),
                _ => continue,
            };
            word = put(word, operand, value);
        }
        word
    }

    fn among(&mut self, ops: &[Op]) -> u32 {
        let op = self.pick(ops);
        self.instruction(&ROWS[op as usize])
    }

    fn any_row(&mut self, is_wanted: impl Fn(&Row) -> bool) -> &'static Row {
        let other_model = if self.target == Target::G4 { Needs::POWER } else { Needs::CLASSIC };
        loop {
            let row = &ROWS[self.rng.usize(..ROWS.len())];
            if is_wanted(row) && !row.needs.has(other_model) {
                return row;
            }
        }
    }

    fn computation(&mut self) -> u32 {
        let row = self.any_row(|row| (Op::Crand..Op::Lbz).contains(&row.op));
        self.instruction(row)
    }

    fn access(&mut self) {
        let is_any = self.rng.u8(..3) == 0;
        let row = self
            .any_row(|row| (Op::Lbz..Op::Lbarx).contains(&row.op) || is_any && has_address(row));
        let word = self.instruction(row);
        if self.rng.u8(..16) == 0 {
            return self.words.push(word);
        }
        if row.operands.contains(&RB) {
            self.words.push(encode(Op::Addi, &[RB.of(word) as i64, 0, self.rng.i64(-40..40)]));
        }
        let word = put(word, RA, self.pick(&POINTERS));
        self.words.push(word);
    }

    fn branch(&mut self) {
        let here = (START + 4 * self.words.len()) as i64;
        let distance = if self.rng.u8(..3) == 0 {
            i64::from(self.place()) - here
        } else {
            4 * self.rng.i64(1..8)
        };
        let any = self.rng.i64(0..32);
        let options = self.pick(&[4, 12, 4, 12, 4, 12, 16, 18, 20, any]);
        let (bit, links) = (self.rng.i64(0..4 * self.fields), (self.rng.u8(..8) == 0).into());
        let word = match self.rng.u8(..12) {
            0 => encode(Op::B, &[distance, self.rng.i64(0..2)]),
            1 => encode(Op::Bclr, &[options, bit, 0, links]),
            2 => {
                let (op, special) = self.pick(&[(Op::Bclr, spr::LR), (Op::Bcctr, spr::CTR)]);
                let (register, place) = (self.register(), self.place() + self.rng.u32(..4));
                self.words.push(encode(Op::Addi, &[register, 0, place.into()]));
                self.words.push(encode(Op::Mtspr, &[special, register]));
                encode(op, &[options, bit, 0, links])
            }
            _ => encode(Op::Bc, &[options, bit, distance, links]),
        };
        self.words.push(word);
    }

    fn rewrite(&mut self) {
        let (register, word, place) = (self.register().max(1), self.computation(), self.place());
        self.words.extend(load_constant(register, word));
        self.words.push(encode(Op::Stw, &[register, place.into(), 0]));
        self.words.push(encode(Op::Addi, &[register, 0, place.into()]));
        self.words.push(encode(Op::Icbi, &[0, register]));
    }

    fn program(&mut self) {
        while self.words.len() < self.length {
            let word = match self.rng.u8(..100) {
                0..35 => self.computation(),
                35..48 => self.among(&[Op::Cmp, Op::Cmpi, Op::Cmpl, Op::Cmpli]),
                48..58 => {
                    self.among(&[Op::Addi, Op::Add, Op::Or, Op::Rlwinm, Op::Rlwimi, Op::Adde])
                }
                58..61 => self.among(&[Op::Mfspr, Op::Mtspr, Op::Isel]),
                kind @ 61..64 => {
                    let row =
                        self.any_row(|row| kind == 61 || row.op >= Op::Lfs && !has_address(row));
                    self.instruction(row)
                }
                kind => {
                    match kind {
                        ..78 => self.access(),
                        78 => self.rewrite(),
                        _ => self.branch(),
                    }
                    continue;
                }
            };
            self.words.push(word);
        }
    }

    /// Gives the machine a new start within the program.
    fn shake(&mut self, machine: &mut Machine) {
        let r = &mut machine.processor.registers;
        let mask = if self.target == Target::G4 { 0xffff_ffff } else { !0 };
        for &register in &self.registers {
            r.gpr[register as usize] = edgy(&mut self.rng) & mask;
        }
        for pointer in POINTERS {
            let usual = self.rng.u64(0x8000..0xf000);
            let high = if self.target.is_64_bit() { 0 } else { self.rng.u64(..2) << 40 & mask };
            r.gpr[pointer as usize] =
                high | self.pick(&[usual, usual, usual, 8, RAM_SIZE as u64 - 8, DEVICE.end]);
        }
        (r.pc, r.lr) = (self.place().into(), self.place().into());
        r.ctr = (self.rng.u64(..100) | self.rng.u64(..2) << 32) & mask;
        (r.cr, r.xer) = (self.rng.u32(..), self.rng.u32(..) & 0xe00c_0007);
        let toggled = self.pick(&[msr::SF & mask, msr::FP, msr::VEC, msr::VSX]);
        r.msr = self.target.msr() ^ if self.rng.u8(..4) == 0 { toggled } else { 0 };
    }
}

/// Runs the interpreter for as long as a translator ran. Gives nothing if it meets a word that
/// differs from `fetched`, what was there at the latest `icbi`: the ISA allows either.
fn follow(
    reference: &mut Machine,
    fetched: &mut [u8],
    end: u64,
    stop: Stop,
    watch: Watch<'_>,
) -> Option<Stop> {
    let block_size = reference.processor.model.cache_block_size as usize;
    while reference.processor.instructions < end + u64::from(stop != Stop::Limit) {
        let (pc, icbi_count) =
            (reference.processor.registers.pc as usize, reference.bus.icbi_count);
        if pc < RAM_SIZE && reference.ram[pc..pc + 4] != fetched[pc..pc + 4] {
            return None;
        }
        let stop = reference.interpret(1, watch);
        let block = reference.bus.last_icbi as usize;
        if reference.bus.icbi_count != icbi_count && block < RAM_SIZE {
            fetched[block..][..block_size].copy_from_slice(&reference.ram[block..][..block_size]);
        }
        if stop != Stop::Limit {
            return Some(stop);
        }
    }
    Some(Stop::Limit)
}

/// Gives the number of instructions that were compared.
fn check_program(target: Target, seed: u64, translator: &mut Translator) -> u64 {
    let mut rng = Rng::with_seed(seed);
    let registers = (0..rng.usize(2..16)).map(|_| rng.i64(0..32)).collect();
    let (fields, length) = ([1, 1, 2, 8][rng.usize(..4)], rng.usize(4..80));
    let mut generator = Generator { rng, target, registers, fields, length, words: Vec::new() };
    generator.program();
    let mut machine = Machine::new(target, &generator.words);
    generator.rng.fill(&mut machine.ram[0x8000..]);
    generator.shake(&mut machine);
    translator.revalidate(&machine.ram);

    let (mut fetched, mut reference) = (machine.ram.clone(), machine.clone());
    for run in 0..RUNS {
        let breakpoints = [generator.place().into()];
        let count = usize::from(seed % 4 == 1 && run % 8 == 7);
        let pointer = machine.processor.registers.gpr[POINTERS[0] as usize] % RAM_SIZE as u64;
        let fence = Fence::new(pointer, [Access::Load, Access::Store][run % 2]);
        let guard = (seed % 8 == 2).then_some(&fence as &dyn Guard);
        let branches = seed % 8 == 1 && run % 8 == 3;
        let watch =
            Watch { breakpoints: &breakpoints[..count], branches, guard, ..Watch::default() };
        let (pc, before) = (machine.processor.registers.pc, machine.processor.instructions);
        let stop = machine.translate(translator, true, watch);
        let end = machine.processor.instructions;
        let Some(expected) = follow(&mut reference, &mut fetched, end, stop, watch) else {
            return before;
        };
        let differences = machine.differences(&reference);
        assert!(
            stop == expected && differences.is_empty(),
            "{}seed {seed}, run {run} from {pc:x}: {stop:x?}, and expected {expected:x?}\n{differences}",
            listing(&generator.words, START),
        );
        let pc = machine.processor.registers.pc as usize;
        if end > 50_000 {
            break;
        } else if end - before > 10_000 || !(START..START + 4 * length).contains(&pc) {
            generator.shake(&mut machine);
        } else if !matches!(stop, Stop::Limit | Stop::Breakpoint | Stop::Branch { .. }) {
            machine.processor.registers.pc += 4;
        }
        reference.processor.clone_from(&machine.processor);
    }
    machine.processor.instructions
}

fn check(target: Target) {
    let options = [(0, true), (0, false), (1, true)];
    let mut translators = options.map(|(threshold, uses_extensions)| {
        Translator::with_options(permit(), Options { threshold, uses_extensions })
    });
    let first = target as u64 * PROGRAMS;
    let compared: u64 = (first..first + PROGRAMS)
        .map(|seed| check_program(target, seed, &mut translators[seed as usize % options.len()]))
        .sum();
    let interpreted: u64 = translators.iter().map(|each| each.statistics().interpreted).sum();
    assert!(
        compared > 1000 * PROGRAMS && interpreted < compared / 10,
        "{interpreted} of {compared}"
    );
}

#[test]
fn the_translator_follows_the_interpreter_on_the_32_bit_model() {
    check(Target::G4);
}

#[test]
fn the_translator_follows_the_interpreter_in_32_bit_mode() {
    check(Target::Big32);
    check(Target::Little32);
}

#[test]
fn the_translator_follows_the_interpreter_in_64_bit_mode() {
    check(Target::Big64);
    check(Target::Little64);
}
