//! The QEMU back end: the same machine, made of QEMU's device models, in software emulation.
//!
//! Guest RAM is a file in memory that both processes map, so loading and the link work as under KVM.

pub(crate) mod backend;
mod bios;
mod card_slots;
mod clock;
mod hotplug;
mod nbd;
mod net;
mod postmortem;
mod process;
mod proxy;
mod screen;
mod serial;
mod session;

use std::{os::fd::RawFd, sync::Arc, time::Instant};

use nix::poll::PollTimeout;

use crate::{
    Device, Error, Handle, Host, MachineSpec, Stop,
    breaking::Breaker,
    devices::{PM_ENABLE_LOW, POWER_BUTTON},
    error::Context,
    link::{InputLine, Link},
    load::load,
    memory,
};
use card_slots::CardSlots;
use process::Process;
use serial::SerialLine;
use session::Session;

/// QEMU's software emulation has 40 physical address bits.
const PHYSICAL_LIMIT: u64 = 1 << 40;
/// Marks the monitor's reply on whether the guest listens to the power button.
const BUTTON_QUERY: u32 = 2;
/// Marks the registers that decide how a break is delivered.
const BREAK_QUERY: u32 = 3;

pub(crate) fn run(spec: &MachineSpec, handle: &Handle, host: &mut dyn Host) -> Result<Stop, Error> {
    let ram = Arc::new(process::memory_file("okvm-ram")?);
    let memory = memory::allocate(spec.ram, Some(ram.clone()))?;
    load(&memory, spec, 0, PHYSICAL_LIMIT)?;
    let serial = SerialLine::new().to("create the console's channels")?;
    let (mut process, channels) = Process::start(spec, &ram, &serial)?;
    let has_display = (process.screen.take())
        .map(|mut screen| handle.camera().aim(move || screen.picture()))
        .is_some();
    let hotplug = process.hotplug.take();
    let mut session = Session::new(process, channels, serial)?;
    let waker = session.waker.clone();
    let _attached = handle.attach(move || _ = waker.write(1));

    let link = Link::new(&memory, spec.ram.mailbox(), handle).with_drives(spec);
    let has_run =
        power_on(&mut session, spec, hotplug, handle).map_err(|error| blame(spec, error))?;
    let stop = match has_run {
        true => serve(&mut session, &link, Breaker::new(spec.ram), handle, host)
            .map_err(|error| blame(spec, error))?,
        false => Stop::Stopped,
    };
    let _ = link.empty_journal(host);
    if (handle.take_reset() || stop == Stop::Reset) && has_run {
        clock::save(&mut session, &spec.battery)?;
    }
    if has_display {
        // A guest that went on would change the picture, or block QEMU with its output.
        session.ask("stop")?;
        handle.camera().freeze();
    }
    session.serial.recall(handle);
    if session.serial.has_fed {
        match postmortem::drain_fifo(&mut session) {
            Ok(bytes) => handle.unread(&bytes),
            Err(error) => tracing::warn!("up to 16 bytes of console input are lost: {error}"),
        }
    }
    Ok(stop)
}

/// QEMU starts each complaint with the option that it is about.
fn blame(spec: &MachineSpec, error: Error) -> Error {
    let names = |said: &str, device: &String| said.contains(&format!("-device {device}:"));
    let has_card = spec.devices.iter().any(|(_, device)| matches!(device, Device::Card(_)));
    match error {
        Error::Qemu(said) if spec.qemu_devices.iter().any(|device| names(&said, device)) => {
            Error::QemuDevice(said)
        }
        Error::Qemu(said) if has_card && said.contains("SIGSEGV") => Error::Qemu(format!(
            "{said}, as it does if the guest switches on the PIRQ of a --card; use --accel kvm"
        )),
        other => other,
    }
}

/// Waits for QEMU to finish starting, and lets the processor go. Returns false if stopped first.
fn power_on(
    session: &mut Session,
    spec: &MachineSpec,
    hotplug: Option<(CardSlots, RawFd)>,
    handle: &Handle,
) -> Result<bool, Error> {
    session.send("qmp_capabilities");
    while !session.messages.drain(..).any(|message| message.get("return").is_some()) {
        if handle.take_stop() {
            return Ok(false);
        }
        session.wait(false, PollTimeout::NONE)?;
    }
    hotplug.map_or(Ok(()), |(cards, scratch)| hotplug::run(&cards, session, scratch))?;
    session.serial.make_output_block().to("set up the console")?;
    clock::restore(session, &spec.battery)?;
    session.send("cont");
    Ok(true)
}

fn serve(
    session: &mut Session,
    link: &Link,
    mut breaker: Breaker,
    handle: &Handle,
    host: &mut dyn Host,
) -> Result<Stop, Error> {
    let (mut paused, mut looking) = (false, false);
    while !handle.take_stop() {
        if !looking && paused != handle.is_paused() {
            paused = !paused;
            session.send(if paused { "stop" } else { "cont" });
        }
        if !looking && breaker.wants_look(handle, link) {
            looking = true;
            session.send("stop");
            session.send_line("info registers", BREAK_QUERY);
        }
        let timeout = breaker.due.map_or(PollTimeout::NONE, |due| {
            PollTimeout::from(due.saturating_duration_since(Instant::now()).as_millis() as u16 + 1)
        });
        if handle.take_power_button() {
            session.send_line(&format!("i /h {PM_ENABLE_LOW:#x}"), BUTTON_QUERY);
        }
        if session.wait(handle.has_input(), timeout)? {
            session.serial.feed(handle);
        }
        let output = std::mem::take(&mut session.output);
        let rang = std::mem::take(&mut session.doorbell_rang);
        if !output.is_empty() && host.output(&output).is_break()
            || rang && link.ring(&mut session.serial, host).is_break()
        {
            break;
        }
        while let Some(message) = session.messages.pop_front() {
            session::check(&message)?;
            match (message["event"].as_str(), message["data"]["reason"].as_str()) {
                (Some("SHUTDOWN"), Some("guest-reset")) if session.has_logged("Triple fault") => {
                    return Ok(postmortem::registers(session)?.triple_fault());
                }
                (Some("SHUTDOWN"), Some("guest-reset")) => return Ok(Stop::Reset),
                (Some("SHUTDOWN"), Some("guest-shutdown")) | (Some("SUSPEND"), _) => {
                    return Ok(Stop::PoweredOff);
                }
                _ if message["id"] == BREAK_QUERY => {
                    let glimpse = postmortem::glimpse(message["return"].as_str().unwrap_or(""));
                    if breaker.interrupts(&glimpse, link) {
                        session.send("inject-nmi");
                    }
                    if !paused {
                        session.send("cont");
                    }
                    looking = false;
                }
                _ if message["id"] == BUTTON_QUERY => {
                    let enabled = postmortem::port_value(message["return"].as_str().unwrap_or(""))?;
                    if enabled >> 8 & u16::from(POWER_BUTTON) == 0 {
                        return Ok(Stop::PoweredOff);
                    }
                    session.send("system_powerdown");
                }
                _ => {}
            }
        }
    }
    Ok(Stop::Stopped)
}
