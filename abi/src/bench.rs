//! The bench: what the firmware knows of stand-in cards, so that it can answer for their registers
//! and tell of each access.

use alloc::{string::String, vec::Vec};
use core::fmt;

use serde::{Deserialize, Serialize};

use crate::layout::PciFunction;

/// The most entries of one trace, resets included.
pub const MAX_TRACE: u32 = 1_000_000;

/// The stand-ins of a machine.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bench {
    /// Each card. Its index here names it in an [`Entry`].
    pub cards: Vec<StandIn>,
    /// The monitor wants each access.
    pub traces: bool,
}

/// One stand-in.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StandIn {
    /// Where it is.
    pub seat: Seat,
    /// How its registers answer, if they are more than RAM.
    pub model: Option<Model>,
}

/// Where a stand-in is plugged in.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Seat {
    /// On PCI bus 0, with these BARs.
    Pci(PciFunction, Vec<Bar>),
    /// On the SBus.
    Sbus {
        /// Its slot.
        slot: u8,
        /// Whether a register's most significant byte comes first.
        big_endian: bool,
    },
}

/// One BAR of a stand-in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bar {
    /// Its number, 0 to 5.
    pub index: u8,
    /// How many bytes it decodes.
    pub size: u64,
    /// It decodes ports, not memory.
    pub is_ports: bool,
    /// Its address has 64 bits.
    pub is_wide: bool,
}

/// One address space of a card.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Space {
    /// PCI configuration space.
    Config,
    /// What a BAR decodes.
    Bar(u8),
    /// The ports that a PCI card decodes with no BAR, as those of VGA and IDE are.
    Ports,
    /// An SBus slot.
    Slot,
}

impl fmt::Display for Space {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Config => f.write_str("configuration space"),
            Self::Bar(index) => write!(f, "BAR {index}"),
            Self::Ports => f.write_str("I/O space"),
            Self::Slot => f.write_str("the slot"),
        }
    }
}

/// A register model.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Model {
    /// What messages call its file.
    pub file: String,
    /// In order of space and offset. No two overlap.
    pub registers: Vec<Register>,
}

/// One register of a model. No value or mask has bits beyond its size.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Register {
    /// The line of the file that it starts in.
    pub line: u32,
    /// The space that it lies in.
    pub space: Space,
    /// Its first byte there.
    pub offset: u64,
    /// Its size in bytes: 1, 2, 4 or 8.
    pub size: u8,
    /// What it holds at power-on.
    pub first: u64,
    /// The bits that a write leaves alone.
    pub read_only: u64,
    /// The bits that a written 1 clears, and a written 0 leaves alone.
    pub write_1_to_clear: u64,
    /// Unless this is empty, each read gives its next value.
    pub reads: Vec<u64>,
    /// After its last value comes the first again, and not the last for ever.
    pub repeats: bool,
    /// How its bits change by themselves.
    pub changes: Vec<Change>,
}

impl Register {
    /// The offset just after it.
    pub fn end(&self) -> u64 {
        self.offset + u64::from(self.size)
    }
}

/// Bits that set or clear themselves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Change {
    /// The bits that it sets.
    pub set: u64,
    /// The bits that it clears.
    pub clear: u64,
    /// How many reads of the register come between its cause and its effect.
    pub after_reads: u32,
    /// Whether power-on causes it too.
    pub at_power_on: bool,
    /// The index of the register, a write to which causes it.
    pub written: u32,
    /// The bits of that write that count.
    pub mask: u64,
    /// What those bits must be.
    pub pattern: u64,
}

/// A number with all bits set in its low `size` bytes, of 1 to 8.
pub fn ones(size: u8) -> u64 {
    u64::MAX >> (64 - 8 * u32::from(size.clamp(1, 8)))
}

/// An access to a stand-in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Access {
    /// Whether it is a write.
    pub is_write: bool,
    /// The space that it reaches.
    pub space: Space,
    /// Its first byte there.
    pub offset: u64,
    /// Its size in bytes.
    pub size: u8,
    /// What was read or written, in the bus's byte order.
    pub value: u64,
}

/// One line of a trace, for the card with this index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Entry {
    /// An access.
    Access(u16, Access),
    /// So many reads are left out, since they repeat those before them.
    Repeat(u16, u64),
}
