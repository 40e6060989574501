//! A PowerPC processor for bootloaders, after Power ISA 3.0 B and, for the 32-bit model, the
//! Programming Environments Manual. It knows no firmware.
//!
//! It has no page table, no interrupts and no floating-point or vector arithmetic. What would raise an
//! interrupt, and what is not modelled, ends [`Processor::run`] with a [`Stop`].
//!
//! `table` declares each instruction. The decoder, the interpreter and the disassembler follow it.
//! The [`Translator`] runs hot code as x86-64, with the same results.

#![no_std]

extern crate alloc;

mod bus;
mod decode;
mod disassemble;
mod flow;
mod guard;
mod interpreter;
mod mmu;
mod model;
mod operand;
mod processor;
mod registers;
mod stop;
mod table;
mod translator;
mod unmodelled;

pub use bus::{Bus, Refused, real};
pub use disassemble::disassemble;
pub use flow::{Flow, flow};
pub use guard::{Access, GUARD_BLOCK, Guard};
pub use mmu::{Bat, Block, Mmu};
pub use model::Model;
pub use okvm_x86_asm::Permit;
pub use processor::{Processor, Watch};
pub use registers::{Registers, msr, xer};
pub use stop::Stop;
pub use translator::{Options, Statistics, Translator};

/// The table, from which the tests draw their instructions.
#[doc(hidden)]
pub mod isa {
    pub use crate::decode::{Instruction, Needs, Row};
    pub use crate::operand::Operand;
    pub use crate::table::{Op, ROWS};
}
