//! A tape drive (SSC-2) with records of variable length, and its write-protected tape.

use std::{fmt, fs::File, os::unix::fs::FileExt, path::Path, sync::Arc};

use nix::fcntl::Flock;

use super::{
    Command, DataIn, START_STOP, Sense,
    simh::{self, Object},
};
use crate::{DiskError, Error, bytes::get_big_endian, disk::file::open_locked};

const REWIND: u8 = 0x01;
const READ_BLOCK_LIMITS: u8 = 0x05;
const READ: u8 = 0x08;
const WRITE: u8 = 0x0a;
const WRITE_FILEMARKS: u8 = 0x10;
const SPACE: u8 = 0x11;
const ERASE: u8 = 0x19;
const MODE_SENSE: u8 = 0x1a;

const FIXED_LENGTH: u8 = 1;
const ALLOW_SHORT: u8 = 2;

const AT_MARK: Sense = Sense::new(0x80, 0x0001);
const AT_START: Sense = Sense::new(0x40, 0x0004);
const OTHER_LENGTH: Sense = Sense::new(0x20, 0);
const AT_END: Sense = Sense::new(8, 0x0005);

/// An open tape. Clones share the file and its lock.
#[derive(Clone)]
pub struct Tape(Arc<Contents>);

struct Contents {
    file: Flock<File>,
    objects: Vec<Object>,
    /// No record is longer.
    longest: u32,
}

fn stopped(sense: Sense, residue: i32) -> Result<(), Sense> {
    Err(Sense { residue: Some(residue), ..sense })
}

impl Tape {
    /// Opens and checks a SIMH tape image, or a plain file as a tape of that one file.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let open = || -> Result<_, DiskError> {
            let file = open_locked(path, false)?;
            let objects = simh::index(&file, path)?;
            let longest = objects.iter().fold(simh::PLAIN_RECORD, |most, object| match *object {
                Object::Record { len, .. } => most.max(len),
                Object::Mark => most,
            });
            Ok(Self(Arc::new(Contents { file, objects, longest })))
        };
        open().map_err(|problem| Error::Disk { role: "tape", path: path.into(), problem })
    }

    /// `position` is the count of objects that lie before the head.
    pub(super) fn execute(
        &self,
        position: &mut usize,
        command: &Command,
        data: &mut DataIn,
    ) -> Result<(), Sense> {
        let count = get_big_endian(&command[2..5]) as i32;
        match command[0] {
            REWIND | START_STOP => {
                *position = 0;
                Ok(())
            }
            READ_BLOCK_LIMITS => {
                data.send(&[&self.0.longest.to_be_bytes()[..], &[0, 1]].concat(), &[6])
            }
            // Write-protected, and a block descriptor with a length of zero: variable.
            MODE_SENSE => data.send(&[11, 0, 0x80, 8, 0, 0, 0, 0, 0, 0, 0, 0], &command[4..5]),
            READ if command[1] & FIXED_LENGTH != 0 => Err(Sense::BAD_FIELD),
            READ if count == 0 => Ok(()),
            READ => self.read(position, count, command[1] & ALLOW_SHORT != 0, data),
            SPACE => self.space(position, command[1] & 0x0f, count << 8 >> 8),
            WRITE | WRITE_FILEMARKS | ERASE => Err(Sense::WRITE_PROTECTED),
            _ => Err(Sense::BAD_COMMAND),
        }
    }

    fn read(
        &self,
        position: &mut usize,
        wanted: i32,
        allow_short: bool,
        data: &mut DataIn,
    ) -> Result<(), Sense> {
        data.expect(wanted as u64)?;
        let Some(&object) = self.0.objects.get(*position) else { return stopped(AT_END, wanted) };
        *position += 1;
        let Object::Record { offset, len, is_bad } = object else {
            return stopped(AT_MARK, wanted);
        };
        let mut record = vec![0; len as usize];
        if is_bad || self.0.file.read_exact_at(&mut record, offset).is_err() {
            return stopped(Sense::READ_ERROR, wanted);
        }
        data.send(&record, &wanted.to_be_bytes())?;
        match wanted - len as i32 {
            0 => Ok(()),
            1.. if allow_short => Ok(()),
            residue => stopped(OTHER_LENGTH, residue),
        }
    }

    /// Passes `count` records (kind 0) or marks (kind 1), either way, or goes to the end (kind 3).
    fn space(&self, position: &mut usize, kind: u8, count: i32) -> Result<(), Sense> {
        let objects = &self.0.objects;
        let mut left = match kind {
            0 | 1 => count,
            3 => {
                *position = objects.len();
                0
            }
            _ => return Err(Sense::BAD_FIELD),
        };
        while left != 0 {
            let next = match position.checked_add_signed(left.signum() as isize) {
                None => return stopped(AT_START, left),
                Some(next) if next > objects.len() => return stopped(AT_END, left),
                Some(next) => next,
            };
            let passed = objects[next.min(std::mem::replace(position, next))];
            match (passed, kind) {
                (Object::Mark, 0) => return stopped(AT_MARK, left),
                (Object::Record { .. }, 1) => {}
                _ => left -= left.signum(),
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Tape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Tape of {} objects", self.0.objects.len())
    }
}
