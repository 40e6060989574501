//! SCSI drives: what all of them answer (SPC-3), and the bus that holds them. Nothing here knows
//! how a command arrives, which is by virtio or over the link.

mod cdrom;
mod simh;
mod tape;

use okvm_abi::link::MAX_DRIVES;
use vm_memory::VolatileSlice;

use crate::{Disk, Error, bytes::get_big_endian, disk::file::total_length};
pub use tape::Tape;

const TEST_UNIT_READY: u8 = 0x00;
const REQUEST_SENSE: u8 = 0x03;
const INQUIRY: u8 = 0x12;
const START_STOP: u8 = 0x1b;
const SEND_DIAGNOSTIC: u8 = 0x1d;
const PREVENT_REMOVAL: u8 = 0x1e;
const REPORT_LUNS: u8 = 0xa0;

/// A command, padded with zeros.
pub(crate) type Command = [u8; 16];

/// A drive with its medium.
#[derive(Clone, Debug)]
pub enum Drive {
    /// From [`Disk::open_cdrom`].
    Cdrom(Disk),
    /// A write-protected tape.
    Tape(Tape),
}

/// A virtio SCSI adapter. Each drive is unit 0 of the target that its place in the list gives.
#[derive(Clone, Debug)]
pub struct ScsiAdapter(pub(crate) Vec<Drive>);

impl ScsiAdapter {
    /// Fails if the bus has too few targets.
    pub fn new(drives: Vec<Drive>) -> Result<Self, Error> {
        if drives.len() <= MAX_DRIVES { Ok(Self(drives)) } else { Err(Error::TooManyDrives) }
    }
}

/// Why a command ended in CHECK CONDITION.
#[derive(Clone, Copy)]
struct Sense {
    /// The sense key, with a tape's flags above it.
    key: u8,
    /// The additional sense code and its qualifier.
    code: u16,
    /// How much of the command's count is left.
    residue: Option<i32>,
}

impl Sense {
    const NONE: Self = Self::new(0, 0);
    const READ_ERROR: Self = Self::new(3, 0x1100);
    const BAD_COMMAND: Self = Self::new(5, 0x2000);
    const BAD_BLOCK: Self = Self::new(5, 0x2100);
    const BAD_FIELD: Self = Self::new(5, 0x2400);
    const BAD_UNIT: Self = Self::new(5, 0x2500);
    const WRITE_PROTECTED: Self = Self::new(7, 0x2700);

    const fn new(key: u8, code: u16) -> Self {
        Self { key, code, residue: None }
    }

    /// The fixed format.
    fn bytes(self) -> Vec<u8> {
        let mut bytes = vec![0; 18];
        (bytes[0], bytes[2], bytes[7]) = (0x70, self.key, 10);
        bytes[12..14].copy_from_slice(&self.code.to_be_bytes());
        if let Some(residue) = self.residue {
            bytes[0] |= 0x80;
            bytes[3..7].copy_from_slice(&residue.to_be_bytes());
        }
        bytes
    }
}

/// Where a command's data goes.
struct DataIn<'a> {
    buffers: &'a [VolatileSlice<'a>],
    moved: usize,
    /// The command asked for more than the buffers hold.
    overrun: bool,
}

impl<'a> DataIn<'a> {
    /// Fails unless the buffers hold `len` bytes. The command must then have done nothing.
    fn expect(&mut self, len: u64) -> Result<(), Sense> {
        self.overrun = len > total_length(self.buffers);
        if self.overrun { Err(Sense::BAD_FIELD) } else { Ok(()) }
    }

    /// Has `source` fill the first `len` bytes, which have been expected.
    fn fill(
        &mut self,
        len: u64,
        source: impl FnOnce(&[VolatileSlice<'a>]) -> Result<(), Sense>,
    ) -> Result<(), Sense> {
        let mut left = len as usize;
        let cut = |buffer: &VolatileSlice<'a>| {
            let part = buffer.subslice(0, left.min(buffer.len())).ok()?;
            left -= part.len();
            Some(part).filter(|part| !part.is_empty())
        };
        source(&self.buffers.iter().filter_map(cut).collect::<Vec<_>>())?;
        self.moved = len as usize;
        Ok(())
    }

    /// Sends as much as the allocation length, a big-endian field of the command, allows.
    fn send(&mut self, mut bytes: &[u8], allocation: &[u8]) -> Result<(), Sense> {
        let allocation = get_big_endian(allocation);
        self.expect(allocation)?;
        self.fill(allocation.min(bytes.len() as u64), |parts| {
            for part in parts {
                part.copy_from(bytes);
                bytes = &bytes[part.len()..];
            }
            Ok(())
        })
    }
}

/// Why a command was not run.
pub(crate) enum Refusal {
    NoTarget,
    /// It needs more room for its data than it came with.
    Overrun,
}

/// How a command ended.
pub(crate) struct Completion {
    pub(crate) moved: usize,
    /// Empty for GOOD status; otherwise the status is CHECK CONDITION.
    pub(crate) sense: Vec<u8>,
}

/// An adapter's drives from power-on, each with its tape's position.
pub(crate) struct Bus(Vec<(Drive, usize)>);

impl Bus {
    pub(crate) fn new(adapter: &ScsiAdapter) -> Self {
        Self(adapter.0.iter().map(|drive| (drive.clone(), 0)).collect())
    }

    pub(crate) fn has(&self, target: u8) -> bool {
        usize::from(target) < self.0.len()
    }

    /// No medium is writable, so data only comes in.
    pub(crate) fn execute<'a>(
        &mut self,
        target: u8,
        unit: u16,
        command: &Command,
        buffers: &'a [VolatileSlice<'a>],
    ) -> Result<Completion, Refusal> {
        let (drive, position) = self.0.get_mut(usize::from(target)).ok_or(Refusal::NoTarget)?;
        let mut data = DataIn { buffers, moved: 0, overrun: false };
        let result = match (command[0], &*drive) {
            (INQUIRY, _) => {
                inquiry(drive, unit, command).and_then(|page| data.send(&page, &command[3..5]))
            }
            (REPORT_LUNS, _) => data.send(&(8_u128 << 96).to_be_bytes(), &command[6..10]),
            // Sense data has already gone with the status.
            (REQUEST_SENSE, _) => {
                let sense = if unit == 0 { Sense::NONE } else { Sense::BAD_UNIT };
                data.send(&sense.bytes(), &command[4..5])
            }
            _ if unit != 0 => Err(Sense::BAD_UNIT),
            (TEST_UNIT_READY | SEND_DIAGNOSTIC | PREVENT_REMOVAL, _) => Ok(()),
            (_, Drive::Cdrom(disc)) => cdrom::execute(disc, command, &mut data),
            (_, Drive::Tape(tape)) => tape.execute(position, command, &mut data),
        };
        if data.overrun {
            return Err(Refusal::Overrun);
        }
        Ok(Completion { moved: data.moved, sense: result.err().map_or(vec![], Sense::bytes) })
    }
}

fn inquiry(drive: &Drive, unit: u16, command: &Command) -> Result<Vec<u8>, Sense> {
    let (kind, product) = match drive {
        _ if unit != 0 => (0x7f, ""),
        Drive::Cdrom(_) => (5, "CD-ROM"),
        Drive::Tape(_) => (1, "Tape"),
    };
    match (command[1] & 1, command[2]) {
        (0, 0) => {
            let names = format!("{:8}{product:16}{:4}", "okvm", "1");
            Ok([&[kind, 0x80, 5, 2, 31, 0, 0, 0], names.as_bytes()].concat())
        }
        // The list of pages of vital product data, which has only itself.
        (1, 0) => Ok(vec![kind, 0, 0, 1, 0]),
        _ => Err(Sense::BAD_FIELD),
    }
}
