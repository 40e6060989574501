//! The edge between Rust and generated code.

#![allow(unsafe_code, reason = "this module runs generated code")]

use core::arch::x86_64::__cpuid;
use core::cell::Cell;

use super::arena::{CODE, Pointer};
use super::cache::Cache;
use super::context::{Context, Exit};
use super::step::Comparison;
use crate::{Bus, GUARD_BLOCK, Model};

/// About how many instructions run between two looks at the attention flag.
const SLICE: i64 = 1 << 15;

#[repr(C)]
struct Reply {
    place: u64,
    exit: Exit,
}

impl Context {
    /// Runs the cache's code for `key`, if it has any. That code was made for RAM of this size.
    pub fn enter(
        &mut self,
        cache: &Cache,
        key: u64,
        ram: &mut [u8],
        bus: &mut dyn Bus,
        passes: Option<&[Cell<u8>]>,
    ) -> Option<Exit> {
        let code = cache.arena.address(cache.find(key)?);
        let passes = passes.unwrap_or_default();
        assert_eq!(ram.len(), cache.ram_size);
        assert!(!cache.is_guarded || passes.len() >= ram.len().div_ceil(GUARD_BLOCK as usize));
        self.passes = passes.as_ptr();
        self.spread_flags();
        let block = u64::from(Model::MAX_CACHE_BLOCK_SIZE);
        self.gap_start = cache.gap().start.next_multiple_of(block);
        let gap_end = cache.gap().end.min(self.plain_end);
        self.gap_size = (gap_end / block * block).saturating_sub(self.gap_start);
        self.buckets = cache.arena.address(Pointer::Bucket(0).offset());
        (self.budget, self.ram) = (SLICE, ram.as_mut_ptr());

        type WayIn = extern "sysv64" fn(*mut Context, *const u8, u64) -> Reply;
        // SAFETY: an arena exists only with a permit to run it, and its code starts with
        // `shared_code`, which keeps this convention. Generated code touches only the context,
        // `ram`, whose size it was made for, and the passes of that. It jumps only within the arena.
        let way_in = unsafe { core::mem::transmute::<*const u8, WayIn>(cache.arena.address(CODE)) };
        let Reply { place, exit } = way_in(self, code, key);

        let instructions = &mut self.processor.instructions;
        *instructions = instructions.wrapping_add_signed(SLICE - self.budget);
        self.processor.registers.pc = match exit {
            Exit::Jump => place & !3,
            Exit::Interpret | Exit::Bulk => {
                if let Some(comparison) = Comparison::unpack((place >> 32) as u32) {
                    self.compare(comparison);
                }
                u64::from(place as u32)
            }
        };
        self.gather_flags();
        let blocks = &self.icbi_blocks[..core::mem::take(&mut self.icbi_count)];
        blocks.iter().for_each(|&block| bus.icbi(block));
        Some(exit)
    }
}

/// The instructions that generated code may use beyond those of every x86-64.
#[derive(Clone, Copy, Default)]
pub struct Extensions {
    pub movbe: bool,
    pub popcnt: bool,
    pub lzcnt: bool,
    pub rorx: bool,
}

impl Extensions {
    #[allow(unused_unsafe, reason = "older compilers take `__cpuid` as unsafe")]
    pub fn of_host() -> Self {
        // SAFETY: every x86-64 has `cpuid`, which takes any leaf.
        let leaf = |number| unsafe { __cpuid(number) };
        let (basic, extended) = (leaf(1).ecx, leaf(0x8000_0001).ecx);
        Self {
            movbe: basic >> 22 & 1 != 0,
            popcnt: basic >> 23 & 1 != 0,
            lzcnt: extended >> 5 & 1 != 0,
            rorx: leaf(0).eax >= 7 && leaf(7).ebx >> 8 & 1 != 0,
        }
    }
}
