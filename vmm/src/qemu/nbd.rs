//! Serves a [`Disk`] to QEMU over a socket pair, in the Network Block Device protocol.
//!
//! QEMU never opens the file. So locks, snapshots that outlive a reset, and I/O errors are the same
//! under both back ends, and no file name meets QEMU's option syntax.

use std::{
    io::{self, Read, Write},
    os::unix::net::UnixStream,
};

use crate::{Disk, bytes::get_big_endian as number};

const GREETING: &[u8] = b"NBDMAGICIHAVEOPT";
const FIXED_NEWSTYLE: u16 = 1;
const OPTION_EXPORT_NAME: u64 = 1;
const OPTION_REPLY_MAGIC: u64 = 0x3_E889_0455_65A9;
const UNSUPPORTED: u32 = 1 << 31 | 1;

const HAS_FLAGS: u16 = 1;
const READ_ONLY: u16 = 2;
const CAN_FLUSH: u16 = 4;

const REQUEST_MAGIC: u64 = 0x2560_9513;
const REPLY_MAGIC: u32 = 0x6744_6698;
const READ: u64 = 0;
const WRITE: u64 = 1;
const FLUSH: u64 = 3;
const IO_ERROR: u32 = 5;
/// The protocol's default limit, which QEMU keeps to.
const MAX_PAYLOAD: u64 = 32 << 20;

/// Returns when QEMU goes away or sends what was not offered.
pub(super) fn serve(disk: &Disk, mut socket: UnixStream) -> io::Result<()> {
    negotiate(disk, &mut socket)?;
    loop {
        let mut request = [0; 28];
        socket.read_exact(&mut request)?;
        let (command, cookie) = (number(&request[6..8]), &request[8..16]);
        let (offset, length) = (number(&request[16..24]), number(&request[24..]));
        if number(&request[..4]) != REQUEST_MAGIC || length > MAX_PAYLOAD {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let mut data = vec![0; length as usize];
        let result = match command {
            READ => disk.read(offset, &[data.as_mut_slice().into()]),
            WRITE => {
                socket.read_exact(&mut data)?;
                disk.write(offset, &[data.as_mut_slice().into()])
            }
            FLUSH => disk.flush(),
            _ => return Ok(()),
        };
        let error = if result.is_ok() { 0 } else { IO_ERROR };
        socket.write_all(&[&REPLY_MAGIC.to_be_bytes(), &error.to_be_bytes(), cookie].concat())?;
        if command == READ && result.is_ok() {
            socket.write_all(&data)?;
        }
    }
}

/// Declines every option until the client falls back on the one that all servers have.
fn negotiate(disk: &Disk, socket: &mut UnixStream) -> io::Result<()> {
    socket.write_all(&[GREETING, &FIXED_NEWSTYLE.to_be_bytes()].concat())?;
    socket.read_exact(&mut [0; 4])?;
    loop {
        let mut header = [0; 16];
        socket.read_exact(&mut header)?;
        io::copy(&mut socket.take(number(&header[12..])), &mut io::sink())?;
        let option = &header[8..12];
        if number(option) == OPTION_EXPORT_NAME {
            break;
        }
        let (magic, kind) = (OPTION_REPLY_MAGIC.to_be_bytes(), UNSUPPORTED.to_be_bytes());
        socket.write_all(&[&magic, option, &kind, &[0; 4]].concat())?;
    }
    let flags = HAS_FLAGS | if disk.is_read_only() { READ_ONLY } else { CAN_FLUSH };
    socket.write_all(&[&disk.size().to_be_bytes()[..], &flags.to_be_bytes(), &[0; 124]].concat())
}
