//! The words that read from the console (clause 7.3.4.2) and that choose its devices (7.4.5).

use alloc::format;

use okvm_forth::{Cell, Group, Result, SystemVariable, throw, word};

use super::{Side, command::read_text, input, install_console, key, select::choose};
use crate::{Firmware, System};

fn accept(f: &mut Firmware, ends_when_full: bool) -> Result<Cell> {
    let buffer = f.stack.pop_span()?;
    let line = read_text(f, buffer.len as usize, ends_when_full)?;
    f.memory.write(buffer.addr, &line)?;
    Ok(line.len() as Cell)
}

/// A device that cannot serve is reported, and is no exception: a script goes on.
fn choose_named(f: &mut Firmware, sides: &[Side]) -> Result {
    let specifier = f.pop_text()?;
    for &side in sides {
        if let Err(error) = f.catch(|f| choose(f, side, &specifier))? {
            f.print_line(&format!("{} is unchanged: {}", side.name(), error.message()))?;
        }
    }
    Ok(())
}

pub(super) fn words() -> Group<System> {
    let words = const {
        &[
            word("key", "-- char", "Wait for a character", |f: &mut Firmware| match key(f)? {
                Some(byte) => f.stack.push(byte),
                None => throw!(END_OF_INPUT, "the console's input has ended"),
            }),
            word("key?", "-- flag", "A character is waiting", |f| {
                f.host.console.line.flush();
                input::peek(f).and_then(|next| f.stack.push(next.is_some()))
            }),
            word("accept", "addr len1 -- len2", "Read an edited line", |f| {
                accept(f, false).and_then(|len| f.stack.push(len))
            }),
            word("expect", "addr len --", "Read an edited line; its length goes in span", |f| {
                accept(f, true).map(|len| f.set(SystemVariable::Span, len))
            }),
            word("stdin", "-- addr", "Variable: the console's input instance", |f| {
                f.stack.push(f.host.console.variables[Side::Input as usize])
            }),
            word("stdout", "-- addr", "Variable: the console's output instance", |f| {
                f.stack.push(f.host.console.variables[Side::Output as usize])
            }),
            word("input", "dev len --", "Take console input from a device", |f| {
                choose_named(f, &[Side::Input])
            }),
            word("output", "dev len --", "Send console output to a device", |f| {
                choose_named(f, &[Side::Output])
            }),
            word("io", "dev len --", "Use a device for input and output", |f| {
                choose_named(f, &[Side::Input, Side::Output])
            }),
            word("install-console", "--", "Use input-device and output-device", install_console),
        ]
    };
    Group { name: "console", title: "Read keys, and choose the console's devices", words }
}
