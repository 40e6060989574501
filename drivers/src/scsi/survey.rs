//! `show-children` (Annex E.3.2.2): what INQUIRY tells of every target and unit.

use alloc::{format, string::String};

use okvm_abi::link::MAX_DRIVES;
use okvm_ieee1275::{
    Firmware,
    console::printable,
    device::{self, Phandle},
    forth::Result,
};

use super::{
    Host,
    adapter::{set_address, short_data},
    child::INQUIRY,
};

const UNITS: u32 = 8;

/// It is called at the prompt with no instance, so it opens the adapter for itself.
pub(super) fn show(f: &mut Firmware, node: Phandle, host: &dyn Host) -> Result {
    let path = device::package_path(f, node)?;
    let instance = device::open_dev(f, &path)?;
    let shown = device::within(f, Some(instance), |f| {
        (0..MAX_DRIVES as u32).try_for_each(|target| show_target(f, host, target))
    });
    shown.and(device::close_dev(f, instance))
}

fn show_target(f: &mut Firmware, host: &dyn Host, target: u32) -> Result {
    for unit in 0..UNITS {
        set_address(f, target, unit)?;
        let Some(data) = short_data(f, host, INQUIRY, INQUIRY[4].into())? else { break };
        if unit == 0 {
            f.print_line(&format!("Target {target:x}"))?;
        }
        let data = f.bytes(data)?;
        let kind: String = match data[0] {
            0 => "Disk".into(),
            1 => "Tape".into(),
            5 => "CD-ROM".into(),
            other @ ..0x20 => format!("Type {other:x}"),
            // The qualifier says that nothing is connected here.
            _ => continue,
        };
        let removable = if data[1] & 0x80 == 0 { "" } else { "Removable " };
        let text = |bytes: &[u8]| printable(bytes.split(|&byte| byte == 0).next().unwrap_or(bytes));
        let [vendor, product, revision] = [8..16, 16..32, 32..36].map(|field| text(&data[field]));
        let line = format!(
            "  Unit {unit}  {:18}{vendor:9}{product:17}{revision}",
            [removable, &kind].concat()
        );
        f.print_line(line.trim_end())?;
    }
    Ok(())
}
