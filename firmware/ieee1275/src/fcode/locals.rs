//! Apple's functions for locals, as its firmware numbers them from version 2 on.

use alloc::format;

use okvm_fcode::{Fcode, LocalUse, MAX_LOCALS};
use okvm_forth::{Op, Result, throw};

use crate::Firmware;

pub(super) fn compile(f: &mut Firmware, fcode: Fcode) -> Result {
    let function = fcode.token().map_or("", |token| token.name);
    let Some(usage) = fcode.local_use().filter(|_| f.compiling()) else {
        throw!(COMPILE_ONLY, "{function} stands outside a definition");
    };
    let declared = f.open_definition()?.locals.len();
    match usage {
        LocalUse::Declare(_) if declared != 0 => {
            throw!(CONTROL_MISMATCH, "{function} declares a definition's locals a second time")
        }
        // A declaration tells only how many come from the stack.
        LocalUse::Declare(taken) => {
            let names = (0..MAX_LOCALS).map(|index| format!("local{index}"));
            f.declare_locals(taken.into(), names.collect())
        }
        LocalUse::Fetch(index) | LocalUse::Store(index) if usize::from(index) >= declared => {
            throw!(BAD_NAME, "{function} comes before any declaration of locals")
        }
        LocalUse::Fetch(index) => f.compile(Op::Local(index)),
        LocalUse::Store(index) => f.compile(Op::ToLocal(index)),
    }
}
