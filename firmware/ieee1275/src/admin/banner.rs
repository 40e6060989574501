//! The banner (clause 7.4.10).

use alloc::{format, string::String, vec::Vec};

use okvm_forth::{Cell, Group, IntoCell, Result, Span, word};

use super::variables;
use crate::{
    Firmware, System, console,
    device::{self, config},
};

/// A logo is a square of this many bits each way.
const LOGO_SIDE: Cell = 64;
/// The room that the logo needs beside the text, in characters.
const LOGO_COLUMNS: usize = 10;
const LOGO_LINES: usize = 4;

/// The built-in logo: the letters of the prompt in a frame, each character here 4 by 4 bits.
const LOGO: [&str; 16] = [
    " ############## ",
    "#              #",
    "#              #",
    "#        #     #",
    "#        #     #",
    "#        #     #",
    "#   ##   #  #  #",
    "#  #  #  # #   #",
    "#  #  #  ##    #",
    "#  #  #  # #   #",
    "#   ##   #  #  #",
    "#              #",
    "#  ##########  #",
    "#              #",
    "#              #",
    " ############## ",
];

fn logo(f: &mut Firmware) -> Result<Span> {
    if config::flag(&f.host, "oem-logo?") {
        return variables::oem_logo(f);
    }
    let nibble = |cell: u8| if cell == b'#' { 0xf } else { 0 };
    let rows = LOGO.iter().flat_map(|row| [row; 4]);
    let pairs = rows.flat_map(|row| row.as_bytes().chunks(2));
    f.temporary(&pairs.map(|pair| nibble(pair[0]) << 4 | nibble(pair[1])).collect::<Vec<_>>())
}

fn text(system: &System) -> String {
    if config::flag(system, "oem-banner?") {
        return config::text(system, "oem-banner");
    }
    let (version, megabytes) = (env!("CARGO_PKG_VERSION"), system.machine.ram().size() >> 20);
    format!(
        "okvm {version}, IEEE 1275 Open Firmware\n{megabytes} MiB of memory. Type help for help."
    )
}

/// `banner`. On a display it starts a clear screen, with the logo beside the text.
pub(crate) fn show(f: &mut Firmware) -> Result {
    let is_display = |&output: &device::Ihandle| {
        let package = f.host.instances.get(output).map(|open| &f.host.tree[open.package]);
        package.is_ok_and(|node| node.string("device_type") == Some("display"))
            && device::has_method(f, output, "draw-logo")
    };
    let text = text(&f.host);
    let Some(display) = console::stdout(f).filter(is_display) else {
        return f.print_line(&text).and_then(|()| f.newline());
    };
    console::write_unmirrored(f, b"\x0c\n")?;
    let (bits, side) = (logo(f)?, LOGO_SIDE);
    device::call::<0>(f, display, "draw-logo", &[0, bits.addr.into_cell(), side, side])?;
    for line in text.lines() {
        console::write_unmirrored(f, format!("\x1b[{LOGO_COLUMNS}C").as_bytes())?;
        f.print(line).and_then(|()| f.newline())?;
    }
    let beside_logo = LOGO_LINES.saturating_sub(text.lines().count() + 1);
    console::write_unmirrored(f, &b"\n".repeat(beside_logo))?;
    f.newline()
}

pub(super) fn words() -> Group<System> {
    let words = const {
        &[
            word(
                "banner",
                "--",
                "Show the banner; in the script, also as suppress-banner",
                |f: &mut Firmware| {
                    f.host.startup.abbreviated = true;
                    show(f)
                },
            ),
            word(
                "suppress-banner",
                "--",
                "In the script: skip probe-all, install-console and banner",
                |f| {
                    f.host.startup.abbreviated = true;
                    Ok(())
                },
            ),
        ]
    };
    Group { name: "start-up", title: "Start, reset and stop the machine", words }
}
