//! What sets one kind of machine apart for its clients: the part of the standard that is left to
//! a processor's and a platform's binding.

use alloc::{boxed::Box, string::String, vec::Vec};
use core::{any::Any, ops::Range};

use okvm_abi::layout::Ram;
use okvm_forth::{Addr, Cell, Dialect, Group, Result, Span};

use crate::{
    Firmware, System,
    client::{Call, Instruction, Processor},
    device::{Node, RootCells},
};

/// A kind of machine.
pub trait Platform: Any {
    /// Gives the root node its model, and what else names the machine.
    fn describe_root(&self, root: &mut Node);
    /// The words of clause 7.6.1: a client's registers, and the displays of them.
    fn register_words(&self) -> Vec<Group<System>>;
    /// Adds its other words, and its nodes. The standard's own are there already.
    fn install(&self, f: &mut Firmware) -> Result;
    /// Hears that the plug-in devices have been probed.
    fn probed(&self, _: &mut Firmware) -> Result {
        Ok(())
    }
    /// How wide its physical addresses are.
    fn root_cells(&self) -> RootCells {
        RootCells::Two
    }
    /// The dialect of boot scripts, and of the Forth that clients have interpreted.
    fn dialect(&self) -> Dialect;
    /// The RAM that no client may claim, in rising order, and what each range is.
    fn reserved(&self, ram: Ram) -> Vec<(Range<u64>, &'static str)>;
    /// The methods and services that its binding adds to the standard's.
    fn extensions(&self) -> &'static [&'static str];

    /// What `boot` tries while `boot-device` has its default, given the aliases of the media and
    /// networks that the machine has.
    fn boot_devices(&self, media: &[&str]) -> Vec<String>;
    /// Where a disk is searched when no file is named.
    fn boot_search(&self) -> BootSearch;
    /// The first value of `load-base`.
    fn load_base(&self) -> Addr;
    /// How long a program is, if `head` starts one in a format of this platform's besides ELF.
    fn program_length(&self, head: &[u8]) -> Option<u64>;
    /// What a program is and why it cannot run, if `head` starts one for a processor that okvm
    /// lacks. A boot block may load it all the same.
    fn dead_end(&self, head: &[u8]) -> Option<String>;
    /// Puts a program in ELF or such a format in place, and gives the state in which it starts.
    fn load(&self, f: &mut Firmware, file: Span) -> Result<Box<dyn Processor>>;
    /// The state in which bare machine code starts.
    fn start_raw(&self, f: &mut Firmware, entry: u64) -> Result<Box<dyn Processor>>;
    /// Hears that the loaded program has lost its memory.
    fn unloaded(&self, _: &mut System) {}

    /// The instruction at an address, whether or not a client is loaded.
    fn disassemble(&self, f: &Firmware, address: u64) -> Result<Instruction>;
    /// Hears of each call that has given a client results.
    fn served(&self, f: &mut Firmware, call: &Call, results: &[Cell]);
}

/// Where a disk holds its boot program.
#[derive(Clone, Copy)]
pub struct BootSearch {
    /// The files to look for, in order.
    pub files: &'static [&'static str],
    /// Other platforms' files. If there is nothing else, one is loaded, and refused with advice.
    pub foreign_files: &'static [&'static str],
    /// A PReP boot partition comes before the files.
    pub prefers_prep: bool,
    /// Apple's map and HFS come before other tables and file systems, and the map's boot code counts.
    pub is_apple: bool,
}
