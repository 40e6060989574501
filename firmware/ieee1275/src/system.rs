//! The firmware's state, as the Forth engine's host.

use alloc::{boxed::Box, collections::VecDeque, rc::Rc, string::String, vec::Vec};
use core::any::Any;

use okvm_abi::link::Plan;
use okvm_forth::{Addr, Definition, Forth, Host, InstanceItem, Result, Xt, throw};

use crate::{
    admin::{script::Script, security::Security},
    bench::Bench,
    client::{self, memory::PhysicalMemory, program::Program},
    console::{self, Console},
    debug::stepper::{self, Stepper},
    device::{self, Ihandle, Instances, Packages, RootCells, Tree, config::Config},
    display::{self, Displays},
    fcode::{self, Evaluator},
    machine::Machine,
    platform::Platform,
    stall::{self, Stall},
    timer::{self, Timer},
    vendor::{self, Vendor},
};

/// The Forth engine with all of the firmware around it.
pub type Firmware = Forth<System>;

/// The least that is kept free of the heap, so that the prompt and error messages always have room.
const HEAP_RESERVE: usize = 2 << 20;

/// What is kept free of a heap of this size. A listing takes a handle for each word or node, and
/// a larger heap holds more of those.
pub(crate) fn heap_reserve(heap: usize) -> usize {
    HEAP_RESERVE.max(heap / 6)
}

/// The firmware's parts. Each belongs to the module that defines it.
pub struct System {
    /// The processor.
    pub machine: Rc<dyn Machine>,
    /// What clients see of it.
    pub platform: Rc<dyn Platform>,
    /// What the user asked of this machine.
    pub plan: Plan,
    /// The device tree.
    pub tree: Tree,
    /// How wide physical addresses are in the tree.
    pub root_cells: RootCells,
    /// The open instances.
    pub instances: Instances,
    /// The current instance.
    pub my_self: Option<Ihandle>,
    /// The console.
    pub console: Console,
    /// Which RAM is free.
    pub ram: PhysicalMemory,
    pub(crate) heap_reserve: usize,
    pub(crate) packages: Packages,
    pub(crate) displays: Displays,
    pub(crate) fcode: Evaluator,
    pub(crate) bench: Rc<Bench>,
    pub(crate) stall: Option<Stall>,
    pub(crate) config: Config,
    pub(crate) script: Script,
    pub(crate) security: Security,
    pub(crate) vendor: Vendor,
    pub(crate) program: Program,
    pub(crate) stepper: Stepper,
    pub(crate) timer: Timer,
    pub(crate) startup: Startup,
}

type Probe = Box<dyn FnOnce(&mut Firmware) -> Result>;

/// How far start-up has come. The words that change its course share this with it.
#[derive(Default)]
pub(crate) struct Startup {
    /// The buses that `probe-all` has yet to probe.
    pub(crate) probes: VecDeque<Probe>,
    /// The script has said `banner` or `suppress-banner`.
    pub(crate) abbreviated: bool,
    /// The user has interrupted start-up, so nothing boots by itself.
    pub(crate) interrupted: bool,
    /// The prompt has got a command.
    pub(crate) commanded: bool,
    /// What followed the last `boot` or `load`.
    pub(crate) boot_line: Option<String>,
}

impl System {
    /// The platform, for the words that it has added.
    pub fn platform_as<P: Platform>(&self) -> Result<Rc<P>> {
        match Rc::downcast(self.platform.clone() as Rc<dyn Any>) {
            Ok(platform) => Ok(platform),
            Err(_) => throw!(UNSUPPORTED, "this word is another platform's"),
        }
    }
}

impl Host for System {
    type Context = Option<Ihandle>;

    fn context(&self) -> Option<Ihandle> {
        self.my_self
    }

    fn restore(&mut self, instance: Option<Ihandle>) {
        self.my_self = instance;
    }

    fn has_room(&self, bytes: usize) -> bool {
        self.machine.heap_free()
            > (self.heap_reserve + self.fcode.heap_reserve()).saturating_add(bytes)
    }

    fn is_exhausted(&self) -> bool {
        self.machine.heap_free() < HEAP_RESERVE / 2
    }

    fn write(f: &mut Firmware, bytes: &[u8]) -> Result {
        console::write(f, bytes)
    }

    fn write_newline(f: &mut Firmware) -> Result {
        console::write_newline(f)
    }

    fn page_break(f: &mut Firmware) -> Result<bool> {
        console::page_break(f)
    }

    fn read_line(f: &mut Firmware) -> Result<Option<Vec<u8>>> {
        console::read_command(f, false)
    }

    fn before_op(f: &mut Firmware, definition: &Rc<Definition>, index: u32) -> Result {
        match f.host.stall {
            Some(_) => stall::before_op(f, definition, index),
            None => stepper::before_op(f, definition, index),
        }
    }

    fn attend(f: &mut Firmware) -> Result {
        if let Err(error) = check_abort(f) {
            // A client that has called would go on, and its own place is the one to tell.
            client::program::check_not_running(&f.host).map_err(|_| error.clone())?;
            stall::put_off(f, error)?;
        }
        timer::attend_to_alarms(f).or_else(|error| stall::put_off(f, error))?;
        stall::check_patience(f)
    }

    fn stand_in(f: &Firmware, xt: Xt) -> Option<(Xt, bool)> {
        vendor::note_use(f, xt);
        fcode::stand_in(f, xt)
    }

    fn gives_way(f: &mut Firmware, xt: Xt) -> Result<bool> {
        vendor::gives_way(f, xt)
    }

    fn symbol(f: &mut Firmware, name: &str) -> Result<Option<okvm_forth::Cell>> {
        crate::client::symbols::value_of(f, name)
    }

    fn habit(name: &str) -> Option<&'static str> {
        console::habit(name)
    }

    fn new_instance_item(f: &mut Firmware, len: u32, initialized: bool) -> Result<InstanceItem> {
        device::new_instance_item(f, len, initialized)
    }

    fn instance_item(f: &mut Firmware, item: InstanceItem) -> Result<Addr> {
        match item.package {
            display::ITEMS => display::item_address(f, item.index),
            _ => device::instance_item(f, item),
        }
    }
}

/// Fails if the user has sent the abort sequence (clause 7.6.3).
fn check_abort(f: &mut Firmware) -> Result {
    let now = f.host.machine.now();
    if now.saturating_sub(f.host.timer.last_check) < timer::TICK / 2 {
        return Ok(());
    }
    f.host.timer.last_check = now;
    let typed = console::abort_typed(f)?;
    if client::abandons_work(f, typed) { Err(timer::interrupted()) } else { Ok(()) }
}
