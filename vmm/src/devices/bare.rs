//! The board with no processor, so that the fuzzer and the tests can play the guest without KVM.

use std::{ops::ControlFlow, time::Instant};

use vm_memory::{Bytes, GuestAddress};

use super::{Access, Board, Offload};
use crate::{
    Error, Handle, Host, MachineSpec, Stop,
    memory::{self, Memory},
};

/// A machine's RAM and devices. Each method is one instruction of its guest.
pub struct BareBoard<H> {
    /// Takes what the guest prints and asks.
    pub host: H,
    board: Board,
    memory: Memory,
}

impl<H: Host> BareBoard<H> {
    /// Powers it on. Cards of the host are left out.
    pub fn new(spec: &MachineSpec, handle: &Handle, host: H) -> Result<Self, Error> {
        let memory = memory::allocate(spec.ram, None)?;
        Ok(Self { host, board: Board::new(spec, &memory, handle, Offload::Never)?, memory })
    }

    /// Reads one, two or four bytes from a port.
    pub fn input(&mut self, port: u16, data: &mut [u8]) {
        let _ = self.exit(Access::In { port, width: data.len() }, data);
    }

    /// Writes as many.
    pub fn output(&mut self, port: u16, data: &[u8]) -> ControlFlow<Stop> {
        self.exit(Access::Out { port, width: data.len() }, &mut data.to_vec())
    }

    /// Reads any amount of RAM, or up to eight bytes from elsewhere.
    pub fn read(&mut self, address: u64, data: &mut [u8]) {
        if self.memory.read_slice(data, GuestAddress(address)).is_err() {
            let _ = self.exit(Access::Read(address), data);
        }
    }

    /// Writes as much.
    pub fn write(&mut self, address: u64, data: &[u8]) {
        if self.memory.write_slice(data, GuestAddress(address)).is_err() {
            let _ = self.exit(Access::Write(address), &mut data.to_vec());
        }
    }

    /// The access, and what the KVM back end asks of the board before it enters the guest again.
    fn exit(&mut self, access: Access, data: &mut [u8]) -> ControlFlow<Stop> {
        let board = &mut self.board;
        let flow = board.access(access, data, &mut self.host);
        board.serial.refill();
        board.pci.deliver_input();
        board.pit.take_interrupt(Instant::now());
        drop((board.interrupt_levels(), board.pit.deadline(), board.pci.take_mappings()));
        flow
    }
}
