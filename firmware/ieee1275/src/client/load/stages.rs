//! Boot blocks: FCode that reads the next stage to `load-base` by itself, calls `init-program`, and
//! leaves it to the firmware to start that.

use alloc::vec::Vec;

use okvm_forth::{Dialect, Result, Span, throw};

use super::{
    HEAD, appended, bootinfo, check_fits, elf, image,
    script::{self, Script},
};
use crate::{Firmware, client::program, fcode};

/// How many FCode programs may start one another in turn.
const MAX_STAGES: usize = 16;

#[derive(Default)]
pub(in crate::client) struct Stages {
    /// The length and the first bytes of the file that a device last loaded.
    loaded: (u32, Vec<u8>),
    /// How many loaded FCode programs have not ended.
    depth: usize,
    /// The running one has called `init-program`.
    has_successor: bool,
}

pub(super) fn note_load(f: &mut Firmware) -> Result {
    f.host.program.stages.loaded = (image(f).len, super::head(f)?);
    Ok(())
}

pub(super) fn is_in_boot_block(f: &Firmware) -> bool {
    f.host.program.stages.depth != 0
}

/// Sets `load-size` from the program's own header, if nothing has set it for that program.
fn measure(f: &mut Firmware) -> Result {
    let (Span { addr, len }, (loaded_len, loaded)) = (image(f), &f.host.program.stages.loaded);
    let Ok(head) = f.bytes(Span { addr, len: HEAD }) else { return Ok(()) };
    if len != 0 && (len != *loaded_len || head.starts_with(loaded)) {
        return Ok(());
    }
    let own = elf::length(&head).or_else(|| f.host.platform.program_length(&head));
    // Bare machine code can start with the same byte as FCode.
    let as_fcode = || script::fcode_length(&head).filter(|_| is_in_boot_block(f));
    if let Some(own) = own.or_else(as_fcode) {
        f.host.program.load_size = check_fits(f, addr, own)?.len;
    }
    Ok(())
}

/// The word `init-program`.
pub(in crate::client) fn init_program(f: &mut Firmware) -> Result {
    program::check_not_running(&f.host)?;
    measure(f)?;
    // A boot script that has not moved its program must not be started again.
    if !f.host.program.load_area.is_empty()
        && !program::is_valid(f)
        && bootinfo::is_bootinfo(&script::opening(&super::head(f)?))
        && let Some((_, program)) = appended::split(f, image(f))?
    {
        appended::unwrap(f, program)?;
    }
    note_load(f)?;
    super::init_program(f)?;
    f.host.program.stages.has_successor = true;
    Ok(())
}

/// `go`, for a file that the firmware interprets itself.
pub(in crate::client) fn run(f: &mut Firmware, script: Script) -> Result {
    match script {
        Script::Forth { name, source } => {
            f.speaking(f.host.platform.dialect(), |f| f.include_bytes(&name, &source))
        }
        Script::Fcode(code) => run_fcode(f, code),
        Script::Stop(reason) => throw!(UNSUPPORTED, "{reason}"),
    }
}

/// Evaluates a loaded FCode program, and then starts the program that it has prepared.
fn run_fcode(f: &mut Firmware, code: Vec<u8>) -> Result {
    if f.host.program.stages.depth == MAX_STAGES {
        throw!(RETURN_OVERFLOW, "more than {MAX_STAGES} FCode programs start one another");
    }
    let had_run = f.host.program.has_run;
    f.host.program.stages.depth += 1;
    f.host.program.stages.has_successor = false;
    let evaluated = f.with_block(code.len() as u32, |f, copy| {
        f.memory.write(copy.addr, &code)?;
        drop(code);
        fcode::evaluate(f, copy, fcode::dialect_for(f, Dialect::NATIVE))
    });
    let has_successor = core::mem::take(&mut f.host.program.stages.has_successor);
    // A client that the program has started itself, and that has stopped, stays stopped.
    let goes_on = has_successor && program::is_valid(f) && f.host.program.has_run == had_run;
    let result = evaluated.and_then(|()| if goes_on { program::go(f) } else { Ok(()) });
    f.host.program.stages.depth -= 1;
    result
}
