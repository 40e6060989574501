//! Passes the host's PCI functions through to the guest, by the kernel's VFIO.
//!
//! Each power cycle opens the cards anew. The kernel resets a function when it is opened and
//! closed, and a whole bus when its last function is closed, so no state outlives a machine.

mod address;
mod device;
mod error;
mod function;
mod host;
mod interrupts;
mod msi;
mod trace;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use kvm_ioctls::VmFd;
use okvm_abi::layout::{PciFunction, pci_irq};

pub use address::HostAddress;
pub use error::VfioError;
pub use host::{HostFunction, holder_of};
pub use trace::VfioTrace;

use crate::{
    Error,
    memory::Memory,
    pci::{PciBus, PciDevice, header::INTERRUPT_PIN},
    routes::Routes,
};
pub(crate) use device::CONTAINER;
use device::{Container, Device};
use function::Function;
use interrupts::Interrupts;

/// A function of the host, to be passed through.
#[derive(Clone, Debug)]
pub struct VfioCard {
    function: HostFunction,
    rom: Option<Arc<[u8]>>,
    trace: Option<VfioTrace>,
    /// Whether it has been in a machine before.
    used: Arc<AtomicBool>,
}

impl VfioCard {
    /// Checks all that can be checked without opening the function. `rom` replaces its own ROM.
    pub fn new(
        address: HostAddress,
        rom: Option<Vec<u8>>,
        trace: Option<VfioTrace>,
    ) -> Result<Self, Error> {
        let function = HostFunction::find(address).map_err(Error::vfio(address))?;
        function.check_ready().map_err(Error::vfio(address))?;
        Ok(Self { function, rom: rom.map(Into::into), trace, used: Arc::default() })
    }

    /// Waits briefly for its group to be free, and gives the group's device file. A confined
    /// monitor could not find out who holds it.
    pub(crate) fn await_group(&self) -> Result<String, Error> {
        let group = self.function.check_hardware().map_err(Error::vfio(self.address()))?;
        let is_busy = || {
            std::fs::File::open(host::group_file(group))
                .is_err_and(|cause| cause.kind() == std::io::ErrorKind::ResourceBusy)
        };
        for _ in 0..device::BUSY_TRIES {
            if !is_busy() {
                return Ok(host::group_file(group));
            }
            std::thread::sleep(device::BUSY_PAUSE);
        }
        Err(Error::vfio(self.address())(host::busy(group)))
    }

    fn address(&self) -> HostAddress {
        self.function.address()
    }

    /// The guest's view of the open function.
    fn attach(&self, device: Device, interrupts: Interrupts) -> Result<Function, VfioError> {
        let first_use = !self.used.swap(true, Ordering::Relaxed);
        let warn = |text: &dyn std::fmt::Display| {
            first_use.then(|| tracing::warn!("{}: {text}", self.address()))
        };
        if !device.was_reset() && !self.function.has_bus_to_itself()? {
            warn(&"it cannot be reset in this slot, so it keeps its state from earlier use");
        }
        let rom = self.rom.clone().or_else(|| {
            let (checked, read) = (self.function.check_rom(), device.read_rom());
            match checked.as_ref().and(read.as_ref()) {
                Ok(_) | Err(VfioError::NoRom) => {}
                Err(problem) => drop(warn(problem)),
            }
            read.ok().map(Into::into)
        });
        Function::new(self, device, rom.as_deref(), interrupts)
    }
}

type Cards<'a> = [(PciFunction, &'a VfioCard)];

/// Opens the machine's passed-through cards, and plugs them into `bus`.
pub(crate) fn plug(
    cards: &Cards,
    vm: &Arc<VmFd>,
    routes: &Arc<Routes>,
    memory: &Memory,
    bus: &mut PciBus,
    is_multifunction: impl Fn(PciFunction) -> bool,
) -> Result<(), Error> {
    let Some(first) = cards.first().map(|(_, card)| card.address()) else { return Ok(()) };
    let container = Container::new(Some(vm)).map_err(Error::vfio(first))?;
    let mut devices = open(&container, cards)?;
    let mut needs_bus_reset = false;
    for ((_, card), device) in cards.iter().zip(&devices) {
        needs_bus_reset |= !card.used.load(Ordering::Relaxed)
            && !device.was_reset()
            && card.function.has_bus_to_itself().map_err(Error::vfio(card.address()))?;
    }
    if needs_bus_reset {
        drop(devices);
        devices = open(&container, cards)?;
    }
    container.map(memory).map_err(Error::vfio(first))?;
    for (&(at, card), device) in cards.iter().zip(devices) {
        let pin = Some(device.config(INTERRUPT_PIN, 1) as u8).filter(|pin| (1..=4).contains(pin));
        let line = pin.map(|pin| pci_irq(at.device, pin - 1).into());
        let function = card.attach(device, Interrupts::new(vm, routes, line));
        let mut function = function.map_err(Error::vfio(card.address()))?;
        if is_multifunction(at) {
            function.config().set_multifunction();
        }
        bus.plug(at, Box::new(function));
    }
    Ok(())
}

fn open(container: &Container, cards: &Cards) -> Result<Vec<Device>, Error> {
    let open = |card: &VfioCard| container.open(card.function).map_err(Error::vfio(card.address()));
    cards.iter().map(|(_, card)| open(card)).collect()
}
