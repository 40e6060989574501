//! What loading a program decides about its start.

use alloc::vec::Vec;
use core::ops::Range;

use okvm_ieee1275::{Firmware, device};
use okvm_powerpc::msr;

/// How a program starts.
#[derive(Clone, Default)]
pub(super) struct Start {
    pub(super) entry: u64,
    /// MSR.SF, MSR.LE and the bits of [`msr::TRANSLATION`].
    pub(super) mode: u64,
    /// For r2.
    pub(super) toc: u64,
    pub(super) initrd: Range<u64>,
    /// What the firmware has loaded. With none, that is the claim in which the entry point lies.
    pub(super) code: Vec<Range<u64>>,
    /// How far above those physical addresses it has been mapped.
    pub(super) mapping_offset: u64,
}

impl Start {
    /// Tells the mode in `/options`, where clients look for it.
    pub(super) fn publish(&self, f: &mut Firmware) {
        let text = |flag| if flag { "true" } else { "false" };
        let options = device::standard_node(&f.host.tree, "options");
        f.host.tree[options]
            .set_string("real-mode?", text(self.mode & msr::TRANSLATION == 0))
            .set_string("little-endian?", text(self.mode & msr::LE != 0));
    }
}
