//! The block device (virtio 1.2, 5.2). Data moves straight between the disk and guest RAM.

use std::io;

use super::{Broken, Buffers, QUEUE_SIZE, VirtioDevice};
use crate::{Disk, bytes, disk::SECTOR};

const F_SEG_MAX: u64 = 1 << 2;
const F_RO: u64 = 1 << 5;
const F_BLK_SIZE: u64 = 1 << 6;
const F_FLUSH: u64 = 1 << 9;

const T_IN: u64 = 0;
const T_OUT: u64 = 1;
const T_FLUSH: u64 = 4;
const T_GET_ID: u64 = 8;

const S_OK: u8 = 0;
const S_IOERR: u8 = 1;
const S_UNSUPP: u8 = 2;

const HEADER_SIZE: usize = 16;
/// The disks have no serial number.
const ID: [u8; 20] = [0; 20];

pub(in crate::devices) struct Block {
    disk: Disk,
}

impl Block {
    pub(in crate::devices) fn new(disk: Disk) -> Self {
        Self { disk }
    }

    fn write(&self, offset: u64, data: &Buffers, features: u64) -> io::Result<()> {
        self.disk.write(offset, &data.0)?;
        // A driver that cannot flush counts on each write being durable (5.2.6.2).
        if features & F_FLUSH == 0 { self.disk.flush() } else { Ok(()) }
    }
}

impl VirtioDevice for Block {
    const TYPE: u16 = 2;
    const PCI_CLASS: u32 = 0x01_0000;
    const QUEUES: u16 = 1;

    fn features(&self) -> u64 {
        F_SEG_MAX | F_BLK_SIZE | F_FLUSH | if self.disk.is_read_only() { F_RO } else { 0 }
    }

    fn configuration(&self) -> Vec<u8> {
        let mut block = vec![0; 24];
        block[..8].copy_from_slice(&(self.disk.size() / SECTOR).to_le_bytes());
        block[12..14].copy_from_slice(&(QUEUE_SIZE - 2).to_le_bytes());
        block[20..22].copy_from_slice(&(self.disk.sector() as u16).to_le_bytes());
        block
    }

    fn serve(
        &mut self,
        _: u16,
        features: u64,
        readable: Buffers,
        writable: Buffers,
    ) -> Result<u32, Broken> {
        let (header_buffers, from_guest) = readable.split_at(HEADER_SIZE)?;
        let room = writable.len().checked_sub(1).ok_or(Broken)?;
        let (to_guest, status_buffer) = writable.split_at(room)?;
        let mut header = [0; HEADER_SIZE];
        header_buffers.copy_to(&mut header);
        let offset = bytes::get(&header[8..]).saturating_mul(SECTOR);
        let is_whole = |len: usize| (offset | len as u64).is_multiple_of(self.disk.sector());
        let result = match bytes::get(&header[..4]) {
            T_IN if !is_whole(room) => Some(Err(io::ErrorKind::InvalidInput.into())),
            T_OUT if !is_whole(from_guest.len()) => Some(Err(io::ErrorKind::InvalidInput.into())),
            T_IN => Some(self.disk.read(offset, &to_guest.0).map(|()| room)),
            T_OUT => Some(self.write(offset, &from_guest, features).map(|()| 0)),
            T_FLUSH => Some(self.disk.flush().map(|()| 0)),
            T_GET_ID => Some(Ok(to_guest.copy_from(&ID))),
            _ => None,
        };
        let (status, written) = match result {
            Some(Ok(written)) => (S_OK, written),
            Some(Err(_)) => (S_IOERR, 0),
            None => (S_UNSUPP, 0),
        };
        Ok((written + status_buffer.copy_from(&[status])) as u32)
    }
}
