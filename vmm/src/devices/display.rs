//! The Bochs graphics adapter, as QEMU's `secondary-vga` has it: a frame buffer in BAR 0, and in
//! BAR 2 the mode registers and VGA's palette. It has none of VGA's own modes.

use std::{
    io,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use vm_memory::{Bytes, MmapRegion, VolatileMemory};

use crate::pci::{BAR_PREFETCHABLE, ConfigSpace, Identity, PciDevice, ROM_BAR, rom};
use crate::{Error, Handle, Picture, bytes, error::Context};

const FRAME_BAR: usize = 0;
const REGISTER_BAR: usize = 2;
const FRAME_SIZE: usize = 16 << 20;
const PAGE: usize = 4096;

/// Offsets in BAR 2. VGA's ports start at 3C0.
const ATTRIBUTE: u64 = 0x400;
const DAC_READ_INDEX: u64 = 0x407;
const DAC_WRITE_INDEX: u64 = 0x408;
const DAC_DATA: u64 = 0x409;
const INPUT_STATUS: u64 = 0x41A;
const MODE: u64 = 0x500;
const MODE_END: u64 = MODE + 2 * (MEMORY_64K as u64 + 1);

/// The mode registers, of 16 bits each.
const ID: usize = 0;
const WIDTH: usize = 1;
const HEIGHT: usize = 2;
const DEPTH: usize = 3;
const ENABLE: usize = 4;
const PITCH: usize = 6;
const MEMORY_LINES: usize = 7;
const X_OFFSET: usize = 8;
const Y_OFFSET: usize = 9;
const MEMORY_64K: usize = 10;

const ENABLED: u16 = 0x01;
const SHOW_LIMITS: u16 = 0x02;
const WIDE_DAC: u16 = 0x20;
const KEEP_MEMORY: u16 = 0x80;
/// The greatest width, height and depth.
const LIMITS: [u16; 3] = [16000, 12000, 32];
/// The bit of the attribute index that shows the picture.
const UNBLANK: u8 = 0x20;

struct Registers {
    mode: [u16; MEMORY_64K + 1],
    palette: [u8; 3 * 256],
    /// The palette's bytes that are read and written next.
    read_at: usize,
    write_at: usize,
    attribute_index: u8,
    /// The attribute port takes an index and a value in turn.
    attribute_value_due: bool,
}

/// What the card shares with whoever takes a picture.
struct Screen {
    registers: Mutex<Registers>,
    frame: Arc<MmapRegion>,
}

pub(crate) struct Display {
    config: ConfigSpace,
    screen: Arc<Screen>,
    rom: Arc<MmapRegion>,
}

impl Display {
    /// A card that is just powered on. It is the one that `handle` takes pictures of.
    pub(crate) fn new(rom: &[u8], handle: &Handle) -> Result<Self, Error> {
        let mut config = ConfigSpace::new(Identity {
            vendor: 0x1234,
            device: 0x1111,
            class: 0x03_8000,
            revision: 2,
            subsystem_vendor: 0x1AF4,
            subsystem: 0x1100,
        });
        let rom = rom::memory(rom).to("get memory for the display")?;
        config.add_bar(FRAME_BAR, FRAME_SIZE as u64, BAR_PREFETCHABLE);
        config.add_bar(REGISTER_BAR, PAGE as u64, 0);
        config.add_bar(ROM_BAR, rom.size() as u64, 0);
        let mut registers = Registers {
            mode: [0; MEMORY_64K + 1],
            palette: [0; 3 * 256],
            read_at: 0,
            write_at: 0,
            attribute_index: 0,
            attribute_value_due: false,
        };
        (registers.mode[ID], registers.mode[MEMORY_64K]) = (0xB0C5, (FRAME_SIZE >> 16) as u16);
        let frame = MmapRegion::new(FRAME_SIZE).map_err(io::Error::other);
        let frame = Arc::new(frame.to("get memory for the display")?);
        let screen = Arc::new(Screen { registers: Mutex::new(registers), frame });
        let subject = screen.clone();
        handle.camera().aim(move || Ok(subject.picture()));
        Ok(Self { config, screen, rom })
    }
}

impl PciDevice for Display {
    fn config(&mut self) -> &mut ConfigSpace {
        &mut self.config
    }

    fn bar_memory(&self, bar: usize) -> Option<Arc<MmapRegion>> {
        match bar {
            FRAME_BAR => Some(self.screen.frame.clone()),
            ROM_BAR => Some(self.rom.clone()),
            _ => None,
        }
    }

    fn read_bar(&mut self, _: usize, offset: u64, data: &mut [u8]) {
        let mut registers = self.screen.registers();
        (offset..).zip(data).for_each(|(offset, byte)| *byte = registers.read(offset));
    }

    fn write_bar(&mut self, _: usize, offset: u64, data: &[u8]) {
        let mut registers = self.screen.registers();
        if !(MODE..MODE_END).contains(&offset) {
            return (offset..).zip(data).for_each(|(at, &byte)| registers.write_port(at, byte));
        }
        let was_enabled = registers.has(ENABLED);
        for (index, value) in ((offset - MODE) as usize / 2..).zip(data.chunks(2)) {
            registers.write_mode(index, bytes::get(value) as u16);
        }
        if registers.has(ENABLED) && !was_enabled && !registers.has(KEEP_MEMORY) {
            let shown = registers.line_bytes() * usize::from(registers.mode[HEIGHT]);
            self.screen.frame.as_volatile_slice().copy_from(&vec![0u8; shown]);
        }
    }
}

impl Registers {
    fn has(&self, flag: u16) -> bool {
        self.mode[ENABLE] & flag != 0
    }

    fn pixel_bytes(&self) -> usize {
        usize::from(self.mode[DEPTH]).div_ceil(8)
    }

    fn line_bytes(&self) -> usize {
        usize::from(self.mode[PITCH]) * self.pixel_bytes()
    }

    /// Where the picture starts in the frame buffer.
    fn start(&self) -> usize {
        usize::from(self.mode[Y_OFFSET]) * self.line_bytes()
            + usize::from(self.mode[X_OFFSET]) * self.pixel_bytes()
    }

    fn read(&mut self, offset: u64) -> u8 {
        match offset {
            ATTRIBUTE if !self.attribute_value_due => self.attribute_index,
            DAC_WRITE_INDEX => (self.write_at / 3) as u8,
            DAC_DATA => self.palette[advance(&mut self.read_at)],
            INPUT_STATUS => {
                self.attribute_value_due = false;
                0
            }
            MODE..MODE_END => {
                let value = match (offset - MODE) as usize / 2 {
                    index @ WIDTH..=DEPTH if self.has(SHOW_LIMITS) => LIMITS[index - WIDTH],
                    index => self.mode[index],
                };
                value.to_le_bytes()[offset as usize % 2]
            }
            _ => 0,
        }
    }

    fn write_port(&mut self, offset: u64, value: u8) {
        match offset {
            ATTRIBUTE => {
                if !self.attribute_value_due {
                    self.attribute_index = value & 0x3F;
                }
                self.attribute_value_due ^= true;
            }
            DAC_READ_INDEX => self.read_at = 3 * usize::from(value),
            DAC_WRITE_INDEX => self.write_at = 3 * usize::from(value),
            DAC_DATA => self.palette[advance(&mut self.write_at)] = value,
            _ => {}
        }
    }

    fn write_mode(&mut self, index: usize, value: u16) {
        match index {
            ID if !(0xB0C0..=0xB0C5).contains(&value) => return,
            MEMORY_LINES | MEMORY_64K.. => return,
            ENABLE if value & ENABLED != 0 && !self.has(ENABLED) => {
                [PITCH, X_OFFSET, Y_OFFSET].into_iter().for_each(|index| self.mode[index] = 0);
            }
            _ => {}
        }
        self.mode[index] = value;
        if self.has(ENABLED) {
            self.correct_mode();
        }
    }

    /// Makes the mode one that lies within the frame buffer.
    fn correct_mode(&mut self) {
        if ![8, 15, 16, 24, 32].contains(&self.mode[DEPTH]) {
            self.mode[DEPTH] = 8;
        }
        self.mode[WIDTH] = (self.mode[WIDTH] & !7).clamp(8, LIMITS[0]);
        self.mode[PITCH] = (self.mode[PITCH] & !7).clamp(self.mode[WIDTH], LIMITS[0]);
        self.mode[MEMORY_LINES] = (FRAME_SIZE / self.line_bytes()).try_into().unwrap_or(u16::MAX);
        self.mode[HEIGHT] = self.mode[HEIGHT].clamp(1, LIMITS[1].min(self.mode[MEMORY_LINES]));
        for offset in [Y_OFFSET, X_OFFSET] {
            if self.start() + self.line_bytes() * usize::from(self.mode[HEIGHT]) > FRAME_SIZE {
                self.mode[offset] = 0;
            }
        }
    }

    fn color(&self, pixel: &[u8]) -> [u8; 3] {
        // A component of fewer bits, from the top of a byte, with its high bits repeated below.
        let widen = |value: u64, bits: u32| {
            let high = (value << (8 - bits)) as u8;
            high | high >> bits
        };
        match (self.mode[DEPTH], pixel) {
            (8, _) => {
                let entry = self.palette.as_chunks().0[usize::from(pixel[0])];
                // QEMU widens six bits by repeating the lowest.
                if self.has(WIDE_DAC) {
                    entry
                } else {
                    entry.map(|part| part << 2 | ((part & 1) * 3))
                }
            }
            (_, &[blue, green, red, ..]) => [red, green, blue],
            (depth, _) => {
                let (value, green) = (bytes::get(pixel), u32::from(depth) - 10);
                [widen(value >> (5 + green), 5), widen(value >> 5, green), widen(value, 5)]
            }
        }
    }
}

/// Steps through the palette's bytes.
fn advance(at: &mut usize) -> usize {
    std::mem::replace(at, (*at + 1) % (3 * 256))
}

impl Screen {
    fn registers(&self) -> MutexGuard<'_, Registers> {
        self.registers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn picture(&self) -> Picture {
        let registers = self.registers();
        if !registers.has(ENABLED) || registers.attribute_index & UNBLANK == 0 {
            return Picture { width: 640, height: 480, rgb: vec![0; 3 * 640 * 480] };
        }
        let [width, height] = [WIDTH, HEIGHT].map(|index| usize::from(registers.mode[index]));
        let (line, pixel) = (registers.line_bytes(), registers.pixel_bytes());
        let mut frame = vec![0; line * height];
        let copied = self.frame.as_volatile_slice().read_slice(&mut frame, registers.start());
        copied.expect("an enabled mode lies within the frame buffer");
        let pixels = frame.chunks(line).flat_map(|line| line.chunks(pixel).take(width));
        let colors: Vec<_> = pixels.map(|pixel| registers.color(pixel)).collect();
        Picture { width: width as u32, height: height as u32, rgb: colors.into_flattened() }
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 200, rng_seed: RngSeed::Fixed(1275), ..ProptestConfig::default()
        })]
        #[test]
        fn whatever_the_guest_writes_the_mode_lies_within_the_frame_buffer(
            writes in vec((MODE - 2..MODE_END + 2, vec(any::<u8>(), 1..=8)), 1..40),
        ) {
            let mut card = Display::new(&[], &Handle::new()).unwrap();
            card.screen.registers().write_mode(ENABLE, ENABLED | KEEP_MEMORY);
            for (offset, data) in writes {
                card.write_bar(REGISTER_BAR, offset, &data);
                card.read_bar(REGISTER_BAR, offset, &mut [0; 8]);
                let now = card.screen.registers();
                let end = now.start() + now.line_bytes() * usize::from(now.mode[HEIGHT]);
                prop_assert!(!now.has(ENABLED) || end <= FRAME_SIZE);
            }
        }
    }
}
