//! The memory that generated code lies in, with the pointers and the code that all regions share.
//!
//! The pointers have pages of their own, before the code. Under QEMU's TCG, each write to a page
//! that holds code is slow.

use alloc::vec::Vec;

use okvm_x86_asm::{
    Assembler, Operand, Permit, R12, R13, R14, R15, RAX, RBP, RBX, RCX, RDI, RDX, RSI, Reg,
    Size::Qword,
};

use super::allocation::Allocation;
use super::context::{BUDGET, CENTRE, CONTEXT, Exit, RAM, RAM_POINTER, SAVED_BUDGET};

const PAGE: usize = 4096;
pub const BUCKETS: usize = 4096;
pub const MAX_ENTRIES: usize = 6144;
/// Where the code starts. All offsets count from the first pointer.
pub const CODE: usize = (8 * (BUCKETS + MAX_ENTRIES)).next_multiple_of(PAGE);
const SHARED_BYTES: usize = 512;
const SIZE: usize = 2 << 20;

/// A pointer to an entry.
#[derive(Clone, Copy)]
pub enum Pointer {
    /// To the first in a bucket.
    Bucket(usize),
    /// To the one after this entry.
    Link(usize),
}

impl Pointer {
    pub fn offset(self) -> usize {
        match self {
            Self::Bucket(bucket) => 8 * bucket,
            Self::Link(entry) => 8 * (BUCKETS + entry),
        }
    }
}

/// Where the code is that leaves for this reason.
pub fn way_out(exit: Exit) -> usize {
    CODE + 128 * (exit as usize + 1)
}

/// The way in, which takes the context, the code and its key; and the ways out.
fn shared_code() -> Vec<u8> {
    const CALLEE_SAVED: [Reg; 6] = [RBX, RBP, R12, R13, R14, R15];
    let mut asm = Assembler::default();
    CALLEE_SAVED.into_iter().for_each(|reg| asm.push(reg));
    asm.lea(Qword, CONTEXT, Operand::at(RDI, CENTRE as i32));
    asm.mov(Qword, RAM, RAM_POINTER);
    asm.mov(Qword, BUDGET, SAVED_BUDGET);
    asm.mov(Qword, RCX, RSI);
    asm.mov(Qword, RAX, RDX);
    Allocation::STANDARD.load(&mut asm);
    asm.jump_indirect(RCX);
    for exit in [Exit::Jump, Exit::Interpret, Exit::Bulk] {
        asm.bytes.resize(way_out(exit) - CODE, 0xcc);
        Allocation::STANDARD.store(&mut asm);
        asm.store(Qword, SAVED_BUDGET, BUDGET);
        asm.set(RDX, exit as i64);
        CALLEE_SAVED.into_iter().rev().for_each(|reg| asm.pop(reg));
        asm.ret();
    }
    asm.bytes.resize(SHARED_BYTES, 0xcc);
    asm.bytes
}

pub struct Arena {
    /// It never outgrows its capacity, so it never moves. Pages are first touched as it grows.
    bytes: Vec<u8>,
    /// The bytes before the first whole page.
    padding: usize,
}

impl Arena {
    /// An arena with only the shared code, if the heap has room.
    pub fn new(permit: Permit) -> Option<Self> {
        let mut bytes = Vec::<u8>::new();
        bytes.try_reserve_exact(SIZE + PAGE).ok()?;
        let padding = bytes.as_ptr().addr().wrapping_neg() % PAGE;
        permit.make_executable(bytes.as_mut_ptr().wrapping_add(padding + CODE), SIZE - CODE);
        bytes.resize(padding + CODE, 0);
        let mut arena = Self { bytes, padding };
        arena.append(&shared_code());
        arena.clear();
        Some(arena)
    }

    /// Drops all but the shared code.
    pub fn clear(&mut self) {
        self.bytes.truncate(self.padding + CODE + SHARED_BYTES);
        (0..BUCKETS).for_each(|bucket| self.point(Pointer::Bucket(bucket), None));
    }

    pub fn bucket(key: u64) -> usize {
        (key / 4) as usize % BUCKETS
    }

    pub fn address(&self, offset: usize) -> *const u8 {
        self.bytes.as_ptr().wrapping_add(self.padding + offset)
    }

    /// The offset of the next code.
    pub fn end(&self) -> usize {
        self.bytes.len() - self.padding
    }

    pub fn room(&self) -> usize {
        SIZE - self.end()
    }

    /// Appends code, which has been padded to a multiple of 16 bytes.
    pub fn append(&mut self, code: &[u8]) {
        assert!(code.len() <= self.room());
        // `memcpy` may use a string instruction, which TCG runs as a write for each byte.
        for piece in code.as_chunks::<16>().0 {
            self.bytes.extend_from_slice(piece);
        }
    }

    /// Aims a pointer at an entry's code, or else at the way out.
    pub fn point(&mut self, pointer: Pointer, code: Option<usize>) {
        let address = self.address(code.unwrap_or(way_out(Exit::Jump))).addr();
        self.bytes[self.padding + pointer.offset()..][..8].copy_from_slice(&address.to_le_bytes());
    }
}
