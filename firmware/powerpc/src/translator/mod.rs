//! Runs hot code as x86-64, and the rest in the interpreter.
//!
//! `region` chooses what to translate, `lower` says what each instruction does, and `emit` writes
//! the code, which `cache` keeps and `runtime` enters.

mod allocation;
mod arena;
mod bulk;
mod cache;
mod context;
mod emit;
mod heat;
mod lower;
mod mode;
mod program;
mod region;
mod runtime;
mod sources;
mod step;

use core::ops::Range;
use core::sync::atomic::{AtomicBool, Ordering};

use okvm_x86_asm::Permit;

use crate::{Bus, Guard, Mmu, Processor, Refused, Stop, Watch, real};
use arena::Arena;
use bulk::BulkLoop;
use cache::Cache;
use context::{Context, Exit};
use heat::Heat;
use mode::Mode;
use program::Program;
use region::{Profile, Region};
use runtime::Extensions;

/// The instructions between two looks at the attention flag, while branches are watched.
const WATCHED_SLICE: u64 = 1024;
/// Those between two looks for translated code, in code that lies beyond the flat RAM.
const FAR_SLICE: u64 = 64;

/// How much of `ram` generated code reaches by itself, and may be made from.
fn flat_size(ram: &[u8], watch: Watch<'_>) -> usize {
    (ram.len() as u64).min(watch.mmu.map_or(u64::MAX, Mmu::one_to_one)).min(1 << 32) as usize
}

/// How a [`Translator`] goes about its work. No choice changes a result.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// How often a block is interpreted before it is translated. With 0, even paths that have
    /// never run are translated.
    pub threshold: u8,
    /// Whether to use `movbe`, `popcnt`, `lzcnt` and `rorx` where the host has them.
    pub uses_extensions: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { threshold: 32, uses_extensions: true }
    }
}

/// What a [`Translator`] has done so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    /// The instructions that the interpreter ran.
    pub interpreted: u64,
    /// The instructions that ran as part of a bulk copy or fill.
    pub bulk: u64,
    /// The instructions that were translated.
    pub translated: u64,
    /// The regions that those made.
    pub regions: u64,
    /// The bytes of code that they became.
    pub code_bytes: u64,
    /// How often the cache was full, and so was cleared.
    pub overflows: u64,
}

/// Runs a [`Processor`] with the interpreter's results, but quickly.
///
/// As on real processors, a change to code may go unnoticed until an `icbi` names it. A change that
/// the client did not make under [`Translator::run`] needs [`Translator::invalidate`] or
/// [`Translator::revalidate`].
///
/// It takes 2 MiB of the heap when code first gets hot, touches them only as it fills them, and
/// keeps up to 1 MiB of tables. Without those 2 MiB it interprets.
pub struct Translator {
    permit: Permit,
    options: Options,
    extensions: Extensions,
    heat: Heat,
    cache: Option<Cache>,
    statistics: Statistics,
}

impl Translator {
    /// A translator that has allocated nothing yet.
    pub fn new(permit: Permit) -> Self {
        Self::with_options(permit, Options::default())
    }

    /// The same, with other options.
    pub fn with_options(permit: Permit, options: Options) -> Self {
        Self {
            permit,
            options,
            extensions: options.uses_extensions.then(Extensions::of_host).unwrap_or_default(),
            heat: Heat::default(),
            cache: None,
            statistics: Statistics::default(),
        }
    }

    /// What it has done so far.
    pub fn statistics(&self) -> Statistics {
        self.statistics
    }

    /// Like [`Processor::run_watched`], but gives [`Stop::Limit`] soon after `attention` is raised,
    /// and only then. It leaves that flag alone, and makes some progress even if it is set already.
    pub fn run(
        &mut self,
        processor: &mut Processor,
        ram: &mut [u8],
        bus: &mut dyn Bus,
        attention: &AtomicBool,
        watch: Watch<'_>,
    ) -> Stop {
        let made_for = (processor.model, flat_size(ram, watch), watch.guard.is_some());
        self.cache.take_if(|cache| (cache.model, cache.ram_size, cache.is_guarded) != made_for);
        for &address in watch.breakpoints {
            self.invalidate(address..address.saturating_add(1));
        }
        // Beyond the flat RAM, a mapped address may be another name for one within it.
        let plain_end = watch.mmu.map_or(real(u64::MAX), |_| made_for.1 as u64);
        let mut context = Context::new(processor.clone(), plain_end);
        let stop = loop {
            let stop = if watch.branches {
                self.interpret(&mut context.processor, ram, bus, WATCHED_SLICE, watch)
            } else {
                self.advance(&mut context, ram, bus, watch)
            };
            if stop == Stop::Limit && watch.is_marked(&context.processor.registers) {
                break Stop::Marker;
            }
            if stop != Stop::Limit || attention.load(Ordering::Relaxed) {
                break stop;
            }
        };
        *processor = context.processor;
        stop
    }

    /// Runs one instruction as the interpreter does, and keeps translated code true to it.
    pub fn step(
        &mut self,
        processor: &mut Processor,
        ram: &mut [u8],
        bus: &mut dyn Bus,
        watch: Watch<'_>,
    ) -> Stop {
        self.interpret(processor, ram, bus, 1, watch)
    }

    /// Drops the code that was made from any byte in `range`.
    pub fn invalidate(&mut self, range: Range<u64>) {
        if let Some(cache) = &mut self.cache {
            cache.invalidate(&range);
        }
    }

    /// Drops the code that was made from words which `ram` no longer holds.
    pub fn revalidate(&mut self, ram: &[u8]) {
        if let Some(cache) = &mut self.cache {
            cache.revalidate(&(0..u64::MAX), ram);
        }
    }

    /// Runs translated code until it leaves, or else interprets a block, or translates it.
    fn advance(
        &mut self,
        context: &mut Context,
        all_ram: &mut [u8],
        bus: &mut dyn Bus,
        watch: Watch<'_>,
    ) -> Stop {
        let mode = Mode::of(&context.processor);
        let passes = watch.guard.map(Guard::passes);
        let pc = mode.wrap(context.processor.registers.pc) & !3;
        let size = flat_size(all_ram, watch);
        if pc >= size as u64 {
            return self.interpret(&mut context.processor, all_ram, bus, FAR_SLICE, watch);
        }
        let ram = &mut all_ram[..size];
        let exit = loop {
            let key = mode.key(pc);
            let cache = self.cache.as_ref();
            let exit = cache.and_then(|cache| context.enter(cache, key, ram, bus, passes));
            if exit.is_some() || !self.warm(pc, Program { ram, mode, watch }) {
                break exit;
            }
        };
        let (processor, program) = (&mut context.processor, Program { ram, mode, watch });
        let length = match exit {
            None => program.block_length(pc),
            Some(Exit::Jump) => return Stop::Limit,
            Some(Exit::Interpret) => 1,
            Some(Exit::Bulk) => {
                if let Some(bulk) = BulkLoop::at(processor.registers.pc, program) {
                    let before = processor.instructions;
                    bulk.run(processor, ram, passes);
                    self.statistics.bulk += processor.instructions.wrapping_sub(before);
                }
                1
            }
        };
        // The caller looks for the marker, and a block ends at its first branch.
        self.interpret(processor, all_ram, bus, length, Watch { marker: None, ..watch })
    }

    fn interpret(
        &mut self,
        processor: &mut Processor,
        ram: &mut [u8],
        bus: &mut dyn Bus,
        limit: u64,
        watch: Watch<'_>,
    ) -> Stop {
        let before = processor.instructions;
        let block_size = processor.model.cache_block_size.into();
        let mut bus = Snooper { bus, translator: self, block_size };
        let stop = processor.run_watched(ram, &mut bus, limit, watch);
        self.statistics.interpreted += processor.instructions.wrapping_sub(before);
        stop
    }

    /// Counts a start of the block at `pc`. Tells whether that has got it translated.
    fn warm(&mut self, pc: u64, program: Program<'_>) -> bool {
        let heat = self.heat.at(pc);
        if heat < self.options.threshold {
            self.heat.set(pc, heat + 1);
            return false;
        }
        let is_translated = self.translate(pc, program).is_some();
        // Code that is dropped, or that shares this counter, has to get hot again.
        self.heat.set(pc, heat / 2);
        is_translated
    }

    #[inline(never)]
    fn translate(&mut self, pc: u64, program: Program<'_>) -> Option<()> {
        let Program { ram, mode, watch } = program;
        let region = Region::find(pc, program, &History { translator: self, mode })?;
        let cache = match &mut self.cache {
            Some(cache) => cache,
            none => {
                let arena = Arena::new(self.permit)?;
                none.insert(Cache::new(arena, mode.model, ram.len(), watch.guard.is_some()))
            }
        };
        let translation = emit::translate(&region, mode, self.extensions, cache);
        if !cache.has_room_for(&translation) {
            cache.clear();
            self.heat.clear();
            self.statistics.overflows += 1;
            return None;
        }
        cache.add(&region, &translation, ram);
        self.statistics.regions += 1;
        self.statistics.translated += region.nodes.len() as u64;
        self.statistics.code_bytes += translation.code.len() as u64;
        Some(())
    }
}

/// What a translator has seen of code in one mode.
struct History<'a> {
    translator: &'a Translator,
    mode: Mode,
}

impl Profile for History<'_> {
    fn heat(&self, address: u64) -> u8 {
        if self.translator.options.threshold == 0 { 1 } else { self.translator.heat.at(address) }
    }

    fn is_translated(&self, address: u64) -> bool {
        let cache = self.translator.cache.as_ref();
        cache.is_some_and(|cache| cache.find(self.mode.key(address)).is_some())
    }
}

/// The client's bus, through which the translator learns of each interpreted `icbi`.
struct Snooper<'a> {
    bus: &'a mut dyn Bus,
    translator: &'a mut Translator,
    block_size: u64,
}

impl Bus for Snooper<'_> {
    fn load(&mut self, address: u64, bytes: &mut [u8]) -> Result<(), Refused> {
        self.bus.load(address, bytes)
    }

    fn store(&mut self, address: u64, bytes: &[u8]) -> Result<(), Refused> {
        self.bus.store(address, bytes)
    }

    fn fetch(&mut self, address: u64, bytes: &mut [u8; 4]) -> Result<(), Refused> {
        self.bus.fetch(address, bytes)
    }

    fn time_base(&mut self) -> u64 {
        self.bus.time_base()
    }

    fn icbi(&mut self, block: u64) {
        self.translator.invalidate(real(block)..real(block) + self.block_size);
        self.bus.icbi(block);
    }

    /// So the guard gets to judge the changed instructions.
    fn judged_store(&mut self, range: Range<u64>) {
        self.translator.invalidate(range);
    }
}
