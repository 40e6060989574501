//! Console input: bytes typed ahead, waiting for a key, and the abort sequence (clause 7.6.3).

use alloc::{collections::VecDeque, vec::Vec};
use core::{sync::atomic::Ordering, time::Duration};

use okvm_abi::link::{Events, Request};
use okvm_forth::{Cell, Result};

use super::{Side, fall_back, instance, is_line, is_plain_line, transfer};
use crate::{Firmware, System, device::Ihandle, monitor, timer};

const CONTROL_C: u8 = 3;
/// How far the search for a Control-C reads ahead.
const MAX_TYPEAHEAD: usize = 64 << 10;
/// A wait starts short, because the end of a pipe raises no interrupt, and grows to this.
const LONGEST_DOZE: Duration = Duration::from_millis(250);
/// A device other than the line has no interrupt to end a wait.
const POLLED_DOZE: Duration = Duration::from_millis(10);

/// Longer than the gaps within a paste.
const PASTE_GAP: Duration = Duration::from_millis(15);

#[derive(Default)]
pub(super) struct Input {
    typeahead: VecDeque<u8>,
    /// When a program last took, or waited for, a key.
    last_read: Duration,
    /// The last key was a carriage return, so a line feed belongs to it.
    pub(super) after_return: bool,
    pub(super) watch: Watch,
}

/// Whether Control-C on the line is the abort sequence.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Watch {
    /// It is, since the line serves by default.
    #[default]
    ByDefault,
    /// It is, until this instance of the line says otherwise.
    For(Option<Ihandle>),
    Off,
}

/// The line's `install-abort` and `remove-abort`. A new console installs its watch before the old
/// one removes its own, and both may be instances of the line.
pub fn watch_for_abort(f: &mut Firmware, wanted: bool) {
    let (own, watch) = (Watch::For(f.host.my_self), &mut f.host.console.input.watch);
    if wanted {
        *watch = own;
    } else if [own, Watch::ByDefault].contains(watch) {
        *watch = Watch::Off;
    }
}

impl Input {
    pub(super) fn is_empty(&self) -> bool {
        self.typeahead.is_empty()
    }

    /// The next byte. The line feed of a line's CR LF is dropped, since it has been used.
    fn front(&mut self) -> Option<u8> {
        let first = *self.typeahead.front()?;
        if core::mem::take(&mut self.after_return) && first == b'\n' {
            self.typeahead.pop_front();
        }
        self.typeahead.front().copied()
    }

    /// Drops the line feed of a CR LF, if that is next.
    pub(super) fn skip_line_feed(&mut self) -> bool {
        let is_next = self.after_return && self.typeahead.front() == Some(&b'\n');
        self.after_return &= !is_next;
        is_next && self.typeahead.pop_front().is_some()
    }

    pub(super) fn take_if_only(&mut self, byte: u8) -> bool {
        self.typeahead == [byte] && self.typeahead.pop_front().is_some()
    }
}

/// Reads what has arrived into the typeahead; false if nothing has.
fn fill(f: &mut Firmware) -> Result<bool> {
    let buffer = f.host.console.buffers[Side::Input as usize];
    let bytes = match transfer(f, Side::Input, buffer)? {
        Some(count) => f.bytes(buffer.split(count.max(0) as u32).0)?,
        None => read_line_device(&f.host),
    };
    f.host.console.input.typeahead.extend(&bytes);
    Ok(!bytes.is_empty())
}

fn read_line_device(system: &System) -> Vec<u8> {
    let mut buffer = [0; 256];
    let count = system.console.line.read(&mut buffer);
    buffer[..count].into()
}

/// The next byte, if it has arrived. It stays the next.
pub(super) fn peek(f: &mut Firmware) -> Result<Option<u8>> {
    while !f.host.console.input.is_empty() || fill(f)? {
        if let Some(byte) = f.host.console.input.front() {
            return Ok(Some(byte));
        }
    }
    Ok(None)
}

/// The same, but allows for pasted text that is still on its way, though not for a person's
/// next key.
pub(super) fn peek_soon(f: &mut Firmware) -> Result<Option<u8>> {
    while peek(f)?.is_none() {
        timer::sleep(f, PASTE_GAP)?;
        let events = poll_monitor(f);
        if events.abort {
            return Err(timer::interrupted());
        }
        if events.input_delivered || !is_line(f, Side::Input) {
            break;
        }
    }
    peek(f)
}

fn poll_monitor(f: &mut Firmware) -> Events {
    let console = &mut f.host.console;
    console.line.flush();
    let events = monitor::events(&*f.host.machine, &Request::Poll);
    if console.terminal.is_some() {
        console.terminal = events.terminal.or(console.terminal);
    }
    if events.abort {
        return_to_line(f);
    }
    events
}

/// A break says that the user is at the line, so nothing may keep the prompt from hearing it: no
/// other device, and no method that the user has given the line.
fn return_to_line(f: &mut Firmware) {
    const REASON: &str = "a break came from the serial line";
    if !is_plain_line(f, Side::Input) {
        f.host.console.input.typeahead.clear();
        fall_back(f, Side::Input, REASON);
    }
    if is_line(f, Side::Output) && !is_plain_line(f, Side::Output) {
        fall_back(f, Side::Output, REASON);
    }
}

/// Waits for a byte; none at the end of input.
pub(crate) fn key(f: &mut Firmware) -> Result<Option<u8>> {
    await_input(f, false)?;
    Ok(f.host.console.input.typeahead.pop_front())
}

/// Waits for a byte or the end of input, or, if `or_command`, for Forth from the host. True for that.
pub(super) fn await_input(f: &mut Firmware, or_command: bool) -> Result<bool> {
    let mut doze = Duration::from_millis(1);
    loop {
        f.host.console.input.last_read = f.host.machine.now();
        f.poll()?;
        if peek(f)?.is_some() {
            return Ok(false);
        }
        let (events, on_line) = (poll_monitor(f), is_line(f, Side::Input));
        if events.abort {
            return Err(timer::interrupted());
        }
        if events.input_ended && on_line {
            return peek(f).map(|_| false);
        }
        if events.command && or_command {
            return Ok(true);
        }
        let (line, wakes) = (f.host.console.line.clone(), is_plain_line(f, Side::Input));
        doze = (2 * doze).min(if wakes { LONGEST_DOZE } else { POLLED_DOZE });
        line.interrupt_on_input(wakes);
        timer::halt(&f.host, doze);
        line.interrupt_on_input(false);
        f.host.console.input.last_read = f.host.machine.now();
        timer::attend_to_alarms(f)?;
    }
}

/// Halts for at most `limit`, on behalf of a client that only waits. If it waits for a key, one
/// ends the halt.
pub fn doze(f: &mut Firmware, limit: Duration, awaits_key: bool) {
    let (line, wakes) = (f.host.console.line.clone(), awaits_key && is_plain_line(f, Side::Input));
    f.host.machine.attention().store(false, Ordering::Relaxed);
    if wakes {
        line.interrupt_on_input(true);
    }
    timer::halt(&f.host, if awaits_key && !wakes { limit.min(POLLED_DOZE) } else { limit });
    if wakes {
        line.interrupt_on_input(false);
    }
}

/// Whether a cell is an instance of the console's input device.
pub fn is_input(f: &Firmware, handle: Cell) -> bool {
    let package = |open| f.host.instances.chain(open).next().map(|(_, open)| open.package);
    let given = package(f.host.instances.ihandle(handle).ok());
    given.is_some() && given == package(instance(f, Side::Input))
}

/// Whether the user has sent a break, or typed Control-C at a program that reads no keys.
///
/// On a terminal, Control-C discards what was typed before it. From a pipe it counts only in its
/// turn, because it may be meant for an editor that has yet to start.
pub(crate) fn abort_typed(f: &mut Firmware) -> Result<bool> {
    if poll_monitor(f).abort {
        return Ok(true);
    }
    let (now, on_line) = (f.host.machine.now(), is_line(f, Side::Input));
    let console = &f.host.console;
    if console.input.watch == Watch::Off || !on_line || now - console.input.last_read < timer::TICK
    {
        return Ok(false);
    }
    let reach = if console.terminal.is_some() { MAX_TYPEAHEAD } else { 2 };
    while f.host.console.input.typeahead.len() < reach {
        let bytes = read_line_device(&f.host);
        if bytes.is_empty() {
            break;
        }
        f.host.console.input.typeahead.extend(bytes);
    }
    let input = &mut f.host.console.input;
    input.front();
    let mut reached = input.typeahead.iter().take(reach - 1);
    let Some(index) = reached.position(|&byte| byte == CONTROL_C) else { return Ok(false) };
    input.typeahead.drain(..=index);
    Ok(true)
}

/// Up to `most` bytes that were read ahead from the device that `reader` is an instance of.
pub(crate) fn take_typeahead(f: &mut Firmware, reader: Cell, most: u32) -> Vec<u8> {
    if !is_input(f, reader) {
        return Vec::new();
    }
    let input = &mut f.host.console.input;
    input.last_read = f.host.machine.now();
    input.typeahead.drain(..input.typeahead.len().min(most as usize)).collect()
}

/// Gives the monitor back all input that has not been used, so that it survives a reset or reaches
/// a client that drives the line itself.
pub(crate) fn hand_back_input(system: &mut System, only_if_read_ahead: bool) {
    if only_if_read_ahead && system.console.input.is_empty() {
        return;
    }
    loop {
        let delivered = monitor::events(&*system.machine, &Request::HoldInput).input_delivered;
        let bytes = read_line_device(system);
        if delivered && bytes.is_empty() {
            break;
        }
        system.console.input.typeahead.extend(bytes);
    }
    let input = &mut system.console.input;
    input.front();
    system.machine.ask(&Request::ReturnInput(core::mem::take(&mut input.typeahead).into()));
}
