//! A function's configuration header, and the properties that come from it (PCI Bus Binding 2.1,
//! sections 2.5, 4.1.2.1 and 7).

use alloc::{format, string::String, vec::Vec};

use okvm_ieee1275::{
    device::{Node, property},
    forth::Width::Quadlet,
    machine::Machine,
};

use super::{
    address::{ABSOLUTE, Address, LOW, Space, encode_ranges},
    config::{CACHE_LINE, COMMAND, Function, INTERRUPT_LINE},
};

// The binding has the first two the other way round; PCI itself decides.
const CAN_66_MHZ: u16 = 1 << 5;
const HAS_UDF: u16 = 1 << 6;
const CAN_FAST_BACK_TO_BACK: u16 = 1 << 7;

/// Table 1: each base class's names, by subclass.
const NAMES: [(u32, &[&str]); 9] = [
    (0x01, &["scsi", "ide", "fdc", "ipi", "raid"]),
    (0x02, &["ethernet", "token-ring", "fddi", "atm"]),
    (0x04, &["video", "sound"]),
    (0x05, &["memory", "flash"]),
    (0x06, &["host", "isa", "eisa", "mca", "pci", "pcmcia", "nubus", "cardbus"]),
    (0x07, &["serial", "parallel"]),
    (0x08, &["interrupt-controller", "dma-controller", "timer", "rtc"]),
    (0x09, &["keyboard", "pen", "mouse"]),
    (0x0c, &["firewire", "access-bus", "ssa", "usb", "fibre-channel"]),
];

/// The layout of a header after its first sixteen bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Layout {
    Device,
    Bridge,
    /// A CardBus bridge, or a layout that came after the binding.
    Other,
}

#[derive(Clone, Copy)]
pub(super) struct Header {
    pub(super) function: Function,
    pub(super) vendor: u16,
    pub(super) device: u16,
    pub(super) command: u16,
    status: u16,
    revision: u8,
    class: u32,
    cache_line: u8,
    pub(super) layout: Layout,
    pub(super) is_multifunction: bool,
    subsystem_vendor: u16,
    subsystem: u16,
    /// 1 for INTA# to 4 for INTD#, or 0.
    pub(super) pin: u8,
    pub(super) min_grant: u8,
    max_latency: u8,
}

fn halves(value: u32) -> (u16, u16) {
    (value as u16, (value >> 16) as u16)
}

impl Header {
    /// None if there is no such function.
    pub(super) fn read(machine: &dyn Machine, function: Function) -> Option<Self> {
        let read = |register| function.read(machine, register, Quadlet);
        let (vendor, device) = Some(halves(read(0))).filter(|ids| ids.0 != 0xffff)?;
        let ((command, status), class) = (halves(read(COMMAND)), read(0x08));
        let [cache_line, _, kind, _] = read(CACHE_LINE).to_le_bytes();
        let layout = match kind & 0x7f {
            0 => Layout::Device,
            1 => Layout::Bridge,
            _ => Layout::Other,
        };
        let of_device = layout == Layout::Device;
        let (subsystem_vendor, subsystem) = halves(if of_device { read(0x2c) } else { 0 });
        let [_, pin, min_grant, max_latency] = read(INTERRUPT_LINE).to_le_bytes();
        Some(Self {
            function,
            vendor,
            device,
            command,
            status,
            revision: class as u8,
            class: class >> 8,
            cache_line,
            layout,
            is_multifunction: kind & 0x80 != 0,
            subsystem_vendor,
            subsystem,
            pin,
            min_grant: if of_device { min_grant } else { 0 },
            max_latency,
        })
    }

    pub(super) fn can_fast_back_to_back(&self) -> bool {
        self.status & CAN_FAST_BACK_TO_BACK != 0
    }

    /// The properties that every function has, before any FCode runs.
    pub(super) fn describe(&self, node: &mut Node) {
        node.set_int("vendor-id", self.vendor.into())
            .set_int("device-id", self.device.into())
            .set_int("revision-id", self.revision.into())
            .set_int("class-code", self.class)
            .set_int("devsel-speed", (self.status >> 9 & 3).into());
        if self.layout == Layout::Device {
            node.set_int("min-grant", self.min_grant.into())
                .set_int("max-latency", self.max_latency.into());
        }
        let numbers = [
            ("interrupts", self.pin.into()),
            ("subsystem-id", self.subsystem.into()),
            ("subsystem-vendor-id", self.subsystem_vendor.into()),
            ("cache-line-size", self.cache_line.into()),
        ];
        for (name, value) in numbers.into_iter().filter(|number| number.1 != 0) {
            node.set_int(name, value);
        }
        let flags = [
            ("fast-back-to-back", CAN_FAST_BACK_TO_BACK),
            ("66mhz-capable", CAN_66_MHZ),
            ("udf-supported", HAS_UDF),
        ];
        for (name, _) in flags.into_iter().filter(|flag| self.status & flag.1 != 0) {
            node.set(name, []);
        }
    }

    pub(super) fn generic_name(&self) -> String {
        let (base, subclass) = (self.class >> 16, (self.class >> 8 & 0xff) as usize);
        let name = match base {
            0x03 => Some("display"),
            0x0a => Some("dock"),
            0x0b => Some("cpu"),
            _ if self.class == 0x00_0100 => Some("display"),
            _ => {
                NAMES.iter().find(|row| row.0 == base).and_then(|row| row.1.get(subclass).copied())
            }
        };
        name.map_or_else(|| format!("pci{:x},{:x}", self.vendor, self.device), String::from)
    }

    pub(super) fn compatible(&self) -> Vec<u8> {
        let Self { vendor, device, subsystem_vendor, subsystem, revision, class, .. } = self;
        let chip = format!("pci{vendor:x},{device:x}");
        let names = [
            format!("{chip}.{subsystem_vendor:x}.{subsystem:x}.{revision:x}"),
            format!("{chip}.{subsystem_vendor:x}.{subsystem:x}"),
            format!("pci{subsystem_vendor:x},{subsystem:x}"),
            format!("{chip}.{revision:x}"),
            chip,
            format!("pciclass,{class:06x}"),
            format!("pciclass,{:04x}", class >> 8),
        ];
        property::strings(&names[if *subsystem_vendor == 0 { 3 } else { 0 }..])
    }

    /// The `reg` of a function that has no FCode, given the address and the size of each BAR.
    pub(super) fn reg(&self, bars: impl Iterator<Item = (Address, u64)>) -> Vec<u8> {
        let (io, memory) = (Space::Io.bits(), Space::Memory32.bits());
        let legacy: &[(u32, u64, u64)] = match self.class {
            0x00_0100 | 0x03_0000 => &[
                (io | LOW, 0x3b0, 0xc),
                (io | LOW, 0x3c0, 0x20),
                (memory | LOW, 0xa_0000, 0x2_0000),
            ],
            // Bit 7 of the interface only adds bus mastering to the same fixed ports.
            0x01_0100 | 0x01_0180 => {
                &[(io, 0x1f0, 8), (io, 0x3f6, 1), (io, 0x170, 0x10), (io, 0x376, 1)]
            }
            _ => &[],
        };
        let own = self.function.0;
        let legacy = legacy
            .iter()
            .map(|&(kind, low, size)| (Address { high: ABSOLUTE | kind | own, low }, size));
        encode_ranges([(self.function.address(), 0)].into_iter().chain(bars).chain(legacy))
    }
}
