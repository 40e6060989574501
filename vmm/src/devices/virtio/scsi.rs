//! The SCSI host device (virtio 1.2, 5.6).

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use okvm_abi::{
    link::MAX_DRIVES,
    virtio::scsi::{self, COMMAND_AT, COMMAND_SIZE, SENSE_AT, SENSE_SIZE},
};

use super::{Broken, Buffers, QUEUE_SIZE, VirtioDevice};
use crate::{
    bytes,
    scsi::{Bus, Command, Completion, Refusal, ScsiAdapter},
};

/// The two fields of the configuration that the driver may change.
const SENSE_SIZE_FIELD: u32 = 20;
const COMMAND_SIZE_FIELD: u32 = 24;
/// The most that either can be made. No command or sense data is longer.
const MAX_SIZE: u32 = 260;

/// The types of request on the control queue.
const MANAGE_TASK: u64 = 0;
const QUERY_EVENTS: u64 = 1;
const SUBSCRIBE: u64 = 2;

#[derive(Clone)]
pub(in crate::devices) struct Scsi {
    bus: Arc<Mutex<Bus>>,
    sense_size: usize,
    command_size: usize,
}

/// The target and the unit that a request's address names.
fn address(lun: &[u8]) -> Option<(u8, u16)> {
    (lun[0] == 1).then(|| (lun[1], u16::from_be_bytes([lun[2], lun[3]]) & 0x3fff))
}

impl Scsi {
    pub(in crate::devices) fn new(adapter: &ScsiAdapter) -> Self {
        let bus = Arc::new(Mutex::new(Bus::new(adapter)));
        Self { bus, sense_size: SENSE_SIZE, command_size: COMMAND_SIZE }
    }

    fn bus(&self) -> MutexGuard<'_, Bus> {
        self.bus.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Earlier commands have ended by now and no drive has events, so only the address needs a check.
    fn control(&self, readable: &Buffers, writable: &Buffers) -> u32 {
        let mut request = [0; 16];
        readable.copy_to(&mut request);
        let outcome = |lun| match address(lun).filter(|&(target, _)| self.bus().has(target)) {
            Some((_, 0)) => scsi::OK,
            Some(_) => scsi::BAD_UNIT,
            None => scsi::BAD_TARGET,
        };
        let response: &[u8] = match bytes::get(&request[..4]) {
            MANAGE_TASK => &[outcome(&request[8..])],
            QUERY_EVENTS | SUBSCRIBE => &[0, 0, 0, 0, outcome(&request[4..])],
            _ => &[scsi::FAILURE],
        };
        writable.copy_from(response) as u32
    }

    fn command(&mut self, readable: Buffers, writable: Buffers) -> Result<u32, Broken> {
        let (header, from_guest) = readable.split_at(COMMAND_AT + self.command_size)?;
        let mut response = vec![0; SENSE_AT + self.sense_size];
        let (footer, to_guest) = writable.split_at(response.len())?;
        let mut request = [0; COMMAND_AT + size_of::<Command>()];
        header.copy_to(&mut request);
        let command = request.last_chunk().ok_or(Broken)?;

        let result = match address(&request) {
            // That takes a feature which is not on offer.
            _ if from_guest.len() > 0 && to_guest.len() > 0 => Err(scsi::FAILURE),
            Some((target, unit)) => {
                self.bus().execute(target, unit, command, &to_guest.0).map_err(|why| match why {
                    Refusal::NoTarget => scsi::BAD_TARGET,
                    Refusal::Overrun => scsi::OVERRUN,
                })
            }
            None => Err(scsi::BAD_TARGET),
        };
        let Completion { moved, sense } = result.unwrap_or_else(|outcome| {
            response[scsi::OUTCOME_AT] = outcome;
            Completion { moved: 0, sense: Vec::new() }
        });
        let residual = (from_guest.len() + to_guest.len() - moved) as u32;
        response[scsi::RESIDUAL_AT..][..4].copy_from_slice(&residual.to_le_bytes());
        response[scsi::STATUS_AT] = if sense.is_empty() { 0 } else { scsi::CHECK_CONDITION };
        let sense = &sense[..sense.len().min(self.sense_size)];
        response[0] = sense.len() as u8;
        response[SENSE_AT..][..sense.len()].copy_from_slice(sense);
        Ok((footer.copy_from(&response) + moved) as u32)
    }
}

impl VirtioDevice for Scsi {
    const TYPE: u16 = 8;
    const PCI_CLASS: u32 = 0x01_0000;
    const QUEUES: u16 = 3;
    /// No drive comes or goes, so the buffers for events wait for ever.
    const INPUT_QUEUE: Option<u16> = Some(scsi::EVENT_QUEUE);

    fn features(&self) -> u64 {
        0
    }

    fn configuration(&self) -> Vec<u8> {
        let (queues, segments, sectors, depth, event_size) =
            (1, u32::from(QUEUE_SIZE - 2), 0xffff, 128, 16);
        let (sense, command) = (self.sense_size as u32, self.command_size as u32);
        // The highest channel, which is 0, shares a word with the highest target.
        let (target, unit) = ((MAX_DRIVES as u32 - 1) << 16, 7);
        [queues, segments, sectors, depth, event_size, sense, command, target, unit]
            .map(u32::to_le_bytes)
            .concat()
    }

    fn configure(&mut self, offset: u32, value: u32) {
        match offset {
            SENSE_SIZE_FIELD => self.sense_size = value.min(MAX_SIZE) as usize,
            COMMAND_SIZE_FIELD => self.command_size = value.min(MAX_SIZE) as usize,
            _ => {}
        }
    }

    fn reset(&mut self) {
        (self.sense_size, self.command_size) = (SENSE_SIZE, COMMAND_SIZE);
    }

    fn for_worker(&self) -> Option<Self> {
        Some(self.clone())
    }

    fn serve(
        &mut self,
        queue: u16,
        _: u64,
        readable: Buffers,
        writable: Buffers,
    ) -> Result<u32, Broken> {
        match queue {
            scsi::CONTROL_QUEUE => Ok(self.control(&readable, &writable)),
            _ => self.command(readable, writable),
        }
    }
}
