//! The PowerPC binding, which the PowerPC platforms share (docs/powerpc.md). The firmware emulates
//! the clients' processor, and a `Board` adds what sets one platform apart.

mod backtrace;
mod bus;
mod client;
mod cpus;
mod disassembler;
mod engine;
mod fdt;
mod guard;
mod handover;
mod idle;
mod load;
mod loans;
mod mmu;
mod registers;
mod screen;
mod start;
mod stops;
mod translation;
mod window;
mod words;

use alloc::{boxed::Box, rc::Rc, string::String, vec, vec::Vec};
use core::{
    cell::{self, RefCell},
    ops::Range,
};

use okvm_abi::layout::Ram;
use okvm_forth::{Addr, ByteOrder, Cell, CellWidth, Dialect, Group, Result, Span};
use okvm_ieee1275::{
    Firmware, System,
    client::{Call, Instruction, Processor},
    device::{self, Node, RootCells},
    platform::{BootSearch, Platform},
};
pub use okvm_powerpc::Permit;
use okvm_powerpc::{Registers, msr};

use client::Client;
pub(crate) use cpus::Cpu;
use start::Start;

/// The cells of every call, in whatever mode it is made, and of the Forth that clients bring.
const CELLS: Dialect = Dialect { cells: CellWidth::Bits32, order: ByteOrder::Big };
/// Where a real processor would take its interrupts.
const VECTORS: Range<u64> = 0..0x4000;
/// GRUB keeps the stack that it starts with, and recurses on it.
const STACK_SIZE: u64 = 256 << 10;
/// What no client can claim below that, so that an overflow is seen before it does harm.
const STACK_GUARD: u64 = 64 << 10;

/// What the emulator needs of the machine's own processor.
pub trait Emulator {
    /// Leave to run translated code. Without it, clients are interpreted.
    fn permit(&self) -> Option<Permit>;
    /// Lends `work` all of the flat RAM below the firmware.
    fn lend_flat_ram(&self, work: &mut dyn FnMut(&mut [u8]));
}

/// What sets one PowerPC platform apart.
pub(crate) trait Board {
    /// Its processor.
    fn cpu(&self) -> Cpu;
    /// Whether a program starts with address translation on, unless it asks otherwise.
    fn starts_mapped(&self) -> bool;
    /// As [`Platform::root_cells`].
    fn root_cells(&self) -> RootCells;
    /// As [`Platform::describe_root`].
    fn describe_root(&self, root: &mut Node);
    /// Adds its own nodes and methods.
    fn install(&self, f: &mut Firmware) -> Result;
    /// As [`Platform::extensions`].
    fn extensions(&self) -> &'static [&'static str];
    /// Its own names for devices, each with the alias that it repeats.
    fn aliases(&self) -> &'static [(&'static str, &'static str)];
    /// As [`Platform::boot_search`].
    fn boot_search(&self) -> BootSearch;
    /// As [`Platform::load_base`].
    fn load_base(&self) -> Addr;
    /// Serves `sc 1`; false if it has no such hypercall.
    fn hypercall(&self, _: &mut Firmware, _: &mut Registers) -> Result<bool> {
        Ok(false)
    }
}

/// A PowerPC platform.
pub struct PowerPc {
    board: &'static dyn Board,
    engine: RefCell<engine::Engine>,
    loans: RefCell<loans::Loans>,
    idleness: RefCell<idle::Idleness>,
    mmu: mmu::Mmu,
    breakpoints: RefCell<Vec<u64>>,
    /// A program has been made ready, so the MMU's books are that program's.
    has_program: cell::Cell<bool>,
    /// The program has called `quiesce`, so its kernel may take over at any branch.
    has_quiesced: cell::Cell<bool>,
}

impl PowerPc {
    pub(crate) fn new(board: &'static dyn Board, emulator: Rc<dyn Emulator>) -> Self {
        let (loans, idleness, mmu, breakpoints, has_program, has_quiesced) = Default::default();
        let engine = RefCell::new(engine::Engine::new(emulator, board.cpu().time_base_hz));
        Self { board, engine, loans, idleness, mmu, breakpoints, has_program, has_quiesced }
    }

    /// How a 32-bit big-endian program starts that asks for nothing.
    fn start_at(&self, entry: u64) -> Start {
        let mode = if self.board.starts_mapped() { msr::TRANSLATION } else { 0 };
        Start { entry, mode, ..Start::default() }
    }

    /// Hears that the firmware has written code for the client.
    pub(crate) fn flush(&self, code: Span) {
        let start = u64::from(code.addr.0);
        self.engine.borrow_mut().flush(start..start + u64::from(code.len));
    }
}

/// The number in up to eight bytes.
pub(crate) fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// The stack that every program starts on, with its guard. It ends the flat RAM.
fn stack_in(ram: Ram) -> Range<u64> {
    ram.firmware().start - STACK_SIZE - STACK_GUARD..ram.firmware().start
}

fn stack(f: &Firmware) -> Range<u64> {
    stack_in(f.host.machine.ram())
}

fn usable_stack(f: &Firmware) -> Range<u64> {
    stack(f).start + STACK_GUARD..stack(f).end
}

impl Platform for PowerPc {
    fn describe_root(&self, root: &mut Node) {
        self.board.describe_root(root);
    }

    fn register_words(&self) -> Vec<Group<System>> {
        words::groups().into()
    }

    fn install(&self, f: &mut Firmware) -> Result {
        cpus::add_nodes(f, self.board.cpu())?;
        mmu::add_node(f, &self.mmu)?;
        self.start_at(0).publish(f);
        self.board.install(f)
    }

    fn probed(&self, f: &mut Firmware) -> Result {
        for (name, other) in self.board.aliases() {
            if let Some(path) = device::alias(&f.host.tree, other).map(String::from) {
                device::set_default_alias(f, name, &path)?;
            }
        }
        screen::publish_address(f)
    }

    fn root_cells(&self) -> RootCells {
        self.board.root_cells()
    }

    fn dialect(&self) -> Dialect {
        CELLS
    }

    fn reserved(&self, ram: Ram) -> Vec<(Range<u64>, &'static str)> {
        [(VECTORS, "the interrupt vectors"), (stack_in(ram), "the client's stack")].into()
    }

    fn extensions(&self) -> &'static [&'static str] {
        self.board.extensions()
    }

    fn boot_devices(&self, media: &[&str]) -> Vec<String> {
        let mut devices: Vec<String> = Vec::new();
        for kind in ["disk", "host", "cdrom", "net"] {
            for alias in media.iter().filter(|alias| alias.starts_with(kind)) {
                if !devices.iter().any(|device| device == alias) {
                    devices.push((*alias).into());
                }
            }
        }
        if devices.is_empty() { vec!["disk".into()] } else { devices }
    }

    fn boot_search(&self) -> BootSearch {
        self.board.boot_search()
    }

    fn load_base(&self) -> Addr {
        self.board.load_base()
    }

    fn program_length(&self, head: &[u8]) -> Option<u64> {
        load::length(head)
    }

    fn dead_end(&self, head: &[u8]) -> Option<String> {
        crate::foreign::sparc(head)
    }

    fn load(&self, f: &mut Firmware, file: Span) -> Result<Box<dyn Processor>> {
        let start = load::program(f, file, self).inspect_err(|_| self.mmu.reset(&mut f.host))?;
        Ok(Box::new(Client::new(f, start)?))
    }

    fn start_raw(&self, f: &mut Firmware, entry: u64) -> Result<Box<dyn Processor>> {
        Ok(Box::new(Client::new(f, self.start_at(entry))?))
    }

    fn unloaded(&self, system: &mut System) {
        if self.has_program.take() {
            self.mmu.reset(system);
        }
    }

    fn disassemble(&self, f: &Firmware, address: u64) -> Result<Instruction> {
        disassembler::instruction_at(f, address)
    }

    fn served(&self, f: &mut Firmware, call: &Call, results: &[Cell]) {
        self.has_quiesced.set(self.has_quiesced.get() || call.service == "quiesce");
        self.mmu.served(f, call, results);
        if let Ok(Ok(Some(frame_buffer))) = f.catch(|f| screen::asked_for(f, call)) {
            self.loans.borrow_mut().lend(f, frame_buffer);
        }
        self.engine.borrow_mut().served(f, call, results);
        self.loans.borrow_mut().served(f, call, results);
        self.idleness.borrow_mut().served(f, call, results);
    }
}
