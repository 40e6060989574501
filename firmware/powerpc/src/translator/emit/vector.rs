//! Moves to, from and among the VSX registers, which always stay in memory.

use okvm_x86_asm::{
    Condition, RAX, RCX,
    Size::{Dword, Qword},
};

use super::Emitter;
use crate::translator::context::MSR;
use crate::translator::step::{Direction, Source, Transfer};

impl Emitter<'_> {
    pub(super) fn vector(&mut self, facility: u32, transfer: Transfer) {
        self.asm.test_with(Dword, MSR, facility as i32);
        self.interpret_if(Condition::EQUAL);
        match transfer {
            Transfer::Set([high, low], [first, second]) => {
                self.fetch(Qword, RAX, first);
                self.fetch(Qword, RCX, second);
                self.write(high, RAX);
                self.write(low, RCX);
            }
            Transfer::Get(size, to, from) => {
                self.fetch(size, RAX, Source::Reg(from));
                self.write(to, RAX);
            }
            Transfer::Scalar(direction, [high, low], address) => {
                self.consecutive(direction, [high].into_iter(), Qword, address);
                if direction == Direction::Load {
                    self.write_constant(low, 0);
                }
            }
            Transfer::Pair(direction, halves, address) => {
                self.consecutive(direction, halves.into_iter(), Qword, address);
            }
        }
    }
}
