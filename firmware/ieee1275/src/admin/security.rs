//! Security modes (clause 7.4.6). The lock is checked for each command line, before the
//! interpreter sees it, so no error, break or reset leads past it.

use alloc::string::ToString;
use core::time::Duration;

use okvm_abi::password;
use okvm_forth::{Group, Result, throw, word};

use crate::{
    Firmware, System, console,
    device::config::{self, SecurityMode, locked, security_mode},
};

/// How long a wrong password holds up the next try.
const PENALTY: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(crate) struct Security {
    /// The user at the prompt may do anything, until a client runs or the machine resets. So
    /// whoever sets a mode can go on to set the password.
    pub(crate) unlocked: bool,
}

/// Whether a command line may run. Asks for the password if the line needs it.
pub(crate) fn admits(f: &mut Firmware, line: &[u8]) -> Result<bool> {
    if !locked(&f.host) {
        f.host.security.unlocked = true;
        return Ok(true);
    }
    let is = |command: &[u8]| line.trim_ascii().eq_ignore_ascii_case(command);
    if is(b"") || is(b"go") || is(b"boot") && security_mode(&f.host) == SecurityMode::Command {
        return Ok(true);
    }
    let typed = console::read_secret(f, "Password: ")?;
    if password::matches(&typed, config::value(&f.host, "security-password")) {
        f.host.security.unlocked = true;
        return Ok(true);
    }
    let count =
        config::integer(&f.host, "security-#badlogins").saturating_add(1).min(u32::MAX.into());
    let counted = config::set(&mut f.host, "security-#badlogins", count.to_string().as_bytes());
    // The abort sequence does not shorten this wait.
    let end = f.host.machine.now() + PENALTY;
    while let Some(left) = end.checked_sub(f.host.machine.now()) {
        let _ = crate::timer::sleep(f, left);
    }
    f.print_line("Wrong password")?;
    counted.map(|()| false)
}

/// After a variable is set: says so if a security mode now guards nothing.
pub(super) fn warn_if_open(f: &mut Firmware, variable: &str) -> Result {
    let open = security_mode(&f.host) != SecurityMode::None
        && config::value(&f.host, "security-password").is_empty();
    if open && variable.eq_ignore_ascii_case("security-mode") {
        f.print_line("The password is empty; set one with the command password")?;
    }
    Ok(())
}

fn set_password(f: &mut Firmware) -> Result {
    let mut first = console::read_secret(f, "New password (8 characters count): ")?;
    let mut second = console::read_secret(f, "Type it again: ")?;
    [&mut first, &mut second].into_iter().for_each(|typed| typed.truncate(password::SIGNIFICANT));
    if first != second {
        throw!(BAD_NAME, "the two differ, so the password is unchanged");
    }
    config::set(&mut f.host, "security-password", &first)
}

pub(super) fn words() -> Group<System> {
    let words = const {
        &[word("password", "--", "Set the password that security-mode asks for", set_password)]
    };
    Group { name: "nvram", title: "Show and set configuration variables", words }
}
