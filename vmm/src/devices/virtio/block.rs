//! The block device (virtio 1.2, 5.2). Data moves straight between the disk and guest RAM.

use std::io;

use okvm_abi::virtio::block::{self, HEADER_SIZE, SECTOR};

use super::{Broken, Buffers, QUEUE_SIZE, VirtioDevice};
use crate::{Disk, bytes};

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
        if features & block::F_FLUSH == 0 { self.disk.flush() } else { Ok(()) }
    }
}

impl VirtioDevice for Block {
    const TYPE: u16 = 2;
    const PCI_CLASS: u32 = 0x01_0000;
    const QUEUES: u16 = 1;

    fn features(&self) -> u64 {
        let read_only = if self.disk.is_read_only() { block::F_READ_ONLY } else { 0 };
        block::F_SEGMENTS | block::F_BLOCK_SIZE | block::F_FLUSH | read_only
    }

    fn configuration(&self) -> Vec<u8> {
        let mut fields = vec![0; 24];
        bytes::put(&mut fields, block::CAPACITY, &(self.disk.size() / SECTOR).to_le_bytes());
        bytes::put(&mut fields, block::SEGMENTS, &(QUEUE_SIZE - 2).to_le_bytes());
        bytes::put(&mut fields, block::BLOCK_SIZE, &(self.disk.sector() as u32).to_le_bytes());
        fields
    }

    fn for_worker(&self) -> Option<Self> {
        Some(Self::new(self.disk.clone()))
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
        let result = match bytes::get(&header[..4]) as u32 {
            block::READ if !is_whole(room) => Some(Err(io::ErrorKind::InvalidInput.into())),
            block::WRITE if !is_whole(from_guest.len()) => {
                Some(Err(io::ErrorKind::InvalidInput.into()))
            }
            block::READ => Some(self.disk.read(offset, &to_guest.0).map(|()| room)),
            block::WRITE => Some(self.write(offset, &from_guest, features).map(|()| 0)),
            block::FLUSH => Some(self.disk.flush().map(|()| 0)),
            block::GET_ID => Some(Ok(to_guest.copy_from(&self.disk.serial().0))),
            _ => None,
        };
        let (status, written) = match result {
            Some(Ok(written)) => (block::OK, written),
            Some(Err(_)) => (block::IO_ERROR, 0),
            None => (block::UNSUPPORTED, 0),
        };
        status_buffer.copy_from(&[status]);
        Ok((written + usize::from(written == room)) as u32)
    }
}
