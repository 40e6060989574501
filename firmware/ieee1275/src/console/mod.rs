//! The console (clauses 4.2.5 and 7.4.5): bytes to and from the devices in `stdin` and `stdout`.
//!
//! Until those are set, and whenever one of them fails, the built-in serial line serves.

mod command;
mod completion;
mod habits;
mod input;
mod keys;
mod line;
mod listing;
mod progress;
mod remote;
mod select;
mod words;

use alloc::{collections::VecDeque, rc::Rc, string::String, vec::Vec};
use core::time::Duration;

use okvm_abi::link::Terminal;
use okvm_forth::{Addr, Cell, IntoCell, Result, Span, Xt};

pub(crate) use command::{read_command, read_secret};
pub(crate) use habits::habit;
pub(crate) use input::{abort_typed, hand_back_input, key, take_typeahead};
pub use input::{doze, is_input, watch_for_abort};
pub(crate) use keys::{Key, read_key};
pub(crate) use line::LineEditor;
pub use listing::print_paged;
pub(crate) use listing::{label, page_break, print_lines, print_names};
pub use progress::{Progress, with_progress};
pub(crate) use select::{install_console, prepare_for_client};

use crate::{
    Firmware,
    device::{self, Ihandle, Phandle, config},
};

/// A console method that has run this long when the user interrupts it is taken to be stuck.
const STUCK: Duration = Duration::from_secs(1);

/// The built-in serial line.
pub trait Line {
    /// Takes what has arrived, without waiting, and tells how much that was.
    fn read(&self, buffer: &mut [u8]) -> usize;
    /// Sends bytes, at the latest by the next [`Line::flush`].
    fn write(&self, bytes: &[u8]);
    /// Sends all that has been written.
    fn flush(&self);
    /// Whether waiting input raises the line's interrupt.
    fn interrupt_on_input(&self, enable: bool);
}

/// One of the console's two sides.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Input,
    Output,
}

impl Side {
    /// The name of its variable and of its property in `/chosen`.
    fn name(self) -> &'static str {
        ["stdin", "stdout"][self as usize]
    }

    fn method(self) -> &'static str {
        ["read", "write"][self as usize]
    }
}

/// The console's state.
pub struct Console {
    /// The node of the built-in serial line.
    line_node: Option<Phandle>,
    /// That node's own `read` and `write`, which a user may define again.
    line_methods: [Option<Xt>; 2],
    /// The built-in serial line.
    pub line: Rc<dyn Line>,
    /// The host's terminal, if the line ends in one.
    terminal: Option<Terminal>,
    /// `stdin` and `stdout`.
    variables: [Addr; 2],
    /// What each side's method reads or writes.
    buffers: [Span; 2],
    /// The display whose text also goes to the line.
    mirrored: Option<Ihandle>,
    /// A method of one of the devices is running.
    busy: bool,
    /// The last call of each side's method ended in `quit` or the abort sequence.
    escaped: [bool; 2],
    input: input::Input,
    history: VecDeque<Vec<u8>>,
    /// What the line editor last erased.
    erased: Vec<u8>,
}

impl Console {
    pub(crate) fn new(line: Rc<dyn Line>, terminal: Option<Terminal>) -> Self {
        Self {
            line_node: None,
            line_methods: [None; 2],
            line,
            terminal,
            variables: Default::default(),
            buffers: Default::default(),
            mirrored: None,
            busy: false,
            escaped: [false; 2],
            input: Default::default(),
            history: VecDeque::new(),
            erased: Vec::new(),
        }
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.busy
    }
}

pub(crate) fn install(f: &mut Firmware) {
    f.host.console.variables = [f.new_system_variable(), f.new_system_variable()];
    f.host.console.buffers = [f.new_system_buffer(256), f.new_system_buffer(4096)];
    f.add_group(words::words());
}

/// Names the node of the built-in serial line, once that has its methods.
pub fn set_line_node(f: &mut Firmware, node: Phandle) {
    f.host.console.line_node = Some(node);
    f.host.console.line_methods =
        [Side::Input, Side::Output].map(|side| device::find_method(f, node, side.method()));
}

fn variable(f: &Firmware, side: Side) -> Cell {
    f.fetch(f.host.console.variables[side as usize]).unwrap_or_default()
}

/// A side's device, unless the line serves it by default.
fn instance(f: &Firmware, side: Side) -> Option<Ihandle> {
    f.host.instances.ihandle(variable(f, side)).ok()
}

/// The console's output device.
pub(crate) fn stdout(f: &Firmware) -> Option<Ihandle> {
    instance(f, Side::Output)
}

/// The console's input device.
pub(crate) fn stdin(f: &Firmware) -> Option<Ihandle> {
    instance(f, Side::Input)
}

/// Whether what this display shows also goes to the line.
pub(crate) fn is_mirrored(f: &Firmware, display: Option<Ihandle>) -> bool {
    display.is_some() && display == f.host.console.mirrored
}

/// Writes what only a display needs, and keeps it from the line that mirrors it.
pub(crate) fn write_unmirrored(f: &mut Firmware, bytes: &[u8]) -> Result {
    if f.host.console.busy {
        return Ok(());
    }
    let mirrored = f.host.console.mirrored.take();
    let result = write(f, bytes);
    f.host.console.mirrored = mirrored;
    result
}

/// Whether a side is the built-in line, by choice or by default.
fn is_line(f: &Firmware, side: Side) -> bool {
    let package = f.host.instances.chain(instance(f, side)).next().map(|(_, open)| open.package);
    package.is_none() || package == f.host.console.line_node
}

/// Whether a side is the built-in line, and goes through no method of the user's.
fn is_plain_line(f: &Firmware, side: Side) -> bool {
    let console = &f.host.console;
    let method = |node| device::find_method(f, node, side.method());
    instance(f, side).is_none()
        || is_line(f, side)
            && console.line_node.and_then(method) == console.line_methods[side as usize]
}

/// Has a side's device read or write `span`. None if the line must do that instead: the device
/// is itself at work, or it has failed and is the console no longer.
fn transfer(f: &mut Firmware, side: Side, span: Span) -> Result<Option<Cell>> {
    let Some(device) = instance(f, side).filter(|_| !f.host.console.busy) else { return Ok(None) };
    // Running out of stack is the caller's fault, and must not count against the device.
    if !f.has_headroom() {
        return Ok(None);
    }
    f.host.console.busy = true;
    let started = f.host.machine.now();
    let arguments = [span.addr.into_cell(), span.len.into()];
    let outcome = f.catch(|f| device::call(f, device, side.method(), &arguments));
    f.host.console.busy = false;
    let again = core::mem::replace(&mut f.host.console.escaped[side as usize], outcome.is_err());
    let error = match outcome {
        Ok(Ok([count])) => return Ok(Some(Cell::from(count as i32))),
        // A method that never ends, or that always quits, would leave no prompt.
        Err(error) if again || f.host.machine.now() - started > STUCK => error,
        Err(error) => return Err(error),
        Ok(Err(error)) => error,
    };
    if instance(f, side) == Some(device) {
        fall_back(f, side, &error.message());
    }
    if error.escapes() { Err(error) } else { Ok(None) }
}

pub(crate) fn write(f: &mut Firmware, bytes: &[u8]) -> Result {
    let buffer = f.host.console.buffers[Side::Output as usize];
    for chunk in bytes.chunks(buffer.len as usize) {
        let span = buffer.split(chunk.len() as u32).0;
        if !f.host.console.busy {
            f.memory.write(span.addr, chunk)?;
        }
        if transfer(f, Side::Output, span)?.is_none() {
            f.host.console.line.write(chunk);
        }
    }
    Ok(())
}

/// A pipe gets the line ends that its reader expects; a terminal or a display needs both bytes.
pub(crate) fn write_newline(f: &mut Firmware) -> Result {
    let pipe = f.host.console.terminal.is_none();
    if pipe && is_mirrored(f, stdout(f)) {
        write_unmirrored(f, b"\r")?;
        return write(f, b"\n");
    }
    write(f, if pipe && is_line(f, Side::Output) { b"\n" } else { b"\r\n" })
}

/// The size of the screen that output goes to; none for a pipe.
pub(crate) fn screen(f: &Firmware) -> Option<Terminal> {
    let mirrored_to_pipe = f.host.console.terminal.is_none() && is_mirrored(f, stdout(f));
    if is_line(f, Side::Output) || mirrored_to_pipe {
        return f.host.console.terminal;
    }
    let size = |name| config::integer(&f.host, name).clamp(2, 1000) as u16;
    Some(Terminal { columns: size("screen-#columns"), rows: size("screen-#rows") })
}

/// Whether a person is at the keys, rather than a script or a pipe.
fn attended(f: &Firmware) -> bool {
    !f.host.plan.scripted && (f.host.console.terminal.is_some() || !is_line(f, Side::Input))
}

/// Text from a disk, a card or a client, with what would steer a terminal made visible.
pub fn printable(bytes: &[u8]) -> String {
    let shown = |character: char| {
        if character.is_control() {
            character.escape_default().collect()
        } else {
            String::from(character)
        }
    };
    okvm_forth::text(bytes).chars().map(shown).collect()
}

fn publish(f: &mut Firmware, side: Side, device: Option<Ihandle>) -> Result {
    let chosen = device::standard_node(&f.host.tree, "chosen");
    f.host.tree[chosen].set_int(side.name(), device.into_cell() as u32);
    f.store(f.host.console.variables[side as usize], device.into_cell())
}

/// Gives a side back to the serial line, and says why there.
fn fall_back(f: &mut Firmware, side: Side, reason: &str) {
    // The variable is always mapped.
    let _ = publish(f, side, None);
    if side == Side::Input {
        f.host.console.input.watch = input::Watch::ByDefault;
    }
    let notice = alloc::format!("\r\nThe serial line is {} again: {reason}\r\n", side.name());
    f.host.console.line.write(notice.as_bytes());
}
