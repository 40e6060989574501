//! Which of the client's registers are in the host's.
//!
//! Between regions the choice is always [`Allocation::STANDARD`], so that a call or a return moves
//! nothing. A region whose loops do better with another changes over on its way in and out.

use okvm_x86_asm::{Assembler, Operand, R8, R9, R10, R11, R12, R13, RBX, RDI, RDX, RSI, Reg, Size};

use super::context::home;
use super::region::Region;
use super::step::{Branch, Guest, Step, Test};

const HOSTS: [Reg; 10] = [RBX, RSI, RDI, RDX, R8, R9, R10, R11, R12, R13];

/// The loads and stores that it takes to put one register in another's place, and back.
const EXCHANGE_COST: u32 = 4;

/// The register that each of [`HOSTS`] holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Allocation([u8; HOSTS.len()]);

impl Allocation {
    /// The stack pointer, and what compilers take first for arguments, scratch and variables.
    pub const STANDARD: Self = Self([9, 3, 10, 4, 31, 30, 1, 8, 5, 29]);

    pub fn for_region(region: &Region) -> Self {
        let mut uses = [0; Guest::COUNT];
        let mut departures = 1;
        for node in &region.nodes {
            // A register in memory costs more to change than to read, which can be an operand.
            let counts = matches!(node.step, Step::Branch(Branch { test: Test::Count { .. }, .. }));
            let changed = if counts { Guest::CTR.bit() } else { node.step.writes() };
            for mut registers in [node.registers, changed & node.registers] {
                while registers != 0 {
                    uses[registers.trailing_zeros() as usize] += u32::from(node.heat);
                    registers &= registers - 1;
                }
            }
            let departs = match node.step {
                Step::Branch(Branch { test: Test::Always, .. }) => node.target.is_none(),
                _ => !node.has_next && !matches!(node.step, Step::Branch(_)),
            };
            departures += u32::from(departs) * u32::from(node.heat);
        }

        let mut chosen = Self::STANDARD;
        let mut held = chosen.0.map(|guest| core::mem::take(&mut uses[usize::from(guest)]));
        while let Some(best) = (0..Guest::COUNT).max_by_key(|&guest| uses[guest])
            && let Some(worst) = (0..HOSTS.len()).min_by_key(|&host| held[host])
            && uses[best] > held[worst] + EXCHANGE_COST * departures
        {
            (chosen.0[worst], held[worst]) = (best as u8, core::mem::take(&mut uses[best]));
        }
        chosen
    }

    fn pairs(self) -> impl Iterator<Item = (Guest, Reg)> {
        self.0.into_iter().map(Guest).zip(HOSTS)
    }

    /// Where each of the client's registers is.
    pub fn places(self) -> [Operand; Guest::COUNT] {
        let mut places = core::array::from_fn(|guest| home(Guest(guest as u8)));
        self.pairs().for_each(|(guest, host)| places[usize::from(guest.0)] = host.into());
        places
    }

    pub fn load(self, asm: &mut Assembler) {
        self.pairs().for_each(|(guest, host)| asm.mov(Size::Qword, host, home(guest)));
    }

    pub fn store(self, asm: &mut Assembler) {
        self.pairs().for_each(|(guest, host)| asm.store(Size::Qword, home(guest), host));
    }

    /// One of the two is the standard, so no register moves from one host register to another.
    pub fn change_to(self, other: Self, asm: &mut Assembler) {
        for ((old, host), (new, _)) in self.pairs().zip(other.pairs()) {
            if old != new {
                asm.store(Size::Qword, home(old), host);
                asm.mov(Size::Qword, host, home(new));
            }
        }
    }
}
