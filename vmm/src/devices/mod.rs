//! The devices of the KVM back end, and the board that decodes their addresses. Nothing here calls
//! KVM: the back end brings accesses in, and takes interrupt levels and mappings out.

pub(crate) mod bare;
pub(crate) mod cmos;
mod display;
mod pit;
mod power;
mod serial;
mod virtio;

use std::{ops::ControlFlow, time::Instant};

use okvm_abi::layout::{
    CMOS_PORT, DOORBELL_PORT, PCI_ADDRESS_PORT, PCI_DATA_PORT, SERIAL_IRQ, SERIAL_PORT,
};

use crate::{
    Device, Error, Handle, Host, MachineSpec, Stop,
    card::StandIn,
    error::Context,
    link::{Direct, Link},
    memory::Memory,
    pci::{PciBus, Space},
};
use cmos::{Battery, Cmos};
use pit::Pit;
use power::Power;
pub(crate) use power::{PM_ENABLE_LOW, PM_PORT, POWER_BUTTON, RESET_CONTROL, SCI_IRQ};
use serial::Serial;
pub(crate) use virtio::Offload;

const SERIAL_END: u16 = SERIAL_PORT + 8;
const CMOS_DATA_PORT: u16 = CMOS_PORT + 1;
const PCI_DATA_END: u16 = PCI_DATA_PORT + 4;

/// Where the guest reads or writes. Port data holds one item of `width` bytes for each repeat.
#[derive(Clone, Copy)]
pub(crate) enum Access {
    In { port: u16, width: usize },
    Out { port: u16, width: usize },
    Read(u64),
    Write(u64),
}

pub(crate) struct Board {
    pub(crate) pci: PciBus,
    pub(crate) serial: Serial,
    pub(crate) pit: Pit,
    cmos: Battery,
    pub(crate) power: Power,
    pub(crate) link: Link,
}

impl Board {
    pub(crate) fn new(
        spec: &MachineSpec,
        memory: &Memory,
        handle: &Handle,
        offload: Offload,
    ) -> Result<Self, Error> {
        let mut pci = PciBus::new();
        for (at, device) in &spec.devices {
            match device {
                Device::Disk(disk) => {
                    let block = virtio::Block::new(disk.clone());
                    pci.plug(
                        *at,
                        Box::new(virtio::Transport::new(block, memory, handle).offloading(offload)),
                    );
                }
                Device::Display(rom) => {
                    pci.plug(*at, Box::new(display::Display::new(rom, handle)?))
                }
                Device::Scsi(adapter) => {
                    let scsi = virtio::Scsi::new(adapter);
                    pci.plug(
                        *at,
                        Box::new(virtio::Transport::new(scsi, memory, handle).offloading(offload)),
                    );
                }
                Device::Entropy => {
                    pci.plug(
                        *at,
                        Box::new(virtio::Transport::new(virtio::Entropy, memory, handle)),
                    );
                }
                // These need the virtual machine, so the back end plugs them in.
                Device::Vfio(_) => {}
                Device::Net(network) => {
                    let net = virtio::Net::new(network, handle).to("listen to the network")?;
                    pci.plug(*at, Box::new(virtio::Transport::new(net, memory, handle)));
                }
                Device::Card(card) => pci.plug(*at, Box::new(StandIn::new(card)?)),
            }
        }
        spec.battery.with(Cmos::reset);
        let now = Instant::now();
        Ok(Self {
            pci,
            serial: Serial::new(handle),
            pit: Pit::new(now),
            cmos: spec.battery.clone(),
            power: Power::new(now),
            link: Link::new(memory, spec.ram.mailbox(), handle),
        })
    }

    /// The levels of the ISA interrupt lines, one bit each. The timer's pulses are not among them.
    pub(crate) fn interrupt_levels(&self) -> u16 {
        self.pci.interrupt_levels()
            | u16::from(self.serial.interrupt()) << SERIAL_IRQ
            | u16::from(self.power.interrupt()) << SCI_IRQ
    }

    /// Makes one processor's access.
    pub(crate) fn access(
        &mut self,
        access: Access,
        data: &mut [u8],
        host: &mut dyn Host,
    ) -> ControlFlow<Stop> {
        match access {
            Access::In { port, width } => {
                data.chunks_mut(width).for_each(|item| self.read_port(port, item));
            }
            Access::Out { port, width } => {
                data.chunks(width).try_for_each(|item| self.write_port(port, item, host))?;
            }
            Access::Read(address) => self.pci.read(Space::Memory, address, data),
            Access::Write(address) => self.pci.write(Space::Memory, address, data),
        }
        ControlFlow::Continue(())
    }

    /// One `in` of one, two or four bytes.
    fn read_port(&mut self, port: u16, data: &mut [u8]) {
        match port {
            PCI_ADDRESS_PORT if data.len() == 4 => {
                data.copy_from_slice(&self.pci.address.to_le_bytes());
            }
            PCI_DATA_PORT..PCI_DATA_END => self.pci.read_config(port - PCI_DATA_PORT, data),
            PM_PORT..power::PM_END => self.power.read_pm(port - PM_PORT, data, Instant::now()),
            _ if is_for_cards(port) => self.pci.read(Space::Io, port.into(), data),
            _ => (port..).zip(data).for_each(|(port, byte)| *byte = self.read_byte(port)),
        }
    }

    /// One `out` of one, two or four bytes.
    fn write_port(&mut self, port: u16, data: &[u8], host: &mut dyn Host) -> ControlFlow<Stop> {
        match port {
            PCI_ADDRESS_PORT if data.len() == 4 => {
                self.pci.address = crate::bytes::get(data) as u32
            }
            PCI_DATA_PORT..PCI_DATA_END => self.pci.write_config(port - PCI_DATA_PORT, data),
            _ if is_for_cards(port) => self.pci.write(Space::Io, port.into(), data),
            _ => (port..).zip(data).try_for_each(|(at, &byte)| self.write_byte(at, byte, host))?,
        }
        ControlFlow::Continue(())
    }

    fn read_byte(&mut self, port: u16) -> u8 {
        match port {
            SERIAL_PORT..SERIAL_END => self.serial.read(port - SERIAL_PORT),
            0x40..=0x43 | 0x61 => self.pit.read(port, Instant::now()),
            CMOS_DATA_PORT => self.cmos.with(|cmos| cmos.read(cmos::host_time())),
            _ => self.power.read(port),
        }
    }

    fn write_byte(&mut self, port: u16, value: u8, host: &mut dyn Host) -> ControlFlow<Stop> {
        let stopped = |()| Stop::Stopped;
        match port {
            SERIAL_PORT..SERIAL_END => {
                if let Some(byte) = self.serial.write(port - SERIAL_PORT, value) {
                    host.output(&[byte]).map_break(stopped)?;
                }
            }
            DOORBELL_PORT => self.link.ring(&mut Direct, host).map_break(stopped)?,
            0x40..=0x43 | 0x61 => self.pit.write(port, value, Instant::now()),
            CMOS_PORT => self.cmos.with(|cmos| cmos.select(value)),
            CMOS_DATA_PORT => self.cmos.with(|cmos| cmos.write(value, cmos::host_time())),
            _ => self.power.write(port, value)?,
        }
        ControlFlow::Continue(())
    }
}

/// The board's own ports all lie below the range for I/O BARs.
fn is_for_cards(port: u16) -> bool {
    u64::from(port) >= okvm_abi::layout::PCI_PORTS.start
}
