//! Loads and stores. Each goes through [`Emitter::reach`], which keeps it within RAM.

use okvm_x86_asm::{
    self as x86, Alu, Condition, Operand, RAX, RCX, Reg, Shift,
    Size::{self, Byte, Dword, Qword, Word},
};

use super::Emitter;
use crate::GUARD_BLOCK;
use crate::translator::context::{
    CONTEXT, GAP_SIZE, GAP_START, ICBI_BLOCKS, ICBI_COUNT, ICBI_QUEUE, PASSES, RAM,
};
use crate::translator::step::{Access, Address, Direction, Guest, Source, Step};

impl Emitter<'_> {
    /// RAX gets an effective address.
    fn effective_address(&mut self, Address { base, offset }: Address) {
        match base {
            Some(base) => self.sum(self.mode.size(), RAX, base, offset),
            None => self.fetch(self.mode.size(), RAX, offset),
        }
    }

    /// Leaves the instruction to the interpreter unless all `bytes` at `address` are in RAM, and
    /// pass any guard. They are then at [`RAM`] plus RAX, which is the effective address.
    fn reach(&mut self, direction: Direction, address: Address, bytes: usize) {
        self.effective_address(address);
        match self.cache.ram_size.checked_sub(bytes) {
            Some(last) => {
                self.alu(self.mode.size(), Alu::Cmp, RAX, Source::Const(last as i64));
                self.interpret_if(Condition::ABOVE);
            }
            None => self.interpret(),
        }
        if self.cache.is_guarded {
            self.asm.mov(Dword, RCX, RAX);
            self.asm.shift(Dword, Shift::Right, RCX, Some(GUARD_BLOCK.ilog2() as u8));
            self.asm.alu(Qword, Alu::Add, RCX, PASSES);
            self.asm.test_with(Byte, Operand::at(RCX, 0), direction.pass().into());
            self.interpret_if(Condition::EQUAL);
        }
    }

    /// Fills a whole register from `offset` bytes into what has been reached.
    fn load(&mut self, to: Reg, offset: i32, size: Size, is_big_endian: bool) {
        let memory = Operand::indexed(RAM, RAX, offset);
        if is_big_endian && size > Word && self.extensions.movbe {
            return self.asm.load_swapped(size, to, memory);
        }
        self.asm.zero_extend(size, to, memory);
        if is_big_endian {
            self.asm.swap_bytes(size, to);
        }
    }

    fn store(&mut self, from: Guest, offset: i32, size: Size, is_big_endian: bool) {
        let (memory, from) = (Operand::indexed(RAM, RAX, offset), self.read(from, RCX));
        if !is_big_endian || size == Byte {
            self.asm.store(size, memory, from);
        } else if self.extensions.movbe {
            self.asm.store_swapped(size, memory, from);
        } else {
            self.asm.mov(Qword, RCX, from);
            self.asm.swap_bytes(size, RCX);
            self.asm.store(size, memory, RCX);
        }
    }

    pub(super) fn access(&mut self, access: Access) {
        let Access { direction, data, address, size, is_big_endian, is_signed, updates } = access;
        self.reach(direction, address, size as usize);
        match direction {
            Direction::Load => {
                let to = self.host_or(data, RCX);
                self.load(to, 0, size, is_big_endian);
                if is_signed {
                    self.asm.sign_extend(self.mode.register_size(), size, to, to);
                }
                self.write(data, to);
            }
            Direction::Store => self.store(data, 0, size, is_big_endian),
        }
        if let Some(base) = address.base.filter(|_| updates) {
            self.write(base, RAX);
        }
    }

    /// One access of several registers, each of `size`.
    pub(super) fn consecutive(
        &mut self,
        direction: Direction,
        registers: impl ExactSizeIterator<Item = Guest>,
        size: Size,
        address: Address,
    ) {
        let is_big_endian = !self.mode.is_little_endian;
        self.reach(direction, address, registers.len() * size as usize);
        for (data, offset) in registers.zip((0..).step_by(size as usize)) {
            match direction {
                Direction::Load => {
                    let to = self.host_or(data, RCX);
                    self.load(to, offset, size, is_big_endian);
                    self.write(data, to);
                }
                Direction::Store => self.store(data, offset, size, is_big_endian),
            }
        }
    }

    /// Only queues the block for the bus, if it is known to hold no translated code.
    pub(super) fn icbi(&mut self, address: Address) {
        if self.has_guarded_icbi && self.region.has(Step::stores) {
            return self.interpret();
        }
        self.effective_address(address);
        self.asm.alu_with(Qword, Alu::And, RAX, -(self.mode.model.cache_block_size as i32));
        self.asm.mov(Qword, RCX, RAX);
        self.asm.alu(Qword, Alu::Sub, RCX, GAP_START);
        self.asm.alu(Qword, Alu::Cmp, RCX, GAP_SIZE);
        self.interpret_if(Condition::BELOW.not());
        self.asm.mov(Qword, RCX, ICBI_COUNT);
        self.asm.alu_with(Qword, Alu::Cmp, RCX, ICBI_QUEUE as i32);
        self.interpret_if(Condition::BELOW.not());
        let (base, index) = (Some(CONTEXT), Some((RCX, 3)));
        let slot = x86::Address { base, index, offset: ICBI_BLOCKS, is_short: false };
        self.asm.store(Qword, Operand::Memory(slot), RAX);
        self.asm.alu_with(Qword, Alu::Add, ICBI_COUNT, 1);
    }
}
