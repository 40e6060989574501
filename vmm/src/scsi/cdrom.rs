//! A CD-ROM drive (MMC-3) that always holds one disc of one data track.

use super::{Command, DataIn, START_STOP, Sense};
use crate::{Disk, bytes::get_big_endian, disk::CD_SECTOR};

const READ_6: u8 = 0x08;
const WRITE_6: u8 = 0x0a;
const MODE_SENSE_6: u8 = 0x1a;
const READ_CAPACITY: u8 = 0x25;
const READ_10: u8 = 0x28;
const WRITE_10: u8 = 0x2a;
const READ_TOC: u8 = 0x43;
const GET_EVENT_STATUS: u8 = 0x4a;
const MODE_SENSE_10: u8 = 0x5a;
const READ_16: u8 = 0x88;
const READ_12: u8 = 0xa8;

const LEAD_OUT: u8 = 0xaa;

pub(super) fn execute(disc: &Disk, command: &Command, data: &mut DataIn) -> Result<(), Sense> {
    let blocks = disc.size() / CD_SECTOR;
    let field = |start: usize, end: usize| get_big_endian(&command[start..end]);
    let (first, count) = match command[0] {
        // A count of zero stands for 256.
        READ_6 => (field(1, 4) & 0x1f_ffff, (field(4, 5) + 255) % 256 + 1),
        READ_10 => (field(2, 6), field(7, 9)),
        READ_12 => (field(2, 6), field(6, 10)),
        READ_16 => (field(2, 10), field(10, 14)),
        _ => return describe(blocks, command, data),
    };
    if first.saturating_add(count) > blocks {
        return Err(Sense::BAD_BLOCK);
    }
    data.expect(count * CD_SECTOR)?;
    let read = |parts: &_| disc.read(first * CD_SECTOR, parts).map_err(|_| Sense::READ_ERROR);
    data.fill(count * CD_SECTOR, read)
}

/// The commands that read no blocks.
fn describe(blocks: u64, command: &Command, data: &mut DataIn) -> Result<(), Sense> {
    // The capabilities page, of a drive that reads CDs and DVDs and has a tray.
    let mut page = [0; 20];
    page[..7].copy_from_slice(&[0x2a, 18, 0x0b, 0, 0, 0, 0x20]);
    let has_page = matches!(command[2] & 0x3f, 0x2a | 0x3f);
    match command[0] {
        START_STOP => Ok(()),
        WRITE_6 | WRITE_10 => Err(Sense::WRITE_PROTECTED),
        READ_CAPACITY => {
            data.send(&((blocks - 1).min(u32::MAX.into()) << 32 | CD_SECTOR).to_be_bytes(), &[8])
        }
        READ_TOC => data.send(&table_of_contents(blocks, command)?, &command[7..9]),
        // Of the media class: no change, and a disc is present.
        GET_EVENT_STATUS => data.send(&[0, 6, 4, 0x10, 0, 2, 0, 0], &command[7..9]),
        MODE_SENSE_6 if has_page => {
            data.send(&[&[23, 1, 0, 0], &page[..]].concat(), &command[4..5])
        }
        MODE_SENSE_10 if has_page => {
            data.send(&[&[0, 26, 1, 0, 0, 0, 0, 0], &page[..]].concat(), &command[7..9])
        }
        MODE_SENSE_6 | MODE_SENSE_10 => Err(Sense::BAD_FIELD),
        _ => Err(Sense::BAD_COMMAND),
    }
}

fn table_of_contents(blocks: u64, command: &Command) -> Result<Vec<u8>, Sense> {
    let track = |number: u8, block: u64| {
        // As a time, the first block is two seconds in, at 75 frames a second.
        let frames = block + 150;
        let time = [0, (frames / 4500).min(255), frames / 75 % 60, frames % 75].map(|n| n as u8);
        let address = if command[1] & 2 == 0 { (block as u32).to_be_bytes() } else { time };
        [[0, 0x14, number, 0], address].concat()
    };
    // Older drivers give the format in the control byte. Format 1 is the last session.
    let tracks = match (command[2] & 0x0f | command[9] >> 6, command[6]) {
        (0, 0 | 1) => [track(1, 0), track(LEAD_OUT, blocks)].concat(),
        (0, LEAD_OUT) => track(LEAD_OUT, blocks),
        (1, _) => track(1, 0),
        _ => return Err(Sense::BAD_FIELD),
    };
    Ok([vec![0, tracks.len() as u8 + 2, 1, 1], tracks].concat())
}
