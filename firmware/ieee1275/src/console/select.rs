//! Choosing the console's devices (clause 7.4.5).

use alloc::format;

use okvm_forth::{Result, throw};

use super::{Side, hand_back_input, instance, is_line, publish};
use crate::{
    Firmware,
    device::{self, Ihandle, Phandle, config},
};

fn call_if_present(f: &mut Firmware, device: Ihandle, method: &str) -> Result {
    if device::has_method(f, device, method) {
        device::call::<0>(f, device, method, &[]).map(drop)
    } else {
        Ok(())
    }
}

/// `input` or `output`.
pub(super) fn choose(f: &mut Firmware, side: Side, specifier: &str) -> Result {
    let node = device::find(f, specifier)?;
    if device::find_method(f, node, side.method()).is_none() {
        throw!(UNSUPPORTED, "{specifier} has no {} method", side.method());
    }
    let new = device::open_dev(f, specifier)?;
    if side == Side::Input {
        call_if_present(f, new, "install-abort")
            .inspect_err(|_| drop(device::close_dev(f, new)))?;
    }
    let old = instance(f, side);
    publish(f, side, Some(new))?;
    if side == Side::Output {
        // Whoever has not asked for the display expects the text on the line as well. That holds
        // for each new instance, since GRUB opens the output device again.
        let by_default = config::is_default(&f.host, "output-device")
            && f.host.plan.has_display()
            && !is_line(f, side)
            && f.catch(|f| device::find(f, "screen"))?.is_ok_and(|screen| screen == node);
        f.host.console.mirrored = by_default.then_some(new);
    } else {
        old.map_or(Ok(()), |old| call_if_present(f, old, "remove-abort"))?;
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
