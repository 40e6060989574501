//! The PCI transport (virtio 1.2, section 4.1), reached through the parent bus's methods.

use alloc::vec::Vec;

use okvm_ieee1275::{
    Firmware, device,
    forth::{
        Addr, Cell, IntoCell, Result, Span,
        Width::{self, Byte, Doublet, Quadlet},
        throw,
    },
};

use super::queue::{self, Queue};
use crate::pci::{
    address::Space,
    config::{CAPABILITIES, COMMAND, FIRST_BAR, Function, MEMORY_AND_MASTER},
};

const VENDOR_CAPABILITY: u32 = 0x09;
const VERSION_1: u64 = 1 << 32;
/// Accepting this says that DMA addresses come from the bus, which they do.
const ACCESS_PLATFORM: u64 = 1 << 33;

// The common configuration structure.
const DEVICE_FEATURE_SELECT: u32 = 0x00;
const DEVICE_FEATURE: u32 = 0x04;
const DRIVER_FEATURE_SELECT: u32 = 0x08;
const DRIVER_FEATURE: u32 = 0x0c;
const STATUS: u32 = 0x14;
const QUEUE_SELECT: u32 = 0x16;
const QUEUE_SIZE: u32 = 0x18;
const QUEUE_ENABLE: u32 = 0x1c;
const QUEUE_NOTIFY_OFFSET: u32 = 0x1e;
const QUEUE_AREAS: u32 = 0x20;

// The device status.
const DRIVER_FOUND: u64 = 1 | 2;
const DRIVER_OK: u64 = 4;
const FEATURES_OK: u64 = 8;

/// A device's mapped structures.
pub(super) struct Transport {
    common: Addr,
    notify: Addr,
    notify_multiplier: u32,
    /// The device type's own configuration.
    pub(super) config: Addr,
    mappings: Vec<Span>,
}

fn config_read(f: &mut Firmware, function: Function, register: u32) -> Result<u32> {
    device::call_parent(f, "config-l@", &[(function.0 | register & 0xfc).into()])
        .map(|[value]| value as u32)
}

impl Transport {
    /// Maps the device's structures, and lets it decode memory and master the bus.
    pub(super) fn map(f: &mut Firmware, function: Function) -> Result<Self> {
        let mut found = [None; 4];
        let (mut mappings, mut notify_multiplier) = (Vec::new(), 0);
        let mut next = config_read(f, function, CAPABILITIES.into())? & 0xfc;
        // The bound is how many capabilities configuration space can hold.
        for _ in 0..48 {
            if next == 0 {
                break;
            }
            let (at, header) = (next, config_read(f, function, next)?);
            next = header >> 8 & 0xfc;
            let kind = (header >> 24) as usize;
            if header & 0xff != VENDOR_CAPABILITY
                || !matches!(kind, 1 | 2 | 4)
                || found[kind - 1].is_some()
            {
                continue;
            }
            let [bar, offset, len] = [4, 8, 12].map(|field| config_read(f, function, at + field));
            let high =
                Space::Memory32.bits() | function.0 | (u32::from(FIRST_BAR) + 4 * (bar? & 7));
            let len = len?;
            let [addr] =
                device::call_parent(f, "map-in", &[offset?.into(), 0, high.into(), len.into()])?;
            mappings.push(Span { addr: Addr(addr as u32), len });
            found[kind - 1] = Some(Addr(addr as u32));
            if kind == 2 {
                notify_multiplier = config_read(f, function, at + 16)?;
            }
        }
        let [Some(common), Some(notify), _, Some(config)] = found else {
            throw!(UNSUPPORTED, "the device has no virtio 1.x interface");
        };
        let command = Cell::from(function.0 | u32::from(COMMAND));
        device::call_parent::<0>(f, "config-w!", &[MEMORY_AND_MASTER.into(), command])?;
        Ok(Self { common, notify, notify_multiplier, config, mappings })
    }

    fn get(&self, f: &Firmware, register: u32, width: Width) -> Result<u64> {
        Ok(f.memory.load(self.common.offset(register), width)?)
    }

    fn put(&self, f: &Firmware, register: u32, width: Width, value: u64) -> Result {
        Ok(f.memory.store(self.common.offset(register), width, value)?)
    }

    /// Resets the device, which stops all of its DMA.
    pub(super) fn reset(&self, f: &Firmware) -> Result {
        self.put(f, STATUS, Byte, 0)?;
        queue::wait(f, "reset", || Ok(self.get(f, STATUS, Byte)? == 0))
    }

    /// Resets the device, and agrees on those of `wanted` features that it offers.
    pub(super) fn negotiate(&self, f: &Firmware, wanted: u64) -> Result<u64> {
        self.reset(f)?;
        self.put(f, STATUS, Byte, DRIVER_FOUND)?;
        let mut agreed = 0;
        for half in 0..2 {
            self.put(f, DEVICE_FEATURE_SELECT, Quadlet, half)?;
            let bits = self.get(f, DEVICE_FEATURE, Quadlet)?
                & (wanted | VERSION_1 | ACCESS_PLATFORM) >> (32 * half);
            self.put(f, DRIVER_FEATURE_SELECT, Quadlet, half)?;
            self.put(f, DRIVER_FEATURE, Quadlet, bits)?;
            agreed |= bits << (32 * half);
        }
        self.put(f, STATUS, Byte, DRIVER_FOUND | FEATURES_OK)?;
        if agreed & VERSION_1 == 0 || self.get(f, STATUS, Byte)? & FEATURES_OK == 0 {
            throw!(UNSUPPORTED, "the device refuses virtio 1.x");
        }
        Ok(agreed)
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
        self.put(f, QUEUE_SELECT, Doublet, index.into())?;
        if self.get(f, QUEUE_SIZE, Doublet)? < size.into() {
            throw!(UNSUPPORTED, "the device's queue is too small");
        }
        self.put(f, QUEUE_SIZE, Doublet, size.into())?;
        let offset = self.get(f, QUEUE_NOTIFY_OFFSET, Doublet)? as u32;
        for (register, area) in (QUEUE_AREAS..).step_by(8).zip(areas) {
            self.put(f, register, Quadlet, area.0.into())?;
            self.put(f, register + 4, Quadlet, 0)?;
        }
        self.put(f, QUEUE_ENABLE, Doublet, 1)?;
        Ok(self.notify.offset(offset.wrapping_mul(self.notify_multiplier)))
    }

    /// Tells the device that its queues are ready.
    pub(super) fn start(&self, f: &Firmware) -> Result {
        self.put(f, STATUS, Byte, DRIVER_FOUND | FEATURES_OK | DRIVER_OK)
    }

    /// Resets the device and gives its mappings back.
    pub(super) fn unmap(self, f: &mut Firmware) -> Result {
        let reset = self.reset(f);
        for mapping in self.mappings {
            device::call_parent::<0>(
                f,
                "map-out",
                &[mapping.addr.into_cell(), mapping.len.into()],
            )?;
        }
        reset
    }
}
