//! Runs the whole firmware in this process, on a machine that has RAM, a console and no PCI cards.
//!
//! Its clock moves a step whenever the firmware polls, so a run is the same every time. Forth is
//! interpreted, and an x86 client is a closure. A PowerPC client runs as it does in a real machine.

pub mod call;
pub mod elf;
mod machine;
mod monitor;
mod window;

use std::{
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    rc::Rc,
    time::Duration,
};

use okvm_abi::{
    debug::Order,
    layout::{MIN_RAM, Ram},
    link::{FileId, HostFile, Plan},
    platform::Platform,
    settings,
};
use okvm_platform::{
    pc::{ClientEvent, ClientState, Pc},
    powermac, pseries,
};
pub use window::Window;

use crate::heap;

/// About what the image takes of the firmware's RAM.
const IMAGE_SIZE: u64 = 3 << 20;

/// What a client program does from a state, until it stops.
pub type Client = Box<dyn FnMut(&Window, &mut ClientState) -> ClientEvent>;

/// One run of the firmware.
pub struct Simulation {
    /// What the monitor tells it.
    pub plan: Plan,
    /// What is typed at it.
    pub input: Vec<u8>,
    /// The one file that the monitor offers.
    pub file: Vec<u8>,
    /// Every x86 client program.
    pub client: Client,
    /// What a debugger tells the firmware to do, before it gives up.
    pub orders: Vec<Order>,
    /// How long the user waits before sending a break.
    pub patience: Duration,
    /// How many breaks it may take to reach the end of the input.
    pub breaks: usize,
}

/// What unwinds the firmware when it powers off or resets.
struct Ended;

impl Simulation {
    /// A machine that goes to its prompt and reads `input`. A break may be needed for each line.
    pub fn typing(input: impl Into<Vec<u8>>) -> Self {
        let input = input.into();
        let simulation = Self {
            plan: Plan { empty_slots: u32::MAX, ..Plan::default() },
            breaks: 16 + input.len(),
            input,
            file: Vec::new(),
            client: Box::new(|_, _| ClientEvent::Returned),
            orders: Vec::new(),
            patience: Duration::from_millis(200),
        };
        simulation.with("auto-boot?", "false")
    }

    /// Sets a configuration variable.
    pub fn with(mut self, name: &str, value: &str) -> Self {
        let kind = settings::variable(name).unwrap().kind;
        self.plan.overrides.insert(name.into(), kind.parse(value.as_bytes(), &[]).unwrap());
        self
    }

    /// Has the monitor offer a file.
    pub fn offer(&mut self, bytes: &[u8]) -> HostFile {
        self.file = bytes.into();
        HostFile { id: FileId(0), name: "file".into(), size: bytes.len() as u64 }
    }

    /// Runs the firmware with the least RAM, until it powers off or resets. It must not panic, use
    /// up its heap, or outlast the breaks. `OKVM_FUZZ_CONSOLE=1` shows what it prints.
    pub fn run(self) {
        let is_flat = !self.plan.platform.is_native();
        let ram = Ram::new(MIN_RAM).unwrap().with_flat(is_flat);
        // The PowerPC translator needs the larger heap that a smaller image leaves.
        let layout = okvm_guest_stub::plan::Plan::new(ram, if is_flat { 4096 } else { IMAGE_SIZE });
        let budget = (layout.heap.end - layout.heap.start) as usize;
        let machine = Rc::new(machine::Simulator::new(layout, self));
        let start = || {
            okvm_drivers::start(machine.clone(), |plan| match plan.platform {
                Platform::Pc => Rc::new(Pc::new(machine)),
                Platform::Pseries => Rc::new(pseries::platform(machine)),
                Platform::Powermac => Rc::new(powermac::platform(machine)),
            })
        };
        let firmware = || heap::with_budget(Some(budget), start);
        let Err(cause) = catch_unwind(AssertUnwindSafe(firmware));
        if !cause.is::<Ended>() {
            resume_unwind(cause);
        }
    }
}
