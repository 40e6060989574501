//! A sparse disk, written as a fuzzer's input: a byte of flags, the size in sectors, and then
//! numbered pieces. All else is zeros, so nearly every byte of an input is metadata.

use std::collections::BTreeMap;

use crc::{CRC_32_ISCSI, CRC_32_ISO_HDLC, Crc};
use okvm_drivers::format::{Medium, ReadFailed, Region};

use crate::input::Input;

const PIECE: usize = 64;
static CRC_32: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);
static CRC_32C: Crc<u32> = Crc::<u32>::new(&CRC_32_ISCSI);

// Flags. The lowest two bits choose the size of a sector.
const HIDES_SIZE: u8 = 4;
const KEEPS_CHECKSUMS: u8 = 8;

pub struct Image {
    flags: u8,
    size: u64,
    /// By their offsets.
    pieces: BTreeMap<u64, [u8; PIECE]>,
    /// Where the readers may look.
    pub allowed: Region,
    pub bytes_read: u64,
}

/// Leaves out each piece that is one byte over and over: free space, bitmaps and files' contents.
pub fn encode(disk: &[u8]) -> Vec<u8> {
    let mut data = [&[0][..], &((disk.len() / 512) as u32).to_le_bytes()].concat();
    for (number, piece) in (0_u32..).zip(disk.chunks_exact(PIECE)) {
        if piece[1..] != piece[..PIECE - 1] {
            data.extend(number.to_le_bytes().iter().chain(piece));
        }
    }
    data
}

impl Image {
    pub fn parse(data: &[u8]) -> Self {
        let mut input = Input(data);
        let (flags, size) = (input.byte(), input.number(4) * 512);
        let mut pieces = BTreeMap::new();
        while let (number, Ok(piece)) = (input.number(4), input.take(PIECE).try_into()) {
            pieces.insert(number * PIECE as u64, piece);
        }
        let mut image = Self { flags, size, pieces, allowed: Region::WHOLE, bytes_read: 0 };
        if flags & KEEPS_CHECKSUMS == 0 {
            for offset in image.find(0, b"EFI PART") {
                image.repair_gpt(offset);
            }
            for offset in image.find(0x38, b"\x53\xef") {
                let sum = !CRC_32C.checksum(&image.bytes(offset, 1020));
                image.set(offset + 1020, sum);
            }
            image.repair_sun_label();
        }
        image
    }

    pub fn assert_allowed(&self, offset: u64, len: u64) {
        let end = self.allowed.end().min(self.size().unwrap_or(u64::MAX));
        assert!(offset >= self.allowed.start && offset + len <= end, "{len} bytes at {offset}");
    }

    /// The first few sectors that have `signature` at `at`.
    fn find(&self, at: usize, signature: &[u8]) -> Vec<u64> {
        let starts = self.pieces.iter().filter(|(offset, _)| *offset % 512 == 0);
        let found = starts.filter(|(_, piece)| piece[at..].starts_with(signature));
        found.map(|(&offset, _)| offset).take(4).collect()
    }

    fn repair_gpt(&mut self, offset: u64) {
        let header = self.bytes(offset, 92);
        let field = |at, len| Input(&header[at..]).number(len);
        let entries = field(72, 8).saturating_mul(offset / field(24, 8).max(1));
        let len = (field(80, 4) * field(84, 4)).min(32 << 10);
        self.set(offset + 88, CRC_32.checksum(&self.bytes(entries, len)));
        self.set(offset + 16, 0);
        self.set(offset + 16, CRC_32.checksum(&self.bytes(offset, field(12, 4).min(4096))));
    }

    fn repair_sun_label(&mut self) {
        let label = self.bytes(0, 510);
        if label.ends_with(b"\xda\xbe") {
            let sum = label.chunks(2).fold(0, |sum, pair| sum ^ Input(pair).number(2) as u32);
            self.set(508, sum << 16 | 0xbeda);
        }
    }

    fn set(&mut self, offset: u64, value: u32) {
        let within = offset as usize % PIECE;
        let piece = self.pieces.entry(offset - within as u64).or_insert([0; PIECE]);
        piece[within..][..4].copy_from_slice(&value.to_le_bytes());
    }

    fn bytes(&self, offset: u64, len: u64) -> Vec<u8> {
        let mut bytes = vec![0; len as usize];
        self.overlay(offset, &mut bytes);
        bytes
    }

    fn overlay(&self, offset: u64, buffer: &mut [u8]) {
        let end = offset.saturating_add(buffer.len() as u64);
        for (&start, piece) in self.pieces.range(offset - offset % PIECE as u64..end) {
            let (from, to) = (start.max(offset), end.min(start + PIECE as u64));
            buffer[(from - offset) as usize..(to - offset) as usize]
                .copy_from_slice(&piece[(from - start) as usize..(to - start) as usize]);
        }
    }
}

impl Medium for Image {
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> Result<(), ReadFailed> {
        static ZEROS: [u8; 4096] = [0; 4096];
        self.assert_allowed(offset, buffer.len() as u64);
        self.bytes_read += buffer.len() as u64;
        if offset + buffer.len() as u64 > self.size {
            return Err(ReadFailed);
        }
        // Unlike `fill`, this is quick in a build that is not optimised.
        buffer.chunks_mut(ZEROS.len()).for_each(|part| part.copy_from_slice(&ZEROS[..part.len()]));
        self.overlay(offset, buffer);
        Ok(())
    }

    fn size(&self) -> Option<u64> {
        (self.flags & HIDES_SIZE == 0).then_some(self.size)
    }

    fn sector_size(&self) -> u32 {
        512 << (self.flags & 3)
    }
}
