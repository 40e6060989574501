//! Choosing the console's devices (clause 7.4.5), and the words that read from it (7.3.4.2).

use alloc::format;

use okvm_forth::{Cell, Group, IntoCell, Result, SystemVariable, throw, word};

use super::{Side, command::read_text, hand_back_input, input, instance, is_line, key};
use crate::{
    Firmware, System,
    admin::config,
    device::{self, Ihandle, Phandle},
};

fn publish(f: &mut Firmware, side: Side, device: Option<Ihandle>) -> Result {
    let chosen = device::standard_node(&f.host.tree, "chosen");
    f.host.tree[chosen].set_int(side.name(), device.into_cell() as u32);
    f.store(f.host.console.variables[side as usize], device.into_cell())
}

/// Gives a side back to the serial line, and says why there.
pub(super) fn fall_back(f: &mut Firmware, side: Side, reason: &str) {
    // The variable is always mapped.
    let _ = publish(f, side, None);
    f.host.console.watch_for_abort = true;
    let notice = format!("\r\nThe serial line is {} again: {reason}\r\n", side.name());
    f.host.console.line.write(notice.as_bytes());
}

fn call_if_present(f: &mut Firmware, device: Ihandle, method: &str) -> Result {
    if device::has_method(f, device, method) {
        device::call::<0>(f, device, method, &[]).map(drop)
    } else {
        Ok(())
    }
}

/// `input` or `output`.
fn choose(f: &mut Firmware, side: Side, specifier: &str) -> Result {
    let node = device::find(f, specifier)?;
    if device::find_method(f, node, side.method()).is_none() {
        throw!(UNSUPPORTED, "{specifier} has no {} method", side.method());
    }
    let new = device::open_dev(f, specifier)?;
    let old = instance(f, side);
    publish(f, side, Some(new))?;
    if side == Side::Output {
        // Whoever has not asked for the display expects the text on the line as well. That holds
        // for each new instance, since GRUB opens the output device again.
        let usual = config::text(&f.host, "output-device");
        let by_default = config::is_default(&f.host, "output-device")
            && !is_line(f, side)
            && f.catch(|f| device::find(f, &usual))?.is_ok_and(|usual| usual == node);
        f.host.console.mirrored = by_default.then_some(new);
    } else {
        // The old device stops watching first, since both may be the same one.
        old.map_or(Ok(()), |old| call_if_present(f, old, "remove-abort"))?;
        call_if_present(f, new, "install-abort")?;
    }
    let other = instance(f, if side == Side::Input { Side::Output } else { Side::Input });
    old.filter(|&old| Some(old) != other).map_or(Ok(()), |old| device::close_dev(f, old))
}

fn choose_line(f: &mut Firmware, side: Side) -> Result {
    let Some(node) = f.host.console.line_node else { return Ok(()) };
    let path = device::package_path(f, node)?;
    choose(f, side, &path)
}

/// `install-console`
pub(crate) fn install_console(f: &mut Firmware) -> Result {
    let tree = &f.host.tree;
    let display = tree
        .subtree(Phandle::ROOT)
        .find(|&node| tree[node].string("device_type") == Some("display"));
    if let Some(display) = display.filter(|_| device::alias(tree, "screen").is_none()) {
        let path = device::package_path(f, display)?;
        device::set_alias(f, "screen", &path)?;
    }
    for (side, variable) in [(Side::Output, "output-device"), (Side::Input, "input-device")] {
        let specifier = config::text(&f.host, variable);
        if let Err(error) = f.catch(|f| choose(f, side, &specifier))? {
            choose_line(f, side)?;
            f.print_line(&format!(
                "The serial line stands in for {variable} {specifier}: {}",
                error.message()
            ))?;
        }
    }
    Ok(())
}

/// Makes sure that `/chosen` names an open console, and that no byte waits in the firmware.
pub(crate) fn prepare_for_client(f: &mut Firmware) -> Result {
    for side in [Side::Output, Side::Input] {
        match instance(f, side) {
            None => choose_line(f, side)?,
            device => publish(f, side, device)?,
        }
    }
    if is_line(f, Side::Input) {
        hand_back_input(&mut f.host, true);
    }
    Ok(())
}

fn accept(f: &mut Firmware) -> Result<Cell> {
    let buffer = f.stack.pop_span()?;
    let line = read_text(f, buffer.len as usize)?;
    f.memory.write(buffer.addr, &line)?;
    Ok(line.len() as Cell)
}

fn choose_named(f: &mut Firmware, sides: &[Side]) -> Result {
    let specifier = f.pop_text()?;
    sides.iter().try_for_each(|&side| choose(f, side, &specifier))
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
                accept(f).and_then(|len| f.stack.push(len))
            }),
            word("expect", "addr len --", "Read an edited line; its length goes in span", |f| {
                accept(f).map(|len| f.set(SystemVariable::Span, len))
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
