//! What vendors' firmware adds to a bus, and the record of which extensions a driver uses.

use alloc::{format, string::String, vec::Vec};
use core::sync::atomic::{Ordering, fence};

use okvm_forth::{Owner, Result};

use super::{Phandle, add_method};
use crate::Firmware;

/// Notes the use of a word or a method that the standard lacks, for `okvm fcode check`.
pub(crate) fn note_use(f: &Firmware, name: &str) {
    if f.host.plan.check.is_some() {
        f.host.packages.vendor_uses.borrow_mut().insert(name.into());
    }
}

/// What has been noted since the last call.
pub(crate) fn take_uses(f: &Firmware) -> Vec<String> {
    f.host.packages.vendor_uses.take().into_iter().collect()
}

/// `dma-push` and `dma-pull` are the two directions of `dma-sync`.
pub(super) fn add_dma_methods(f: &mut Firmware, bus: Phandle) {
    for name in ["dma-push", "dma-pull"] {
        add_method(f, bus, name, move |f| {
            note_use(f, name);
            f.stack.take::<3>().map(|_| fence(Ordering::SeqCst))
        });
    }
}

/// `dma-free`, and FCode's `free-mem`. Vendors' allocators go by the address alone, so their
/// drivers get away with a wrong size.
pub(crate) fn free(f: &mut Firmware, name: &str, owner: Owner) -> Result {
    let given = f.stack.pop_span()?;
    let held = f.pool.block_at(given.addr).filter(|&(at, by)| at.addr == given.addr && by == owner);
    let block = held.map_or(given, |(block, _)| block);
    if block.len != given.len {
        note_use(f, &format!("{name} with a wrong size"));
    }
    f.pool.free(block, owner)
}
