//! Sun's message functions: `cmn-error[ n " %d lanes" ]cmn-end` and their kin.

use alloc::{format, string::String, vec::Vec};

use okvm_forth::{Result, throw};

use crate::{Firmware, device};

/// How many messages may be begun and not ended, and how long one may be.
const MAX_OPEN: usize = 16;
const MAX_LEN: usize = 64 << 10;

/// The messages that have been begun, innermost last.
#[derive(Default)]
pub(super) struct Messages(Vec<String>);

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Fatal,
    Error,
    Warning,
    Notice,
    Plain,
}

pub(super) fn begin(f: &mut Firmware, kind: Kind) -> Result {
    let (label, names_device) = match kind {
        Kind::Fatal => ("FATAL: ", true),
        Kind::Error => ("ERROR: ", true),
        Kind::Warning => ("WARNING: ", true),
        Kind::Notice => ("NOTICE: ", false),
        Kind::Plain => ("", false),
    };
    let head = match device::current(f).map(|open| open.package) {
        Ok(node) if names_device => format!("{label}{}: ", device::probe_path(f, node)?),
        _ => label.into(),
    };
    let open = &mut f.host.fcode.messages.0;
    // Those at the bottom are what exceptions have left behind.
    if open.len() >= MAX_OPEN {
        open.remove(0);
    }
    open.push(head);
    Ok(())
}

/// One `%` conversion.
struct Conversion {
    /// Negative to pad on the right.
    width: i8,
    /// It takes all 64 bits.
    long: bool,
    letter: char,
}

/// Reads the conversion that follows a `%`, and gives the text after it.
fn conversion(text: &str) -> Option<(Conversion, &str)> {
    let rest = text.trim_start_matches(|digit: char| digit == '-' || digit.is_ascii_digit());
    let width = text[..text.len() - rest.len()].parse().unwrap_or(0);
    let (long, rest) = rest.strip_prefix('l').map_or((false, rest), |rest| (true, rest));
    let letter = rest.chars().next().filter(|letter| "dxpcs".contains(*letter))?;
    Some((Conversion { width, long, letter }, &rest[1..]))
}

fn convert(f: &mut Firmware, Conversion { width, long, letter }: &Conversion) -> Result<String> {
    let text = match letter {
        's' => f.pop_text()?,
        'c' => char::from(f.stack.pop()? as u8).into(),
        'd' if *long => format!("{}", f.stack.pop()?),
        'd' => format!("{}", f.stack.pop()? as i32),
        _ if *long => format!("{:x}", f.stack.pop()?),
        _ => format!("{:x}", f.stack.pop()? as u32),
    };
    let columns = usize::from(width.unsigned_abs());
    Ok(if *width < 0 { format!("{text:columns$}") } else { format!("{text:>columns$}") })
}

/// The first conversion takes the deepest argument.
pub(super) fn append(f: &mut Firmware) -> Result {
    let format = f.pop_text()?;
    let (mut parts, mut rest) = (Vec::new(), &*format);
    while let Some((text, after)) = rest.split_once('%') {
        let found = conversion(after);
        rest = found.as_ref().map_or(after.strip_prefix('%').unwrap_or(after), |found| found.1);
        parts.push((text, found.map(|found| found.0)));
    }
    let mut added = String::from(rest);
    for (text, conversion) in parts.iter().rev() {
        let value = conversion.as_ref().map_or(Ok("%".into()), |found| convert(f, found))?;
        added = format!("{text}{value}{added}");
        if added.len() > MAX_LEN {
            break;
        }
    }
    match f.host.fcode.messages.0.last_mut() {
        Some(message) if message.len() + added.len() <= MAX_LEN => message.push_str(&added),
        Some(_) => throw!(STRING_OVERFLOW, "a message has at most {MAX_LEN} bytes"),
        None => throw!(CONTROL_MISMATCH, "no message has been begun"),
    }
    Ok(())
}

pub(super) fn end(f: &mut Firmware) -> Result {
    append(f)?;
    let message = f.host.fcode.messages.0.pop().unwrap_or_default();
    f.print_line(&message.replace('\r', ""))
}
