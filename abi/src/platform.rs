//! The platforms that a user can choose, and what the monitor must know of each.

use serde::{Deserialize, Serialize};

/// What clients see of the machine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Platform {
    /// A PC, for x86 programs.
    #[default]
    Pc,
    /// An IBM POWER partition, for PowerPC programs.
    Pseries,
    /// A Power Macintosh, for 32-bit PowerPC programs.
    Powermac,
}

/// Whether a file starts as a 32-bit XCOFF program does: with its magic number, an auxiliary header
/// and a section's name.
pub fn is_xcoff(head: &[u8]) -> bool {
    let auxiliary = head.get(16..).and_then(<[u8]>::first_chunk).map(|&it| u16::from_be_bytes(it));
    matches!(head, [0x01, 0xD8 | 0xDD | 0xDF, ..])
        && auxiliary.is_some_and(|len| len >= 20 && head.get(20 + usize::from(len)) == Some(&b'.'))
}

impl Platform {
    /// Each one, with its name.
    pub const ALL: [(Self, &str); 3] =
        [(Self::Pc, "pc"), (Self::Pseries, "pseries"), (Self::Powermac, "powermac")];

    /// The one that runs ELF programs of this `e_machine`.
    pub fn for_elf(machine: u16) -> Option<Self> {
        const EM_386: u16 = 3;
        const EM_PPC: u16 = 20;
        const EM_PPC64: u16 = 21;
        const EM_X86_64: u16 = 62;
        match machine {
            EM_386 | EM_X86_64 => Some(Self::Pc),
            EM_PPC | EM_PPC64 => Some(Self::Pseries),
            _ => None,
        }
    }

    /// The one that runs the program which starts with `head`: ELF, XCOFF or a Linux bzImage.
    pub fn for_program(head: &[u8]) -> Option<Self> {
        const BIG_ENDIAN: u8 = 2;
        if is_xcoff(head) {
            return Some(Self::Powermac);
        }
        if !head.starts_with(b"\x7FELF") {
            return (head.get(0x202..0x206) == Some(b"HdrS")).then_some(Self::Pc);
        }
        let machine = *head.get(18..)?.first_chunk()?;
        let read = if head[5] == BIG_ENDIAN { u16::from_be_bytes } else { u16::from_le_bytes };
        Self::for_elf(read(machine))
    }

    /// What `--platform` calls it.
    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    /// Whether its clients run on the machine's own processor. If not, the firmware emulates
    /// theirs, gives them flat RAM, and stops at a kernel's hand-over.
    pub fn is_native(self) -> bool {
        self == Self::Pc
    }

    /// Whether it has the built-in display unasked, since its boot scripts use that.
    pub fn always_has_display(self) -> bool {
        self == Self::Powermac
    }

    /// Whether its addresses reach RAM above 4 GiB.
    pub fn reaches_high_ram(self) -> bool {
        self != Self::Powermac
    }

    /// Where `grub-mknetdir` leaves its GRUB.
    pub fn network_grub(self) -> &'static str {
        match self.is_native() {
            true => "boot/grub/i386-ieee1275/core.elf",
            false => "boot/grub/powerpc-ieee1275/core.elf",
        }
    }

    /// Its RAM in bytes, unless the user chooses.
    pub fn default_ram(self) -> u64 {
        if self.is_native() { 256 << 20 } else { 1 << 30 }
    }
}
