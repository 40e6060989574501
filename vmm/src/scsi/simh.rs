//! Finds the records and tape marks in a tape's file: a SIMH tape image, or else a plain file.
//!
//! In SIMH's format, a record is its length as 32 little-endian bits, its bytes padded to an even
//! count, and the length again. A length of zero is a tape mark.

use std::{
    fs::File,
    io::{self, BufReader, Read, Seek},
    os::unix::fs::FileExt,
    path::Path,
};

use crate::{DiskError, disk::file::length};

const END_OF_MEDIUM: u32 = 0xffff_ffff;
const ERASE_GAP: u32 = 0xffff_fffe;
/// Marks a record that could not be read from the original tape.
const BAD: u32 = 1 << 31;
const LENGTH_BITS: u32 = 0xff_ffff;

/// The length of the records that a plain file is cut into.
pub(super) const PLAIN_RECORD: u32 = 64 << 10;
const MAX_RECORD: u32 = 1 << 20;
const MAX_OBJECTS: usize = 1 << 22;
const TOO_MANY: DiskError = DiskError::TapeLimit("4,194,304 records and tape marks");

/// What a tape is a sequence of.
#[derive(Clone, Copy, Debug)]
pub(super) enum Object {
    Record { offset: u64, len: u32, is_bad: bool },
    Mark,
}

pub(super) fn index(file: &File, path: &Path) -> Result<Vec<Object>, DiskError> {
    let size = length(file)?;
    if size == 0 {
        return Err(DiskError::Empty);
    }
    if is_image(file, path) {
        return read_image(file, size);
    }
    if size.div_ceil(PLAIN_RECORD.into()) >= MAX_OBJECTS as u64 {
        return Err(TOO_MANY);
    }
    let records = (0..size).step_by(PLAIN_RECORD as usize).map(|offset| {
        let len = (size - offset).min(PLAIN_RECORD.into()) as u32;
        Object::Record { offset, len, is_bad: false }
    });
    Ok(records.chain([Object::Mark]).collect())
}

/// The format has no signature, so the frame of the first record stands for one. In a `.tap` file
/// half of the frame is enough, so that a damaged image is reported and not taken as plain.
fn is_image(file: &File, path: &Path) -> bool {
    let word = |at: u64| {
        let mut bytes = [0; 4];
        file.read_exact_at(&mut bytes, at).ok().map(|()| u32::from_le_bytes(bytes))
    };
    let is_named = path.extension().is_some_and(|suffix| suffix.eq_ignore_ascii_case("tap"));
    let mut words = (0..64).step_by(4).map_while(|at| Some((at, word(at)?)));
    match words.find(|(_, word)| !matches!(*word, 0 | ERASE_GAP)) {
        Some((at, head)) if head & !(BAD | LENGTH_BITS) == 0 => {
            is_named || word(at + 4 + padded(head & LENGTH_BITS)) == Some(head)
        }
        Some((_, head)) => is_named && head == END_OF_MEDIUM,
        None => is_named,
    }
}

fn padded(len: u32) -> u64 {
    u64::from(len).next_multiple_of(2)
}

fn read_image(file: &File, size: u64) -> Result<Vec<Object>, DiskError> {
    let mut reader = BufReader::new(file);
    reader.rewind()?;
    let word = |reader: &mut BufReader<&File>| -> io::Result<u32> {
        let mut bytes = [0; 4];
        reader.read_exact(&mut bytes).map(|()| u32::from_le_bytes(bytes))
    };
    let (mut objects, mut at) = (Vec::new(), 0);
    while at < size {
        let need = |needed| match needed > size {
            true => Err(DiskError::Cut { what: "last SIMH record", needed, size }),
            false => Ok(needed),
        };
        let offset = need(at + 4)?;
        at = match word(&mut reader)? {
            END_OF_MEDIUM => break,
            ERASE_GAP => offset,
            _ if objects.len() == MAX_OBJECTS => return Err(TOO_MANY),
            0 => {
                objects.push(Object::Mark);
                offset
            }
            head if head & !(BAD | LENGTH_BITS) != 0 => return Err(DiskError::TapeFrame(at)),
            head => {
                let len = head & LENGTH_BITS;
                let end = need(offset + padded(len) + 4)?;
                reader.seek_relative(padded(len) as i64)?;
                if word(&mut reader)? != head {
                    return Err(DiskError::TapeFrame(at));
                } else if len > MAX_RECORD {
                    return Err(DiskError::TapeLimit("1 MiB in one record"));
                }
                objects.push(Object::Record { offset, len, is_bad: head & BAD != 0 });
                end
            }
        };
    }
    Ok(objects)
}
