//! The PCI transport (virtio 1.2, section 4.1), reached through the parent bus's methods.

use alloc::vec::Vec;

use okvm_abi::virtio::{
    common,
    feature::{ACCESS_PLATFORM, VERSION_1},
    status::{ACKNOWLEDGE, DRIVER, DRIVER_OK, FAILED, FEATURES_OK},
};
use okvm_ieee1275::{
    Firmware, device,
    forth::{
        Addr, Cell, IntoCell, Result, Span,
        Width::{self, Byte, Doublet, Quadlet},
        throw,
    },
};

use super::{
    capabilities,
    queue::{self, Queue},
};
use crate::pci::{
    address::Space,
    config::{COMMAND, Function, MEMORY_AND_MASTER},
};

/// A structure may be of any length. No more than this is mapped of the doorbells, and of the
/// device's own configuration.
const MAX_DOORBELLS: u32 = 1 << 20;
const MAX_CONFIG: u32 = 256;

const STARTED: u8 = ACKNOWLEDGE | DRIVER | FEATURES_OK | DRIVER_OK;

/// A device's mapped structures.
pub(super) struct Transport {
    function: Function,
    /// The bits that it needs in the command register.
    enables: u32,
    common: Span,
    notify: Span,
    notify_multiplier: u32,
    /// The device type's own configuration.
    pub(super) config: Span,
}

fn map_out(f: &mut Firmware, spans: &[Span]) -> Result {
    spans.iter().try_for_each(|span| {
        device::call_parent::<0>(f, "map-out", &[span.addr.into_cell(), span.len.into()]).map(drop)
    })
}

impl Transport {
    /// Maps the device's structures, and connects it.
    pub(super) fn map(f: &mut Firmware, function: Function) -> Result<Self> {
        let found = capabilities::find(f, function)?;
        let (mut spans, mut enables) = (Vec::new(), MEMORY_AND_MASTER);
        for (place, most) in [
            (found.common, common::SIZE),
            (found.notify, MAX_DOORBELLS),
            (found.device, MAX_CONFIG),
        ] {
            let high = place.space.bits() | function.0 | u32::from(place.register);
            let len = place.len.min(most);
            let region = [place.offset.into(), 0, high.into(), len.into()];
            let [addr] = device::call_parent(f, "map-in", &region)
                .inspect_err(|_| drop(map_out(f, &spans)))?;
            spans.push(Span { addr: Addr(addr as u32), len });
            enables |= u32::from(place.space == Space::Io);
        }
        let (common, notify, config) = (spans[0], spans[1], spans[2]);
        let notify_multiplier = found.notify_multiplier;
        let transport = Self { function, enables, common, notify, notify_multiplier, config };
        transport.connect(f, true).map(|()| transport)
    }

    /// Sets whether the device decodes its BARs and masters the bus.
    pub(super) fn connect(&self, f: &mut Firmware, on: bool) -> Result {
        let register = Cell::from(self.function.0 | u32::from(COMMAND));
        let bits = if on { self.enables } else { 0 };
        device::call_parent::<0>(f, "config-w!", &[bits.into(), register]).map(drop)
    }

    fn get(&self, f: &Firmware, register: u32, width: Width) -> Result<u64> {
        Ok(f.memory.load(self.common.addr.offset(register), width)?)
    }

    fn put(&self, f: &Firmware, register: u32, width: Width, value: u64) -> Result {
        Ok(f.memory.store(self.common.addr.offset(register), width, value)?)
    }

    fn status(&self, f: &Firmware) -> Result<u8> {
        self.get(f, common::STATUS, Byte).map(|status| status as u8)
    }

    fn set_status(&self, f: &Firmware, status: u8) -> Result {
        self.put(f, common::STATUS, Byte, status.into())
    }

    /// Resets the device, which stops all of its DMA.
    fn reset(&self, f: &Firmware) -> Result {
        self.set_status(f, 0)?;
        queue::wait(f, "reset", queue::PATIENCE, || Ok(self.status(f)? == 0))
    }

    /// Resets the device, and gives the features that it offers (section 3.1.1).
    pub(super) fn greet(&self, f: &Firmware) -> Result<u64> {
        self.reset(f)?;
        self.set_status(f, ACKNOWLEDGE)?;
        self.set_status(f, ACKNOWLEDGE | DRIVER)?;
        (0..2).try_fold(0, |offered, half| {
            self.put(f, common::DEVICE_FEATURE_SELECT, Quadlet, half)?;
            Ok(offered | self.get(f, common::DEVICE_FEATURE, Quadlet)? << (32 * half))
        })
    }

    /// Resets the device, and agrees on those of `wanted` features that it offers.
    pub(super) fn negotiate(&self, f: &Firmware, wanted: u64) -> Result<u64> {
        // DMA addresses do come from the bus.
        let agreed = self.greet(f)? & (wanted | VERSION_1 | ACCESS_PLATFORM);
        for half in 0..2 {
            self.put(f, common::DRIVER_FEATURE_SELECT, Quadlet, half)?;
            self.put(f, common::DRIVER_FEATURE, Quadlet, agreed >> (32 * half))?;
        }
        self.set_status(f, ACKNOWLEDGE | DRIVER | FEATURES_OK)?;
        if agreed & VERSION_1 == 0 || self.status(f)? & FEATURES_OK == 0 {
            throw!(UNSUPPORTED, "the device refuses virtio 1.x");
        }
        Ok(agreed)
    }

    /// Runs `read` until the device's own configuration has held still for it (section 2.5.1).
    pub(super) fn read_config<T>(
        &self,
        f: &Firmware,
        read: impl Fn(Addr) -> Result<T>,
    ) -> Result<T> {
        for _ in 0..16 {
            let before = self.get(f, common::GENERATION, Byte)?;
            let value = read(self.config.addr)?;
            if self.get(f, common::GENERATION, Byte)? == before {
                return Ok(value);
            }
        }
        throw!(IO, "the device's configuration keeps changing")
    }

    /// Sets a queue up in `memory`, which has [`queue::MEMORY`] bytes.
    pub(super) fn add_queue(&self, f: &Firmware, index: u16, memory: Addr) -> Result<Queue> {
        f.memory.fill(memory, queue::MEMORY, 0)?;
        let doorbell = self.enable_queue(f, index, queue::SIZE, queue::areas(memory))?;
        Ok(Queue::new(index, memory, doorbell))
    }

    /// Tells the device where a queue's table and two rings are, and gives the queue's doorbell.
    pub(super) fn enable_queue(
        &self,
        f: &Firmware,
        index: u16,
        size: u16,
        areas: [Addr; 3],
    ) -> Result<Addr> {
        self.put(f, common::QUEUE_SELECT, Doublet, index.into())?;
        if self.get(f, common::QUEUE_SIZE, Doublet)? < size.into() {
            throw!(UNSUPPORTED, "the device's queue is too small");
        }
        self.put(f, common::QUEUE_SIZE, Doublet, size.into())?;
        let doorbell =
            self.get(f, common::QUEUE_DOORBELL, Doublet)? * u64::from(self.notify_multiplier);
        if doorbell + 2 > self.notify.len.into() {
            throw!(UNSUPPORTED, "the doorbell of the device's queue is out of reach");
        }
        let registers = [common::QUEUE_TABLE, common::QUEUE_AVAILABLE, common::QUEUE_USED];
        for (register, area) in registers.into_iter().zip(areas) {
            self.put(f, register, Quadlet, area.0.into())?;
            self.put(f, register + 4, Quadlet, 0)?;
        }
        self.put(f, common::QUEUE_ENABLE, Doublet, 1)?;
        Ok(self.notify.addr.offset(doorbell as u32))
    }

    /// Tells the device that its queues are ready.
    pub(super) fn start(&self, f: &Firmware) -> Result {
        self.set_status(f, STARTED)
    }

    /// Whether it is still as [`Self::start`] left it.
    pub(super) fn is_started(&self, f: &Firmware) -> Result<bool> {
        Ok(self.status(f)? == STARTED)
    }

    /// Tells the device that it cannot be started.
    pub(super) fn give_up(&self, f: &Firmware) -> Result {
        self.set_status(f, self.status(f)? | FAILED)
    }

    /// Resets a connected device, disconnects it, and gives its mappings back.
    pub(super) fn unmap(self, f: &mut Firmware) -> Result {
        let reset = self.reset(f).and(self.connect(f, false));
        map_out(f, &[self.common, self.notify, self.config]).and(reset)
    }
}
