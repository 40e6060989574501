//! Branches, and the ways into and out of a region.

use okvm_x86_asm::{
    Alu, Condition, Operand, RAX, RCX,
    Size::{Dword, Qword},
};

use super::{Emitter, State};
use crate::translator::allocation::Allocation;
use crate::translator::arena::{Arena, BUCKETS, Pointer, way_out};
use crate::translator::bulk::LEAST_ITERATIONS;
use crate::translator::context::{BUCKET_POINTERS, BUDGET, Exit};
use crate::translator::step::{Branch, Comparison, Destination, Guest, Source, Test};

/// Code that is written after the region's usual paths.
pub struct ColdPath {
    /// The end of the jump to it.
    jump: usize,
    state: State,
    task: Task,
}

enum Task {
    /// Hands over the instruction at this address.
    Leave(Exit, u64),
    Depart(Destination),
    /// Tries the entry that follows this one in its bucket.
    TryNext(usize),
}

impl Emitter<'_> {
    /// An offset in the arena, as one in the region's code.
    fn relative(&self, offset: usize) -> isize {
        offset as isize - self.cache.arena.end() as isize
    }

    fn cold_path(&mut self, condition: Condition, task: Task) {
        let jump = self.asm.jump(Some(condition));
        self.cold_paths.push(ColdPath { jump, state: self.state, task });
    }

    /// Leaves the present instruction to the interpreter, on a condition. It has changed nothing.
    pub(super) fn interpret_if(&mut self, condition: Condition) {
        self.cold_path(condition, Task::Leave(Exit::Interpret, self.address));
    }

    /// Leaves the present instruction to the interpreter.
    pub(super) fn interpret(&mut self) {
        self.leave(Exit::Interpret, self.address);
    }

    /// Starts the code of a node.
    pub(super) fn label(&mut self, n: usize) {
        let node = &self.region.nodes[n];
        if self.is_fallen_into(n) {
            if self.is_join(n) {
                self.approach(n);
                self.state = self.arrive(n);
            }
        } else {
            if node.is_entry {
                self.entry(n);
            }
            self.state = self.labels[n].state.unwrap_or_default();
        }
        self.labels[n].offset = self.asm.here();
    }

    fn is_fallen_into(&self, n: usize) -> bool {
        n > 0 && self.region.nodes[n - 1].has_next
    }

    fn is_join(&self, n: usize) -> bool {
        self.region.nodes[n].is_entry || self.region.nodes[n].predecessors > 1
    }

    /// The code that another region jumps to, with a key in RAX.
    fn entry(&mut self, n: usize) {
        let key = self.mode.key(self.region.nodes[n].address);
        let id = self.cache.next_entry() + self.entries.len();
        self.entries.push((key, self.asm.here()));
        self.alu(Qword, Alu::Cmp, RAX, Source::Const(key as i64));
        self.cold_path(Condition::EQUAL.not(), Task::TryNext(id));
        Allocation::STANDARD.change_to(self.allocation, &mut self.asm);
    }

    /// Catches up on what a node cannot leave undone. It keeps a comparison's flags.
    fn approach(&mut self, n: usize) {
        if !self.is_join(n) {
            return;
        }
        let node = &self.region.nodes[n];
        self.settle(node.live);
        let uncounted = if node.is_entry { 0 } else { self.state.uncounted };
        let uncounted = self.labels[n].state.map_or(uncounted, |state| state.uncounted);
        if uncounted != self.state.uncounted {
            self.asm.lea(Qword, BUDGET, Operand::at(BUDGET, uncounted - self.state.uncounted));
            self.state.uncounted = uncounted;
        }
    }

    /// Fixes the state at a node that has been approached.
    fn arrive(&mut self, n: usize) -> State {
        let at_join = State { uncounted: self.state.uncounted, ..State::default() };
        let state = if self.is_join(n) { at_join } else { self.state };
        *self.labels[n].state.insert(state)
    }

    pub(super) fn branch(&mut self, n: usize, Branch { test, to, links }: Branch) {
        let node = &self.region.nodes[n];
        let target = node.target.map(usize::from);
        if node.is_bulk {
            self.asm.alu_with(self.mode.size(), Alu::Cmp, self.place(Guest::CTR), LEAST_ITERATIONS);
            self.state.flags = None;
            self.cold_path(Condition::ABOVE, Task::Leave(Exit::Bulk, self.address));
        }
        if target.is_some_and(|target| target <= n) {
            // Every loop has a backward branch, which is paid for in advance.
            self.state.uncounted += 1;
            self.count();
            (self.state.uncounted, self.state.flags) = (-1, None);
            self.interpret_if(Condition::LESS);
        }
        self.state.uncounted += 1;
        let Some(target) = target else {
            return match self.test(test) {
                Some(condition) => self.cold_path(condition, Task::Depart(to)),
                None => self.depart(to, links),
            };
        };
        if links {
            self.link();
        }
        self.approach(target);
        let condition = self.test(test);
        self.arrive(target);
        if target <= n {
            self.asm.jump_to(condition, self.labels[target].offset as isize);
        } else if condition.is_some() || target != n + 1 || self.region.nodes[target].is_entry {
            self.jumps.push((self.asm.jump(condition), target));
        }
    }

    /// The condition on which a branch is taken, if it has one.
    fn test(&mut self, test: Test) -> Option<Condition> {
        let (condition, is_wanted) = match test {
            Test::Always => return None,
            Test::Bit { bit, is_set } => (self.condition(bit), is_set),
            Test::Count { is_zero } => {
                let count = self.read(Guest::CTR, RAX);
                self.asm.alu_with(self.mode.register_size(), Alu::Sub, count, 1);
                self.write(Guest::CTR, count);
                if self.mode.size() != self.mode.register_size() {
                    self.asm.test(Dword, count, count);
                }
                self.state.flags = None;
                (Condition::EQUAL, is_zero)
            }
        };
        Some(if is_wanted { condition } else { condition.not() })
    }

    fn link(&mut self) {
        self.write_constant(Guest::LR, self.mode.wrap(self.address + 4) as i64);
    }

    /// Takes the uncounted instructions from the budget.
    fn count(&mut self) {
        self.asm.alu_with(Qword, Alu::Sub, BUDGET, self.state.uncounted);
    }

    /// Goes on in another region.
    pub(super) fn depart(&mut self, to: Destination, links: bool) {
        self.settle(!0);
        match to {
            Destination::Address(address) => self.asm.set(RAX, self.mode.key(address) as i64),
            Destination::Reg(guest) => {
                let size = self.mode.size();
                self.asm.mov(size, RAX, self.place(guest));
                self.asm.alu_with(size, Alu::And, RAX, !3);
                if self.mode.key(0) != 0 {
                    self.asm.alu_with(size, Alu::Or, RAX, self.mode.key(0) as i32);
                }
            }
        }
        if links {
            self.link();
        }
        self.allocation.change_to(Allocation::STANDARD, &mut self.asm);
        self.count();
        if self.has_guarded_icbi {
            return self.asm.jump_to(None, self.relative(way_out(Exit::Jump)));
        }
        self.asm.jump_to(Some(Condition::LESS), self.relative(way_out(Exit::Jump)));
        match to {
            Destination::Address(address) => {
                let bucket = Pointer::Bucket(Arena::bucket(address));
                self.asm.jump_through(self.relative(bucket.offset()));
            }
            Destination::Reg(_) => {
                self.asm.lea(Dword, RCX, Operand::indexed(RAX, RAX, 0));
                self.asm.alu_with(Dword, Alu::And, RCX, 8 * (BUCKETS as i32 - 1));
                self.asm.alu(Qword, Alu::Add, RCX, BUCKET_POINTERS);
                self.asm.jump_indirect(Operand::at(RCX, 0));
            }
        }
    }

    /// Hands the instruction at `address` to the translator's loop.
    fn leave(&mut self, exit: Exit, address: u64) {
        let pending = self.state.pending.map_or(0, Comparison::pack);
        self.asm.set(RAX, (u64::from(pending) << 32 | address) as i64);
        if self.state.uncounted != 0 {
            self.count();
        }
        if let Some(shared) = self.ways_out[exit as usize] {
            return self.asm.jump_to(None, shared as isize);
        }
        self.ways_out[exit as usize] = Some(self.asm.here());
        self.allocation.change_to(Allocation::STANDARD, &mut self.asm);
        self.asm.jump_to(None, self.relative(way_out(exit)));
    }

    /// Writes all that is off the usual paths, and aims the jumps.
    pub(super) fn finish(&mut self) {
        for n in 0..self.labels.len() {
            if self.region.nodes[n].is_entry && self.is_fallen_into(n) {
                self.entry(n);
                self.asm.jump_to(None, self.labels[n].offset as isize);
            }
        }
        for ColdPath { jump, state, task } in core::mem::take(&mut self.cold_paths) {
            self.asm.land(jump);
            self.state = state;
            match task {
                Task::Leave(exit, address) => self.leave(exit, address),
                Task::Depart(to) => self.depart(to, false),
                Task::TryNext(id) => {
                    self.asm.jump_through(self.relative(Pointer::Link(id).offset()))
                }
            }
        }
        for &(jump, n) in &self.jumps {
            self.asm.aim(jump, self.labels[n].offset as isize);
        }
        self.asm.align();
    }
}
