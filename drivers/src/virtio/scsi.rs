//! The virtio SCSI host device (virtio 1.2, section 5.6).

use alloc::{boxed::Box, vec::Vec};

use okvm_abi::{
    link::{Drive, Reply, Request},
    virtio::scsi::{
        CHECK_CONDITION, COMMAND_AT, COMMAND_SIZE, OK, OUTCOME_AT, REQUEST_QUEUE, SENSE_AT,
        SENSE_SIZE, STATUS_AT,
    },
};
use okvm_ieee1275::{
    Firmware,
    device::Phandle,
    forth::{Result, Span},
};

use super::session::{Session, Started};
use crate::{
    pci::config::Function,
    scsi::{self, Completion, Host, Transaction},
    storage::Direction,
};

const REQUEST: usize = COMMAND_AT + COMMAND_SIZE;
const RESPONSE: usize = SENSE_AT + SENSE_SIZE;

struct Adapter {
    session: Session<()>,
    /// The drives that the monitor has put on it.
    drives: Vec<Drive>,
}

fn request(
    f: &Firmware,
    adapter: &mut Started<()>,
    target: u8,
    unit: u16,
    job: &Transaction,
) -> Result<Option<Completion>> {
    let mut header = [0; REQUEST];
    header[..4].copy_from_slice(&[1, target, 0x40 | (unit >> 8) as u8, unit as u8]);
    header[COMMAND_AT..][..job.command.len()].copy_from_slice(&job.command);
    let request = Span { addr: adapter.scratch, len: REQUEST as u32 };
    let response = Span { addr: adapter.scratch.offset(64), len: RESPONSE as u32 };
    f.memory.write(request.addr, &header)?;
    let with_data = |first: Span, direction| {
        let data = Some(job.data).filter(|data| data.len > 0 && job.direction == direction);
        [first].into_iter().chain(data).collect::<Vec<_>>()
    };
    let (reads, writes) =
        (with_data(request, Direction::Write), with_data(response, Direction::Read));
    adapter.queue.exchange_within(f, &reads, &writes, job.timeout)?;
    let mut bytes = [0; RESPONSE];
    f.memory.read(response.addr, &mut bytes)?;
    let sense = bytes[SENSE_AT..].iter().copied().take(bytes[0].into()).collect();
    Ok((bytes[OUTCOME_AT] == OK).then_some(Completion { status: bytes[STATUS_AT], sense }))
}

/// QEMU has no tape drive to put on its adapter, so the monitor answers for one over the link.
fn ask_monitor(f: &Firmware, target: u8, unit: u16, job: &Transaction) -> Option<Completion> {
    let incoming = job.direction == Direction::Read && job.data.len > 0;
    let data = if incoming { (job.data.addr.0, job.data.len) } else { (0, 0) };
    match f.host.machine.ask(&Request::Scsi { target, unit, command: job.command, data }) {
        Reply::Bytes(sense) => {
            Some(Completion { status: if sense.is_empty() { 0 } else { CHECK_CONDITION }, sense })
        }
        _ => None,
    }
}

impl Host for Adapter {
    fn execute(&self, f: &mut Firmware, job: &Transaction) -> Result<Option<Completion>> {
        let (Ok(target), unit @ ..0x4000) = (u8::try_from(job.target), job.unit) else {
            return Ok(None);
        };
        let unit = unit as u16;
        let completion =
            self.session.with(f, |f, adapter| request(f, adapter, target, unit, job))?;
        let is_tape = self.drives.get(usize::from(target)).is_some_and(|drive| drive.is_tape);
        Ok(completion.or_else(|| is_tape.then(|| ask_monitor(f, target, unit, job))?))
    }

    fn rest(&self, f: &mut Firmware) -> Result {
        self.session.rest(f)
    }

    fn reset(&self, f: &mut Firmware) -> Result {
        self.session.stop(f)
    }
}

pub(crate) fn add_scsi(f: &mut Firmware, node: Phandle, function: Function) -> Result {
    let is_here = |drive: &&Drive| function.place() == Some(drive.adapter);
    let drives: Vec<Drive> = f.host.plan.drives.iter().filter(is_here).cloned().collect();
    let session = Session::new(function, 0, REQUEST_QUEUE, |_, _, _| Ok(()));
    scsi::add_adapter(f, node, Box::new(Adapter { session, drives: drives.clone() }), &drives)
}
