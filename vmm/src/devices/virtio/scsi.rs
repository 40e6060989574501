//! The SCSI host device (virtio 1.2, 5.6).

use super::{Broken, Buffers, QUEUE_SIZE, VirtioDevice};
use crate::scsi::{Bus, Command, Completion, ScsiAdapter};

const CONTROL_QUEUE: u16 = 0;
const EVENT_QUEUE: u16 = 1;

const COMMAND_SIZE: usize = 32;
const SENSE_SIZE: usize = 96;
/// Where the command starts in a request, and the sense data in a response.
const COMMAND_AT: usize = 19;
const SENSE_AT: usize = 12;

const CHECK_CONDITION: u8 = 2;
const S_BAD_TARGET: u8 = 3;

pub(in crate::devices) struct Scsi(Bus);

impl Scsi {
    pub(in crate::devices) fn new(adapter: &ScsiAdapter) -> Self {
        Self(Bus::new(adapter))
    }
}

impl VirtioDevice for Scsi {
    const TYPE: u16 = 8;
    const PCI_CLASS: u32 = 0x01_0000;
    const QUEUES: u16 = 3;
    /// No drive comes or goes, so the buffers for events wait for ever.
    const INPUT_QUEUE: Option<u16> = Some(EVENT_QUEUE);

    fn features(&self) -> u64 {
        0
    }

    fn configuration(&self) -> Vec<u8> {
        let (queues, segments, sectors, depth, event_size) =
            (1, u32::from(QUEUE_SIZE - 2), 0xffff, 128, 16);
        let (sense, command) = (SENSE_SIZE as u32, COMMAND_SIZE as u32);
        // The highest channel is 0, the highest target 15, and the highest unit 7.
        [queues, segments, sectors, depth, event_size, sense, command, 15 << 16, 7]
            .map(u32::to_le_bytes)
            .concat()
    }

    fn serve(
        &mut self,
        queue: u16,
        _: u64,
        readable: Buffers,
        writable: Buffers,
    ) -> Result<u32, Broken> {
        if queue == CONTROL_QUEUE {
            // No command is ever outstanding, so every function is complete, which is zero.
            return Ok(writable.copy_from(&[0; 5]) as u32);
        }
        let mut request = [0; COMMAND_AT + COMMAND_SIZE];
        let (header, from_guest) = readable.split_at(request.len())?;
        header.copy_to(&mut request);
        let mut response = [0; SENSE_AT + SENSE_SIZE];
        let (footer, to_guest) = writable.split_at(response.len())?;

        let command: &Command = request[COMMAND_AT..].first_chunk().ok_or(Broken)?;
        let unit = u16::from_be_bytes([request[2], request[3]]) & 0x3fff;
        let is_addressed = request[0] == 1;
        let completion =
            is_addressed.then(|| self.0.execute(request[1], unit, command, &to_guest.0));
        let Completion { moved, sense } = completion.flatten().unwrap_or_else(|| {
            response[11] = S_BAD_TARGET;
            Completion { moved: 0, sense: Vec::new() }
        });
        let residual = (from_guest.len() + to_guest.len() - moved) as u32;
        response[0] = sense.len() as u8;
        response[4..8].copy_from_slice(&residual.to_le_bytes());
        response[10] = if sense.is_empty() { 0 } else { CHECK_CONDITION };
        response[SENSE_AT..][..sense.len()].copy_from_slice(&sense);
        Ok((footer.copy_from(&response) + moved) as u32)
    }
}
