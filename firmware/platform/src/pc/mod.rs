//! The platform `pc`: x86 clients, which run on the machine's own processor
//! (docs/x86-binding.md).

mod assembler;
mod client;
mod cpus;
mod disassembler;
mod elf;
mod exception;
mod linux;
mod paging;
mod registers;
mod target;
mod traps;
mod x86;

use alloc::{boxed::Box, rc::Rc, string::String, vec, vec::Vec};
use core::{
    cell::{self, RefCell},
    ops::Range,
};

use okvm_abi::layout::{LEGACY_HOLE, NULL_PAGE, Ram};
use okvm_forth::{Addr, Cell, Dialect, Group, Result, Span};
use okvm_ieee1275::{
    Firmware, System,
    client::{Call, Instruction, Processor, load, saved_as},
    device::Node,
    platform::{BootSearch, Platform},
};

use crate::foreign;
use client::Client;
pub use x86::{
    ClientEvent, ClientMode, ClientState, CodeFault, ControlRegisters, DescriptorTable, Segments,
    VectorState, X86,
};

/// Above where GRUB and multiboot kernels are linked, and low enough for the smallest machine.
const LOAD_BASE: Addr = Addr(4 << 20);

/// Where `load` looks when no file is named: GRUB, and then CHRP boot scripts.
const BOOT_FILES: [&str; 5] = [
    foreign::X86_GRUB[0],
    foreign::X86_GRUB[1],
    foreign::X86_GRUB[2],
    "\\ppc\\bootinfo.txt",
    "\\bootinfo.txt",
];

/// The platform's state.
pub struct Pc {
    x86: Rc<dyn X86>,
    /// The stack that every program starts on, from the first one on.
    stack: cell::Cell<Option<Span>>,
    traps: RefCell<traps::Traps>,
    loader: RefCell<linux::Loader>,
    assembly: RefCell<Option<assembler::Assembly>>,
}

impl Pc {
    /// The platform on this processor.
    pub fn new(x86: Rc<dyn X86>) -> Self {
        let (stack, traps, loader, assembly) = Default::default();
        Self { x86, stack, traps, loader, assembly }
    }
}

impl Platform for Pc {
    fn describe_root(&self, root: &mut Node) {
        // GRUB keeps low memory free for Linux only on a machine of this model.
        root.set_string("model", "Emulated PC").set_string("compatible", "okvm");
    }

    fn register_words(&self) -> Vec<Group<System>> {
        registers::groups().into()
    }

    fn install(&self, f: &mut Firmware) -> Result {
        f.add_group(assembler::words());
        cpus::add_nodes(f, &*self.x86)
    }

    fn dialect(&self) -> Dialect {
        Dialect::NATIVE
    }

    fn reserved(&self, _: Ram) -> Vec<(Range<u64>, &'static str)> {
        vec![
            (NULL_PAGE, "the first page, which the firmware keeps,"),
            (LEGACY_HOLE, "the PC's video and BIOS area"),
        ]
    }

    fn extensions(&self) -> &'static [&'static str] {
        &[]
    }

    /// A machine with no disk boots from what it has.
    fn boot_devices(&self, media: &[&str]) -> Vec<String> {
        let first = ["disk", "cdrom", "tape"].into_iter().find(|name| media.contains(name));
        vec![first.unwrap_or("disk").into()]
    }

    fn boot_search(&self) -> BootSearch {
        BootSearch {
            files: &BOOT_FILES,
            foreign_files: &foreign::POWERPC_GRUB,
            prefers_prep: false,
            is_apple: false,
        }
    }

    fn load_base(&self) -> Addr {
        LOAD_BASE
    }

    fn program_length(&self, head: &[u8]) -> Option<u64> {
        linux::is_kernel(head).then(|| linux::length(head)).or_else(|| foreign::length(head))
    }

    fn dead_end(&self, head: &[u8]) -> Option<String> {
        foreign::sparc(head)
    }

    fn load(&self, f: &mut Firmware, file: Span) -> Result<Box<dyn Processor>> {
        let head = f.bytes(file.split(load::HEAD).0)?;
        if load::elf::is_elf(&head) {
            return Ok(Box::new(elf::load(f, file)?));
        }
        if !linux::is_kernel(&head) {
            return Err(foreign::program(okvm_abi::platform::Platform::for_program(&head), "x86"));
        }
        let entry = linux::place(f, &head, file)?;
        Ok(Box::new(Client::kernel(f, entry)?))
    }

    fn start_raw(&self, f: &mut Firmware, entry: u64) -> Result<Box<dyn Processor>> {
        Ok(Box::new(Client::new(f, ClientMode::Bits32, entry)?))
    }

    fn disassemble(&self, f: &Firmware, address: u64) -> Result<Instruction> {
        let state = saved_as::<Client>(f).ok().map(|client| &client.state);
        disassembler::instruction_at(f, state, address)
    }

    fn served(&self, f: &mut Firmware, call: &Call, results: &[Cell]) {
        // A call whose arguments cannot be read has moved no kernel.
        let _ = linux::watch(f, &self.loader, call, results);
    }
}
