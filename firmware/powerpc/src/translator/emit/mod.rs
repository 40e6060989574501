//! Writes a region's code. This file has its shape, and the access to registers.

mod condition;
mod flow;
mod integer;
mod memory;
mod vector;

use alloc::vec::Vec;

use okvm_x86_asm::{
    Alu, Assembler, Operand, RAX, RCX, Reg,
    Size::{self, Byte, Dword, Qword, Word},
};

use super::allocation::Allocation;
use super::cache::{Cache, Translation};
use super::context::home;
use super::mode::{Mode, ones};
use super::region::Region;
use super::runtime::Extensions;
use super::step::{CARRY, Comparison, Destination, Guest, Source, Step};
use flow::ColdPath;

/// What generated code has put off, at one place in it. At an entry, that is nothing.
#[derive(Clone, Copy, Default)]
struct State {
    /// The instructions that have run, and are yet to be taken from the budget.
    uncounted: i32,
    /// The comparison whose field of CR is not stored yet. Its registers are unchanged.
    pending: Option<Comparison>,
    /// The comparison whose result the host's flags hold.
    flags: Option<Comparison>,
}

/// Where a node's code starts, and the state that every way to it has.
#[derive(Clone, Copy, Default)]
struct Label {
    offset: usize,
    state: Option<State>,
}

struct Emitter<'a> {
    asm: Assembler,
    region: &'a Region,
    cache: &'a Cache,
    mode: Mode,
    extensions: Extensions,
    /// The region has an `icbi`, which a guard must hear of before any later store.
    has_guarded_icbi: bool,
    allocation: Allocation,
    places: [Operand; Guest::COUNT],
    /// The address of the present instruction.
    address: u64,
    state: State,
    labels: Vec<Label>,
    /// The end of each forward jump, and its node.
    jumps: Vec<(usize, usize)>,
    cold_paths: Vec<ColdPath>,
    /// For each kind of exit, the code that restores the standard allocation and leaves.
    ways_out: [Option<usize>; 3],
    entries: Vec<(u64, usize)>,
}

pub fn translate(
    region: &Region,
    mode: Mode,
    extensions: Extensions,
    cache: &Cache,
) -> Translation {
    let (allocation, count) = (Allocation::for_region(region), region.nodes.len());
    let mut emitter = Emitter {
        asm: Assembler { bytes: Vec::with_capacity(64 + 40 * count) },
        region,
        cache,
        mode,
        extensions,
        has_guarded_icbi: cache.is_guarded && region.has(|step| matches!(step, Step::Icbi(_))),
        allocation,
        places: allocation.places(),
        address: 0,
        state: State::default(),
        labels: alloc::vec![Label::default(); count],
        jumps: Vec::new(),
        cold_paths: Vec::with_capacity(count),
        ways_out: [None; 3],
        entries: Vec::new(),
    };
    (0..count).for_each(|n| emitter.node(n));
    emitter.finish();
    Translation { code: emitter.asm.bytes, entries: emitter.entries }
}

impl Emitter<'_> {
    fn node(&mut self, n: usize) {
        let node = &self.region.nodes[n];
        self.address = node.address;
        self.label(n);
        let live = self.region.live_after(n);
        let ends_pending = self.prepare_for(&node.step, live);
        match node.step {
            Step::Nothing | Step::Compare(_) => {}
            Step::Compute { to, value, .. } => self.compute(to, value, live & CARRY != 0),
            Step::Access(access) => self.access(access),
            Step::Multiple(direction, first, address) => {
                self.consecutive(direction, (first.0..32).map(Guest), Dword, address)
            }
            Step::Vector { facility, transfer } => self.vector(facility, transfer),
            Step::CrLogic(table, bits) => self.cr_logic(table, bits),
            Step::MoveField { to, from } => self.move_field(to, from),
            Step::SetFields(fields, from) => self.set_fields(fields, from),
            Step::Icbi(address) => self.icbi(address),
            Step::Branch(branch) => self.branch(n, branch),
            Step::Interpret { .. } => self.interpret(),
        }
        if !matches!(node.step, Step::Branch(_)) {
            self.state.uncounted += 1;
            self.note_effects(&node.step, ends_pending);
        }
        if node.step.falls_through() && !node.has_next {
            self.depart(Destination::Address(self.mode.wrap(node.address + 4)), false);
        }
    }

    fn place(&self, guest: Guest) -> Operand {
        self.places.get(usize::from(guest.0)).copied().unwrap_or_else(|| home(guest))
    }

    /// The host register that holds `guest`, or else `scratch`.
    fn host_or(&self, guest: Guest, scratch: Reg) -> Reg {
        match self.place(guest) {
            Operand::Reg(reg) => reg,
            Operand::Memory(_) => scratch,
        }
    }

    /// A register with the value of `guest`, which must not be changed.
    fn read(&mut self, guest: Guest, scratch: Reg) -> Reg {
        let reg = self.host_or(guest, scratch);
        self.asm.mov(Qword, reg, self.place(guest));
        reg
    }

    /// Leaves the flags alone, as do the next two.
    fn write(&mut self, guest: Guest, from: Reg) {
        match self.place(guest) {
            Operand::Reg(reg) => self.asm.mov(Qword, reg, from),
            memory => self.asm.store(Qword, memory, from),
        }
    }

    fn write_constant(&mut self, guest: Guest, value: i64) {
        let value = (value as u64 & ones(self.mode.register_size())) as i64;
        match (self.place(guest), i32::try_from(value)) {
            (memory @ Operand::Memory(_), Ok(value)) => self.asm.store_with(Qword, memory, value),
            _ => {
                let reg = self.host_or(guest, RCX);
                self.asm.set(reg, value);
                self.write(guest, reg);
            }
        }
    }

    /// Fills a whole register with the low `size` of a source.
    fn fetch(&mut self, size: Size, to: Reg, from: Source) {
        match from {
            Source::Reg(guest) => self.asm.mov(size, to, self.place(guest)),
            Source::Const(value) => self.asm.set(to, (value as u64 & ones(size)) as i64),
        }
    }

    /// As [`Self::fetch`], for an operation of `size` that follows and clears the rest itself.
    fn fetch_operand(&mut self, size: Size, to: Reg, from: Guest) {
        if self.place(from) != to.into() {
            self.asm.mov(size, to, self.place(from));
        }
    }

    /// A large constant passes through RCX.
    fn alu(&mut self, size: Size, alu: Alu, to: Reg, from: Source) {
        match from {
            Source::Reg(guest) => self.asm.alu(size, alu, to, self.place(guest)),
            Source::Const(value) if size == Dword || i32::try_from(value).is_ok() => {
                self.asm.alu_with(size, alu, to, value as i32);
            }
            Source::Const(value) => {
                self.asm.set(RCX, value);
                self.asm.alu(size, alu, to, RCX);
            }
        }
    }

    /// Fills `to` with the bits of `from` that are in `mask`.
    fn masked(&mut self, to: Reg, from: Operand, mask: u64) {
        if let Some(size) = [Byte, Word, Dword, Qword].into_iter().find(|&size| ones(size) == mask)
        {
            return self.asm.zero_extend(size, to, from);
        }
        let size = if mask >> 32 == 0 { Dword } else { Qword };
        if from != to.into() {
            self.asm.mov(size, to, from);
        }
        self.alu(size, Alu::And, to, Source::Const(mask as i64));
    }

    /// Where to compute a value for `to`, if `later` is read after that register is first written.
    fn result_reg(&self, to: Guest, later: Source) -> Reg {
        if later == Source::Reg(to) { RAX } else { self.host_or(to, RAX) }
    }
}
