//! The physical memory map and the I/O ports.
//!
//! The monitor copies the image to [`Ram::firmware`], fills in the mailbox header, and starts the
//! processor at the image's first byte: flat 32-bit protected mode, paging and interrupts off,
//! EBX holding [`Ram::mailbox`]. All other RAM is zero. Unless it is flat, it also holds
//! [`ACPI_TABLES`], [`SMBIOS_TABLES`] and a few bytes of invalid code that stop a stray jump.

use core::ops::Range;

use serde::{Deserialize, Serialize};

const MIB: u64 = 1 << 20;

/// The least RAM that holds the firmware and a boot loader.
pub const MIN_RAM: u64 = 32 * MIB;
/// The most RAM that fits below [`PCI_MEMORY_64`].
pub const MAX_RAM: u64 = 254 << 30;
/// RAM sizes are multiples of this.
pub const RAM_GRANULE: u64 = MIB;

/// The most processors: each has an eight-bit APIC ID, which is its number.
pub const MAX_CPUS: u8 = 254;

/// The page that a PC leaves unmapped, so that a null pointer faults.
pub const NULL_PAGE: Range<u64> = 0..0x1000;
/// The PC's video and BIOS area, which only flat RAM covers.
pub const LEGACY_HOLE: Range<u64> = 0xA_0000..0x10_0000;
/// The ACPI root pointer, which the monitor's other tables follow.
pub const ACPI_TABLES: u64 = 0xE_0000;
/// The SMBIOS entry point, which its table follows up to the end of [`LEGACY_HOLE`].
pub const SMBIOS_TABLES: u64 = 0xF_0000;
/// RAM beyond this much continues at [`HIGH_RAM_START`].
pub const LOW_RAM_LIMIT: u64 = 0x8000_0000;
/// Where RAM continues above the PCI hole.
pub const HIGH_RAM_START: u64 = 1 << 32;
/// Where the firmware places 32-bit memory BARs.
pub const PCI_MEMORY_32: Range<u64> = LOW_RAM_LIMIT..0xE000_0000;
/// Where the firmware places 64-bit BARs that do not fit in [`PCI_MEMORY_32`], if the processor
/// reaches that far: see [`Ram::pci_memory_64`].
pub const PCI_MEMORY_64: Range<u64> = 256 << 30..512 << 30;
/// Where the firmware places I/O BARs.
pub const PCI_PORTS: Range<u64> = 0x1000..0xA000;
/// The I/O APIC's registers.
pub const IO_APIC: u64 = 0xFEC0_0000;
/// The local APIC's registers.
pub const LOCAL_APIC: u64 = 0xFEE0_0000;

/// The first register of the 16550 console.
pub const SERIAL_PORT: u16 = 0x3F8;
/// The console's ISA interrupt.
pub const SERIAL_IRQ: u8 = 4;
/// The CMOS clock's index register; its data register follows.
pub const CMOS_PORT: u16 = 0x70;
/// PCI configuration mechanism 1: the address register.
pub const PCI_ADDRESS_PORT: u16 = 0xCF8;
/// PCI configuration mechanism 1: the data register.
pub const PCI_DATA_PORT: u16 = 0xCFC;
/// Writing a byte here tells the monitor that the mailbox holds a request.
pub const DOORBELL_PORT: u16 = 0x5F0;

/// The ISA interrupts that PIRQA# to PIRQD# are wired to.
pub const PIRQ_IRQS: [u8; 4] = [10, 10, 11, 11];

/// A function on PCI bus 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct PciFunction {
    /// The slot, 0 to 31.
    pub device: u8,
    /// The function, 0 to 7.
    pub function: u8,
}

/// The PIRQ that a pin of a slot on PCI bus 0 is wired to. INTA# is pin 0, and PIRQA# is 0.
pub fn pirq(slot: u8, pin: u8) -> usize {
    (usize::from(slot) + usize::from(pin) + 3) % 4
}

/// The ISA interrupt that such a pin leads to.
pub fn pci_irq(slot: u8, pin: u8) -> u8 {
    PIRQ_IRQS[pirq(slot, pin)]
}

/// The CPUID leaf whose EAX gives the widths of addresses.
pub const ADDRESS_SIZES_LEAF: u32 = 0x8000_0008;

/// The end of the physical address space, from EAX of [`ADDRESS_SIZES_LEAF`]. A processor that does
/// not say has 36 bits.
pub fn physical_limit(address_sizes: u32) -> u64 {
    match address_sizes & 0xFF {
        bits @ 32..64 => 1 << bits,
        _ => 1 << 36,
    }
}

/// The size of the mailbox, header included.
pub const MAILBOX_SIZE: u64 = 256 << 10;

/// Where a machine's RAM lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ram {
    size: u64,
    is_flat: bool,
}

impl Ram {
    /// The layout for `size` bytes, if that is a whole number of [`RAM_GRANULE`]s from
    /// [`MIN_RAM`] to [`MAX_RAM`].
    pub fn new(size: u64) -> Option<Self> {
        ((MIN_RAM..=MAX_RAM).contains(&size) && size.is_multiple_of(RAM_GRANULE))
            .then_some(Self { size, is_flat: false })
    }

    /// The same RAM, with or without the holes of a PC in its first MiB.
    pub fn with_flat(self, is_flat: bool) -> Self {
        Self { is_flat, ..self }
    }

    /// Whether clients have all of the RAM from address 0 to the firmware.
    pub fn is_flat(self) -> bool {
        self.is_flat
    }

    /// What clients and Forth reach of the RAM below the firmware. The first range may be empty.
    pub fn below_firmware(self) -> [Range<u64>; 2] {
        let top = self.firmware().start;
        match self.is_flat {
            true => [0..0, 0..top],
            false => [NULL_PAGE.end..LEGACY_HOLE.start, LEGACY_HOLE.end..top],
        }
    }

    /// All RAM, in bytes.
    pub fn size(self) -> u64 {
        self.size
    }

    /// The RAM that starts at address 0.
    pub fn low(self) -> Range<u64> {
        0..self.size.min(LOW_RAM_LIMIT)
    }

    /// The RAM above 4 GiB; empty on a small machine.
    pub fn high(self) -> Range<u64> {
        HIGH_RAM_START..HIGH_RAM_START + (self.size - self.low().end)
    }

    /// [`PCI_MEMORY_64`], or for a lower [`physical_limit`] the whole GiBs that RAM leaves of the
    /// upper half of the address space. There may be none.
    pub fn pci_memory_64(self, physical_limit: u64) -> Range<u64> {
        let end = physical_limit.min(PCI_MEMORY_64.end);
        self.high().end.next_multiple_of(1 << 30).clamp(end / 2, end)..end
    }

    /// The top of low RAM, which the firmware keeps: an eighth of it, and at least 16 MiB.
    /// It starts on a large page.
    pub fn firmware(self) -> Range<u64> {
        let top = self.low().end;
        (top - (top / 8).max(16 * MIB)) & !(2 * MIB - 1)..top
    }

    /// The mailbox, which ends the firmware's RAM.
    pub fn mailbox(self) -> u64 {
        self.low().end - MAILBOX_SIZE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ram_beyond_two_gib_continues_above_the_pci_hole() {
        let ram = Ram::new(5 << 30).unwrap();
        assert_eq!(ram.low(), 0..2 << 30);
        assert_eq!(ram.high(), 4 << 30..7 << 30);
        assert_eq!(Ram::new(MAX_RAM).unwrap().high().end, PCI_MEMORY_64.start);
    }

    #[test]
    fn large_bars_lie_above_ram_and_within_the_processors_address_bits() {
        for (address_sizes, mib, gib) in [
            (0x3030, MAX_RAM / MIB, 256..512),
            (0x3027, 256, 256..512),
            (0x3026, 256, 128..256),
            (0x3024, 256, 32..64),
            (0x3024, 40 * 1024 + 1, 43..64),
            (0x3024, 62 * 1024, 64..64),
            (0x3020, 256, 4..4),
            (0, 256, 32..64),
        ] {
            let window = Ram::new(mib * MIB).unwrap().pci_memory_64(physical_limit(address_sizes));
            assert_eq!(window, gib.start << 30..gib.end << 30, "{address_sizes:#x}, {mib} MiB");
        }
    }

    #[test]
    fn the_firmware_starts_on_a_large_page_and_holds_the_mailbox() {
        for size in [32, 33, 255, 256, 4096] {
            let ram = Ram::new(size * MIB).unwrap();
            assert_eq!(ram.firmware().start % (2 * MIB), 0);
            assert!(ram.firmware().contains(&ram.mailbox()));
        }
    }
}
