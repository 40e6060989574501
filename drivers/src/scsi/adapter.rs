//! The methods of a "scsi-2" bus node (Annex E.3.2).

use alloc::{format, rc::Rc, vec::Vec};
use core::time::Duration;

use okvm_abi::virtio::scsi::CHECK_CONDITION;
use okvm_ieee1275::{
    Firmware,
    device::{self, Phandle, UnitAddress, with_state},
    forth::{Cell, IntoCell, Owner, Result, Span, error, throw},
    timer,
};

use super::{Completion, Host, Transaction};
use crate::storage::Direction;

const MAX_TRANSFER: u32 = 8 << 20;
/// The size of the buffers for short data and for sense data.
const SHORT: u32 = 256;
const FOREVER: i32 = -1;
const RETRY_PAUSE: Duration = Duration::from_millis(1);
const BUSY: u8 = 8;

const TEST_UNIT_READY: &[u8] = &[0; 6];
const SELF_TEST: &[u8] = &[0x1d, 4, 0, 0, 0, 0];
const REQUEST_SENSE: u8 = 0x03;
const NO_DATA: Span = Span { addr: okvm_ieee1275::forth::Addr(0), len: 0 };

/// An open adapter.
struct Open {
    target: u32,
    unit: u32,
    timeout: Option<Duration>,
    /// The short data, then the sense data.
    buffers: Span,
    /// The last command's sense data. The target has handed it over, so it cannot be asked again.
    sense: Vec<u8>,
}

fn open(f: &mut Firmware, _: &dyn Host) -> Result {
    device::current(f)?;
    let buffers = f.allocate(2 * SHORT, 1, Owner::Firmware)?;
    device::set_state(f, Open { target: 0, unit: 0, timeout: None, buffers, sense: Vec::new() })?;
    f.stack.push(true)
}

fn close(f: &mut Firmware, host: &dyn Host) -> Result {
    let (first, _) = buffers(f)?;
    f.pool.release(first.addr);
    host.rest(f)
}

fn buffers(f: &mut Firmware) -> Result<(Span, Span)> {
    with_state(f, |_, open: &mut Open| Ok(open.buffers.split(SHORT)))
}

pub(super) fn set_address(f: &mut Firmware, target: u32, unit: u32) -> Result {
    with_state(f, |_, open: &mut Open| {
        if (open.target, open.unit) != (target, unit) {
            (open.target, open.unit, open.sense) = (target, unit, Vec::new());
        }
        Ok(())
    })
}

/// A command for the present address.
fn prepare(
    f: &mut Firmware,
    bytes: &[u8],
    direction: Direction,
    data: Span,
) -> Result<Transaction> {
    let mut command = [0; 16];
    match command.get_mut(..bytes.len()) {
        Some(start @ [_, ..]) => start.copy_from_slice(bytes),
        _ => throw!(BAD_NUMBER, "a SCSI command has from 1 to 16 bytes"),
    }
    device::check_dma(&*f.host.machine, data)?;
    with_state(f, |_, &mut Open { target, unit, timeout, .. }| {
        Ok(Transaction { target, unit, command, direction, data, timeout })
    })
}

fn pop_command(f: &mut Firmware) -> Result<Vec<u8>> {
    // One byte too many is enough to be refused.
    f.stack.pop_span().and_then(|span| f.bytes(span.split(17).0))
}

/// ( buf-addr buf-len dir cmd-addr cmd-len -- )
fn pop_transaction(f: &mut Firmware) -> Result<Transaction> {
    let command = pop_command(f)?;
    let direction = if f.stack.pop()? != 0 { Direction::Read } else { Direction::Write };
    let data = f.stack.pop_span()?;
    prepare(f, &command, direction, data)
}

/// None is a hardware error.
fn execute(f: &mut Firmware, host: &dyn Host, job: &Transaction) -> Result<Option<Completion>> {
    let kept = with_state(f, |_, open: &mut Open| Ok(core::mem::take(&mut open.sense)))?;
    if job.command[0] == REQUEST_SENSE && !kept.is_empty() {
        let len = kept.len().min(job.command[4].into()).min(job.data.len as usize);
        f.memory.write(job.data.addr, &kept[..len])?;
        return Ok(Some(Completion { status: 0, sense: Vec::new() }));
    }
    let completion = match host.execute(f, job) {
        Err(timeout) if timeout.code() == error::IO => None,
        other => other?,
    };
    with_state(f, |_, open: &mut Open| {
        open.sense = completion.as_ref().map_or(Vec::new(), |done| done.sense.clone());
        Ok(completion)
    })
}

/// The criteria of E.3.2.2.
fn is_retryable(Completion { status, sense }: &Completion) -> bool {
    match (*status, sense.as_slice()) {
        (BUSY, _) => true,
        // No sense, recovered, not ready or unit attention, with none of a tape's three flags.
        (CHECK_CONDITION, [class, _, key, ..]) => {
            class & 0x70 == 0x70 && matches!(key & 0xef, 0 | 1 | 2 | 6)
        }
        _ => false,
    }
}

fn retry(
    f: &mut Firmware,
    host: &dyn Host,
    job: &Transaction,
    mut retries: i32,
) -> Result<Option<Completion>> {
    loop {
        match execute(f, host, job)? {
            Some(done) if retries != 0 && is_retryable(&done) => timer::sleep(f, RETRY_PAUSE)?,
            last => return Ok(last),
        }
        retries -= i32::from(retries > 0);
    }
}

fn retry_command(f: &mut Firmware, host: &dyn Host) -> Result {
    let retries = f.stack.pop()? as i32;
    let job = pop_transaction(f)?;
    match retry(f, host, &job, retries)? {
        None => f.stack.push_all(&[-1, -1]),
        Some(Completion { status: 0, .. }) => f.stack.push(0),
        Some(Completion { status, sense }) if sense.is_empty() => {
            f.stack.push_all(&[-1, status.into()])
        }
        Some(Completion { status, sense }) => {
            let buffer = buffers(f)?.1;
            f.memory.fill(buffer.addr, buffer.len, 0)?;
            f.memory.write(buffer.addr, &sense)?;
            f.stack.push_all(&[buffer.addr.into_cell(), 0, status.into()])
        }
    }
}

/// Runs a command that brings in `len` bytes at the most, and gives them if it went well.
pub(super) fn short_data(
    f: &mut Firmware,
    host: &dyn Host,
    command: &[u8],
    len: u32,
) -> Result<Option<Span>> {
    if len >= SHORT {
        throw!(BAD_NUMBER, "short-data-command moves at most 255 bytes");
    }
    let data = buffers(f)?.0.split(len).0;
    f.memory.fill(data.addr, SHORT, 0)?;
    let job = prepare(f, command, Direction::Read, data)?;
    Ok(retry(f, host, &job, FOREVER)?.filter(|done| done.status == 0).map(|_| data))
}

fn diagnose(f: &mut Firmware, host: &dyn Host) -> Result {
    let job = prepare(f, TEST_UNIT_READY, Direction::Read, NO_DATA)?;
    let complaint = match retry(f, host, &job, super::child::RETRIES)? {
        Some(Completion { status: 0, .. }) => {
            let passed = short_data(f, host, SELF_TEST, 0)?.is_some();
            // QEMU's drives have no test of their own, and being ready is all that they can show.
            let has_none =
                with_state(f, |_, open: &mut Open| Ok(open.sense.get(12) == Some(&0x20)))?;
            return f.stack.push(!passed && !has_none);
        }
        Some(Completion { status, sense }) => format!("status {status:02x}, sense {sense:02x?}"),
        None => "it does not answer".into(),
    };
    f.print_line(&format!("The SCSI unit is not ready: {complaint}"))?;
    f.stack.push(true)
}

fn pass_up(f: &mut Firmware, method: &str) -> Result {
    device::parent(f).and_then(|parent| device::call_method(f, parent, method))
}

pub(super) fn add_methods(f: &mut Firmware, node: Phandle, host: Rc<dyn Host>) {
    f.host.tree[node]
        .set_string("device_type", "scsi-2")
        .set_int("#address-cells", 2)
        .set_int("#size-cells", 0);
    for name in ["dma-alloc", "dma-free", "dma-map-in", "dma-map-out", "dma-sync"] {
        device::add_method(f, node, name, move |f| pass_up(f, name));
    }
    device::add_methods(
        f,
        node,
        host,
        &[
            ("open", open),
            ("close", close),
            ("reset", |f, host| host.reset(f)),
            ("decode-unit", |f, _| {
                let text = f.pop_text()?;
                match UnitAddress::parse(&text, 2) {
                    Some(address) => address.push(&mut f.stack),
                    None => throw!(BAD_NUMBER, "{text} is not a SCSI target and unit"),
                }
            }),
            ("encode-unit", |f, _| {
                UnitAddress::pop(&mut f.stack, 2).and_then(|at| f.push_bytes(at.text().as_bytes()))
            }),
            ("max-transfer", |f, _| f.stack.push(MAX_TRANSFER)),
            ("set-address", |f, _| {
                let [unit, target] = f.stack.take()?.map(|cell| cell as u32);
                set_address(f, target, unit)
            }),
            ("set-timeout", |f, _| {
                let time = Duration::from_millis((f.stack.pop()? as u32).into());
                with_state(f, |_, open: &mut Open| {
                    open.timeout = Some(time).filter(|time| !time.is_zero());
                    Ok(())
                })
            }),
            ("execute-command", |f, host| {
                match pop_transaction(f).and_then(|job| execute(f, host, &job))? {
                    Some(done) => f.stack.push_all(&[Cell::from(done.status), 0]),
                    None => f.stack.push(true),
                }
            }),
            ("retry-command", retry_command),
            ("no-data-command", |f, host| {
                let addr = f.stack.pop_addr()?;
                let command = f.bytes(Span { addr, len: 6 })?;
                short_data(f, host, &command, 0).and_then(|done| f.stack.push(done.is_none()))
            }),
            ("short-data-command", |f, host| {
                let (command, len) = (pop_command(f)?, f.stack.pop_len()?);
                match short_data(f, host, &command, len)? {
                    Some(data) => f.stack.push_all(&[data.addr.into_cell(), 0]),
                    None => f.stack.push(true),
                }
            }),
            ("diagnose", diagnose),
        ],
    );
}
