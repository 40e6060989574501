//! A client's instructions, as the debugger needs them.

use okvm_forth::Result;
use okvm_ieee1275::{
    Firmware,
    client::{Flow, Instruction, saved_as},
};
use okvm_powerpc::{self as powerpc, Registers, msr};

use super::{bus::word_at, client::Client, registers};

/// In the mode of the saved state, or with none, as 32-bit big-endian code at a real address.
pub(super) fn instruction_at(f: &Firmware, address: u64) -> Result<Instruction> {
    let blank = Registers::default();
    let r = saved_as::<Client>(f).map_or(&blank, Client::r);
    let word = word_at(f, r, address)?;
    let (target, flow) = match powerpc::flow(word, address) {
        powerpc::Flow::Call { target } => (target, Flow::Call),
        powerpc::Flow::Return { conditional: false } => (None, Flow::Return),
        powerpc::Flow::Return { .. } if saved_as(f).is_ok_and(|it| returns(it, address, word)) => {
            (None, Flow::Return)
        }
        powerpc::Flow::Branch { target, conditional: false } => (target, Flow::Jump),
        powerpc::Flow::Branch { target, .. } => (target, Flow::Onward),
        powerpc::Flow::Return { .. } | powerpc::Flow::Other => (None, Flow::Onward),
    };
    let narrow = |target| registers::narrow(r, target);
    let (text, next) = (powerpc::disassemble(word, address), narrow(address.wrapping_add(4)));
    Ok(Instruction { text, next, target: target.map(narrow), flow })
}

/// Whether the client stands at this conditional return, and will take it.
fn returns(client: &Client, address: u64, word: u32) -> bool {
    /// Holds nothing but the instruction.
    struct Lone([u8; 4]);
    impl powerpc::Bus for Lone {
        fn load(&mut self, _: u64, bytes: &mut [u8]) -> core::result::Result<(), powerpc::Refused> {
            bytes.try_into().map(|bytes: &mut [u8; 4]| *bytes = self.0).or(Err(powerpc::Refused))
        }
        fn store(&mut self, _: u64, _: &[u8]) -> core::result::Result<(), powerpc::Refused> {
            Err(powerpc::Refused)
        }
        fn time_base(&mut self) -> u64 {
            0
        }
    }
    let mut cpu = client.cpu.clone();
    cpu.registers.msr &= !msr::LE;
    cpu.step(&mut [], &mut Lone(word.to_be_bytes()));
    client.r().pc == address && cpu.registers.pc != address.wrapping_add(4)
}
