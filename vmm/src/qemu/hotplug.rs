//! Plugs stand-in cards into a QEMU that has started, before its processor runs.
//!
//! `x-pci-proxy-dev` hands its interrupt to KVM as it is created, and again at each write to the
//! PIRQ route registers, unless its PIRQ is switched off. Without KVM, that crashes QEMUs later
//! than 7. The PIRQs are off only after QEMU's first reset, so the cards cannot be on its command
//! line. And the only way to switch a PIRQ on that a card does not notice is to load a snapshot.

use std::os::fd::RawFd;

use okvm_abi::layout::{PCI_ADDRESS_PORT, PCI_DATA_PORT, PIRQ_IRQS, pirq};
use serde_json::{Value, json};

use super::{bios::PIRQ_ROUTES, card_slots::CardSlots, session::Session};
use crate::Error;

const PIRQ_OFF: u8 = 0x80;
/// QEMU's ACPI hot-plug controller removes the devices of the slot whose bit is written here.
const EJECT_PORT: u16 = 0xAE08;
const BUS_SELECT_PORT: u16 = 0xAE10;
/// The name of the snapshot, of its image's node, and of each job.
const NAME: &str = "okvm-routes";

/// Plugs the devices in, and routes the PIRQs. `scratch` is an empty file that QEMU holds.
pub(super) fn run(cards: &CardSlots, session: &mut Session, scratch: RawFd) -> Result<(), Error> {
    for slot in cards.placeholders() {
        write_port(session, BUS_SELECT_PORT, 0)?;
        write_port(session, EJECT_PORT, 1 << slot)?;
    }
    let version = session.execute("query-version", json!({}))?;
    if version["qemu"]["major"].as_u64().is_some_and(|major| major <= 7) {
        route(session, PIRQ_IRQS)?;
        return plug(cards, session);
    }
    let mut is_saved = false;
    if cards.is_shared {
        route(session, PIRQ_IRQS)?;
        match save(session, scratch)? {
            Ok(()) => is_saved = true,
            Err(cause) => tracing::warn!(
                "a device that shares a PIRQ with a --card gets no INTx, since QEMU cannot \
                     take a snapshot: {cause}"
            ),
        }
    }
    let mut routes = PIRQ_IRQS;
    cards.slots.iter().for_each(|&slot| routes[pirq(slot, 0)] = PIRQ_OFF);
    route(session, routes)?;
    plug(cards, session)?;
    if is_saved {
        run_job(session, "snapshot-load", snapshot())?.map_err(Error::Qemu)?;
    }
    Ok(())
}

fn plug(cards: &CardSlots, session: &mut Session) -> Result<(), Error> {
    cards.devices.iter().try_for_each(|(_, device)| tell(session, &format!("device_add {device}")))
}

/// Runs a command of the human monitor, which prints nothing unless it fails.
fn tell(session: &mut Session, line: &str) -> Result<(), Error> {
    match session.ask(line)?.trim() {
        "" => Ok(()),
        complaint => Err(Error::Qemu(format!("{line}: {complaint}"))),
    }
}

fn write_port(session: &mut Session, port: u16, value: u32) -> Result<(), Error> {
    tell(session, &format!("o /w {port:#x} {value:#x}"))
}

fn route(session: &mut Session, irqs: [u8; 4]) -> Result<(), Error> {
    write_port(session, PCI_ADDRESS_PORT, 1 << 31 | PIRQ_ROUTES)?;
    write_port(session, PCI_DATA_PORT, u32::from_le_bytes(irqs))
}

fn snapshot() -> Value {
    json!({ "tag": NAME, "vmstate": NAME, "devices": [NAME] })
}

/// Saves the devices' state, without the guest's RAM. Some of QEMU's devices forbid that.
fn save(session: &mut Session, scratch: RawFd) -> Result<Result<(), String>, Error> {
    let no_ram = json!({ "capabilities": [{ "capability": "x-ignore-shared", "state": true }] });
    session.execute("migrate-set-capabilities", no_ram)?;
    let file = json!({ "driver": "file", "filename": format!("/proc/self/fd/{scratch}") });
    let options = json!({ "options": { "driver": "qcow2", "file": file, "size": 0 } });
    run_job(session, "blockdev-create", options)?.map_err(Error::Qemu)?;
    session
        .execute("blockdev-add", json!({ "driver": "qcow2", "file": file, "node-name": NAME }))?;
    run_job(session, "snapshot-save", snapshot())
}

/// Starts a job and waits for its end. The inner error is the job's own.
fn run_job(
    session: &mut Session,
    command: &str,
    mut arguments: Value,
) -> Result<Result<(), String>, Error> {
    arguments["job-id"] = NAME.into();
    session.execute(command, arguments)?;
    session.await_message(command, |message| message["data"]["status"] == "concluded")?;
    let jobs = session.execute("query-jobs", json!({}))?;
    session.execute("job-dismiss", json!({ "id": NAME }))?;
    Ok(jobs[0]["error"].as_str().map_or(Ok(()), |cause| Err(cause.into())))
}
