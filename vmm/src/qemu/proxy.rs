//! Serves a stand-in card to QEMU's `x-pci-proxy-dev`, which hands every configuration
//! and BAR access over a socket. The messages are those of QEMU's `mpqemu-link.h`.

use std::{
    io::{self, Read, Write},
    os::unix::net::UnixStream,
};

use okvm_abi::layout::PciFunction;

use crate::{
    BarSpace, Card, CardBar, bytes,
    card::StandIn,
    pci::{PciBus, Space},
};

const MEMORY_MAP: u64 = 0;
const RETURN: u64 = 1;
const CONFIG_WRITE: u64 = 2;
const CONFIG_READ: u64 = 3;
const BAR_WRITE: u64 = 4;
const BAR_READ: u64 = 5;
const INTERRUPT_CHANNELS: u64 = 6;

/// The function's place on the bus that decodes for it here. QEMU knows its real one.
const PLACE: PciFunction = PciFunction { device: 1, function: 0 };

/// Answers QEMU until it goes.
pub(super) fn serve(card: &Card, device: StandIn, mut socket: UnixStream) -> io::Result<()> {
    let mut bus = PciBus::new();
    bus.plug(PLACE, Box::new(device));
    // QEMU sizes the BARs before it resets the card, and would take these for BARs of their own.
    let is_wide = |bar: Option<CardBar>| bar.is_some_and(|bar| bar.space == BarSpace::Memory64);
    let upper_halves = (0x14..).step_by(4).zip(card.bars).filter(|&(_, bar)| is_wide(bar));
    let mut hidden: Vec<u8> = upper_halves.map(|(register, _)| register).collect();
    loop {
        let (mut header, mut body) = ([0; 16], [0; 256]);
        socket.read_exact(&mut header)?;
        let (command, size) = (bytes::get(&header[..4]), bytes::get(&header[8..]));
        socket.read_exact(body.get_mut(..size as usize).ok_or(io::ErrorKind::InvalidData)?)?;
        let mut value = [0; 8];
        match command {
            // A function that neither masters the bus nor interrupts needs neither.
            MEMORY_MAP | INTERRUPT_CHANNELS => continue,
            CONFIG_WRITE | CONFIG_READ => {
                let (register, length) = (body[0], usize::from(body[8]).min(4));
                bus.address = 1 << 31 | u32::from(PLACE.device) << 11 | u32::from(register);
                let lane = u16::from(register & 3);
                match command {
                    CONFIG_WRITE => bus.write_config(lane, &body[4..4 + length]),
                    _ if hidden.contains(&register) => {}
                    _ => bus.read_config(lane, &mut value[..length]),
                }
            }
            BAR_WRITE | BAR_READ => {
                let (address, length) = (bytes::get(&body[..8]), usize::from(body[16]).min(8));
                let space = if body[20] == 0 { Space::Io } else { Space::Memory };
                match command {
                    BAR_WRITE => bus.write(space, address, &body[8..8 + length]),
                    _ => bus.read(space, address, &mut value[..length]),
                }
            }
            // The one reset comes at power-on.
            _ => hidden.clear(),
        }
        socket.write_all(&[RETURN.to_le_bytes(), 8_u64.to_le_bytes(), value].concat())?;
    }
}
