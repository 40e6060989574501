//! The processor against QEMU, objdump and the Power ISA, and the translator against the
//! interpreter.

#![allow(clippy::unwrap_used, reason = "a test's helpers may panic too")]

mod bulk_loops;
mod c_programs;
mod code_cache;
mod disassembly;
mod isa_cases;
mod mappings;
mod random_programs;
mod sequences;
mod stops;
mod support;
