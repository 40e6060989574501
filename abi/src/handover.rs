//! What the firmware tells the monitor of a kernel that leaves it for good.

use alloc::{string::String, vec::Vec};
use core::ops::Range;

use serde::{Deserialize, Serialize};

/// The state in which a kernel takes the machine over. Each range is of physical RAM.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HandOver {
    /// Where the kernel goes on.
    pub entry: u64,
    /// The processor, as ELF's `e_machine`.
    pub elf_machine: u16,
    /// The processor is in 64-bit mode.
    pub is_64_bit: bool,
    /// The processor is in little-endian mode.
    pub is_little_endian: bool,
    /// The processor's registers, by name.
    pub registers: Vec<(String, u64)>,
    /// The kernel's image.
    pub kernel: Range<u64>,
    /// The flattened device tree. A kernel that would go on using the firmware has none.
    pub tree: Option<Range<u64>>,
    /// The page table that the kernel has just installed, if that is its hand-over.
    pub page_table: Option<Range<u64>>,
    /// The initial RAM disk that the tree names.
    pub initrd: Option<Range<u64>>,
    /// The `bootargs` of that tree, or else of the firmware's.
    pub command_line: String,
}
